"""The figures of metrics.json. A figure that the labels do not allow is None."""

import hashlib
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from stacnn.io.recording import UNKNOWN
from stacnn.paradigms.codebook import as_text
from stacnn.spelling.language import Prior
from stacnn.spelling.predictions import (
    classes_of,
    confusion_counts,
    n_classes_of,
    one_against_rest,
    probability_columns,
)
from stacnn.spelling.symbols import (
    Selection,
    Stop,
    information_transfer_rate,
    stop_selections,
    stops_of,
)
from stacnn.spelling.text import type_symbol

_BINS = 10
_THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


def epoch_metrics(predictions: pd.DataFrame) -> dict[str, Any]:
    """Score single epochs. The AUC and F1 are of one class against the rest, averaged."""
    known = predictions[predictions["label"] != UNKNOWN]
    counts, two = confusion_counts(known), n_classes_of(known) == 2
    hits, actual, called = counts.diagonal(), counts.sum(1), counts.sum(0)
    recalls = [_ratio(*pair) for pair in zip(hits, actual, strict=True)]
    f1s = [_ratio(*pair) for pair in zip(2 * hits, actual + called, strict=True)]
    aucs = [roc_auc_score(one.members, one.evidence) for one in one_against_rest(known)]
    return {
        "auc": _mean(aucs),
        "accuracy": _ratio(hits.sum(), len(known)),
        "balanced_accuracy": _mean(recalls) if aucs else None,
        "f1": f1s[1] if two else _mean(f1s),
        "sensitivity": recalls[1] if two else None,
        "specificity": recalls[0] if two else None,
        "calibration_error": _miscalibration(known),
        "n_epochs": len(predictions),
        "n_targets": int(actual[1]) if two else None,
        "test_fingerprint": _fingerprint(predictions),
    }


def class_metrics(predictions: pd.DataFrame) -> dict[str, Any]:
    """Return the names, the confusion matrix and each class's scores, under `data.classes`."""
    if not (classes := classes_of(predictions)):
        return {}
    known = predictions[predictions["label"] != UNKNOWN]
    counts = confusion_counts(known)
    aucs = {c.label: float(roc_auc_score(c.members, c.evidence)) for c in one_against_rest(known)}
    by_class = {
        name: {
            "n_epochs": int(counts[label].sum()),
            "auc": aucs.get(1 if len(classes) == 2 else label),
            "recall": _ratio(counts[label, label], counts[label].sum()),
            "precision": _ratio(counts[label, label], counts[:, label].sum()),
        }
        for label, name in enumerate(classes)
    }
    return {"classes": classes, "confusion": counts.tolist(), "by_class": by_class}


def _miscalibration(labelled: pd.DataFrame) -> float | None:
    y = labelled["label"].to_numpy()
    if "probability" in labelled:
        return calibration_error(y == 1, labelled["probability"].to_numpy())
    # The probabilities take the classes to be equally likely, so the epochs are weighed that way.
    weights, columns = 1 / np.bincount(y)[y], probability_columns(classes_of(labelled))
    by_class = enumerate(labelled[columns].to_numpy().T)
    return _mean([calibration_error(y == label, own, weights) for label, own in by_class])


def _mean(values: list[Any]) -> float | None:
    known = [value for value in values if value is not None]
    return _ratio(sum(known), len(known))


def calibration_error(
    y: np.ndarray, probability: np.ndarray, weights: np.ndarray | None = None
) -> float | None:
    """The mean gap between probability and frequency, over ten bins of equal width."""
    bins = np.minimum((probability * _BINS).astype(int), _BINS - 1)
    weights = np.ones(len(y)) if weights is None else weights
    return _ratio(np.abs(np.bincount(bins, weights * (probability - y))).sum(), weights.sum())


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _fingerprint(predictions: pd.DataFrame) -> str:
    """Name a test set, wherever its files lie and however they were preprocessed."""
    names = {file: PurePath(file).name for file in predictions["file"].unique()}
    epochs = predictions[["run", "onset", "label"]].round(4)
    text = epochs.assign(file=predictions["file"].map(names)).to_csv(index=False)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def symbol_metrics(
    selections: list[Selection], pause: float, threshold: float, language: str | None = None
) -> dict[str, Any]:
    """`language` names the prior with which the selections were stopped. Nothing else uses it."""
    if not selections:
        return {}
    n_symbols = min(len(selection.symbols) for selection in selections)
    known = [selection for selection in selections if selection.target is not None]

    def rates(outcomes: list[tuple[int | None, int]]) -> tuple[float | None, float | None]:
        """Return accuracy and ITR from a symbol and a flash count for each known selection."""
        if not known:
            return None, None
        pairs = list(zip(known, outcomes, strict=True))
        accuracy = float(np.mean([symbol == one.target for one, (symbol, _) in pairs]))
        seconds = float(np.mean([flashes * one.interval for one, (_, flashes) in pairs]))
        return accuracy, information_transfer_rate(n_symbols, accuracy, seconds + pause)

    def after(selection: Selection, repetition: int) -> tuple[int | None, int]:
        last = min(repetition, len(selection.by_repetition) - 1)
        return int(selection.by_repetition[last].argmax()), selection.flashes_by_repetition[last]

    repetitions = range(max((len(one.by_repetition) for one in known), default=0))
    curve = [rates([after(one, repetition) for one in known]) for repetition in repetitions]
    accuracy, itr = curve[-1] if curve else (None, None)
    stops = stops_of(selections, threshold)
    stopping = stopping_metrics(selections, stops)
    pairs = list(zip(selections, stops, strict=True))
    seconds = float(np.mean([stop.flashes * one.interval for one, stop in pairs])) + pause
    stopped_itr = rates([stop[:2] for one, stop in pairs if one.target is not None])[1]
    targets = ["?" if one.target is None else one.symbols[one.target] for one in selections]
    right = pd.Series([one.decoded == one.target for one in known], dtype=float)
    candidates = selections[0].symbols
    attended = np.array([one.symbols[one.target] for one in selections if one.target is not None])
    return {
        "symbol_accuracy": accuracy,
        "symbol_accuracy_by_repetition": [point[0] for point in curve],
        "itr": itr,
        "itr_by_repetition": [point[1] for point in curve],
        "pause": pause,
        "n_selections": len(selections),
        "n_symbols": n_symbols,
        "decoded_text": as_text([one.symbols[one.decoded] for one in selections], candidates),
        "target_text": as_text(targets, candidates) if known else None,
        "accuracy_by_symbol": right.groupby(attended).mean().to_dict(),
        "dynamic_stopping": {
            "threshold": threshold,
            "language": language,
            **stopping,
            "symbols_per_minute": 60 / seconds if seconds > 0 else None,
            # Wolpaw's formula takes all symbols to be equally likely, which a prior denies.
            "itr": None if language else stopped_itr,
            "text": _typed_text(selections, stops),
            **_after_revision(selections, stops),
        },
    }


def stopping_metrics(selections: list[Selection], stops: list[Stop]) -> dict[str, Any]:
    pairs = zip(selections, stops, strict=True)
    right = [
        (stop.symbol == one.target, stop.sure) for one, stop in pairs if one.target is not None
    ]
    when_sure = [correct for correct, sure in right if sure]
    return {
        "accuracy": _ratio(sum(correct for correct, _ in right), len(right)),
        "mean_flashes": float(np.mean([stop.flashes for stop in stops])),
        "untyped": float(np.mean([stop.symbol is None for stop in stops])),
        "unsure": float(np.mean([not stop.sure for stop in stops])),
        "accuracy_when_sure": _ratio(sum(when_sure), len(when_sure)),
        "n_sure": len(when_sure),
    }


def stopping_curves(
    selections: list[Selection], threshold: float, language: Prior | None, rest: bool = False
) -> dict[str, Any]:
    """What other thresholds would have given, and the accuracy after each number of flashes."""
    known = [one for one in selections if one.target is not None]
    if not known:
        return {}
    moments = np.arange(max(len(one.trace) for one in known))
    right = [(one.trace.argmax(1) == one.target).take(moments, mode="clip") for one in known]
    return {
        "by_threshold": [
            {"threshold": level}
            | stopping_metrics(selections, stop_selections(selections, level, language, rest))
            for level in sorted({*_THRESHOLDS, threshold})
        ],
        "accuracy_by_flash": np.mean(right, axis=0).tolist(),
    }


def _after_revision(selections: list[Selection], stops: list[Stop]) -> dict[str, Any]:
    """Return the text and its accuracy with any provisional letters corrected."""
    if all(one.revised is None for one in selections):
        return {}
    final = [
        stop if one.revised is None else stop._replace(symbol=one.revised)
        for one, stop in zip(selections, stops, strict=True)
    ]
    return {
        "revised_text": _typed_text(selections, final),
        "revised_accuracy": stopping_metrics(selections, final)["accuracy"],
    }


def _typed_text(selections: list[Selection], stops: list[Stop]) -> str:
    texts: dict[tuple[str, int], tuple[str, ...]] = {}
    for one, stop in zip(selections, stops, strict=True):
        run = one.subject, one.recording
        if stop.symbol is not None:
            texts[run] = type_symbol(texts.get(run, ()), one.symbols[stop.symbol])
    return as_text([symbol for text in texts.values() for symbol in text], selections[0].symbols)

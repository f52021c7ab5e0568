"""What guessing would have scored on the same test set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom, rankdata

from stacnn.io.recording import UNKNOWN
from stacnn.spelling.predictions import decisions, one_against_rest
from stacnn.spelling.symbols import Selection

_FAR_BELOW = 0.4
_SIGNIFICANT = 0.05


def against(observed: float, null: Sequence[float] | np.ndarray) -> dict[str, float]:
    values = np.asarray(null)
    return {
        "mean": float(values.mean()),
        "bound95": float(np.quantile(values, 0.95, method="higher")),
        "p": float((1 + (values >= observed - 1e-12).sum()) / (1 + len(values))),
    }


def chance_levels(
    predictions: pd.DataFrame, selections: list[Selection], permutations: int, seed: int
) -> dict[str, dict[str, float]]:
    """Permute the test labels within each recording and subject, keeping the scores."""
    random, levels = np.random.default_rng(seed), {}
    known = predictions[predictions["label"] != UNKNOWN]
    y, contrasts = known["label"].to_numpy(), one_against_rest(known)
    if permutations and contrasts:
        ranks = {one.label: rankdata(one.evidence) for one in contrasts}
        called, counts = decisions(known), np.bincount(y)
        strata = known.groupby(["recording", "subject", "stage"]).ngroup().to_numpy()
        places = np.argsort(strata, kind="stable")

        def figures(labels: np.ndarray) -> tuple[float, float]:
            aucs = [
                (own[labels == k].mean() - (counts[k] + 1) / 2) / (len(y) - counts[k])
                for k, own in ranks.items()
            ]
            hits = np.bincount(labels, labels == called)
            return float(np.mean(aucs)), (hits[counts > 0] / counts[counts > 0]).mean()

        null, shuffled = [], y.copy()
        for _ in range(permutations):
            shuffled[places] = y[np.argsort(strata + random.random(len(y)))]
            null.append(figures(shuffled))
        for name, observed, values in zip(
            ("auc", "balanced_accuracy"), figures(y), np.transpose(null), strict=True
        ):
            levels[name] = against(observed, values)

    scored = [selection for selection in selections if selection.target is not None]
    if permutations and scored:
        decoded = np.array([selection.decoded for selection in scored])
        targets = np.array([selection.target for selection in scored])
        sizes = [len(selection.symbols) for selection in scored]
        guesses = random.integers(sizes, size=(permutations, len(scored)))
        levels["symbol_accuracy"] = against(
            (decoded == targets).mean(), (decoded == guesses).mean(axis=1)
        )
    return levels


def verdict(metrics: dict[str, Any]) -> str | None:
    """Return a warning if the test gives no reason to trust the decoder or its confidence."""
    warnings = (_against_chance(metrics), _against_threshold(metrics.get("dynamic_stopping") or {}))
    return " ".join(filter(None, warnings)) or None


def _against_threshold(stopping: dict[str, Any]) -> str | None:
    """Warn if significantly fewer of the sure symbols were right than the threshold promises."""
    if not (sure := stopping.get("n_sure")):
        return None
    right, threshold = round(sure * stopping["accuracy_when_sure"]), stopping["threshold"]
    if (p := binom.cdf(right, sure, threshold)) >= _SIGNIFICANT:
        return None
    return (
        f"The confidence overstates: only {right} of the {sure} symbols that were "
        f"{100 * threshold:g}% sure were right (binomial p = {p:.2g}). Calibrate this user for "
        "longer, or raise protocol.stop_threshold."
    )


def _against_chance(metrics: dict[str, Any]) -> str | None:
    auc, level = metrics["auc"], metrics["chance"].get("auc")
    if auc is None:
        return None
    if auc < _FAR_BELOW and (level is None or 1 - auc > level["bound95"]):
        keys = "data.classes" if "classes" in metrics else "data.target and data.nontarget"
        return (
            f"The test AUC, {auc:.3f}, is far below 0.5. The markers may mean the opposite in the "
            f"test data: check {keys}. No score was flipped."
        )
    if level is not None and auc <= level["bound95"]:
        return (
            f"The result is no better than chance: the test AUC is {auc:.3f}, and shuffled labels "
            f"reach {level['bound95']:.3f} one time in twenty."
        )
    return None

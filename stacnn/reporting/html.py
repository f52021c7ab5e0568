"""report.html: one run, for someone who would rather look than read."""

from pathlib import Path
from typing import Any

import pandas as pd

from stacnn.evaluation.result import Inspection, RunResult
from stacnn.reporting import weights
from stacnn.reporting.canvas import png
from stacnn.reporting.figures import model_images, performance_figures
from stacnn.reporting.page import write_page
from stacnn.reporting.wording import over_time_summary, stopping_summary

_MOST_INSPECTED = 4  # each takes about a second to draw
_SCORES = (
    *("n_epochs", "auc", "balanced_accuracy", "accuracy", "f1", "sensitivity", "specificity"),
    *("recall", "precision", "n_selections", "symbol_accuracy", "itr"),
)


def write_report(result: RunResult, path: Path) -> None:
    metrics = result.metrics
    inspections = result.inspections[:_MOST_INSPECTED]
    dropped = result.dropped.reindex(columns=["file", "reason"])
    stopping = metrics.get("dynamic_stopping") or {}
    write_page(
        "report.html",
        path,
        result=result,
        metrics=metrics,
        simulated=metrics.get("simulated"),
        notes=list(dict.fromkeys([*result.notes, *metrics.get("notes", [])])),
        rests_on=_what_scores_rest_on(result),
        scores=_score_tables(metrics),
        sources=result.sources.loc[:, result.sources.ne("").any()],
        dropped=dropped.value_counts(sort=False).reset_index(name="epochs"),
        texts=_texts(result.selections),
        over_time=result.over_time and over_time_summary(metrics["over_time"]),
        stopping=stopping,
        stopping_summary=stopping and stopping_summary(stopping),
        thresholds=pd.DataFrame(stopping.get("by_threshold")),
        figures={name: png(draw) for name, draw in performance_figures(result).items()},
        inspections=[(one, _inspection_figures(result, one)) for one in inspections],
    )


def _what_scores_rest_on(result: RunResult) -> dict[str, str]:
    """Say, for each card, how much was tested: an accuracy of 1 may mean 4 symbols of 4."""
    metrics, labels = result.metrics, result.predictions["label"]
    epochs = f"From {(labels >= 0).sum():,} test epochs, of which {(labels == 1).sum():,} targets."
    if classes := metrics.get("classes"):
        epochs = f"From {(labels >= 0).sum():,} test epochs of {len(classes)} classes."
    words = {"auc": epochs, "balanced_accuracy": epochs}
    if result.selections is not None and metrics.get("symbol_accuracy") is not None:
        tested = int(result.selections["target"].fillna("").ne("").sum())
        count = len(metrics["symbol_accuracy_by_repetition"])
        repetitions = f"{count} repetition{'' if count == 1 else 's'}"
        right = f"{round(metrics['symbol_accuracy'] * tested)} of {tested} symbols right"
        words["symbol_accuracy"] = f"{right}, after {repetitions}."
        words["itr"] = (
            f"From {right} after {repetitions}, each a choice among {metrics['n_symbols']}"
        )
    return words


def _score_tables(metrics: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The scores of the whole test set, and of each kind of part that there are several of."""
    groups = {"test_data": {"all": metrics}}
    if "by_class" in metrics:
        groups["class"] = metrics["by_class"]
    for kind in ("stage", "subject", "fold"):
        if len(parts := metrics.get(f"{kind}s") or {}) > 1:
            groups[kind] = parts
    return {
        kind: pd.DataFrame(
            {kind: name, **{key: scores.get(key) for key in _SCORES}}
            for name, scores in parts.items()
        ).dropna(axis=1, how="all")
        for kind, parts in groups.items()
    }


def _texts(selections: pd.DataFrame | None) -> dict[str, list[dict[str, Any]]]:
    if selections is None:
        return {}
    by_file = selections.fillna({"target": ""}).groupby("file", sort=False)
    return {str(file): rows.to_dict("records") for file, rows in by_file}


def _inspection_figures(result: RunResult, inspection: Inspection) -> list[tuple[bytes, str, str]]:
    images, shown = model_images(result, inspection), weights.model_plots(inspection)
    return [(images[name], title, caption) for name, (_, title, caption) in shown.items()]

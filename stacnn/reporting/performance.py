"""Figures of how well a run decoded, and of how its training went."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from sklearn.metrics import roc_curve

from stacnn.evaluation.resampling import wilson_interval
from stacnn.reporting.canvas import ACCENT, FAINT, NONTARGET, TARGET, class_styles, new_figure
from stacnn.reporting.wording import heading
from stacnn.spelling.predictions import classes_of, confusion_counts, one_against_rest

CURVE_METRICS = ("auc", "balanced_accuracy", "symbol_accuracy")
HISTORY_TITLES = {
    "train_loss": "Training loss",
    "val_loss": "Validation loss",
    "val_auc": "Validation AUC",
}
_MOST_LABELLED = 10


def roc_figure(labelled: pd.DataFrame, simulated: bool) -> Figure:
    """The ROC curve and the confusion matrix of each stage, pooled over folds and subjects."""
    stages = dict(list(labelled.groupby("stage")))
    styles = class_styles(classes_of(labelled))
    height, many = np.clip(0.4 * len(styles), 2.3, 4), len(styles) > 2
    figure, [[roc, *matrices]] = new_figure(
        1, 1 + len(stages), "", simulated, height, measured=many
    )
    roc.plot([0, 1], [0, 1], ":", color=FAINT, label="chance")
    for (stage, epochs), axes in zip(stages.items(), matrices, strict=True):
        name = f"stage {stage}" if len(stages) > 1 else "test epochs"
        for one in one_against_rest(epochs):
            own, colour = styles[one.label] if len(styles) > 2 else (name, None)
            roc.plot(*roc_curve(one.members, one.evidence)[:2], label=own, color=colour)
        _draw_confusion(axes, epochs)
        axes.set_title(f"Decisions, {name}")
    roc.set(title="ROC", xlabel="false positive rate", ylabel="true positive rate", aspect=1)
    roc.legend(loc="lower right", ncols=1 + len(styles) // 8)
    return figure


def repetition_figure(metrics: dict[str, Any], simulated: bool) -> Figure:
    keys = ["symbol_accuracy_by_repetition"]
    if any(itr is not None for itr in metrics.get("itr_by_repetition") or ()):
        keys.append("itr_by_repetition")
    figure, [panels] = new_figure(1, len(keys), "", simulated)
    accuracy = panels[0]
    subjects = metrics["subjects"].values() if len(metrics["subjects"]) > 1 else []
    for axes, key in zip(panels, keys, strict=True):
        for scores in subjects:
            _by_repetition(axes, scores.get(key), color=FAINT, linewidth=0.7)
        _by_repetition(axes, metrics.get(key), color=ACCENT, marker="o", markersize=4)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    accuracy.axhline(1 / metrics["n_symbols"], color=FAINT, linestyle=":", label="chance")
    accuracy.set(title="Symbol accuracy", xlabel="repetitions", ylim=(0, 1.04))
    accuracy.legend(loc="best")
    for itr in panels[1:]:
        itr.set(title="Information transfer rate", xlabel="repetitions", ylabel="bits per minute")
        itr.set_ylim(bottom=0)
    return figure


def stopping_figure(stopping: dict[str, Any], simulated: bool) -> Figure:
    """Promised against delivered accuracy, and accuracy against flashes."""
    figure, [[promise, cost]] = new_figure(1, 2, "", simulated)
    levels = pd.DataFrame(stopping["by_threshold"]).astype(float)
    prior = "language prior" if stopping.get("language") else "no prior"
    sure = levels[levels["n_sure"] > 0]
    right, count = sure["accuracy_when_sure"].to_numpy(), sure["n_sure"].to_numpy(dtype=int)
    intervals = [wilson_interval(share, n) for share, n in zip(right, count, strict=True)]
    promise.plot([0, 1], [0, 1], ":", color=FAINT, label="as promised")
    promise.vlines(sure["threshold"], *np.reshape(intervals, (-1, 2)).T, color=ACCENT, alpha=0.4)
    promise.plot(sure["threshold"], right, "o", color=ACCENT, markersize=4, label="when sure")
    promise.plot(levels["threshold"], levels["accuracy"], "x", color=TARGET, label="all symbols")
    left = levels["threshold"].min() - 0.05
    promise.set(title=f"Promised and delivered, {prior}", xlabel="threshold", ylabel="accuracy")
    promise.set(xlim=(left, 1.02), ylim=(min(left, levels["accuracy"].min() - 0.05), 1.04))
    promise.legend(loc="lower right")

    fixed = stopping["accuracy_by_flash"]
    cost.plot(np.arange(len(fixed)) + 1, fixed, color=NONTARGET, label="fixed count, no prior")
    style: dict[str, Any] = {"color": ACCENT, "marker": "o", "markersize": 4}
    cost.plot(levels["mean_flashes"], levels["accuracy"], label=f"stopping, {prior}", **style)
    cost.set(title="Accuracy against flashes", xlabel="flashes a symbol", ylim=(0, 1.04))
    cost.legend(loc="best")
    return figure


def history_figure(histories: dict[str, pd.DataFrame], simulated: bool) -> Figure:
    """Losses and validation AUC of every fit; a few fits are named, many are drawn alike."""
    columns = [key for key in HISTORY_TITLES if any(key in fit for fit in histories.values())]
    alike: dict[str, Any] = {"color": ACCENT, "alpha": 0.4}
    style = alike if len(histories) > _MOST_LABELLED else {}
    figure, [panels] = new_figure(1, max(len(columns), 1), "", simulated)
    for axes, column in zip(panels, columns, strict=False):
        for name, fit in histories.items():
            logged = fit.reindex(columns=["step", column]).dropna()
            axes.plot(*logged.to_numpy().T, marker=".", markersize=3, label=name or "fit", **style)
        axes.set(title=HISTORY_TITLES[column], xlabel="step")
    if 1 < len(histories) <= _MOST_LABELLED:
        panels[0].legend(fontsize=7)
    return figure


def curve_figure(curve: pd.DataFrame, simulated: bool) -> Figure:
    """Scores against the protocol's condition, the table's second column."""
    condition = curve.columns[1]
    metrics = [key for key in CURVE_METRICS if key in curve and curve[key].notna().any()]
    if not pd.api.types.is_numeric_dtype(curve[condition]):
        curve = curve.astype({condition: str})
    figure, [panels] = new_figure(1, len(metrics), "", simulated)
    for axes, metric in zip(panels, metrics, strict=True):
        scores = curve.astype({metric: float}).pivot_table(
            metric, condition, "subject", sort=pd.api.types.is_numeric_dtype(curve[condition])
        )
        if scores.shape[1] > 1:
            axes.plot(scores.index, scores.to_numpy(), color=FAINT, linewidth=0.7)
        axes.plot(scores.index, scores.mean(axis=1), color=ACCENT, marker="o", markersize=4)
        # From chance or zero to one, so that small differences look small.
        floor = 0 if metric == "symbol_accuracy" else min(0.5, scores.min(axis=None)) - 0.02
        axes.set(title=heading(metric), xlabel=heading(condition), ylim=(floor, 1.02), xmargin=0.08)
    return figure


def _by_repetition(axes: Axes, values: list[float] | None, **style: Any) -> None:
    if values:
        axes.plot(np.arange(len(values)) + 1, np.array(values, dtype=float), **style)


def _draw_confusion(axes: Axes, epochs: pd.DataFrame) -> None:
    counts = confusion_counts(epochs)
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    size = 9 if len(counts) <= 4 else 7
    for (row, column), share in np.ndenumerate(shares) if len(counts) <= _MOST_LABELLED else ():
        text, colour = f"{counts[row, column]}\n{share:.0%}", "white" if share > 0.6 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, size=size)
    names = [name[:16] for name, _ in class_styles(classes_of(epochs))]
    crowded = sum(map(len, names)) > 28
    axes.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
    axes.set_yticks(range(len(names)), names, rotation=90 if len(names) == 2 else 0, va="center")
    axes.set(xlabel="decided", ylabel="true")
    axes.spines[:].set_visible(False)

"""The figures of a comparison: scores by model, and curves laid over one another."""

from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stacnn.evaluation.comparison import Metric, Tables
from stacnn.reporting.canvas import NONTARGET, TARGET, Plot, new_figure
from stacnn.reporting.performance import CURVE_METRICS, HISTORY_TITLES
from stacnn.reporting.wording import heading

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LINES = ("-", "--", ":", "-.")
_NAME_WIDTH = 40  # characters


def comparison_figures(tables: Tables) -> dict[str, Plot]:
    """Return, by name, the figures that these runs allow."""
    models, metrics = list(tables.settings.index), tables.main_metrics
    caption = "Test scores with their 95% confidence intervals."
    if len(metrics[0].scores) > 1:
        caption = "Test scores: a thin line for each subject, and the mean with its SD."
    draw = partial(score_figure, metrics, tables.simulated)
    figures = {"comparison": Plot(draw, "Scores by model", caption)}

    curves = tables.curves.dropna(axis=1, how="all")
    if titles := {key: f"Test {heading(key, False)}" for key in CURVE_METRICS if key in curves}:
        draw = partial(overlay_figure, curves, curves.columns[2], titles, models, tables.simulated)
        caption = (
            "The mean of the subjects and seeds that have each point, with its standard error."
        )
        figures["curves"] = Plot(draw, "Scores by condition", caption)
    histories = tables.histories.dropna(axis=1, how="all")
    if titles := {key: title for key, title in HISTORY_TITLES.items() if key in histories}:
        # A refit starts again from step 0, and would bend the mean of the main fits.
        histories = histories[~histories["fit"].str.endswith("refit")]
        draw = partial(overlay_figure, histories, "step", titles, models, tables.simulated)
        caption = "The mean over fits, with its standard error."
        figures["training"] = Plot(draw, "Training curves", caption)
    return figures


def score_figure(metrics: list[Metric], simulated: bool) -> Figure:
    """Draw each model's scores: a line a subject and the mean, or one subject's intervals."""
    models = metrics[0].scores.shape[1]
    figure, [panels] = new_figure(1, len(metrics), "", simulated, 0.5 + 0.4 * models, measured=True)
    for axes, metric in zip(panels, metrics, strict=True):
        table, complete = metric.scores, metric.scores.dropna()
        rows, means = np.arange(table.shape[1]), complete.mean()
        if len(table) > 1:
            axes.plot(table.to_numpy().T, rows, ".-", color=NONTARGET, linewidth=0.6, alpha=0.4)
            low, high = (means - complete.std()).clip(0), (means + complete.std()).clip(upper=1)
            axes.hlines(rows, low, high, color=TARGET)
        elif metric.intervals is not None:
            limits = metric.intervals.set_index("model").reindex(table.columns)
            axes.hlines(rows, limits["low"], limits["high"], color=TARGET)
        axes.plot(means, rows, "o", color=TARGET)
        axes.set_yticks(rows, [fill(name, _NAME_WIDTH) for name in table.columns])
        axes.tick_params(labelleft=axes is panels[0])
        title = f"Test {heading(metric.name, False)}"
        axes.set(title=title, ylim=(len(rows) - 0.5, -0.5), xmargin=0.08)
    return figure


def overlay_figure(
    points: pd.DataFrame, x: str, titles: dict[str, str], models: list[str], simulated: bool
) -> Figure:
    """Draw a panel for each column in `titles` against column `x`, with a line a model."""
    height = 2.2 + 0.1 * points["model"].nunique()  # with room for the legend
    figure, [panels] = new_figure(1, len(titles), "", simulated, height, measured=True)
    points, lines = points.dropna(subset=x), {}
    numeric = pd.api.types.is_numeric_dtype(points[x])
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for model, own in points.dropna(subset=column).groupby("model", sort=False):
            by_x = own.groupby(x, sort=numeric)[column]
            mean, spread, style = by_x.mean(), by_x.sem(), _line_style(models.index(model))
            [lines[model]] = axes.plot(mean.index, mean, marker=".", **style)
            band = {"color": style["color"], "alpha": 0.1, "linewidth": 0}
            top = (mean + spread).clip(upper=None if column.endswith("loss") else 1)
            axes.fill_between(mean.index, mean - spread, top, **band)
        if numeric:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set(title=title, xlabel=heading(x, False))
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=2)
    return figure


def _line_style(number: int) -> dict[str, Any]:
    turn, colour = divmod(number, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _LINES[turn % len(_LINES)]}

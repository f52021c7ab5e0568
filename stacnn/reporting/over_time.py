"""The figure of protocol=over_time: the AUC at each latency, and from each to every other."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from stacnn.evaluation.over_time import TimeCourse
from stacnn.reporting.canvas import ACCENT, FAINT, TARGET, new_figure
from stacnn.reporting.erps import TIME
from stacnn.reporting.scalp import draw_scale

_LEAST_RANGE = 0.15  # of AUC around 0.5, so that noise looks like noise


def over_time_figure(course: TimeCourse, simulated: bool) -> Figure:
    """The curve with its chance band and significant clusters, and the matrix."""
    figure, [[curve, matrix]] = new_figure(1, 2, "", simulated, height=3.4)
    _draw_curve(curve, course)
    _draw_matrix(matrix, course)
    return figure


def _draw_curve(axes: Axes, course: TimeCourse) -> None:
    ms = 1000 * course.times
    if len(course.subjects) > 1:
        axes.plot(ms, course.auc_by_subject.T, color=FAINT, linewidth=0.5, alpha=0.5)
    if np.isfinite(course.chance).all():
        band = 1 - course.chance, course.chance
        axes.fill_between(ms, *band, color=ACCENT, alpha=0.18, linewidth=0, label="chance")
    axes.axhline(0.5, color=ACCENT, linewidth=0.6, linestyle=":")
    axes.plot(ms, course.auc, color=ACCENT, linewidth=1.8, marker="." if len(ms) < 8 else "")
    low, high = axes.get_ylim()
    low, high = min(low, 0.45), max(high, 0.5 + _LEAST_RANGE)
    half_step = np.ptp(ms) / max(len(ms) - 1, 1) / 2 or 500 * course.window
    for number, cluster in enumerate(course.clusters):
        ends = ms[cluster][0] - half_step, ms[cluster][-1] + half_step
        label = "" if number else "significant cluster"
        axes.hlines(low, *ends, color=TARGET, linewidth=4, label=label)
    if ms[0] < 0 < ms[-1]:
        axes.axvline(0, color=FAINT, linewidth=0.6)
    axes.set(title="Decoding at each latency", xlabel=TIME, ylabel="AUC")
    axes.set_ylim(low - 0.04 * (high - low), high + 0.08 * (high - low))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", ncols=2)


def _draw_matrix(axes: Axes, course: TimeCourse) -> None:
    ms = 1000 * course.times
    half_step = np.ptp(ms) / max(len(ms) - 1, 1) / 2 or 500 * course.window
    ends = ms[0] - half_step, ms[-1] + half_step
    reach = max(np.abs(course.generalization - 0.5).max(), _LEAST_RANGE)
    image = axes.imshow(
        course.generalization,
        cmap="RdBu_r",
        vmin=0.5 - reach,
        vmax=0.5 + reach,
        origin="lower",
        extent=(*ends, *ends),
        interpolation="nearest",
    )
    axes.plot(ends, ends, color=ACCENT, linewidth=0.5, linestyle=":")
    draw_scale(axes, ScalarMappable(image.norm, image.cmap), "AUC")
    axes.set(title="Generalisation over time", xlabel="tested at (ms)", ylabel="trained at (ms)")

"""Figures of the class averages and of where they differ."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import ACCENT, FAINT, class_styles, new_figure
from stacnn.reporting.scalp import Sensors, draw_scale, sensor_groups

TIME = "ms after the stimulus"


def erp_figure(inspection: Inspection) -> Figure:
    """For each sensor type: the waves where they differ most, all channels, and the scalp."""
    groups = sensor_groups(inspection)
    figure, grid = new_figure(len(groups), 3, inspection.name, inspection.simulated)
    for sensors, (waves, image, scalp) in zip(groups, grid, strict=True):
        _draw_averages(waves, inspection, sensors)
        _draw_all_channels(image, inspection, sensors)
        _draw_difference_map(scalp, inspection, sensors)
    return figure


def _draw_averages(axes: Axes, inspection: Inspection, sensors: Sensors) -> None:
    channel, _ = _peak(inspection, sensors)
    ms = 1000 * inspection.times
    axes.axhline(0, color=FAINT, linewidth=0.5)
    styles = class_styles(inspection.classes)
    for erp, count, (name, colour) in zip(inspection.erps, inspection.counts, styles, strict=True):
        axes.plot(ms, erp[channel], color=colour, label=f"{name} ({count})")
    if len(styles) == 2:
        axes.plot(
            ms, _difference(inspection)[channel], "--", color=ACCENT, lw=1, label="difference"
        )
    if inspection.significant is not None:
        half_step = np.ptp(ms) / max(len(ms) - 1, 1) / 2
        edges = np.flatnonzero(np.diff(np.r_[0, inspection.significant[channel], 0]))
        for start, stop in edges.reshape(-1, 2):
            axes.axvspan(ms[start] - half_step, ms[stop - 1] + half_step, color="#e4e4ea", zorder=0)
    low, high = axes.get_ylim()
    axes.set_ylim(
        low, high + 0.15 * max(2, (len(styles) + 1) // 2) * (high - low)
    )  # room for the legend
    axes.legend(loc="upper left", ncols=2, columnspacing=1, handlelength=1.4, fontsize=7)
    name = inspection.ch_names[channel]
    title = f"Class averages at channel {name}" if name.isdigit() else f"Class averages at {name}"
    axes.set(title=title, xlabel=TIME, ylabel=sensors.unit)


def _draw_difference_map(axes: Axes, inspection: Inspection, sensors: Sensors) -> None:
    _, moment = _peak(inspection, sensors)
    signed = len(inspection.erps) == 2
    sensors.draw(axes, _difference(inspection)[:, moment], sensors.unit, signed=signed)
    ms = 1000 * inspection.times[moment]
    axes.set_title(sensors.titled(f"{_kind(inspection)} at {ms:.0f} ms"))


def _draw_all_channels(axes: Axes, inspection: Inspection, sensors: Sensors) -> None:
    difference = _difference(inspection)[sensors.picks]
    limit = np.abs(difference).max() or 1.0
    rows = np.arange(len(difference))
    cmap, low = ("RdBu_r", -limit) if len(inspection.erps) == 2 else ("Reds", 0)
    mesh = axes.pcolormesh(
        1000 * inspection.times, rows, difference, cmap=cmap, vmin=low, vmax=limit
    )
    draw_scale(axes, ScalarMappable(mesh.norm, mesh.cmap), sensors.unit)
    if inspection.significant is not None:
        mesh.set(alpha=np.where(inspection.significant[sensors.picks], 1.0, 0.25))
    every = -(-len(rows) // 16)
    axes.set_yticks(rows[::every], [name[:10] for name in sensors.names[::every]], fontsize=7)
    axes.invert_yaxis()
    axes.set(title=sensors.titled(f"{_kind(inspection)} by channel"), xlabel=TIME)


def _difference(inspection: Inspection) -> np.ndarray:
    """Return the second class less the first, or the range of more classes."""
    erps = np.nan_to_num(inspection.erps)
    return erps[1] - erps[0] if len(erps) == 2 else np.ptp(erps, axis=0)


def _kind(inspection: Inspection) -> str:
    return "Difference" if len(inspection.erps) == 2 else "Range"


def _peak(inspection: Inspection, sensors: Sensors) -> tuple[int, int]:
    """Return the channel and sample of the largest difference, among significant ones if any."""
    size = np.abs(_difference(inspection)[sensors.picks])
    if inspection.significant is not None and inspection.significant[sensors.picks].any():
        size = size * inspection.significant[sensors.picks]
    elif inspection.saliency is not None:
        # Among few epochs the largest difference is often a blink, which the model ignores.
        size = size * inspection.saliency.mean(axis=0)[sensors.picks] ** 2
    row, moment = np.unravel_index(size.argmax(), size.shape)
    return int(sensors.picks[row]), int(moment)

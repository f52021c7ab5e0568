"""Figures of what a model learned: attention, saliency and spatial components."""

from collections.abc import Callable
from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import ACCENT, CLASSES, FAINT, new_figure
from stacnn.reporting.erps import TIME, draw_averages, draw_difference_map
from stacnn.reporting.scalp import sensor_groups

_COLUMNS = 4


def figures_for(inspection: Inspection) -> dict[str, Callable[[Inspection], Figure]]:
    """Return, by name, the functions below for which this model has something to show."""
    attends = inspection.temporal is not None or inspection.spatial is not None
    figures: dict[str, Callable[[Inspection], Figure]] = {}
    if attends or inspection.saliency is not None:
        figures["attention" if attends else "saliency"] = attention_figure
    if inspection.patterns is not None and len(inspection.patterns):
        figures["components"] = component_figure
    if inspection.removed_patterns is not None and len(inspection.removed_patterns):
        figures["ica"] = removed_figure
    return figures


def attention_figure(inspection: Inspection) -> Figure:
    """Columns are the ERPs, attention and saliency; the first row is time, the others space."""
    groups = sensor_groups(inspection)
    temporal, spatial, saliency = inspection.temporal, inspection.spatial, inspection.saliency
    attends = temporal is not None or spatial is not None
    columns = 1 + attends + (saliency is not None)
    figure, grid = new_figure(1 + len(groups), columns, inspection.name, inspection.simulated)

    draw_averages(grid[0, 0], inspection, groups[0])
    if temporal is not None:
        _draw_temporal_attention(grid[0, 1], inspection, temporal)
    if saliency is not None:
        _draw_by_class(grid[0, -1], inspection, _relative(saliency).mean(axis=1))
        grid[0, -1].set(title="Saliency over time", ylabel="relative to its mean", ylim=(0, None))
    for sensors, row in zip(groups, grid[1:], strict=True):
        draw_difference_map(row[0], inspection, sensors)
        if spatial is not None:
            weights = _over_epochs(inspection, spatial).mean(axis=0)
            sensors.draw(row[1], _relative(weights), "relative to uniform", signed=False)
            row[1].set_title(sensors.titled("Spatial attention"))
        if saliency is not None:
            by_channel = _relative(_over_epochs(inspection, saliency)).mean(axis=1)
            sensors.draw(row[-1], by_channel, "relative to its mean", signed=False)
            row[-1].set_title(sensors.titled("Saliency by channel"))
    return _without_empty_panels(figure)


def component_figure(inspection: Inspection) -> Figure:
    """The leading components side by side, each with its pattern above its wave."""
    groups = sensor_groups(inspection)
    assert inspection.patterns is not None
    patterns, waves = inspection.patterns[:_COLUMNS], inspection.waves
    rows = len(groups) + (waves is not None)
    figure, grid = new_figure(rows, _COLUMNS, inspection.name, inspection.simulated, height=1.4)
    for index, pattern in enumerate(patterns):
        for sensors, axes in zip(groups, grid[:, index], strict=False):
            sensors.draw(axes, pattern, sensors.unit)
            axes.set_title(sensors.titled(f"Pattern {index + 1}"))
        if waves is not None:
            grid[-1, index].axhline(0, color=FAINT, linewidth=0.5)
            grid[-1, index].plot(1000 * inspection.times, waves[index], color=ACCENT)
            grid[-1, index].set(title=f"Wave {index + 1}", xlabel=TIME)
    return _without_empty_panels(figure)


def removed_figure(inspection: Inspection) -> Figure:
    """The patterns of the components that ICA took out, each on the first sensor type it has."""
    assert inspection.removed_patterns is not None
    patterns = inspection.removed_patterns[: 2 * _COLUMNS]
    groups = sensor_groups(inspection)
    rows = -(-len(patterns) // _COLUMNS)
    figure, grid = new_figure(rows, _COLUMNS, inspection.name, inspection.simulated, height=1.4)
    for axes, pattern, reason in zip(grid.flat, patterns, inspection.removed_reasons, strict=False):
        sensors = next((group for group in groups if pattern[group.picks].any()), groups[0])
        sensors.draw(axes, pattern / (np.abs(pattern[sensors.picks]).max() or 1.0))
        axes.set_title(sensors.titled(shorten(reason, 32, placeholder="…")), fontsize=8)
    return _without_empty_panels(figure)


def _without_empty_panels(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.set_visible(axes.has_data())
    return figure


def _draw_temporal_attention(axes: Axes, inspection: Inspection, weights: np.ndarray) -> None:
    weights = _relative(weights)
    maps = _over_epochs(inspection, weights)
    axes.plot(1000 * inspection.times, maps.T, color=FAINT, linewidth=0.4, alpha=0.5)
    axes.axhline(1, color=ACCENT, linewidth=0.6, linestyle=":")
    _draw_by_class(axes, inspection, weights.mean(axis=1))
    # Single feature maps can peak far above their mean, which is what the panel is about.
    low, high = np.nanmin(weights.mean(axis=1)), np.nanmax(weights.mean(axis=1))
    margin = 0.5 * (high - low) or 0.1
    axes.set_ylim(max(low - margin, 0), high + margin)
    axes.set(title="Temporal attention", ylabel="relative to uniform")


def _draw_by_class(axes: Axes, inspection: Inspection, curves: np.ndarray) -> None:
    # The curves often coincide, so the one beneath is wider.
    for curve, (_, colour), width in zip(curves, CLASSES, (2.2, 1.1), strict=True):
        axes.plot(1000 * inspection.times, curve, color=colour, linewidth=width)
    axes.set_xlabel(TIME)


def _over_epochs(inspection: Inspection, by_class: np.ndarray) -> np.ndarray:
    return np.average(np.nan_to_num(by_class), axis=0, weights=np.maximum(inspection.counts, 1e-9))


def _relative(values: np.ndarray) -> np.ndarray:
    return values / (np.nanmean(values) or 1.0)

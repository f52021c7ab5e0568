"""Figures of what a model learned, with their captions."""

from collections.abc import Callable
from dataclasses import replace
from textwrap import shorten
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stacnn.evaluation.result import Inspection
from stacnn.reporting.canvas import (
    ACCENT,
    ALARM,
    FAINT,
    NONTARGET,
    TARGET,
    class_styles,
    new_figure,
)
from stacnn.reporting.erps import TIME, erp_figure
from stacnn.reporting.scalp import Sensors, sensor_groups

_Scalps = list[tuple[Sensors, Axes]]

_COLUMNS = 4
_FLAT_RANGE = (0.5, 1.5)  # a scale spans at least this, so that a flat map looks flat
_CHANCE = "No different from chance"
_CARD = (3.4, 4.0)  # inches; TensorBoard shows an image some 330 pixels wide

_ACTIVATION = (
    "The activation pattern shows where the response is: it is the covariance of the signal with "
    "the standardised score (Haufe et al. 2014)."
)
# By the word that stands in the titles of the panels.
_ATTENTION = {
    "learned": (
        "Attention shows what the network needs. It was learned from the classification loss "
        "alone, with background noise in place of whatever it did not keep. The network can need a "
        "channel that has no response, to cancel noise."
    ),
    "unguided": (
        "Attention was unguided, as in the paper. Such maps change with the seed, need not follow "
        "the response, and look alike with shuffled labels: draw no conclusion from them. Grey "
        "lines are single feature maps."
    ),
}
_SALIENCY = (
    "Saliency is the size of the score's gradient. It is also high where a model measures noise in "
    "order to cancel it, so it does not locate the response."
)
_BLANKING = (
    "The AUC when times or channels are set to their centre in training, without refitting. They "
    "are ranked by attention where the model has it, and else by the activation pattern. A map "
    "shows what the model needs if the solid orange line falls faster than the dashed blue one. A "
    "channel without a response can still cost AUC, if it served to cancel noise."
)
_BY_CLASS = (
    "A row for each class: its average on every channel, and its activation pattern, which is the "
    "covariance of the signal with that class's standardised score (Haufe et al. 2014). It "
    "shows what sets the class apart from the others. The channel of its peak is in colour."
)
_MOST_CLASSES = 12
_COMPONENTS = (
    "The leading components. A pattern is how a component shows on the sensors, not the filter "
    "that extracts it."
)


class ModelPlot(NamedTuple):
    draw: Callable[[Inspection], Figure]
    title: str
    caption: str


def model_plots(inspection: Inspection) -> dict[str, ModelPlot]:
    """Return, by name and in order, the figures for which this model has something to show."""
    found = {}
    if all(inspection.counts):
        found["erps"] = ModelPlot(erp_figure, "Class averages", _erp_caption(inspection))
    if _has_class_patterns(inspection):
        found["classes"] = ModelPlot(class_figure, "Each class's ERP and pattern", _BY_CLASS)
    if _attends(inspection):
        name, title = "attention", "Attention and saliency"
    elif inspection.saliency is not None:
        alone = _has_class_patterns(inspection)
        name, title = "saliency", "Saliency" if alone else "Activation pattern and saliency"
    else:
        name, title = "activation", "Activation pattern"
    if _columns(inspection):
        found[name] = ModelPlot(attention_figure, title, _attention_caption(inspection))
    if inspection.blanking:
        found["blanking"] = ModelPlot(blanking_figure, "Blanking curves", _BLANKING)
    if inspection.patterns is not None and len(inspection.patterns):
        found["components"] = ModelPlot(component_figure, "Components", _COMPONENTS)
    if reasons := inspection.removed_reasons:
        caption = f"ICA removed {len(reasons)} of its components: {'; '.join(reasons)}."
        found["ica"] = ModelPlot(removed_figure, "Components removed by ICA", caption)
    return found


def attention_figure(inspection: Inspection) -> Figure:
    """Columns are the activation pattern, attention and saliency. Rows are time, then space."""
    groups, columns = sensor_groups(inspection), _columns(inspection)
    if len(columns) == 1:  # a lone column lies better on its side
        figure, by_column = _marked_figure(inspection, 1, 1 + len(groups))
    else:
        figure, grid = _marked_figure(inspection, 1 + len(groups), len(columns))
        by_column = grid.T
    for draw, (over_time, *over_space) in zip(columns, by_column, strict=True):
        draw(inspection, over_time, list(zip(groups, over_space, strict=True)))
    return _without_empty_panels(figure)


def class_figure(inspection: Inspection) -> Figure:
    """A row for each class: its ERP, and its activation pattern over time and on the sensors."""
    assert inspection.activation is not None
    groups, styles = sensor_groups(inspection), class_styles(inspection.classes)[:_MOST_CLASSES]
    figure, grid = _marked_figure(inspection, len(styles), 2 + len(groups), height=1.4)
    picks, ms = groups[0].picks, 1000 * inspection.times
    for label, ((name, colour), (erp, over_time, *over_space)) in enumerate(
        zip(styles, grid, strict=True)
    ):
        pattern = inspection.activation[label]
        scalps = list(zip(groups, over_space, strict=True))
        _draw_activation(replace(inspection, activation=pattern), over_time, scalps)
        over_time.lines[-1].set_color(colour)
        over_time.legend(loc="upper right", handlelength=1)
        over_time.set_title(f"Pattern of {name}")
        peak = picks[np.abs(pattern[picks]).max(1).argmax()]
        erp.plot(ms, inspection.erps[label, picks].T, color=FAINT, linewidth=0.5)
        erp.plot(ms, inspection.erps[label, peak], color=colour)
        title = f"ERP of {name} ({inspection.counts[label]})"
        erp.set(title=title, xlabel=TIME, ylabel=groups[0].unit)
        if label:
            erp.sharey(grid[0, 0])
            over_time.sharey(grid[0, 1])
    for axes in grid[0, :2]:
        axes.autoscale(axis="y")
    return figure


def attention_card(inspection: Inspection) -> Figure:
    """Draw attention alone, or else the activation pattern, to be read at a thumbnail's size."""
    draw = _draw_attention if _attends(inspection) else _columns(inspection)[0]
    figure = Figure(figsize=_CARD, dpi=150)
    title = " · ".join(
        filter(None, ["simulated data" if inspection.simulated else "", inspection.name])
    )
    figure.suptitle(title, x=0.01, y=0.995, ha="left", size=8, c=ACCENT, weight="bold")
    if inspection.at_chance:
        figure.text(0.99, 0.995, _CHANCE, ha="right", va="top", size=8, c=ALARM, weight="bold")
    over_time = figure.add_axes((0.17, 0.66, 0.8, 0.24))
    # There is room for one type of sensor. The report shows them all.
    sensors = sensor_groups(inspection)[0]
    place = (0.17, 0.02, 0.75, 0.46) if sensors.mappable else (0.17, 0.14, 0.8, 0.33)
    draw(inspection, over_time, [(sensors, figure.add_axes(place))])
    return _without_empty_panels(figure)


def blanking_figure(inspection: Inspection) -> Figure:
    """The AUC as times or channels are blanked, from either end of their ranking."""
    figure, grid = _marked_figure(inspection, 1, 2, height=1.5)
    for axes, (name, curve) in zip(grid[0], inspection.blanking.items(), strict=False):
        kind = "attended" if curve.ranked_by == "attention" else "active"
        axes.axhline(0.5, color=FAINT, linewidth=0.6, linestyle=":")
        shares, (most, least) = 100 * curve.shares, curve.aucs
        axes.plot(shares, most, "o-", c=TARGET, ms=4, label=f"most {kind} first")
        axes.plot(shares, least, "s--", c=NONTARGET, ms=4, mfc="w", label=f"least {kind} first")
        axes.legend(loc="lower left", ncols=2, borderaxespad=0.1, handlelength=4)
        verdict = "" if curve.confirms_ranking else f": the least {kind} cost as much or more"
        axes.set(title=f"Blanking {name}{verdict}", xlabel=f"% of the {name} blanked", ylabel="AUC")
        axes.set_ylim(min(0.35, curve.aucs.min() - 0.02), 1.02)
    return _without_empty_panels(figure)


def component_figure(inspection: Inspection) -> Figure:
    """The leading components side by side, each with its pattern above its wave."""
    groups = sensor_groups(inspection)
    assert inspection.patterns is not None
    patterns, waves = inspection.patterns[:_COLUMNS], inspection.waves
    rows = len(groups) + (waves is not None)
    figure, grid = _marked_figure(inspection, rows, _COLUMNS, height=1.4)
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


def _marked_figure(
    inspection: Inspection, rows: int, columns: int, height: float = 2.0
) -> tuple[Figure, np.ndarray]:
    """Return a figure that warns by itself, since it travels without its caption."""
    warning = _chance_warning(inspection)
    return new_figure(rows, columns, inspection.name, inspection.simulated, height, warning)


def _attends(inspection: Inspection) -> bool:
    return inspection.temporal is not None or inspection.spatial is not None


def _has_class_patterns(inspection: Inspection) -> bool:
    return inspection.activation is not None and inspection.activation.ndim == 3


def _origin(inspection: Inspection) -> str:
    return "learned" if inspection.learned else "unguided"


def _columns(inspection: Inspection) -> list[Callable[[Inspection, Axes, _Scalps], None]]:
    present = {
        _draw_activation: inspection.activation is not None and not _has_class_patterns(inspection),
        _draw_attention: _attends(inspection),
        _draw_saliency: inspection.saliency is not None,
    }
    return [draw for draw in present if present[draw]]


def _draw_activation(inspection: Inspection, over_time: Axes, scalps: _Scalps) -> None:
    assert inspection.activation is not None
    pattern, ms = inspection.activation, 1000 * inspection.times
    for sensors, axes in scalps:
        own = np.abs(pattern[sensors.picks])
        row, moment = np.unravel_index(own.argmax(), own.shape)
        sensors.draw(axes, pattern[:, moment], sensors.unit)
        axes.set_title(sensors.titled(f"Activation at {ms[moment]:.0f} ms"))
        if sensors is scalps[0][0]:
            over_time.plot(ms, pattern[sensors.picks].T, color=FAINT, linewidth=0.5)
            over_time.plot(ms, pattern[sensors.picks[row]], c=ACCENT, label=sensors.names[row])
            over_time.legend(loc="upper right", handlelength=1)
            over_time.set(
                title=sensors.titled("Activation pattern"), xlabel=TIME, ylabel=sensors.unit
            )


def _draw_attention(inspection: Inspection, over_time: Axes, scalps: _Scalps) -> None:
    origin = _origin(inspection)
    if inspection.temporal is not None:
        weights = _relative(inspection.temporal)
        maps, ms = _over_epochs(inspection, weights), 1000 * inspection.times
        over_time.axhline(1, color=ACCENT, linewidth=0.6, linestyle=":")
        if inspection.learned:  # one map, the same for every epoch
            over_time.fill_between(ms, maps[0], color=ACCENT, alpha=0.15, linewidth=0)
            over_time.plot(ms, maps[0], color=ACCENT, linewidth=1.8)
        else:
            over_time.plot(ms, maps.T, color=FAINT, linewidth=0.4, alpha=0.5)
            _draw_by_class(over_time, inspection, weights.mean(axis=1))
        # Single feature maps can peak far above their mean, which is what the panel is about.
        over_time.set_ylim(0, max(_FLAT_RANGE[1], 1.4 * np.nanmax(weights.mean(axis=1))))
        over_time.set(
            title=f"Temporal attention, {origin}", xlabel=TIME, ylabel="relative to uniform"
        )
    if inspection.spatial is not None:
        weights = _relative(_over_epochs(inspection, inspection.spatial).mean(axis=0))
        for sensors, axes in scalps:
            sensors.draw(axes, weights, "relative to uniform", signed=False, span=_FLAT_RANGE)
            axes.set_title(sensors.titled(f"Spatial attention, {origin}"))


def _draw_saliency(inspection: Inspection, over_time: Axes, scalps: _Scalps) -> None:
    assert inspection.saliency is not None
    _draw_by_class(over_time, inspection, _relative(inspection.saliency).mean(axis=1))
    over_time.set(title="Saliency over time", ylabel="relative to its mean", ylim=(0, None))
    over_time.legend(loc="best" if len(inspection.counts) > 2 else "upper right", handlelength=1)
    by_channel = _relative(_over_epochs(inspection, inspection.saliency)).mean(axis=1)
    for sensors, axes in scalps:
        sensors.draw(axes, by_channel, "relative to its mean", signed=False, span=_FLAT_RANGE)
        axes.set_title(sensors.titled("Saliency by channel"))


def _draw_by_class(axes: Axes, inspection: Inspection, curves: np.ndarray) -> None:
    # The curves often coincide, so the one beneath is wider.
    styles, widths = class_styles(inspection.classes), np.linspace(2.2, 1.1, len(curves))
    for curve, (name, colour), width in zip(curves, styles, widths, strict=True):
        axes.plot(1000 * inspection.times, curve, color=colour, linewidth=width, label=name)
    axes.set_xlabel(TIME)


def _over_epochs(inspection: Inspection, by_class: np.ndarray) -> np.ndarray:
    return np.average(np.nan_to_num(by_class), axis=0, weights=np.maximum(inspection.counts, 1e-9))


def _relative(values: np.ndarray) -> np.ndarray:
    return values / (np.nanmean(values) or 1.0)


def _chance_warning(inspection: Inspection) -> str:
    if inspection.trained_on_chance:
        return f"{_CHANCE}: the classes did not differ in training."
    if inspection.scores_at_chance:
        return (
            f"{_CHANCE}: AUC {inspection.auc:.2f} on these {inspection.epochs} "
            f"epochs, p = {inspection.p_value:.2f}."
        )
    return ""


def _erp_caption(inspection: Inspection) -> str:
    (first, _), (second, _), *others = class_styles(inspection.classes)
    shown = (
        "the range from the lowest class to the highest" if others else f"{second} minus {first}"
    )
    caption = f"Averages of the {inspection.epochs} epochs, and {shown}."
    if inspection.significant is None:
        return caption
    found = (
        "Grey stretches and full colours mark significant differences"
        if inspection.significant.any()
        else "No point differs significantly"
    )
    test = "F" if others else "t"
    return f"{caption} {found} (pointwise permutation {test}-tests, false discovery rate 5%)."


def _attention_caption(inspection: Inspection) -> str:
    parts = [_chance_warning(inspection), f"From the {inspection.epochs} epochs."]
    if inspection.is_seen:
        parts.append("The model has seen them, so nothing here is tested against chance.")
    if _draw_activation in _columns(inspection):
        parts.append(_ACTIVATION)
    if _attends(inspection):
        parts.append(_ATTENTION[_origin(inspection)])
    for name, curve in inspection.blanking.items():
        if curve.ranked_by == "attention" and not curve.confirms_ranking:
            parts.append(f"Here the network needs the least attended {name} as much or more.")
    if inspection.saliency is not None:
        parts.append(_SALIENCY)
    return " ".join(filter(None, parts))

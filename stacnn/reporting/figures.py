"""The figures of a run by name, for whoever wants one of them as a matplotlib Figure."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from stacnn.evaluation.result import Inspection, RunResult
from stacnn.reporting import performance, weights
from stacnn.reporting.canvas import png, styled
from stacnn.reporting.over_time import over_time_figure
from stacnn.utils.errors import check_choice


def figures_of(result: RunResult, model: str | None = None) -> dict[str, Callable[[], Figure]]:
    """Return a function that draws it, for each figure that this run has.

    Of several models, such as "stage 1" and "stage 2", `model` names the one to look into.
    """
    figures = performance_figures(result)
    inspections = {one.name: one for one in result.inspections}
    if model is not None:
        check_choice("model", model, inspections)
    if inspection := inspections.get(next(iter(inspections), "") if model is None else model):
        for name, (draw, *_) in weights.model_plots(inspection).items():
            figures[name] = partial(draw, inspection)
    return {name: styled()(draw) for name, draw in figures.items()}


def model_images(result: RunResult, inspection: Inspection) -> dict[str, bytes]:
    """Return the figures of one model as PNG. The report and TensorBoard share one drawing."""
    if inspection.name not in result.images:
        shown = weights.model_plots(inspection).items()
        result.images[inspection.name] = {name: png(one.draw, inspection) for name, one in shown}
    return dict(result.images[inspection.name])


def performance_figures(result: RunResult) -> dict[str, Callable[[], Figure]]:
    metrics, figures = result.metrics, dict[str, Callable[[], Figure]]()
    simulated = bool(metrics.get("simulated"))
    labelled = result.predictions[result.predictions["label"] >= 0]
    if result.over_time is not None:
        figures["over_time"] = partial(over_time_figure, result.over_time, simulated)
    if len(labelled):
        figures["roc"] = partial(performance.roc_figure, labelled, simulated)
    if len(metrics.get("symbol_accuracy_by_repetition") or []) > 1:
        figures["repetitions"] = partial(performance.repetition_figure, metrics, simulated)
    if (stopping := metrics.get("dynamic_stopping") or {}).get("by_threshold"):
        figures["stopping"] = partial(performance.stopping_figure, stopping, simulated)
    if histories := {name: fit for name, fit in result.histories.items() if len(fit)}:
        figures["training"] = partial(performance.history_figure, histories, simulated)
    curve = result.tables.get("curve", pd.DataFrame())
    if curve.reindex(columns=performance.CURVE_METRICS).notna().any(axis=None):
        figures["curve"] = partial(performance.curve_figure, curve, simulated)
    return figures

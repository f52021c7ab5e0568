"""Naming the settings that cannot change a run's result."""

from dataclasses import replace
from pathlib import Path

from torch import nn

from stacnn.io.companions import bids_sidecar
from stacnn.io.detection import format_of
from stacnn.layers.whitening import Whitening
from stacnn.models.base import Model, Network
from stacnn.models.whitened import Whitened
from stacnn.run.plan import RunPlan, is_trained
from stacnn.training.fit import is_personal
from stacnn.utils.needs import AnyNeed, Need, ReadBy


def unused_settings(plan: RunPlan) -> list[str]:
    """Return a note for each key that the user set and whose need this run does not meet.

    These are notes and no errors, since one command may sweep over models and data that differ.
    """
    spec, model = plan.spec, plan.sample.model
    needs = spec.needs()
    for part in model.modules():
        own = part.needs() if isinstance(part, Model) else {}
        needs |= {f"model.{key}": need for key, need in own.items()}
    met, formats = _of_data(plan) | _of_training(plan, model), _formats(plan)

    def is_met(need: AnyNeed) -> bool:
        if isinstance(need, ReadBy):
            return formats is None or bool(formats & need.formats)
        return isinstance(need, Need) and met[need]

    by_reason: dict[str, list[str]] = {}
    for key in spec.stated:
        nearest = key
        while nearest and nearest not in needs:
            nearest = nearest.rpartition(".")[0]
        if unmet := [need for need in needs.get(nearest, ()) if not is_met(need)]:
            reason = unmet[0].value.replace("{model}", spec.model.name).removesuffix(".")
            by_reason.setdefault(reason, []).append(key)
    return [
        f"{', '.join(keys)} {'have' if keys[1:] else 'has'} no effect: {reason}"
        + ("" if reason.endswith("?") else ".")
        for reason, keys in by_reason.items()
    ]


def _of_data(plan: RunPlan) -> dict[Need, bool]:
    source, epochs, protocol = plan.spec.data.source, plan.epochs, plan.protocol
    simulates = source.source == "simulated"
    return {
        Need.RECORDED: not (simulates and epochs.simulated),
        Need.SIMULATION: simulates,
        Need.PUBLIC_DATA: bool(source.prefer) if simulates else source.source != "files",
        Need.MEG: bool({"mag", "grad"} & {*epochs.channels.types}),
        Need.UNTIMED: not epochs.table["continuous"].all(),
        Need.SYMBOLS: bool(epochs.decodable.any()),
        Need.SUBJECTS: epochs.table["subject"].nunique() > 1,
        Need.EOG_CONTROL: protocol.scheme == "eog_control",
        Need.NO_TEST_PART: len({*(epochs.column("part") == "test")}) == 1,
        Need.NO_CALIBRATION_COUNT: protocol.calibration is None,
    }


def _of_training(plan: RunPlan, model: nn.Module) -> dict[Need, bool]:
    recipe, lightning = plan.recipe, plan.spec.lightning
    prepares = isinstance(model, Network) and type(model).prepare is not Network.prepare
    return {
        Need.NETWORK: is_trained(model),
        Need.CLOSED_FORM: not is_trained(model),
        Need.PERSONAL: "" in plan.folds and is_personal(plan.sample, plan.epochs, recipe),
        Need.MANY_EPOCHS: bool(replace(recipe, follow_data=True).changes_for(len(plan.epochs))),
        Need.FOLDS: sum(len(folds) for _, folds in plan.folds.values()) > 1,
        Need.PREPARATION: prepares or bool(recipe.teacher),
        Need.WHITENING: any(isinstance(layer, Whitening) for layer in model.modules()),
        Need.NO_OWN_WHITENING: isinstance(model, Whitened),
        Need.WHITEN_ON: recipe.whiten is not None,
        Need.NO_MAX_STEPS: lightning.limit("max_steps") is None,
        Need.NO_MAX_EPOCHS: lightning.limit("max_epochs") is None,
        Need.NO_PASSES: recipe.passes is None,
        Need.COUNTS_STEPS: recipe.within_limits(lightning).passes is None,
        Need.VALIDATION: recipe.validation_fraction > 0,
        Need.NO_CALIBRATION_FOLDS: not recipe.calibration_folds,
        Need.VALIDATION_IN_USE: not recipe.calibration_folds or recipe.stops_early(lightning),
        Need.INIT: plan.init is not None,
        Need.NO_INIT: plan.init is None,
        Need.PREPARE_ON: recipe.prepare,
        Need.DEVICES: not lightning.has_one_device,
        Need.REPORT: plan.spec.output.report,
    }


def _formats(plan: RunPlan) -> set[str | None] | None:
    """Return the formats of the user's files, or None where the data comes from elsewhere."""
    source = plan.spec.data.source
    if source.source != "files":
        return None
    paths = {Path(file) for file in plan.summary.sources["file"]}
    formats: set[str | None] = {format_of(path) for path in paths if path.exists()}
    if source.reading.events or any(bids_sidecar(path, "events") for path in paths):
        formats.add("events")
    return formats

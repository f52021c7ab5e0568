"""Making sure that every setting of a run can work, and saying which cannot change its result."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from torch import nn

from stacnn.common.building import locate
from stacnn.common.errors import suggest
from stacnn.config.catalog import choices, default_config, flatten, group_config
from stacnn.layers.whitening import Whitening
from stacnn.models import STACNN, Network
from stacnn.pipeline import Pipeline
from stacnn.readers.companions import bids_sidecar
from stacnn.readers.detection import format_of
from stacnn.run.plan import RunPlan
from stacnn.training.context import ATTENTION_LOGGER, FitContext, target_of
from stacnn.training.fit import stops_early
from stacnn.training.recipe import Recipe

# A reason, and the keys to which it applies, with all that lie below them.
Rule = tuple[str, str]

_FOR_ALL_MODELS = {"name", "calibration_folds", "shuffle_labels"}
_OF_FILES = (
    "events event_unit onset_column stim_channel trigger_mask marker_column stream unit "
    "file_sfreq time_unit encoding subject_from day_from repetitions rename"
)
# The reading keys that only some formats take. "events" is a table of events beside any of them.
_READ_BY = {
    "stream": "xdf",
    "time_unit": "text",
    "event_unit": "events",
    "onset_column": "events",
    "marker_column": "text events",
    "encoding": "text events brainvision cnt edf",
    "file_sfreq": "text xdf npz matlab bci2000",
}
_SET_BY_MODELS = {
    "preprocessing": {
        "l_freq",
        "h_freq",
        "filter_order",
        "sfreq",
        "tmin",
        "tmax",
        "baseline",
        "clip",
    },
    "training": {field.name for field in fields(Recipe)} - {"name", "shuffle_labels"},
}


def check_training(plan: RunPlan) -> None:
    """Raise before anything is written. Lightning is loaded only if it has something to do."""
    config, context, model = plan.config, FitContext.of(plan.config), _model(plan)
    plan.recipe.within_limits(context.trainer)
    for key, entry in context.logger.items():
        if not str(target_of(entry)).startswith("lightning."):
            locate(target_of(entry), f"logger.{key}._target_")
    if _is_trained(model) or _below("trainer callbacks", _changed(config)):
        from stacnn.training import trainer

        trainer.check_training(model, plan.recipe, context)


def unused_settings(plan: RunPlan) -> list[str]:
    """Name what was set and has no effect on this run.

    These are notes and no errors, since one command may sweep over models and data that differ.
    """
    changed, model, notes = _changed(plan.config), _model(plan), []
    for reason, names in (*_training(plan, model), *_of_model(plan, model), *_data(plan)):
        if keys := _below(names, changed):
            changed = [key for key in changed if key not in keys]
            notes.append(f"{', '.join(keys)} {'have' if keys[1:] else 'has'} no effect: {reason}.")
    for group, known in _SET_BY_MODELS.items():
        notes += [
            f"model.{group}.{key} has no effect: a model cannot set it.{suggest(key, known)}"
            for key in plan.config["model"].get(group) or {}
            if key not in known
        ]
    return notes


def _model(plan: RunPlan) -> nn.Module:
    return Pipeline(plan.config["model"], plan.epochs.channels, plan.epochs.settings).model


def _is_trained(model: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in model.parameters())


def _changed(config: dict[str, Any]) -> list[str]:
    """Return the keys whose values are not those of the chosen configs."""

    def chosen(group: str, otherwise: Any) -> Any:
        return name if (name := config[group].get("name")) in choices(group) else otherwise

    model = chosen(
        "model", {key: config["model"].get(key) for key in ("preprocessing", "training")}
    )
    defaults = default_config(model, {}, chosen("data", "base"), chosen("training", "default"))
    defaults["protocol"] = group_config("protocol", chosen("protocol", "base"))
    defaults |= {group: group_config(group, "default") for group in ("trainer", "callbacks")}
    usual = flatten(defaults)
    return [key for key, value in flatten(config).items() if value != usual.get(key)]


def _below(names: str, keys: list[str]) -> list[str]:
    return [key for key in keys if f"{key}.".startswith(tuple(f"{n}." for n in names.split()))]


def _keys(group: str, names: Iterable[str]) -> str:
    return "".join(f" {group}.{name} " for name in names)


def _training(plan: RunPlan, model: nn.Module) -> Iterator[Rule]:
    config, recipe, context = plan.config, plan.recipe, FitContext.of(plan.config)
    trainer, name = config["trainer"], config["model"]["name"]
    if trainer.get("logger") is True and not context.logger:
        yield "the logger group is empty", "trainer.logger"
    if not _is_trained(model):
        keys = _keys("training", {*vars(recipe)} - _FOR_ALL_MODELS)
        keys += _keys("trainer", {*trainer} - {"logger", "enable_progress_bar"})
        yield f"{name} is fitted in one step", f"{keys} callbacks"
        return
    lengths = ["trainer.max_steps", "trainer.max_epochs", "training.passes", "training.steps"]
    given = [key for key in lengths if flatten(config).get(key) not in (None, -1)]
    yield f"{given[0]} sets the length", " ".join(given[1:])
    if recipe.within_limits(trainer).passes:
        yield "each pass ends in a validation", "training.check_every"
    validation = "training.monitor callbacks.model_checkpoint.monitor"
    if not recipe.validation_fraction:
        yield "there is no validation part", f"{validation} training.refit callbacks.early_stopping"
    if recipe.calibration_folds:
        unused = f"{validation} training.validation_fraction" * (not stops_early(recipe, context))
        yield "training.calibration_folds is set", f"training.refit {unused}"
    if plan.init is None:
        yield "there is no init=", "training.fine_tune"
    if not isinstance(model, Network) or type(model).prepare is Network.prepare:
        yield f"{name} fits nothing before training", "training.prepare"
    if not any(isinstance(layer, Whitening) for layer in model.modules()):
        yield f"{name} has no whitening", "training.whiten"
    if (trainer.get("devices"), trainer.get("num_nodes")) == (1, 1):
        yield "there is one device", "trainer.strategy"
    yield "the data module shares out its batches itself", "trainer.use_distributed_sampler"
    if not config["report"]:
        drawing = [k for k, v in context.callbacks.items() if target_of(v) == ATTENTION_LOGGER]
        yield "report=false draws nothing", _keys("callbacks", drawing)


def _of_model(plan: RunPlan, model: nn.Module) -> Iterator[Rule]:
    config = plan.config["model"]
    for group, own in (("data", "preprocessing"), ("training", "training")):
        for key, value in (config.get(own) or {}).items():
            if key in _SET_BY_MODELS[own] and plan.config[group][key] != value:
                yield f"{group}.{key} takes precedence", f"model.{own}.{key}"
    yield "the model is told these by the data", "model.sfreq model.tmin model.ch_names"
    if not plan.recipe.prepare:
        yield "training.prepare is off", "model.teacher model.guide"
    if plan.init is not None:
        yield "a fine-tuned network takes no teacher", "model.teacher"
    if isinstance(model, STACNN) and model.temporal is None and model.spatial is None:
        yield "the network has no attention", "model.guide model.reduction"
    if config.get("continuous"):
        yield "the continuous form is not centred", "model.centre"
    if config.get("contrast") is False:
        yield "only targets are modelled", "model.balance"


def _data(plan: RunPlan) -> Iterator[Rule]:
    data, epochs = plan.config["data"], plan.epochs
    if data["source"] != "simulated":
        yield "the data is not simulated", "data.simulation data.prefer"
    elif epochs.simulated:
        yield "the data is simulated", _keys("data", _OF_FILES.split())
    if data["source"] == "files":
        yield from _formats(plan)
    if data["source"] == "files" or (data["source"] == "simulated" and not data["prefer"]):
        yield "no public data set is read", "data.root"
    if plan.protocol.scheme != "eog_control":
        yield "it serves protocol=eog_control", "data.eog_calibration"
    if not {"mag", "grad"} & {*epochs.channels.types}:
        yield "there are no MEG channels", "data.denoise_meg"
    if epochs.table["continuous"].all():
        yield "the recordings say when each stimulus came", "data.interval"
    if not epochs.decodable.any():
        yield "the recordings have no symbols", "data.pause protocol.stop_threshold"
    if len({*(epochs.column("part") == "test")}) == 2:
        yield "the data has a test part of its own", "protocol.train_fraction"
    if plan.protocol.options.get("calibration") is not None:
        yield "protocol.calibration takes its place", "protocol.train_fraction"
    if epochs.table["subject"].nunique() == 1:
        yield "there is one subject", "protocol.subjects"


def _formats(plan: RunPlan) -> Iterator[Rule]:
    paths = {Path(file) for file in plan.summary.sources["file"]}
    kinds = {format_of(path) for path in paths if path.exists()}
    if plan.config["data"]["events"] or any(bids_sidecar(path, "events") for path in paths):
        kinds.add("events")
    for key, readers in _READ_BY.items():
        if not kinds & {*readers.split()}:
            yield "the format of these files has no use for it", f"data.{key}"

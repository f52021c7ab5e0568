"""Making sure that every setting of a run can work, and saying which cannot change its result."""

from collections.abc import Iterator
from typing import Any

from torch import nn

from stacnn.catalog import choices, default_config, flatten, group_config, locate
from stacnn.errors import check_keys
from stacnn.layers.whitening import Whitening
from stacnn.models.base import Network
from stacnn.pipeline import Pipeline
from stacnn.run.plan import RunPlan
from stacnn.training.context import ATTENTION_LOGGER, FitContext, target_of
from stacnn.training.fit import stops_early

# The reason, and the keys to which it applies. One that ends in a dot stands for all below it.
Rule = tuple[str, str]

_FOR_ALL_MODELS = ("name", "calibration_folds", "shuffle_labels")
_OF_FILES = (
    "events event_unit onset_column stim_channel trigger_mask marker_column stream unit "
    "file_sfreq time_unit encoding interval"
)
_MODEL_PREPROCESSING = [
    "l_freq",
    "h_freq",
    "filter_order",
    "sfreq",
    "tmin",
    "tmax",
    "baseline",
    "clip",
]


def check_training(plan: RunPlan) -> None:
    """Raise before anything is written. Lightning is loaded only if it has something to do."""
    config, context, model = plan.config, FitContext.of(plan.config), _model(plan)
    own = config["model"]
    check_keys(own.get("preprocessing") or {}, _MODEL_PREPROCESSING, "model.preprocessing")
    check_keys(
        own.get("training") or {},
        vars(plan.recipe).keys() - {"name", "shuffle_labels"},
        "model.training",
    )
    plan.recipe.within_limits(context.trainer)
    for key, entry in context.logger.items():
        if not str(target_of(entry)).startswith("lightning."):
            locate(target_of(entry), f"logger.{key}._target_")
    if _is_trained(model) or any(
        key.startswith(("trainer.", "callbacks.")) for key in _changed(config)
    ):
        from stacnn.training import trainer

        trainer.check_training(model, plan.recipe, context)


def unused_settings(plan: RunPlan) -> list[str]:
    """Name what was set and has no effect on this run.

    These are notes and no errors, since one command may sweep over models and data that differ.
    """
    changed, notes = _changed(plan.config), []
    model = _model(plan)
    rules = (*_training_rules(plan, model), *_model_rules(plan), *_data_rules(plan))
    for reason, names in rules:
        below = tuple(name if name.endswith(".") else f"{name}." for name in names.split())
        if keys := [key for key in changed if f"{key}.".startswith(below)]:
            changed = [key for key in changed if key not in keys]
            verb = "has" if len(keys) == 1 else "have"
            notes.append(f"{', '.join(keys)} {verb} no effect: {reason}.")
    return notes


def _model(plan: RunPlan) -> nn.Module:
    return Pipeline(plan.config["model"], plan.epochs.channels, plan.epochs.settings).model


def _is_trained(model: nn.Module) -> bool:
    return any(parameter.requires_grad for parameter in model.parameters())


def _changed(config: dict[str, Any]) -> list[str]:
    """Return the keys whose values are not those of the chosen configs."""

    def chosen(group: str, otherwise: str) -> str:
        return name if (name := config[group].get("name")) in choices(group) else otherwise

    own = chosen("model", "")
    defaults = default_config(
        own or config["model"], {}, chosen("data", "base"), chosen("training", "default")
    )
    defaults["protocol"] = group_config("protocol", chosen("protocol", "base"))
    defaults |= {
        group: group_config(group, "default") for group in ("trainer", "callbacks", "decision")
    }
    usual = flatten(defaults)
    return [key for key, value in flatten(config).items() if value != usual.get(key)]


def _keys(group: str, names: str) -> str:
    return " ".join(f"{group}.{name}" for name in names.split())


def _training_rules(plan: RunPlan, model: nn.Module) -> Iterator[Rule]:
    config, recipe, context = plan.config, plan.recipe, FitContext.of(plan.config)
    trainer, name = config["trainer"], config["model"]["name"]
    if not _is_trained(model):
        keys = _keys(
            "training", " ".join(key for key in vars(recipe) if key not in _FOR_ALL_MODELS)
        )
        devices = [key for key in trainer if key not in ("logger", "enable_progress_bar")]
        yield (
            f"{name} is fitted in one step",
            f"{keys} {_keys('trainer', ' '.join(devices))} callbacks. model.training.",
        )
        return
    if trainer.get("max_steps") not in (None, -1):
        yield (
            "trainer.max_steps sets the length",
            "training.steps training.passes trainer.max_epochs",
        )
    elif trainer.get("max_epochs") not in (None, -1):
        yield "trainer.max_epochs sets the length", "training.passes"
    if recipe.within_limits(trainer).passes:
        yield "training is counted in passes, each validated", "training.steps training.check_every"
    validation = "training.monitor callbacks.model_checkpoint.monitor"
    if not recipe.validation_fraction:
        yield (
            "no validation part is held out",
            f"{validation} training.refit callbacks.early_stopping.",
        )
    if recipe.calibration_folds:
        unused = (
            "" if stops_early(recipe, context) else f"{validation} training.validation_fraction"
        )
        yield (
            "training.calibration_folds takes the validation part's place",
            f"training.refit {unused}",
        )
    if plan.init is None:
        yield "there is no init=", "training.fine_tune"
    if plan.init or not isinstance(model, Network) or type(model).prepare is Network.prepare:
        yield f"{name} fits nothing before training here", "training.prepare"
    if not any(isinstance(layer, Whitening) for layer in model.modules()):
        yield f"{name} has no whitening", "training.whiten"
    if (trainer.get("devices"), trainer.get("num_nodes")) == (1, 1):
        yield "there is one device", "trainer.strategy"
    yield "the data module shares out its batches itself", "trainer.use_distributed_sampler"
    if not config["report"]:
        drawing = [k for k, v in context.callbacks.items() if target_of(v) == ATTENTION_LOGGER]
        yield "report=false draws nothing", _keys("callbacks", " ".join(drawing))
    if "logger" in trainer and trainer["logger"] is True and not context.logger:
        yield "the logger group is empty", "trainer.logger"


def _model_rules(plan: RunPlan) -> Iterator[Rule]:
    model = plan.config["model"]
    for group, own in (("data", "preprocessing"), ("training", "training")):
        for key, value in (model.get(own) or {}).items():
            if plan.config[group].get(key) != value:
                yield f"{group}.{key} takes precedence", f"model.{own}.{key}"
    yield "the model is told these by the data", _keys("model", "sfreq tmin ch_names")


def _data_rules(plan: RunPlan) -> Iterator[Rule]:
    data, epochs = plan.config["data"], plan.epochs
    if epochs.simulated and data["source"] == "simulated":
        yield "the data is simulated", _keys("data", f"{_OF_FILES} subject_from day_from")
    elif data["source"] != "simulated":
        yield "the data is not simulated", "data.simulation. data.prefer"
    if data["source"] == "files" or (data["source"] == "simulated" and not data["prefer"]):
        yield "no public data set is read", "data.root"
    if plan.protocol.scheme != "eog_control":
        yield "it serves protocol=eog_control", "data.eog_calibration"
    if not {"mag", "grad"} & {*epochs.channels.types}:
        yield "there are no MEG channels", "data.denoise_meg"
    if not epochs.decodable.any():
        yield "the recordings have no symbols", "data.pause protocol.stop_threshold"
    if len({*(epochs.column("part") == "test")}) == 2:
        yield "the data has a test part of its own", "protocol.train_fraction"
    if epochs.table["subject"].nunique() == 1:
        yield "there is one subject", "protocol.subjects"

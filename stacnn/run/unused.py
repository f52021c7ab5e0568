"""Naming the settings that cannot change a run's result."""

from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path

from stacnn.data.scaled import needs_personal_scaling
from stacnn.io.companions import bids_sidecar
from stacnn.io.detection import format_of
from stacnn.models.base import Model
from stacnn.run.plan import RunPlan
from stacnn.utils.config import MODEL_SECTIONS
from stacnn.utils.options import is_under

# Each rule is a fact about the run, and the keys of a group that it leaves without effect.
Rule = tuple[object, str, str]

_OF_ALL_MODELS = ("name", "calibration_folds", "sample_size", "shuffle_labels")
_OF_FILES = (
    "events event_unit stim_channel marker_column stream unit file_sfreq time_unit encoding "
    "repetitions onset_column trigger_mask rename subject_from day_from"
)
# Reading keys that only some formats take. "events" is a table of events beside a file.
_READ_BY = {
    "event_unit onset_column": {"events"},
    "marker_column": {"text", "events", "xdf", "matlab"},
    "stream": {"xdf"},
    "file_sfreq": {"text", "xdf", "npz", "matlab", "bci2000"},
    "time_unit": {"text"},
    "encoding": {"text", "events", "brainvision", "cnt", "edf"},
}


def unused_settings(plan: RunPlan) -> list[str]:
    """Return one note that names the keys which the user set in vain, or none.

    It is no error, since one command may sweep over models and data that differ.
    """
    rules = [*_of_data(plan), *_of_model(plan), *_of_training(plan)]
    idle = [f"{group}.{key}" for fact, group, keys in rules if fact for key in keys.split()]
    unused = [key for key in plan.spec.stated if is_under(key, idle)]
    if not unused:
        return []
    return [f"With this model, data and protocol, these have no effect: {', '.join(unused)}."]


def _of_data(plan: RunPlan) -> Iterator[Rule]:
    source, epochs, protocol = plan.data.spec.source, plan.epochs, plan.protocol
    simulates = source.source == "simulated"
    has_symbols = epochs.decodable.any()
    yield simulates and epochs.simulated, "data", _OF_FILES
    yield not simulates, "data", "prefer simulation"
    yield not source.prefer if simulates else source.source == "files", "data", "root"
    yield not {"mag", "grad"} & {*epochs.channels.types}, "data", "denoise_meg"
    yield epochs.table["continuous"].all(), "data", "interval"
    yield protocol.scheme != "eog_control", "data", "eog_calibration"
    yield not has_symbols, "data", "pause"
    if source.source == "files":
        paths = {Path(file) for file in plan.summary.sources["file"]}
        formats = {format_of(path) for path in paths if path.exists()}
        if source.reading.events or any(bids_sidecar(path, "events") for path in paths):
            formats.add("events")
        for keys, readers in _READ_BY.items():
            yield not formats & readers, "data", keys

    has_test_part = len({*(epochs.column("part") == "test")}) > 1
    yield not has_symbols, "protocol", "stop_threshold"
    yield epochs.table["subject"].nunique() == 1, "protocol", "subjects"
    yield has_test_part or protocol.calibration is not None, "protocol", "train_fraction"
    yield sum(len(folds) for _, folds in plan.folds.values()) == 1, "protocol", "n_jobs"


def _of_model(plan: RunPlan) -> Iterator[Rule]:
    spec = plan.spec
    yield True, "model", "sfreq tmin ch_names"  # the data tells these
    for part in plan.sample.model.modules():
        if isinstance(part, Model):
            yield True, "model", " ".join(part.unused_options())
    for group, section in MODEL_SECTIONS.items():
        for key, value in (spec.model.stored.get(section) or {}).items():
            yield spec.record.values[group].get(key, ...) != value, f"model.{section}", key


def _of_training(plan: RunPlan) -> Iterator[Rule]:
    recipe, lightning, stated = plan.recipe, plan.spec.lightning, plan.spec.stated
    yield True, "trainer", "use_distributed_sampler"  # the DataModule shares out its batches
    yield (
        not lightning.logger and plan.spec.record.values["trainer"].get("logger"),
        "trainer",
        "logger",
    )
    if not plan.sample.is_network:
        of_networks = [one.name for one in fields(recipe) if one.name not in _OF_ALL_MODELS]
        yield True, "training", " ".join(of_networks)
        yield True, "callbacks", " ".join(lightning.callbacks)
        yield True, "trainer", " ".join(lightning.trainer.keys() - {"enable_progress_bar"})
        return

    by_steps, by_passes = "trainer.max_steps" in stated, "trainer.max_epochs" in stated
    validates = recipe.validation_fraction > 0
    on_folds = recipe.calibration_folds and not lightning.stops_early
    wanted = recipe.data_options["whiten_each"]
    is_personal = "" in plan.folds and needs_personal_scaling(plan.epochs, wanted)
    is_large = replace(recipe, follow_data=True).changes_for(len(plan.epochs))
    yield True, "training", "sample_size"
    yield by_steps or recipe.passes, "training", "steps"
    yield by_steps or by_passes, "training", "passes"
    yield recipe.passes, "training", "check_every"
    yield on_folds, "training", "validation_fraction"
    yield on_folds or not validates, "training", "monitor"
    yield not lightning.stops_early, "training", "patience"
    yield recipe.calibration_folds or not validates, "training", "refit"
    yield plan.init is None, "training", "fine_tune freeze fall_back"
    yield plan.init is not None or not recipe.prepare, "training", "teacher"
    yield not recipe.teacher, "training", "prepare" if plan.spec.model.is_own else ""
    is_overruled = recipe.whiten_each and not wanted
    yield is_overruled or plan.epochs.people.max() == 0, "training", "whiten_each"
    yield not is_personal, "training", "drop_channels mix_channels"
    yield not is_large, "training", "follow_data"
    yield by_steps, "trainer", "max_epochs"
    yield lightning.has_one_device, "trainer", "strategy"
    yield not validates, "callbacks", "early_stopping"
    yield on_folds or not validates, "callbacks", "model_checkpoint.monitor"
    yield not plan.spec.output.report, "callbacks", "attention"

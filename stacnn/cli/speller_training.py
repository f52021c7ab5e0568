"""The training of `stacnn speller`: an ordinary run, from the user's words and the session's."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from stacnn.cli.quoting import quote
from stacnn.cli.train import spec_from_words
from stacnn.decoder import Decoder
from stacnn.evaluation.protocols import check_protocol
from stacnn.live.speller.training import TrainingJob
from stacnn.live.speller.workspace import first_pipeline, has_statistics
from stacnn.run.folder import Output
from stacnn.run.run import run
from stacnn.run.spec import RunSpec
from stacnn.utils.config import group_config, model_names
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list, flatten, plain

_USUAL = {"model": "auto", "data": "recordings", "data.causal": True}
_PROTOCOL = {"protocol": "kfold", "protocol.folds": 3}


def check_words(overrides: list[str]) -> RunSpec:
    """Find a slip now, and not after the calibration. Return the spec that the words give."""
    settled = [*_recordings([]), "data.prefer", "data.simulation"]
    for key in map(_key, overrides):
        if key != "report" and key in {one.name for one in fields(Output)}:
            raise StacnnError(f"stacnn speller does not take {key}: it writes only under --out.")
        if key.partition(".")[0] == "decision":
            raise StacnnError(
                f"stacnn speller does not take {key}: give --language, --language-model, --adapt "
                "or --rest."
            )
        if any(f"{key}.".startswith(f"{own}.") for own in settled):
            raise StacnnError(
                f"stacnn speller does not take {key}: it trains on its own calibration, which "
                "--layout, --channels, --unit and --participant describe."
            )
    spec = spec_from_words(_with_defaults(overrides, {}))
    check_protocol(spec.protocol)
    return spec


def train(overrides: list[str], job: TrainingJob) -> dict[str, Any]:
    """Train on a session's calibrations, and return the run's metrics."""
    own = {key: value for key, value in _recordings(job.files).items() if value is not None}
    own |= {"data.source": "files", "protocol.stop_threshold": job.threshold, "out": job.out}
    inherited = {}
    if job.start and has_statistics(job.start[1]):
        path, decoder = job.start
        # Its statistics hold the responses at the latencies that its own offset gave them.
        own |= {"init": path, "data.offset": decoder.contents.reading.offset}
        inherited = _inherited(decoder, overrides)
    elif job.offset is not None:
        own["data.offset"] = job.offset
    words = _with_defaults(overrides, inherited)
    if spec_from_words(words).data["channels"] is None:
        # The yes/no task is read from the back of the head, where glances do not show.
        usual = as_list(group_config("data", job.paradigm)["channels"])
        if len(present := [name for name in usual if name in job.ch_names]) > 1:
            own["data.channels"] = present
    finished = run(spec_from_words([one for one in words if _key(one) not in own] + _as_words(own)))
    assert finished is not None
    return finished.metrics


def _recordings(files: list[Path]) -> dict[str, Any]:
    """Return the keys that a session's recordings settle; None where the files say it."""
    unset = ("test_files", "subject", "layout", "codes", "code_order", "unit", "rename")
    return {"data.files": files, "data.cache": False} | {f"data.{key}": None for key in unset}


def _inherited(decoder: Decoder, overrides: list[str]) -> dict[str, Any]:
    """Return the keys with which a run preprocesses as the decoder does, and fits its model."""
    contents, model = decoder.contents, first_pipeline(decoder).config
    channels = [contents.channels.names[index] for index in contents.channels.signal]
    data = asdict(contents.settings) | {"channels": channels, "exclude": None}
    keys = {f"++data.{key}": value for key, value in data.items()}
    name = model["name"] if model["name"] in model_names() else "network"
    chosen = {} if "model" in map(_key, overrides) else {"model": name}
    if chosen and name == "network":
        chosen["model._target_"] = model["_target_"]
    if chosen:
        keys |= {f"++model.{key}": model[key] for key in _options_of(model)}
    # Only those that differ, or the run would remark on each that has no effect.
    usual = flatten(spec_from_words(_with_defaults(overrides, chosen)).record.values)
    return chosen | {key: one for key, one in keys.items() if plain(one) != usual.get(_key(key))}


def _options_of(model: dict[str, Any]) -> list[str]:
    return [key for key in model if key != "_target_" and not isinstance(model[key], dict)]


def _with_defaults(overrides: list[str], inherited: dict[str, Any]) -> list[str]:
    """Return the user's words, after the defaults that they do not replace."""
    given = set(map(_key, overrides))
    defaults = _USUAL | ({} if "protocol" in given else _PROTOCOL) | inherited
    return [word for word in _as_words(defaults) if _key(word) not in given] + overrides


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def _as_words(keys: dict[str, Any]) -> list[str]:
    return [f"{key}={_spelled(value)}" for key, value in keys.items()]


def _spelled(value: Any) -> str:
    """Write a value in Hydra's grammar."""
    if value is None or isinstance(value, bool | int | float):
        return "null" if value is None else str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_spelled(item)}' for key, item in value.items())}}}"
    text = str(value)
    return text if text.isidentifier() and text.islower() else quote(text.replace("${", r"\${"))

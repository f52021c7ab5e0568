"""`stacnn.train`: a whole run from Python."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from torch import nn

from stacnn.models.description import storable
from stacnn.run.finished import Run
from stacnn.run.run import run
from stacnn.run.spec import RunSpec
from stacnn.utils import config as catalog
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.options import Config, flatten, merge, plain

_LIGHTNINGS = ("trainer", "callbacks", "logger")  # groups whose configs have no name


def train(
    epochs: Any = None,
    *,
    test_epochs: Any = None,
    model: Any = None,
    data: Any = None,
    training: Any = None,
    protocol: Any = None,
    decision: Any = None,
    callbacks: Any = None,
    logger: Any = None,
    trainer: Any = None,
    seed: int = 0,
    out: str | os.PathLike | None = None,
    init: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    verbose: bool = True,
) -> Run:
    """Train and test a model, as ``stacnn train`` does, and return the finished run.

    Each config group is a name, such as ``protocol="kfold"``, or a dict of the keys to change,
    such as ``protocol={"name": "kfold", "folds": 3}``. None takes the command's default.

    Parameters
    ----------
    epochs : mne.Epochs | mne.io.Raw | list | None
        Data to use in place of files, in recording order. Name the target with
        ``data={"target": "odd"}``.
    test_epochs : mne.Epochs | mne.io.Raw | list | None
        What to test on, as ``data.test_files`` is for files.
    model : str | dict | type | torch.nn.Module
        A name or a dict of keys. Or a network of your own: a class, a module (which is copied),
        or a dict with its ``_target_`` and arguments.
    data : str | dict
        A dict without a name describes your own recordings, unless it has ``simulation``.
    training, protocol, decision, trainer : str | dict
        The groups of the same names.
    callbacks, logger : str | dict | list
        A name, configs by name, or Lightning's objects. Callback objects are added to the default
        ones. An object is shared by all fits of the run, while a config is built anew for each.
    seed : int
        Of the weights, the order and the augmentation.
    out : path | None
        The folder for the results; None makes a fresh one under runs/.
    init : path | Run | None
        A decoder or a run, of other people or days, to start from.
    resume, overwrite : bool
        Go on with the unfinished run in `out`, or replace the run in it.
    report : bool
        Write report.html and the TensorBoard figures.
    verbose : bool
        Print what was read, and the result.

    Returns
    -------
    Run
        Its metrics, predictions, decoder and figures.

    Examples
    --------
    >>> run = stacnn.train(model="sta_cnn", data="matrix", training={"lr": 3e-3})
    >>> run.metrics["auc"], run.plot("attention")
    """
    if epochs is None and test_epochs is not None:
        raise StacnnError("test_epochs needs epochs to train on, as the first argument.")
    if data is None and epochs is not None:
        data = "recordings"
    settings = {"model": model, "data": data, "training": training, "protocol": protocol}
    settings |= {"decision": decision, "callbacks": callbacks, "logger": logger, "trainer": trainer}
    settings |= {"seed": seed, "out": out, "init": init, "resume": resume, "overwrite": overwrite}
    spec = spec_of(**settings, report=report)
    if epochs is not None:
        record = replace(spec.record, command="")  # no command can repeat it
        signals = {"signals": epochs, "test_signals": test_epochs}
        spec = replace(spec, signals=signals, record=record)
    if not verbose:
        quiet = spec.lightning.trainer | {"enable_progress_bar": False}
        spec = replace(spec, lightning=replace(spec.lightning, trainer=quiet))
    return cast(Run, run(spec, verbose))


def spec_of(**settings: Any) -> RunSpec:
    """Compose the spec that these arguments of `train` describe."""
    groups, chosen, changes = catalog.GROUPS, {}, {}
    for key, value in settings.items():
        if value is None:
            continue
        if key not in groups:
            changes[key] = plain(value)
            continue
        name, changes[key] = _choice(key, value)
        if name is not None:
            chosen[key] = name
    config = catalog.compose(chosen, changes)
    words = _words(chosen, changes)
    return RunSpec.from_config(config, shell.join(["stacnn", "train", *words]), words)


def _choice(group: str, value: Any) -> tuple[Any, Config]:
    """Divide a group's argument into the config to start from, if it names one, and the changes."""
    if isinstance(value, str) or (isinstance(value, list) and {*map(type, value)} == {str}):
        return value, {}
    if group in ("callbacks", "logger") and not isinstance(value, Mapping):
        objects = [] if value is False else value if isinstance(value, list | tuple) else [value]
        replaces = group == "logger" or not objects
        named = {f"{group}_{number}": one for number, one in enumerate(objects, 1)}
        return ("none" if replaces else None), named
    if group == "model" and (isinstance(value, nn.Module) or callable(value)):
        value = {"_target_": value}
    if not isinstance(value, Mapping):
        hint = " MNE's objects go first, as in stacnn.train(epochs)." if group == "data" else ""
        raise StacnnError(f"{group} must be a name or a dict; got {type(value).__name__}.{hint}")
    keys = _nested(plain(value))
    if group in _LIGHTNINGS:
        return None, keys
    if group == "model" and "_target_" in keys and keys.get("name") not in catalog.model_names():
        return "network", keys
    if (name := keys.pop("name", None)) is not None:
        check_choice(f"The name of {group}", name, catalog.choices(group))
    elif group == "data" and "simulation" not in keys:
        name = "recordings"
    return name, keys


def _nested(keys: Config) -> Config:
    """Read a dotted key, such as "simulation.noise", as the command line does."""
    nested: Config = {}
    for key, value in keys.items():
        for part in reversed(str(key).split(".")):
            value = {part: value}
        nested = merge(nested, value)
    return nested


def _words(chosen: Config, changes: Config) -> list[str]:
    """Return the words that give the command the same config."""
    words = [f"{group}={_spelled(name)}" for group, name in chosen.items() if name]
    usual = flatten(catalog.defaults_of(catalog.compose(chosen, changes)))
    for key, value in flatten(storable(changes)).items():
        is_default = "." not in key and value in ({}, usual.get(key))
        if not is_default and key not in ("out", "resume", "overwrite"):
            words.append(f"{'' if key in usual else '++'}{key}={_spelled(value)}")
    return words


def _spelled(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_spelled(item)}' for key, item in value.items())}}}"
    if isinstance(value, str) and value.isidentifier() and value.lower() not in _KEYWORDS:
        return value
    return f"'{value}'" if isinstance(value, str) and "'" not in value else json.dumps(value)


_KEYWORDS = ("null", "true", "false", "inf", "nan")

"""`ERPModule`'s arguments, as a recipe gives them and as a checkpoint holds them.

A checkpoint is a file from anywhere, so loading it imports nothing. What it cannot hold, or must
not be trusted with, is marked as missing and has to be given again.
"""

import inspect
import re
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from stacnn.models.base import Network
from stacnn.models.blda_head import with_blda_head
from stacnn.models.description import dotted_name
from stacnn.training.recipe import Recipe
from stacnn.utils.building import instantiate, locate, parameters, targets_in
from stacnn.utils.config import compose
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import flatten, plain

_MISSING = "missing"
_TENSOR = "torch.tensor"
# Keys that a module cannot carry out, with what does in a script.
_NOT_OF_A_MODULE = {
    "steps": "Give the Trainer max_steps.",
    "passes": "Give the Trainer max_epochs.",
    "check_every": "Give ERPDataModule steps_per_epoch.",
    "patience": "Give the Trainer an EarlyStopping callback.",
    "monitor": "Give the Trainer a ModelCheckpoint callback.",
    "validation_fraction": "Give it to ERPDataModule.",
    "whiten_each": "Give it to ERPDataModule.",
    **dict.fromkeys(
        ("follow_data", "refit", "fine_tune", "fall_back", "calibration_folds", "sample_size"),
        "Use stacnn.train, which makes several fits.",
    ),
    "shuffle_labels": "Use stacnn.train.",
}


def recipe_for_script(model: str, name: str, changes: Mapping[str, Any]) -> Recipe:
    """Return the recipe of `model=MODEL training=NAME`, with changes that a module can follow."""
    for key in changes:
        if key in _NOT_OF_A_MODULE:
            raise StacnnError(f"An ERPModule does not decide {key}. {_NOT_OF_A_MODULE[key]}")
    chosen = {"model": model, "training": name}
    config = compose(chosen, {"model": {"_target_": None}, "training": plain(changes)})
    return Recipe.from_config(config["training"], [f"training.{key}" for key in changes])


def missing(name: str) -> dict[str, str]:
    """Return the mark that stands for an argument which a checkpoint does not give back."""
    return {_MISSING: name}


def name_if_missing(value: Any) -> str | None:
    """Return what `missing` was given, or None for any other value."""
    return value[_MISSING] if isinstance(value, Mapping) and list(value) == [_MISSING] else None


def to_stored(value: Any) -> Any:
    """Return a name, config, class, function or module as plain values, or else mark it."""
    try:
        return _as_config(value)
    except ValueError:
        return missing(getattr(value, "__qualname__", type(value).__name__))


def _as_config(value: Any) -> Any:
    value = plain(value)
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, list):
        return [_as_config(item) for item in value]
    if isinstance(value, dict):
        config = {key: _as_config(item) for key, item in value.items() if key != "_target_"}
        return (
            {"_target_": _importable(value["_target_"])} | config if "_target_" in value else config
        )
    if isinstance(value, Tensor):
        return {"_target_": _TENSOR, "data": value.tolist()}
    if isinstance(value, partial) and not value.args:
        return _as_config({"_target_": value.func, **value.keywords})
    if isinstance(value, nn.Module):
        return _config_of_module(value)
    return {"_target_": _importable(value)}


def _importable(function: Any) -> str:
    if isinstance(function, str):
        return function
    if not hasattr(function, "__qualname__") or "<" in function.__qualname__:
        raise ValueError("It has no name by which it can be found again.")
    if inspect.ismethod(function):
        raise ValueError("Its object cannot be stored.")
    return dotted_name(function)


def _config_of_module(module: nn.Module) -> dict[str, Any]:
    """Read its arguments off its attributes, and make sure that they build an equal one."""
    names = [name for name in parameters(type(module)) if hasattr(module, name)]
    config = _as_config({"_target_": type(module)} | {key: getattr(module, key) for key in names})
    if _state_of(instantiate(config, "loss")) != _state_of(module):
        raise ValueError("Its attributes do not tell its arguments.")
    return config


def _state_of(module: nn.Module) -> list[Any]:
    state: list[Any] = [{key: one.tolist() for key, one in module.named_buffers()}]
    for part in module.modules():
        own = {key: one for key, one in vars(part).items() if key not in vars(nn.Module())}
        state.append({key: _as_config(one) for key, one in own.items()})
    return state


def from_stored(value: Any) -> Any:
    """Return a checkpoint's argument if building it runs no unknown code, or else mark it."""
    config = {"_target_": value} if isinstance(value, str) and "." in value else value
    names = [str(target) for target in targets_in(config)]
    interpolates = isinstance(config, dict) and "${" in str(flatten(config))
    if interpolates or not all(map(_is_harmless, names)):
        return missing(", ".join(names))
    return value


def _is_harmless(name: str) -> bool:
    """Allow layers, optimizers, schedulers and functions that this program has imported anyway."""
    module = name.rpartition(".")[0]
    if module not in sys.modules:
        return False
    try:
        found = locate(name, "A checkpoint's argument")
    except StacnnError:
        return False
    if isinstance(found, type):
        return issubclass(found, (nn.Module, Optimizer, LRScheduler))
    home = str(getattr(found, "__module__", None) or "builtins").partition(".")[0]
    return inspect.isroutine(found) and (home == "__main__" or home not in sys.stdlib_module_names)


def read_checkpoint(source: Any, weights_only: bool | None) -> dict[str, Any]:
    """Read a checkpoint from a path, or from an open file that is then left where it was."""
    if not hasattr(source, "seek"):
        return TorchCheckpointIO().load_checkpoint(source, weights_only=weights_only)
    start = source.tell()
    checkpoint = torch.load(source, map_location="cpu", weights_only=weights_only)
    source.seek(start)
    return checkpoint


def with_stored_head(network: Any, state: dict[str, Tensor]) -> Any:
    """Give a network the BLDA head that `model.head=blda` gave the one in a checkpoint."""
    heads = [key for key in state if re.search(r"\.(head|other_heads\.\d+)\.threshold$", key)]
    lacks_head = isinstance(network, Network) and not hasattr(network, "head")
    return with_blda_head(network, max(2, len(heads))) if heads and lacks_head else network


def not_restored(key: str, name: str) -> str:
    """Say that an argument is missing, and how to give it."""
    return (
        f"The checkpoint does not give back its {key} ({name}). Give it again, as in "
        f"load_from_checkpoint(path, {key}=...)."
    )

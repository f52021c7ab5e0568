"""Building the object that a config's `_target_` describes, with no Hydra running."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from stacnn.utils.errors import StacnnError


def locate(target: Any, option: str) -> Any:
    """Import what a `_target_` names. In Python it may be the object itself."""
    if not isinstance(target, str):
        return target
    module, _, name = target.rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise StacnnError(
            f"{option} is {target!r}, which cannot be imported ({error}). Give it as "
            "module.Class, with the module in the working folder or installed."
        ) from error


def parameters(function: Callable) -> dict[str, inspect.Parameter]:
    """Return the parameters of a function or constructor that can be given by name."""
    is_class = isinstance(function, type)
    try:
        found = inspect.signature(function.__init__ if is_class else function).parameters
    except (TypeError, ValueError):
        return {}
    named = list(found.items())[is_class:]
    return {key: p for key, p in named if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def instantiate(value: Any, option: str, offered: Mapping[str, Any] | None = None) -> Any:
    """Build what `_target_`, `_args_` and `_partial_` describe, as Hydra does.

    A decoder and `ERPClassifier` build their models with no Hydra running. Every constructor
    also gets those of the `offered` arguments that it requires and was not given.
    """
    if isinstance(value, list):
        return [instantiate(item, option, offered) for item in value]
    if not isinstance(value, dict):
        return value
    given = {key: item for key, item in value.items() if key not in ("_target_", "_convert_")}
    if given.pop("_recursive_", True):
        given = {key: instantiate(item, f"{option}.{key}", offered) for key, item in given.items()}
    if "_target_" not in value:
        return given
    target, arguments = locate(value["_target_"], f"{option}._target_"), given.pop("_args_", [])
    if given.pop("_partial_", False):
        return partial(target, *arguments, **given)
    for key, parameter in list(parameters(target).items())[len(arguments) :]:
        if offered and key in offered and parameter.default is parameter.empty:
            given.setdefault(key, offered[key])
    try:
        return target(*arguments, **given)
    except (StacnnError, OSError, MemoryError):
        raise
    except Exception as error:
        name = getattr(target, "__name__", type(target).__name__)
        raise StacnnError(f"{name} cannot be built from {option}: {error}") from error

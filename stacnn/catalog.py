"""The packaged configs, and the objects that configs describe, for use without the command line."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from stacnn.errors import StacnnError, check_choice

_PACKAGE = Path(__file__).parent
# The wheel carries conf/ inside the package; a clone has it beside the package.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices(group: str) -> list[str]:
    return sorted({path.stem for path in (CONF_DIR / group).glob("*.yaml")} - {"base"})


def model_names() -> list[str]:
    return choices("model")


def model_config(name: str) -> dict[str, Any]:
    return group_config("model", name)


def group_config(group: str, name: str) -> dict[str, Any]:
    """Return the config of `group=name`, merged over the configs that it extends."""
    if name != "base" or not (CONF_DIR / group / "base.yaml").exists():
        check_choice(group, name, choices(group))
    own = yaml.safe_load((CONF_DIR / group / f"{name}.yaml").read_text(encoding="utf-8")) or {}
    config: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        if parent != "_self_":
            config = merge(config, group_config(group, parent))
    return merge(config, own)


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def default_config(
    model: str | dict[str, Any],
    changes: dict[str, dict[str, Any]],
    data: str = "base",
    training: str = "default",
) -> dict[str, Any]:
    """Return the groups `model`, `data` and `training`, as `stacnn train` would resolve them."""
    config = {
        "model": model_config(model) if isinstance(model, str) else model,
        "data": group_config("data", data),
        "training": group_config("training", training),
    }
    composed = OmegaConf.create(merge(config, changes), flags={"allow_objects": True})
    return cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))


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

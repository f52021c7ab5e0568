"""Building what a config's `_target_` names, with errors that say which key is at fault."""

import inspect
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from stacnn.utils.errors import StacnnError

HYDRA_KEYS = ("_target_", "_args_", "_convert_", "_recursive_", "_partial_")


def target_of(config: Any) -> Any:
    """Return a config's `_target_`; None for anything else, such as an object."""
    return config.get("_target_") if isinstance(config, Mapping) else None


def targets_in(config: Any) -> Iterator[Any]:
    """Yield every `_target_` of a config, however deeply it is nested."""
    if isinstance(config, Mapping):
        if "_target_" in config:
            yield config["_target_"]
        config = list(config.values())
    if isinstance(config, (list, tuple)):
        for item in config:
            yield from targets_in(item)


def locate(target: Any, option: str) -> Any:
    """Import what a `_target_` names. In Python it may be the object itself."""
    if not isinstance(target, str):
        return target
    try:
        return pkgutil.resolve_name(target)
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


def with_required(config: Any, offered: Mapping[str, Any], option: str) -> Any:
    """Give every constructor in a config those `offered` arguments that it requires and lacks."""
    if isinstance(config, list):
        return [with_required(item, offered, option) for item in config]
    if not isinstance(config, dict) or config.get("_partial_"):
        return config
    if config.get("_recursive_", True):
        config = {k: with_required(item, offered, f"{option}.{k}") for k, item in config.items()}
    if "_target_" not in config:
        return config
    accepted = parameters(locate(config["_target_"], f"{option}._target_"))
    by_name = list(accepted.values())[len(config.get("_args_", ())) :]
    required = [one.name for one in by_name if one.default is one.empty]
    return {name: offered[name] for name in required if name in offered} | config


def instantiate(config: Mapping[str, Any], option: str, **arguments: Any) -> Any:
    """Call `hydra.utils.instantiate` on a config that is already resolved.

    Parameters
    ----------
    config : dict
        With a `_target_`, which in Python may be the class or function itself.
    option : str
        Its key, for messages.
    **arguments
        Further arguments, which are passed on as they are.
    """
    import hydra  # late, since a decoder of stacnn's own models does without it

    # Hydra would copy objects and read "${" in a path, so it gets only what it has to build.
    to_build = {k: v for k, v in config.items() if k in HYDRA_KEYS or any(targets_in(v))}
    arguments = {k: v for k, v in config.items() if k not in to_build} | arguments
    target = locate(config["_target_"], f"{option}._target_")
    try:
        if isinstance(config["_target_"], str):
            factory = hydra.utils.instantiate(to_build, _partial_=True, _convert_="all")
        else:
            nested = {k: v for k, v in to_build.items() if k not in ("_target_", "_partial_")}
            built = hydra.utils.instantiate(nested, _convert_="all")
            factory = partial(target, *built.pop("_args_", ()), **built)
        if config.get("_partial_"):
            return partial(factory, **arguments)
        return factory(**arguments)
    except (StacnnError, OSError, MemoryError):
        raise
    except Exception as error:
        name, cause = getattr(target, "__name__", type(target).__name__), str(error).split()
        raise StacnnError(f"{name} cannot be built from {option}: {' '.join(cause)}") from error

"""Configs as plain dicts, and turning one group of them into a dataclass."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from stacnn.utils.errors import StacnnError, check_keys

T = TypeVar("T")
Config = dict[str, Any]

# Keys that interpolate another, unless the user sets them.
_INTERPOLATED = {
    "trainer.max_steps": "training.steps",
    "trainer.max_epochs": "training.passes",
    "callbacks.early_stopping.patience": "training.patience",
}


def from_config(
    kind: type[T], config: Mapping[str, Any], group: str, *, ignore_others: bool = False
) -> T:
    known = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    if not ignore_others:
        check_keys(config, known, group)
    return kind(**{key: value for key, value in config.items() if key in known})


def as_list(value: Any) -> list[Any]:
    """Read an option that takes nothing, one value or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, (list, tuple)) else [value]


def plain(value: Any) -> Any:
    """Turn the paths, tuples and NumPy numbers that a program gives into what a config holds."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, (str, bytes)):
        return [plain(item) for item in value]
    if type(value).__module__ == "numpy":
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_flag(option: str, value: object) -> None:
    if not isinstance(value, bool):
        raise StacnnError(f"{option} must be true or false; got {value!r}.")


def merge(base: Config, changes: Config) -> Config:
    """Return `base` with these changes, at any depth. Neither is altered."""
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(config: Mapping[str, Any], prefix: str = "") -> Config:
    """Return a config's values by their dotted keys."""
    flat: Config = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def settings_of(config: Mapping[str, Any]) -> Config:
    """Like `flatten`, with None for a key that only repeats another, so that each counts once."""
    flat = flatten(config)
    repeats = [key for key, source in _INTERPOLATED.items() if flat.get(key) == flat.get(source)]
    return flat | {key: None for key in repeats if key in flat}


def is_under(key: str, groups: Iterable[str]) -> bool:
    """Tell whether a dotted key is one of `groups`, or lies below one."""
    return any(f"{key}.".startswith(f"{group}.") for group in groups)

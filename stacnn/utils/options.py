"""Turning one group of the config into a dataclass."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from stacnn.utils.errors import StacnnError, check_keys

T = TypeVar("T")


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
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    if type(value).__module__ == "numpy":
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_flag(option: str, value: object) -> None:
    if not isinstance(value, bool):
        raise StacnnError(f"{option} must be true or false; got {value!r}.")

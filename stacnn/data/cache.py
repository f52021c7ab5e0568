"""Prepared epochs on disk, keyed on the signal and the settings. No label is stored."""

import contextlib
import hashlib
import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pooch

from stacnn.utils.errors import StacnnError
from stacnn.utils.files import atomic_path, user_path

# Raise this whenever the same settings come to give other epochs.
_VERSION = 2
_MOST_BYTES = 5e9
_SUFFIX = ".epochs.npz"


def cache_folder(setting: object) -> Path | None:
    """Read `data.cache`."""
    if setting is True:
        return user_path(os.environ.get("STACNN_CACHE") or pooch.os_cache("stacnn"))
    if isinstance(setting, (str, Path)):
        return user_path(setting)
    if setting in (False, None):
        return None
    raise StacnnError(f"data.cache must be true, false or a folder; got {setting!r}.")


def cached(
    folder: Path | None,
    description: str,
    content: Iterable[np.ndarray],
    make: Callable[[], np.ndarray],
) -> np.ndarray:
    if folder is None:
        return make()
    key = hashlib.sha256(f"{_VERSION} {description}".encode())
    for array in content:
        key.update(repr(array.shape).encode())
        key.update(np.ascontiguousarray(array).data)
    path = folder / f"{key.hexdigest()[:32]}{_SUFFIX}"
    # The archive's checksum shows damage, which can surface as almost any exception.
    with contextlib.suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        X = stored["X"]
        os.utime(path)
        return X
    X = make()
    # A full or read-only cache costs time, not the run.
    with contextlib.suppress(OSError):
        with atomic_path(path) as partial, partial.open("wb") as target:
            np.savez(target, X=X)
        _prune(folder)
    return X


def _prune(folder: Path) -> None:
    # A killed run can leave a partial file; a young one may be another run's work in progress.
    for path in folder.glob(f".*{_SUFFIX}.*.partial"):
        if time.time() - path.stat().st_mtime > 3600:
            path.unlink(missing_ok=True)
    entries = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)

"""Where the signal of a set of epochs is kept. All that is asked of it is rows by index."""

import contextlib
import math
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from filelock import FileLock, Timeout

from stacnn.utils.errors import StacnnError

MOST_IN_MEMORY = 2**28  # bytes; more epochs than that stay on disk
_BYTES_AT_ONCE = 2**24
_SUFFIX = ".run-epochs"


class EpochStore(Protocol):
    """Epochs (epochs, channels, times) in float32, such as an array or a memory-mapped file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> np.ndarray:
        """Return the epochs of a slice, an array of row numbers or a mask."""


@dataclass(frozen=True)
class SomeRows:
    """Part of another store, of which nothing is read before it is asked for."""

    store: EpochStore
    rows: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), *self.store.shape[1:]

    def __getitem__(self, rows: Any, /) -> np.ndarray:
        return self.store[self.rows[rows]]


def n_bytes(shape: tuple[int, ...]) -> int:
    return 4 * math.prod(shape)


def in_pieces(store: EpochStore, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Divide rows into pieces whose epochs are small enough to read at once."""
    size = max(1, _BYTES_AT_ONCE // n_bytes(store.shape[1:]))
    return (rows[start : start + size] for start in range(0, len(rows), size))


def mean_epoch(store: EpochStore, rows: np.ndarray) -> np.ndarray:
    """Return the mean (channels, times) of those rows, from running sums."""
    sums = (store[piece].sum(0, dtype=float) for piece in in_pieces(store, rows))
    return (sum(sums, np.zeros(store.shape[1:])) / len(rows)).astype(np.float32)


class EpochFile:
    """Epochs in a file, which is removed once the process that made it has let go of it.

    A pickled copy holds only the path, so that another process opens the file itself.
    """

    def __init__(self, folder: Path | None, epoch_shape: tuple[int, ...]) -> None:
        folder = (folder or Path(tempfile.gettempdir())).absolute()
        self.path = folder / f"{uuid.uuid4().hex}{_SUFFIX}"
        self.shape: tuple[int, ...] = (0, *epoch_shape)
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        lock = FileLock(f"{self.path}.lock", thread_local=False)
        lock.acquire()
        weakref.finalize(self, _remove, self.path, lock)
        self.path.touch(mode=0o600)

    def __deepcopy__(self, memo: object) -> "EpochFile":
        return self

    def append(self, X: np.ndarray) -> None:
        with self.path.open("ab") as file:
            file.write(np.ascontiguousarray(X, dtype=np.float32).data)
        self.shape = (self.shape[0] + len(X), *self.shape[1:])

    def __getitem__(self, rows: Any, /) -> np.ndarray:
        # Mapped anew for each read, so that pages which were read once do not stay in the process.
        try:
            mapped = np.memmap(self.path, np.float32, "r", shape=self.shape)
        except (OSError, ValueError) as error:
            raise StacnnError(
                f"The epochs in {self.path} cannot be read ({error}). Leave that folder alone "
                "during a run. On several machines, set data.cache to a folder that all share."
            ) from error
        found = mapped[rows]
        return np.array(found) if isinstance(found, np.memmap) else found


class StoreWriter:
    """Collects up to `shape[0]` epochs: in memory if they are few, else in a file in `folder`."""

    def __init__(self, shape: tuple[int, ...], folder: Path | None) -> None:
        self._folder, self._size, self._count = folder, n_bytes(shape), 0
        self._store: np.ndarray | EpochFile
        if self._size <= MOST_IN_MEMORY:
            self._store = np.empty(shape, dtype=np.float32)
            return
        with self._disk_errors():
            self._store = EpochFile(folder, shape[1:])
            if (free := shutil.disk_usage(self._store.path.parent).free) < self._size:
                raise OSError(f"{free / 1e9:,.1f} GB are free")

    def append(self, X: np.ndarray) -> None:
        if isinstance(self._store, np.ndarray):
            self._store[self._count : self._count + len(X)] = X
        elif len(X):
            with self._disk_errors():
                self._store.append(X)
        self._count += len(X)

    @property
    def store(self) -> EpochStore:
        return self._store[: self._count] if isinstance(self._store, np.ndarray) else self._store

    @contextlib.contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StacnnError(
                f"{self._size / 1e9:,.1f} GB of epochs cannot be written to "
                f"{self._folder or tempfile.gettempdir()} ({error}). Set data.cache to a folder "
                "with room for them, or lower data.sfreq."
            ) from error


def _remove(path: Path, lock: FileLock) -> None:
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def _remove_abandoned(folder: Path) -> None:
    """Remove the files of killed runs, whose locks the system has released."""
    for path in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(Timeout, OSError):
            lock = FileLock(f"{path}.lock")
            lock.acquire(timeout=0)
            _remove(path, lock)

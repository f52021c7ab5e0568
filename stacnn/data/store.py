"""Where the signal of a set of epochs is kept. All that is asked of it is rows by index."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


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

"""Training epochs as tensors: what a model is fitted to."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class FitData:
    """Training epochs in recording order, scaled and not rebalanced. Index it to take rows.

    Parameters
    ----------
    X : Tensor, shape (epochs, channels, times)
        In float32.
    y : Tensor, shape (epochs,)
        In int64: the class, counted from 0. Of two, 1 is the target.
    onsets : Tensor, shape (epochs,)
        In float64 seconds. Different recordings lie far apart.
    groups : Tensor, shape (epochs,)
        In int64: the selection, or else a block of neighbouring epochs.
    codes : Tensor, shape (epochs, symbols), optional
        Whether an epoch is a target for that symbol. Given where groups are selections.
    """

    X: Tensor
    y: Tensor
    onsets: Tensor
    groups: Tensor
    codes: Tensor | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "FitData":
        codes = None if self.codes is None else self.codes[rows]
        return FitData(self.X[rows], self.y[rows], self.onsets[rows], self.groups[rows], codes)

"""Epochs as a model sees them: scaled by a front end, or each person by their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from stacnn.data import store as stores
from stacnn.data.epochs import EpochSet, places_by
from stacnn.data.store import EpochStore, n_bytes
from stacnn.preprocessing import personal
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.preprocessing.personal import fitted_to_person, make_typical, stride

SHRINKAGE = 0.05  # of the covariance by which a person is whitened, unless a recipe gives another
_AT_ONCE = 256  # epochs
_ENOUGH_VALUES = 2**24  # for a front end, unless it is to find independent components
_ENOUGH_FOR_OWN_WHITENING = 100  # epochs of a person


@dataclass(frozen=True)
class _People:
    """The values of each person's front end, stacked."""

    centre: Tensor
    gain: Tensor
    mixing: Tensor
    of_row: np.ndarray


@dataclass(frozen=True)
class ScaledStore:
    """Stands in for a tensor (epochs, channels, times) that is too large to hold.

    Indexing it by rows reads those epochs and scales them.
    """

    store: EpochStore
    front: FrontEnd
    people: _People | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.store.shape[0], len(self.front.keep), self.store.shape[2]

    def __len__(self) -> int:
        return self.store.shape[0]

    def __getitem__(self, rows: Any) -> Tensor:
        rows = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else np.asarray(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        result = torch.empty(len(rows), *self.shape[1:])
        for start in range(0, len(rows), _AT_ONCE):
            result[start : start + _AT_ONCE] = self._scale(rows[start : start + _AT_ONCE])
        return result

    def split(self, size: int) -> Iterator[Tensor]:
        return (self[start : start + size] for start in range(0, len(self), size))

    def _scale(self, rows: np.ndarray) -> Tensor:
        x, people = torch.from_numpy(self.store[rows]), self.people
        if people is None:
            return self.front(x)
        own = people.of_row[rows]
        return self.front.scale(x, people.centre[own], people.gain[own], people.mixing[own])


def needs_personal_scaling(epochs: EpochSet, wanted: bool) -> bool:
    """Tell whether each person gets a front end of their own.

    They must where sources or caps differ. If it is only `wanted`, they need enough epochs.
    """
    if not len(epochs) or (wearers := epochs.wearers.max() + 1) == 1:
        return False
    differ = epochs.channels.optional or len(np.unique(epochs.sources)) > 1
    people = epochs.people.max() + 1
    return differ or (wanted and people > 1 and len(epochs) / wearers >= _ENOUGH_FOR_OWN_WHITENING)


def fit_front(front: FrontEnd, epochs: EpochSet, rows: np.ndarray, seed: int) -> None:
    """Fit a front end to those rows, or to an even sample where they are too many."""
    most = stores.MOST_IN_MEMORY if epochs.settings.ica else 4 * _ENOUGH_VALUES
    step = 1 + n_bytes((len(rows), *epochs.store.shape[1:])) // max(most, 1)
    front.fit(epochs.store[rows[:: min(step, 1 + len(rows) // 100)]], seed)


def scaled_epochs(epochs: EpochSet, front: FrontEnd, fit_on: np.ndarray | None = None) -> Tensor:
    """Return all epochs scaled: a tensor, or a `ScaledStore` in its place if they are many.

    With a personal front end, each person is scaled by their epochs among the rows `fit_on`, and
    `front` is made typical of them. Anyone with no such epoch is scaled by all of theirs.
    """
    people = None if front.personal is None else _fit_people(epochs, front, fit_on)
    return _in_memory_if_few(ScaledStore(epochs.store, front, people))


def scaled_as_they_come(epochs: EpochSet, front: FrontEnd) -> Tensor:
    """Like `scaled_epochs`, as a decoder does it: nobody's scaling knows of their later signal."""
    if front.personal is None:
        return scaled_epochs(epochs, front)
    fronts: list[FrontEnd] = []
    of_row = np.empty(len(epochs), dtype=int)
    for rows in places_by(epochs.wearers):
        own = front
        for stretch in personal.stretches(front, rows):
            own = personal.after_hearing(own, epochs.store[stretch[: personal.ENOUGH_EPOCHS]])[0]
            of_row[stretch] = len(fronts)
            fronts.append(own)
    return _in_memory_if_few(ScaledStore(epochs.store, front, _stacked(fronts, of_row)))


def _in_memory_if_few(scaled: ScaledStore) -> Tensor:
    return scaled[:] if n_bytes(scaled.shape) <= stores.MOST_IN_MEMORY else cast(Tensor, scaled)


def _fit_people(epochs: EpochSet, front: FrontEnd, fit_on: np.ndarray | None) -> _People:
    wearers, fronts, known = epochs.wearers, [], []
    allowed = np.isin(np.arange(len(epochs)), [] if fit_on is None else fit_on)
    for rows in places_by(wearers):
        own = rows[allowed[rows]] if allowed[rows].any() else rows
        sample = epochs.store[own[:: stride(len(own), epochs.settings.n_times)]]
        fronts.append(fitted_to_person(front, sample))
        known += fronts[-1:] if allowed[rows].any() else []
    if known:
        make_typical(front, known)
    return _stacked(fronts, wearers)


def _stacked(fronts: list[FrontEnd], of_row: np.ndarray) -> _People:
    keys = ("centre", "gain", "mixing")
    centre, gain, mixing = (torch.stack([getattr(one, key) for one in fronts]) for key in keys)
    return _People(centre, gain, mixing, of_row)

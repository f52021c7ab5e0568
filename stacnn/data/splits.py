"""Dividing epochs so that the parts share no selection and no signal sample."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from stacnn.data.epochs import EpochSet, count_classes, places_by
from stacnn.data.fitdata import FitData
from stacnn.data.scaled import fit_front, scaled_epochs
from stacnn.io.recording import UNKNOWN
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.utils.errors import StacnnError, check_range

Split = tuple[np.ndarray, np.ndarray]  # the rows to fit on, and the rows held out

_BLOCKS = 20
# Interpolation reaches a few samples beyond the window.
_GUARD = 0.04
_MOST_COPIES = 0.05
_LEAST_OF_A_PERSON = 0.05  # share of their epochs


@dataclass(frozen=True)
class Fold:
    """Epochs, and the rows of them to train on and to test on."""

    name: str
    epochs: EpochSet
    train: np.ndarray
    test: np.ndarray
    purged: int = 0  # training epochs left out for overlapping the test
    condition: dict[str, Any] = field(default_factory=dict)  # its point on the protocol's curve
    is_main: bool = True  # the main folds make up the run's result, and test no epoch twice
    n_channels: int | None = None  # use only so many, ranked on the training part

    @classmethod
    def of_all(cls, epochs: EpochSet) -> "Fold":
        """Return the fold that trains on all of these labelled epochs, and tests none."""
        rows = np.arange(len(epochs))
        return cls("all", epochs, rows, rows[:0])


@dataclass(frozen=True)
class Parts:
    """A fold's training epochs, scaled by a front end that was fitted to the rows `train`.

    Where epochs are many, `data.X` is a `ScaledStore`: take rows of it, and never all.
    """

    epochs: EpochSet
    front: FrontEnd
    data: FitData
    train: np.ndarray
    val: np.ndarray


def purge(epochs: EpochSet, train: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return `train` without the epochs that overlap, or are copies of, one in `held`."""
    if not len(train) or not len(held):
        return train
    clock, digest = epochs.clock, epochs.column("digest")
    reach = np.ptp(epochs.settings.span) + _GUARD * epochs.column("continuous")[train]
    fence = np.r_[-np.inf, np.sort(clock[held]), np.inf]
    after = np.searchsorted(fence, clock[train])
    distance = np.minimum(fence[after] - clock[train], clock[train] - fence[after - 1])
    copies = np.isin(digest[train], digest[held]) & (digest[train] != 0)
    return train[(distance > reach) & ~copies]


def leak_free(epochs: EpochSet, train: np.ndarray, test: np.ndarray, what: str) -> np.ndarray:
    """Return the labelled rows of `train` that share nothing with `test`, if they can be fitted."""
    train = np.sort(train[epochs.y[train] != UNKNOWN])
    refuse_copies(epochs, train, test)
    kept = purge(epochs, train, test)
    if len(train):
        check_trainable(epochs, kept, test, what)
    return kept


def split_and_scale(
    epochs: EpochSet, front: FrontEnd, validation_fraction: float, seed: int
) -> Parts:
    """Hold out a validation part, fit `front` to the rest, and scale all epochs by it."""
    hold = hold_out_validation if front.personal is None else _hold_out_of_each
    train, val = hold(epochs, np.arange(len(epochs)), validation_fraction)
    fit_front(front, epochs, train, seed)
    data = as_fit_data(epochs, scaled_epochs(epochs, front, train))
    return Parts(epochs, front, data, train, val)


def _hold_out_of_each(epochs: EpochSet, rows: np.ndarray, fraction: float) -> Split:
    """Hold out people's latest epochs, so that no person or source goes untrained on."""
    if not fraction:
        return rows, rows[:0]
    # A small share of everyone would be less than a selection each, so it comes from some.
    people, every = places_by(epochs.people[rows]), max(1, round(_LEAST_OF_A_PERSON / fraction))
    every = min(every, len(people))
    chosen = people[every // 2 :: every]
    held = [hold_out_validation(epochs, rows[own], min(fraction * every, 0.5))[1] for own in chosen]
    return hold_out(epochs, rows, np.sort(np.concatenate(held)))


def hold_out_validation(epochs: EpochSet, rows: np.ndarray, fraction: float) -> Split:
    """Divide `rows` by `validation_split`. Where that cannot be done, none is held out."""
    split = validation_split(epochs[rows], fraction) if fraction else None
    return (rows[split[0]], rows[split[1]]) if split else (rows, rows[:0])


def hold_out(epochs: EpochSet, rows: np.ndarray, held: np.ndarray) -> Split:
    return purge(epochs, np.setdiff1d(rows, held), held), held


def units(epochs: EpochSet, rows: np.ndarray) -> np.ndarray:
    """Number, from 0 in time order, what must stay together: selections, or else single epochs."""
    trial = epochs.column("trial")[rows]
    own = np.where(trial >= 0, trial, -1 - np.arange(len(rows)))
    _, first, which = np.unique(own, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def blocks(unit: np.ndarray, count: int) -> np.ndarray:
    """Join neighbouring units into at most `count` blocks of about equally many units."""
    n_units = unit.max() + 1
    return unit * min(count, n_units) // n_units


def fit_groups(epochs: EpochSet) -> np.ndarray:
    unit = units(epochs, np.arange(len(epochs)))
    return unit if epochs.has_selections else blocks(unit, _BLOCKS)


def as_fit_data(epochs: EpochSet, scaled: torch.Tensor) -> FitData:
    """Give the scaled form of these epochs their labels, times, groups and codes."""
    codes = epochs.code_matrix()
    return FitData(
        scaled,
        torch.tensor(epochs.y, dtype=torch.int64),
        torch.tensor(epochs.clock),
        torch.tensor(fit_groups(epochs), dtype=torch.int64),
        None if codes is None else torch.from_numpy(codes),
    )


def leading(unit: np.ndarray, fraction: float) -> np.ndarray:
    """Mark the first units, whose share of the epochs is nearest to `fraction`; never all."""
    ends = np.cumsum(np.bincount(unit))[:-1]
    if not len(ends):
        return np.zeros(len(unit), dtype=bool)
    return unit <= np.abs(ends - np.floor(fraction * len(unit) + 1e-9)).argmin()


def has_every_class(y: np.ndarray, n_classes: int = 2, least: int = 1) -> bool:
    return all((y == label).sum() >= least for label in range(n_classes))


def holdout_split(epochs: EpochSet, rows: np.ndarray, train_fraction: float) -> Split:
    """Hold out the data's own test part, or else each subject's latest epochs. Not yet purged."""
    check_range("protocol.train_fraction", train_fraction, 0, 1, exclusive=True)
    train = epochs.column("part")[rows] != "test"
    people = epochs.people[rows]
    for source in places_by(epochs.sources[rows]):
        if train[source].all() or not train[source].any():
            for own in (source[places] for places in places_by(people[source])):
                train[own] = leading(units(epochs, rows[own]), train_fraction)
    if not train.any():
        raise StacnnError(
            "There is only one selection, which cannot be both trained and tested on. Add "
            "recordings to data.files, or give data.test_files."
        )
    return rows[train], rows[~train]


def check_trainable(epochs: EpochSet, train: np.ndarray, test: np.ndarray, what: str) -> None:
    stages = epochs.column("stage")
    for stage in np.unique(stages[test]):
        y = epochs.y[train[stages[train] == stage]]
        if not has_every_class(y, epochs.n_classes, least=2):
            where = f" in stage {stage}" if stages.max() > 1 else ""
            keys = "data.classes" if epochs.classes else "data.target and data.nontarget"
            remedy = f"Check {keys}, or give the protocol more to train on."
            if len(np.unique(epochs.y)) == 1:
                remedy = "The recordings hold one class only. Add a file with another."
            raise StacnnError(
                f"{what} has {count_classes(y, epochs.classes, ' and ')}{where}, but each class "
                f"needs at least two epochs. {remedy}"
            )


def refuse_copies(epochs: EpochSet, train: np.ndarray, test: np.ndarray) -> None:
    digest, files = epochs.column("digest"), epochs.column("file")
    copied = np.isin(digest[test], digest[train]) & (digest[test] != 0)
    for file in np.unique(files[test][copied]):
        if copied[files[test] == file].mean() > _MOST_COPIES:
            sample = digest[test][copied & (files[test] == file)][0]
            original = files[train][digest[train] == sample][0]
            raise StacnnError(
                f"The same recording is in training and test: {copied.sum()} test epochs, as of "
                f"{file}, repeat the signal of {original}. The result would flatter the model. "
                "Remove one from data.files or data.test_files."
            )


def _inner_units(epochs: EpochSet) -> np.ndarray:
    """Like `units`, except that a lone selection has to be divided."""
    unit = units(epochs, np.arange(len(epochs)))
    return unit if unit.max() else np.arange(len(epochs))


def validation_split(epochs: EpochSet, fraction: float) -> Split | None:
    """Hold out the latest stretch of about `fraction` that leaves every class on both sides."""
    rows, unit = np.arange(len(epochs)), _inner_units(epochs)
    n_units, y, n_classes = unit.max() + 1, epochs.y, epochs.n_classes
    for size in sorted(
        {max(1, round(share * n_units)) for share in (fraction, max(fraction, 0.5))}
    ):
        for end in range(n_units, size - 1, -size):
            train, held = hold_out(epochs, rows, rows[(unit >= end - size) & (unit < end)])
            if has_every_class(y[train], n_classes, 2) and has_every_class(y[held], n_classes):
                return train, held
    return None


def calibration_splits(epochs: EpochSet, count: int) -> list[Split]:
    """Return up to `count` contiguous folds, skipping any that leaves a class too small to fit."""
    rows = np.arange(len(epochs))
    block = blocks(_inner_units(epochs), count)
    splits = [hold_out(epochs, rows, rows[block == index]) for index in np.unique(block)]
    return [one for one in splits if has_every_class(epochs.y[one[0]], epochs.n_classes, least=2)]

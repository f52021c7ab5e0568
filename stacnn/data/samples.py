"""Bounded samples of many epochs, for whatever is fitted to all of its data at once."""

import numpy as np

from stacnn.data.epochs import EpochSet, places_by

_STRETCH = 60  # neighbouring epochs, which stay together where there are no selections


def even_sample(epochs: EpochSet, rows: np.ndarray, most: int) -> np.ndarray:
    """Return about `most` of the ascending `rows`, or all if they are no more.

    Everyone gives the same number, as far as they have it, in whole selections that are spread
    evenly over their time. Where a selection each would be too many, some people give none.
    """
    if len(rows) <= most:
        return rows
    people = places_by(epochs.people[rows])
    quota = _quota(np.array([len(own) for own in people]), most)
    trial, taken, owed = epochs.column("trial")[rows], [], 0.0
    for own in people:
        unit = np.where(trial[own] >= 0, trial[own], -1 - np.arange(len(own)) // _STRETCH)
        stretches = np.split(own, np.flatnonzero(np.diff(unit)) + 1)
        owed += min(quota, len(own))
        count = min(len(stretches), round(owed * len(stretches) / len(own)))
        for at in (np.arange(count) + 0.5) * len(stretches) / max(count, 1):
            taken.append(stretches[int(at)])
            owed -= len(taken[-1])
    sample = rows[np.sort(np.concatenate(taken))] if taken else rows[:most]
    return _with_every_class(epochs.y, rows, sample)


def _quota(sizes: np.ndarray, total: int) -> float:
    """Return the number that, taken from each or else all of theirs, adds up to `total`."""
    sizes = np.sort(sizes)
    left = (total - np.r_[0, np.cumsum(sizes)[:-1]]) / np.arange(len(sizes), 0, -1)
    return float(left[np.argmax(left <= sizes)])


def _with_every_class(y: np.ndarray, rows: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Add some epochs of a class that was recorded in blocks which the sample has missed."""
    for label in np.unique(y[rows]):
        if (y[sample] == label).sum() < 2:
            sample = np.union1d(sample, rows[y[rows] == label][:_STRETCH])
    return sample


def epochs_in(epochs: EpochSet, n_values: int) -> int:
    """Return how many of these epochs hold so many values."""
    return max(1, n_values // int(np.prod(epochs.store.shape[1:])))

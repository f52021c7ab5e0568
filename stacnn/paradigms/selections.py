"""Finding selections and repetitions in a stream of stimuli."""

from collections.abc import Collection
from statistics import median

import numpy as np

# A pause is 0.75 s, so that a display that stalls does not end a letter. It is never less than 2.5
# or more than 9 usual intervals.
_PAUSE, _FEWEST_INTERVALS, _MOST_INTERVALS = 0.75, 2.5, 9


def longest_interval(intervals: Collection[float]) -> float:
    """Return the seconds between two stimuli beyond which the second begins a new selection.

    A recording gives all its `intervals` between stimuli, and the live loop the recent ones.
    """
    usual = float(median(intervals))
    return max(min(_PAUSE, _MOST_INTERVALS * usual), _FEWEST_INTERVALS * usual)


def split_at_pauses(onsets: np.ndarray) -> np.ndarray:
    """Number the selections from 0, starting a new one after each unusually long interval."""
    intervals = np.diff(onsets)
    if not len(intervals):
        return np.zeros(len(onsets), dtype=int)
    return np.r_[0, np.cumsum(intervals > longest_interval(intervals))]


def number_repetitions(selections: np.ndarray, stimuli_per_repetition: int) -> np.ndarray:
    """Number the repetitions from 0 within each selection, whose stimuli are adjacent."""
    positions = np.arange(len(selections))
    starts = np.r_[True, selections[1:] != selections[:-1]][: len(selections)]
    return (positions - np.maximum.accumulate(positions * starts)) // stimuli_per_repetition

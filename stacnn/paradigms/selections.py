"""Finding selections and repetitions in a stream of stimuli."""

import numpy as np

PAUSE_FACTOR = 2.5


def split_at_pauses(onsets: np.ndarray) -> np.ndarray:
    """Number the selections from 0, starting a new one after each unusually long interval."""
    intervals = np.diff(onsets)
    if not len(intervals):
        return np.zeros(len(onsets), dtype=int)
    return np.r_[0, np.cumsum(intervals > PAUSE_FACTOR * np.median(intervals))]


def number_repetitions(selections: np.ndarray, stimuli_per_repetition: int) -> np.ndarray:
    """Number the repetitions from 0 within each selection, whose stimuli are adjacent."""
    positions = np.arange(len(selections))
    starts = np.r_[True, selections[1:] != selections[:-1]][: len(selections)]
    return (positions - np.maximum.accumulate(positions * starts)) // stimuli_per_repetition

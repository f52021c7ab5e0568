"""The stopping rule, which runs, replays and live loops share."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Decision:
    """What a speller believes after a stimulus.

    Attributes
    ----------
    selection : int
        Counts from 0 since the speller was made.
    symbol : str or None
        The most probable symbol. None if the decoder knows no symbols.
    confidence : float
        The probability of `symbol`; without symbols, that the last epoch is a target.
    n_stimuli : int
        The epochs of this selection so far.
    final : bool
        The selection is over, and `symbol` has been typed.
    sure : bool
        `confidence` reached the threshold. False in a final decision if the flashes ran out first.
    symbols : tuple of str
        All candidates, in the layout's order.
    probabilities : ndarray, shape (symbols,)
        Of each candidate, in that order.
    score : float
        The log-likelihood ratio of the last epoch; positive speaks for a target.
    """

    selection: int
    symbol: str | None
    confidence: float
    n_stimuli: int
    final: bool
    sure: bool
    symbols: tuple[str, ...]
    probabilities: np.ndarray
    score: float


def is_sure(probabilities: np.ndarray, threshold: float) -> np.ndarray:
    """Tell whether one of the symbols (..., symbols) is probable enough to be typed."""
    return probabilities.max(axis=-1) >= threshold


def stopping_moment(probabilities: np.ndarray, threshold: float) -> tuple[int, bool]:
    """Return the first sure row of (moments, symbols) and True, or else the last and False."""
    sure = is_sure(probabilities, threshold)
    return (int(sure.argmax()), True) if sure.any() else (len(sure) - 1, False)

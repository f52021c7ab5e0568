"""The stopping rule, which runs, replays and live loops share."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from stacnn.decision.language import Prior, next_symbol
from stacnn.decision.text import type_symbol

# The probability of no response at all, after a selection with one and after one without.
_ABSENT, _STILL_ABSENT = 0.05, 0.9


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


@dataclass(frozen=True)
class Expectation:
    """What is believed before a selection begins.

    Evidence is the log Bayes factor (..., symbols) of each symbol against no response at all.
    """

    prior: np.ndarray  # (symbols,), if the user attends
    absent: float  # the probability that they do not

    def attended(self, evidence: np.ndarray) -> np.ndarray:
        """Return the probability that there is a response, and that it is to each symbol."""
        with np.errstate(divide="ignore"):
            present = evidence + np.log((1 - self.absent) * self.prior)
        absent = np.full((*evidence.shape[:-1], 1), np.log(self.absent))
        return softmax(np.concatenate([present, absent], axis=-1), axis=-1)[..., :-1]

    def best(self, evidence: np.ndarray) -> int:
        """Return the most probable symbol, even where rounding makes all probabilities equal."""
        with np.errstate(divide="ignore"):
            return int((evidence + np.log(self.prior)).argmax())

    def probabilities(self, evidence: np.ndarray) -> np.ndarray:
        """Without a response every possible symbol is as likely, whatever the language says."""
        attended, possible = self.attended(evidence), self.prior > 0
        rest = np.maximum(1 - attended.sum(-1, keepdims=True), 0)
        return attended + rest * possible / possible.sum()


class Typist:
    """What carries over from one selection to the next: the text, and whether the user attends."""

    def __init__(self, language: Prior | None = None) -> None:
        self.language = language
        self.typed: tuple[str, ...] = ()
        self._absent = _ABSENT

    def expect(self, symbols: tuple[str, ...]) -> Expectation:
        if self.language is None:
            return Expectation(np.full(len(symbols), 1 / len(symbols)), self._absent)
        return Expectation(next_symbol(self.language, self.typed, symbols), self._absent)

    def type(self, symbol: str, expectation: Expectation, evidence: np.ndarray) -> None:
        self.typed = type_symbol(self.typed, symbol)
        missed = max(1 - float(expectation.attended(evidence).sum()), 0)
        self._absent = _ABSENT + (_STILL_ABSENT - _ABSENT) * missed


def is_sure(probabilities: np.ndarray, threshold: float) -> np.ndarray:
    """Tell whether one of the symbols (..., symbols) is probable enough to be typed."""
    # Only rounding makes a probability 1, and that threshold asks for every flash.
    return (probabilities.max(axis=-1) >= threshold) & (threshold < 1)


def stopping_moment(probabilities: np.ndarray, threshold: float) -> tuple[int, bool]:
    """Return the first sure row of (moments, symbols) and True, or else the last and False."""
    sure = is_sure(probabilities, threshold)
    return (int(sure.argmax()), True) if sure.any() else (len(sure) - 1, False)

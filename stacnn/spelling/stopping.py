"""From evidence to probabilities, and when a symbol is probable enough to be typed."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Expectation:
    """What is believed before a selection begins.

    Evidence is the log Bayes factor (..., symbols) of each symbol against no response at all.
    """

    prior: np.ndarray  # (symbols,), if the user attends
    absent: float  # the probability that they do not

    def response(self, evidence: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor (...) of a response to any symbol against none."""
        return np.logaddexp.reduce(self._weighted(evidence), axis=-1)

    def marginal(self, evidence: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor (...) of this whole expectation against no response."""
        return np.logaddexp(self.response(evidence) + np.log1p(-self.absent), np.log(self.absent))

    def attended(self, evidence: np.ndarray) -> np.ndarray:
        """Return the probability that there is a response, and that it is to each symbol."""
        total = np.logaddexp(self.response(evidence), np.log(self.absent / (1 - self.absent)))
        return np.exp(self._weighted(evidence) - total[..., None])

    def best(self, evidence: np.ndarray) -> np.ndarray:
        """Return the most probable symbol, even where rounding makes all probabilities equal."""
        return self._weighted(evidence).argmax(axis=-1)

    def probabilities(self, evidence: np.ndarray) -> np.ndarray:
        """Return each symbol's probability. Without a response all possible ones are as likely."""
        attended, possible = self.attended(evidence), self.prior > 0
        rest = np.maximum(1 - attended.sum(-1, keepdims=True), 0)
        return attended + rest * possible / possible.sum()

    def _weighted(self, evidence: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return evidence + np.log(self.prior)


def is_sure(probabilities: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """Tell whether one of the symbols (..., symbols) is probable enough to be typed."""
    # Only rounding makes a probability 1, and that threshold asks for every flash.
    return (probabilities.max(axis=-1) >= threshold) & (threshold < 1)

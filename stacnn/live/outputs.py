"""What leaves the live loop: rankings, decisions and notices, and their log."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from stacnn.decoder import Decision
from stacnn.live.signal import Notice

_QUIET = 10.0  # seconds before a notice is given again
_RANKED = 5


@dataclass(frozen=True, kw_only=True)
class Scored(Decision):
    """A `Decision`, with the marker and the timestamp of the latest stimulus that it rests on."""

    marker: str
    time: float

    def message(self) -> dict[str, Any]:
        """Return what is published and logged."""
        best = np.argsort(-self.probabilities, kind="stable")[:_RANKED]
        return {
            "selection": self.selection,
            "symbol": self.symbol,
            "confidence": self.confidence,
            "n_stimuli": self.n_stimuli,
            "final": self.final,
            "sure": self.sure,
            "ranking": [[self.symbols[index], float(self.probabilities[index])] for index in best],
            "score": self.score,
            "marker": self.marker,
            "time": self.time,
            "attention": self.attention,
            "outcome": self.outcome,
            "provisional": self.provisional,
        }


@dataclass(frozen=True)
class Cancelled(Notice):
    """A selection has ended without typing anything.

    Its `kind` is "cancelled", or the outcome of its `Decision`: "rest" or "withheld".
    """

    selection: int | None  # None if it gave no ranking at all
    n_stimuli: int

    def message(self) -> dict[str, Any]:
        """Return what is published and logged."""
        return {
            "selection": self.selection,
            "symbol": None,
            "confidence": 0.0,
            "n_stimuli": self.n_stimuli,
            "final": False,
            "cancelled": self.text,
            "outcome": self.kind,
        }


@dataclass(frozen=True)
class Revised(Notice):
    """A provisional letter has been replaced by another. Its `kind` is "revised"."""

    selection: int
    symbol: str
    confidence: float

    def message(self) -> dict[str, Any]:
        """Return what is published and logged. No reader may take it for one more letter."""
        return {
            "selection": self.selection,
            "symbol": None,
            "confidence": self.confidence,
            "n_stimuli": 0,
            "final": False,
            "revised": self.symbol,
            "outcome": self.kind,
        }


Output = Scored | Notice
Published = Scored | Cancelled | Revised


def log_entry(output: Output) -> dict[str, Any]:
    return output.message() if isinstance(output, Published) else vars(output)


class NoticeLimiter:
    """Counts each kind of trouble, and keeps its notices from flooding the terminal."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._told: dict[str, float] = {}

    def is_news(self, topic: str, now: float) -> bool:
        """Count one more, and tell whether it is time to give notice."""
        self.counts[topic] += 1
        if news := now - self._told.get(topic, -math.inf) >= _QUIET:
            self._told[topic] = now
        return news

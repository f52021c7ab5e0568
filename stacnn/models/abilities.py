"""What some models can do beyond the common contract, for the protocols that can use it."""

from typing import Protocol, runtime_checkable

from torch import Tensor

from stacnn.data.fitdata import FitData


@runtime_checkable
class StartsUntrained(Protocol):
    def start_untrained(self) -> None:
        """Forget any fit and take a generic response, so as to score with no training data."""


@runtime_checkable
class RatesSelections(Protocol):
    def selection_quality(self, data: FitData) -> Tensor:
        """Return how well each group, in ascending order, follows a fit to all of `data`.

        Larger is better. The model itself is left as it is.
        """


@runtime_checkable
class LeavesOneOut(Protocol):
    def held_out_scores(self, data: FitData) -> tuple[Tensor, Tensor]:
        """Score each group by a fit to all the others: candidates (groups, symbols), and epochs.

        Equal to refitting, and faster. Groups ascend, and the model itself is left as it is.
        """

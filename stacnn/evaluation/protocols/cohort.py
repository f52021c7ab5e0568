"""The epochs that a protocol divides into folds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import Fold, leak_free
from stacnn.io.recording import UNKNOWN
from stacnn.utils.errors import StacnnError


@dataclass(frozen=True)
class Cohort:
    """The epochs that a protocol divides: those of one subject, or of all."""

    epochs: EpochSet
    rows: np.ndarray
    seed: int
    # Rates the selections of the given rows, in time order, by a fit to those rows.
    rate_selections: Callable[[np.ndarray], np.ndarray]
    eog: "Cohort | None" = None

    def column(self, name: str) -> np.ndarray:
        return self.epochs.column(name)[self.rows]

    def fold(self, name: str, train: np.ndarray, test: np.ndarray, **details: Any) -> Fold:
        """Make a fold whose training epochs are labelled and share nothing with its test."""
        if not len(test):
            raise StacnnError(f"Fold {name} has no test epoch. Record more, or lower its share.")
        kept = leak_free(self.epochs, train, test, f"The training part of fold {name}")
        purged = int((self.epochs.y[train] != UNKNOWN).sum()) - len(kept)
        return Fold(name, self.epochs, kept, test, purged, **details)

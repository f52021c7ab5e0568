"""Confidence intervals and paired tests within one person's test set.

Epochs overlap and drift together, so whole selections or blocks of time are resampled.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from stacnn.evaluation.statistics import ALPHA
from stacnn.spelling.predictions import one_against_rest

_RESAMPLES = 2000
_FEWEST_SELECTIONS = 10  # resampling fewer gives too coarse a distribution
_BLOCKS = 20


@dataclass(frozen=True)
class Resampled:
    """A score, and its value in each bootstrap sample of `n` selections or blocks."""

    score: float
    samples: np.ndarray
    n: int
    unit: str
    # For a share of selections: which were right, on average over the runs.
    right: np.ndarray | None = None

    def interval(self) -> tuple[float, float]:
        """Return the 95% confidence interval."""
        if self.right is not None:
            # A bootstrap of 4 right out of 4 would claim certainty; Wilson's interval does not.
            return wilson_interval(self.score, self.n)
        # Percentiles are too narrow for few units, so they are widened to Student's t.
        tail = stats.norm.cdf(-_widening(self.n) * stats.t.isf(ALPHA / 2, self.n - 1))
        low, high = np.nanquantile(self.samples, [tail, 1 - tail])
        return float(low), float(high)


def resample_auc(runs: list[pd.DataFrame]) -> Resampled | None:
    """Bootstrap the mean AUC of runs on one test set, given their labelled epochs in time order.

    The samples depend on the test set alone, so those of two models are paired.
    """
    unit, name = _units(runs[0])
    n = int(unit.max(initial=0)) + 1
    counts, scores, samples = _draw(n), [], []
    for contrasts in zip(*map(one_against_rest, runs), strict=True):
        members = contrasts[0].members
        sizes = [np.bincount(unit[own], minlength=n) for own in (members, ~members)]
        if min(map(np.count_nonzero, sizes)) < 2:
            return None
        wins = np.mean([_wins(one.evidence, members, unit, n) for one in contrasts], axis=0)
        pairs = (counts @ sizes[0]) * (counts @ sizes[1])
        samples.append(((counts @ wins) * counts).sum(axis=1) / np.where(pairs > 0, pairs, np.nan))
        scores.append(wins.sum() / (members.sum() * (~members).sum()))
    return Resampled(float(np.mean(scores)), np.mean(samples, axis=0), n, name) if scores else None


def resample_symbols(runs: list[pd.DataFrame]) -> Resampled | None:
    """Bootstrap the mean symbol accuracy of runs on one test set, given their selections."""
    if len({len(run) for run in runs}) > 1 or runs[0].empty:
        return None
    right = np.mean([run["target"] == run["decoded"] for run in runs], axis=0)
    n = len(right)
    return Resampled(float(right.mean()), _draw(n) @ right / n, n, "selections", right)


def paired_difference(first: Resampled, second: Resampled) -> dict[str, float]:
    """Return `first` minus `second` with its 95% interval and its two-sided p-value."""
    difference, n = first.score - second.score, first.n
    error = np.nanstd(first.samples - second.samples) * _widening(n) if n > 1 else 0.0
    margin, p = np.nan, 1.0 if abs(difference) < 1e-12 else np.nan
    if error > 1e-12:
        margin = error * stats.t.isf(ALPHA / 2, n - 1)
        p = 2 * stats.t.sf(abs(difference) / error, n - 1)
    if first.right is not None and second.right is not None:
        # McNemar's exact test: only the selections that one model alone got right count.
        won, lost = (first.right > second.right).sum(), (first.right < second.right).sum()
        p = stats.binomtest(int(won), int(won + lost)).pvalue if won + lost else 1.0
    low, high = np.clip([difference - margin, difference + margin], -1, 1)
    return {"difference": difference, "low": low, "high": high, "p": float(p)}


def wilson_interval(share: float, n: int) -> tuple[float, float]:
    """Return the 95% interval of a share of `n` trials, which may be a mean over runs."""
    z = stats.norm.isf(ALPHA / 2)
    centre, margin = share + z**2 / (2 * n), z * np.sqrt((share * (1 - share) + z**2 / (4 * n)) / n)
    low, high = np.clip(np.array([centre - margin, centre + margin]) / (1 + z**2 / n), 0, 1)
    return float(low), float(high)


def _units(epochs: pd.DataFrame) -> tuple[np.ndarray, str]:
    """Number each epoch's selection, or its block of time if there are few selections."""
    selection = epochs.groupby(["file", "run", "selection"], sort=False).ngroup().to_numpy()
    if (epochs["selection"] >= 0).all() and selection.max(initial=0) + 1 >= _FEWEST_SELECTIONS:
        return selection, "selections"
    return np.arange(len(epochs)) * min(_BLOCKS, len(epochs)) // max(len(epochs), 1), "blocks"


def _wins(scores: np.ndarray, targets: np.ndarray, unit: np.ndarray, n: int) -> np.ndarray:
    """Count how often a target of one unit (rows) outscores a non-target of another (columns)."""
    wins = np.empty((n, n))
    for column in range(n):
        rivals = np.sort(scores[~targets & (unit == column)])
        beaten = sum(np.searchsorted(rivals, scores[targets], side) for side in ("left", "right"))
        wins[:, column] = np.bincount(unit[targets], beaten / 2, minlength=n)
    return wins


def _draw(n: int) -> np.ndarray:
    """Return how often each unit is drawn, (resamples, units)."""
    return np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES).astype(float)


def _widening(n: int) -> float:
    return float(np.sqrt(n / (n - 1)))

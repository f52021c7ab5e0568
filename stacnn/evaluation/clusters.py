"""Cluster permutation tests of an AUC over time (Maris and Oostenveld 2007).

Neighbouring latencies above the 95% bound of chance form a cluster, whose mass is the sum of
their statistics. It is held against the heaviest cluster of each permutation, which corrects for
looking at every latency.
"""

from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from scipy import ndimage, stats

from stacnn.evaluation.statistics import ALPHA

FEWEST_PEOPLE = 6  # the signs of fewer have too few permutations
_ALONG_TIME = [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
_LEAST_VARIANCE = 1e-3  # as a share of the largest; people who all score 1 have none


@dataclass(frozen=True)
class ClusterTest:
    """Both arrays are (times,)."""

    bound: np.ndarray  # the AUC that chance exceeds one time in twenty, at that latency alone
    p_values: np.ndarray  # of the cluster that each latency is in; 1 outside all

    @classmethod
    def untested(cls, n_times: int) -> "ClusterTest":
        return cls(np.full(n_times, np.nan), np.ones(n_times))

    @property
    def significant(self) -> np.ndarray:
        return self.p_values <= ALPHA


def against_null(auc: np.ndarray, null: np.ndarray) -> ClusterTest:
    """Test a curve (times,) against those of permuted labels (permutations, times)."""
    if not len(null) or np.isnan(auc).any():
        return ClusterTest.untested(len(auc))
    # The observed curve is one more permutation if there is no effect, so all are scaled alike.
    spread = np.sqrt(np.square(np.vstack([auc, null]) - 0.5).mean(0)).clip(1e-9)
    threshold = stats.norm.isf(ALPHA)
    heaviest = _masses((null - 0.5) / spread, threshold).max(1)
    masses = _masses((auc - 0.5) / spread, threshold)
    p_values = (1 + np.greater_equal.outer(heaviest, masses).sum(0)) / (1 + len(null))
    return ClusterTest(0.5 + threshold * spread, p_values)


def over_people(aucs: np.ndarray, permutations: int, seed: int, widening: float) -> ClusterTest:
    """Test curves (people, times) against 0.5, by flipping the sign of whole people.

    `widening` says how much more their mean varies than it would if they were independent.
    """
    if not permutations:
        return ClusterTest.untested(aucs.shape[1])
    effects, threshold = aucs - 0.5, stats.t.isf(ALPHA, len(aucs) - 1)
    variance = effects.var(0, ddof=1)
    error = np.sqrt((variance + _LEAST_VARIANCE * variance.max() + 1e-12) / len(aucs)) * widening
    masses, p_values = _masses(effects.mean(0) / error, threshold), np.ones(aucs.shape[1])
    if masses.any():
        heaviest = mne.stats.permutation_cluster_1samp_test(
            effects,
            threshold,
            permutations,
            tail=1,
            stat_fun=partial(mne.stats.ttest_1samp_no_p, sigma=_LEAST_VARIANCE),
            rng=np.random.default_rng(seed),
            verbose="error",
        )[3]
        # MNE counts the data as one of the permutations.
        p_values = np.greater_equal.outer(heaviest, masses - 1e-6).mean(0)
    return ClusterTest(0.5 + threshold * error, p_values)


def _masses(statistic: np.ndarray, threshold: float) -> np.ndarray:
    """Return the mass of the cluster that each latency of (..., times) is in; 0 outside all."""
    curves = np.atleast_2d(statistic)
    cluster = ndimage.label(curves > threshold, _ALONG_TIME)[0]
    masses = np.bincount(cluster.ravel(), (curves * (cluster > 0)).ravel())
    return masses[cluster].reshape(statistic.shape)

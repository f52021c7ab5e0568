"""Tests of significance: between the classes' ERPs, and between runs."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from stacnn.utils.errors import StacnnError

ALPHA = 0.05
_ENOUGH = 10  # permutations that beat the data, after which a point's p-value is settled
_BATCH = 100


def erp_difference_test(
    X: np.ndarray, y: np.ndarray, seed: int = 0, n_permutations: int = 5000, n_classes: int = 2
) -> tuple[np.ndarray, np.ndarray]:
    """Compare the classes of epochs (n, channels, times) by a permutation F-test at every point.

    Returns a mask of the points that differ at a false discovery rate of 5%, and their two-sided,
    uncorrected p-values, both (channels, times). For two classes that is a t-test. Labels below 0
    or from `n_classes` up are left out.

    The test is sequential: a point leaves once ten permutations have beaten it, and all stop once
    more permutations could not change the mask. The smallest p-values are thus upper bounds.
    """
    y = np.asarray(y)
    labelled = np.isin(y, range(n_classes))
    points = np.asarray(X)[labelled].reshape(labelled.sum(), np.prod(X.shape[1:]))
    p = np.ones(points.shape[1])
    if len(np.unique(y[labelled])) > 1:
        points = points.astype(np.result_type(points, np.float32), copy=False)
        points -= points.mean(axis=0, dtype=float).astype(points.dtype)
        p = _permute(points.astype(np.float32, copy=False), y[labelled], seed, n_permutations)
    return _discoveries(p).reshape(X.shape[1:]), p.reshape(X.shape[1:])


def _permute(points: np.ndarray, y: np.ndarray, seed: int, limit: int) -> np.ndarray:
    classes, sizes = np.unique(y, return_counts=True)

    def spread(labels: np.ndarray) -> np.ndarray:
        """F grows with this, which takes one product a class for a whole batch of labellings."""
        sums = [(labels == label).astype(np.float32) @ points for label in classes[1:]]
        sums.insert(0, sum(sums[1:], sums[0]))  # the points are centred
        return np.sqrt(sum(one.astype(float) ** 2 / n for one, n in zip(sums, sizes, strict=True)))

    rng = np.random.default_rng(seed)
    observed = spread(y) * (1 - 1e-4)  # rounding must not break ties
    p, active = np.ones(len(observed)), np.arange(len(observed))
    beaten = np.zeros(len(observed), dtype=int)
    for done in range(0, limit, _BATCH):
        size = min(_BATCH, limit - done)
        shuffled = rng.permuted(np.tile(y, (size, 1)), axis=1)
        counts = beaten + np.cumsum(spread(shuffled) >= observed, axis=0)
        beaten, settled = counts[-1], counts[-1] >= _ENOUGH
        worst_case = _ENOUGH / (done + size + _ENOUGH - beaten).clip(1)
        running = (beaten + 1) / (limit + 1) if done + size == limit else worst_case
        p[active] = np.where(settled, _ENOUGH / (done + 1 + (counts >= _ENOUGH).argmax(0)), running)
        if _discoveries(p)[active[~settled]].all():
            break
        if settled.any():
            active, observed, beaten = active[~settled], observed[~settled], beaten[~settled]
            points = points.compress(~settled, axis=1)
    return p


def _discoveries(p: np.ndarray) -> np.ndarray:
    return stats.false_discovery_control(p) <= ALPHA


def holm(p: np.ndarray) -> np.ndarray:
    """Correct p-values for the family-wise error rate. NaN stays NaN and is not counted."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    corrected = np.full(len(p), np.nan)
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def paired_tests(scores: pd.DataFrame, pairs: list[tuple[str, str]] | None = None) -> pd.DataFrame:
    """Test these pairs of columns, or all, over the rows (subjects) that both have, two-sided."""
    rows = []
    for first, second in pairs or combinations(scores.columns, 2):
        # Rounded, so that equal differences tie in the ranking.
        differences = (scores[first] - scores[second]).dropna().round(12)
        t, t_p, wilcoxon_p = np.nan, np.nan, np.nan
        if len(differences) > 1:
            wilcoxon_p = stats.wilcoxon(differences).pvalue if differences.any() else 1.0
        if differences.nunique() > 1:
            t, t_p = stats.ttest_1samp(differences, 0)
        rows.append((first, second, len(differences), differences.mean(), t, t_p, wilcoxon_p))
    columns = ["first", "second", "n", "difference", "t", "t_p", "wilcoxon_p"]
    table = pd.DataFrame(rows, columns=columns)
    for test in ("t", "wilcoxon"):
        table[f"{test}_p_holm"] = holm(table[f"{test}_p"].to_numpy(float))
    return table


def repeated_measures_anova(scores: pd.DataFrame) -> dict[str, float]:
    """Test whether the columns differ, over the rows (subjects) that all have.

    `p_corrected` does not assume sphericity (Greenhouse-Geisser).
    """
    values = scores.dropna().to_numpy(float)
    subjects, levels = values.shape
    if subjects < 2 or levels < 2:
        raise StacnnError(
            "An ANOVA needs at least two subjects that were run with each of at least two "
            f"models; got {subjects} and {levels}."
        )
    within = values - values.mean(axis=1, keepdims=True)
    covariance = np.cov(within, rowvar=False)
    df1, df2 = levels - 1, (levels - 1) * (subjects - 1)
    F = epsilon = np.nan
    if np.trace(covariance) > 1e-20 * np.square(values).mean():
        F = subjects * np.square(within.mean(axis=0)).sum() / np.trace(covariance)
        epsilon = np.trace(covariance) ** 2 / (df1 * np.square(covariance).sum())
    p, corrected = (float(stats.f.sf(F, df1 * share, df2 * share)) for share in (1, epsilon))
    return {"n": subjects, "F": float(F), "df1": df1, "df2": df2, "p": p, "p_corrected": corrected}

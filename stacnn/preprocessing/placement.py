"""What some electrodes say about others, judged by where they sit."""

from collections.abc import Sequence

import numpy as np

from stacnn.utils.electrodes import electrode_directions, find_names

# With these, neighbours of the 10-20 system correlate by about 0.75, and Fz with Oz by 0.25.
_REACH = 1.1  # head radii
_OWN_NOISE = 0.05  # the share of an electrode's variance that no other has


def usual_correlations(first: Sequence[str], second: Sequence[str]) -> np.ndarray:
    """Return the correlations (first, second) of typical EEG.

    A channel whose name is no electrode's correlates only with one of the same name.
    """
    offsets = electrode_directions(first)[:, None] - electrode_directions(second)
    nearness = np.exp(-np.square(offsets).sum(2) / (2 * _REACH**2))
    correlations = (1 - _OWN_NOISE) * np.nan_to_num(nearness)
    for row, column in enumerate(find_names(first, second)):
        if column is not None:
            correlations[row, column] = 1
    return correlations


def interpolation(wanted: Sequence[str], given: Sequence[str]) -> np.ndarray:
    """Return the matrix (wanted, given) that gives the expected signal at the `wanted` electrodes.

    This is kriging: an electrode that is given passes as it is.
    """
    return usual_correlations(wanted, given) @ symmetric_power(usual_correlations(given, given), -1)


def whitened_map(
    wanted: Sequence[str], given: Sequence[str], covariance: np.ndarray | None = None
) -> np.ndarray:
    """Like `interpolation`, where each side is whitened over its own electrodes.

    `covariance` is that of the given ones before whitening; by default the usual one.
    """
    own = usual_correlations(given, given) if covariance is None else covariance
    own, weights = own / (own.diagonal().mean() or 1), interpolation(wanted, given)
    unexplained = usual_correlations(wanted, wanted) - weights @ usual_correlations(given, wanted)
    theirs = weights @ own @ weights.T + unexplained
    return symmetric_power(theirs, -0.5) @ weights @ symmetric_power(own, 0.5)


def symmetric_power(matrix: np.ndarray, power: float, tolerance: float = 1e-8) -> np.ndarray:
    """Return a power of a covariance, in which null directions stay null."""
    values, vectors = np.linalg.eigh(matrix)
    live = values > tolerance * values[-1]
    return (vectors[:, live] * values[live] ** power) @ vectors[:, live].T


def filling(names: Sequence[str], present: np.ndarray) -> np.ndarray:
    """Return `whitened_map` from the channels that are `present` (a mask) to all."""
    if present.all():
        return np.eye(len(names))
    return whitened_map(names, [name for name, has in zip(names, present, strict=True) if has])

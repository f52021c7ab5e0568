"""Euclidean alignment (He and Wu, 2020)."""

import numpy as np

from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.placement import symmetric_power


def alignment_matrix(X: np.ndarray, channels: Channels) -> np.ndarray:
    """Return the matrix that makes the mean covariance of these epochs the identity."""
    signal = channels.signal
    sizes = channels.unit_sizes[signal]
    covariance = np.zeros((len(signal), len(signal)))
    for chunk in np.array_split(X, 1 + len(X) // 256):
        values = chunk[:, signal] / sizes[:, None]
        values -= values.mean(axis=-1, keepdims=True)
        covariance += np.tensordot(values, values, axes=([0, 2], [0, 2]))
    covariance /= len(X) * (X.shape[2] - 1)
    matrix = np.eye(X.shape[1])
    matrix[np.ix_(signal, signal)] = symmetric_power(covariance, -0.5, tolerance=1e-10) / sizes
    return matrix.astype(np.float32)

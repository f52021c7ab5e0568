"""Linear algebra on symmetric matrices that copes with deficient rank. Use float64."""

from collections.abc import Callable

import torch
from torch import Tensor

# Directions with less than this share of the largest variance are rounding noise, such as the
# one that an average reference leaves.
RANK_TOLERANCE = 1e-10


def whitener(covariance: Tensor, tolerance: float = RANK_TOLERANCE) -> Tensor:
    """Return P (n, rank) with P' covariance P = I, the direction of most variance first."""
    values, vectors = torch.linalg.eigh(covariance)
    keep = values > tolerance * values[-1].clamp_min(0)
    return (vectors[:, keep] * values[keep].rsqrt()).flip(1)


def generalised_eigh(
    A: Tensor, B: Tensor, tolerance: float = RANK_TOLERANCE
) -> tuple[Tensor, Tensor]:
    """Solve A w = value B w within the range of B.

    Returns the values (rank,), largest first, and W (n, rank) with W'BW = I. The largest entry
    of each column is positive.
    """
    P = whitener(B, tolerance)
    values, vectors = torch.linalg.eigh(P.T @ A @ P)
    return values.flip(0), fix_signs(P @ vectors.flip(1))


def fix_signs(columns: Tensor) -> Tensor:
    """Flip each column so that its entry of largest magnitude is positive."""
    peaks = columns.gather(0, columns.abs().argmax(0, keepdim=True))
    return torch.where(peaks < 0, -columns, columns)


def matrix_function(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """Apply `function` to the ascending eigenvalues of symmetric matrices (..., n, n)."""
    values, vectors = torch.linalg.eigh(matrices)
    return (vectors * function(values).unsqueeze(-2)) @ vectors.mT


def sqrtm(matrices: Tensor) -> Tensor:
    return matrix_function(matrices, lambda values: values.clamp_min(0).sqrt())


def inv_sqrtm(matrices: Tensor, tolerance: float = RANK_TOLERANCE) -> Tensor:
    """Return the symmetric inverse root, which gives null directions no weight."""

    def inverse_root(values: Tensor) -> Tensor:
        keep = values > tolerance * values[..., -1:].clamp_min(0)
        return torch.where(keep, values, torch.inf).rsqrt()

    return matrix_function(matrices, inverse_root)


def logm(matrices: Tensor) -> Tensor:
    """Return the logarithm, which stays finite where a matrix is singular."""
    tiny = torch.finfo(matrices.dtype).tiny
    return matrix_function(matrices, lambda values: values.clamp_min(tiny).log())


def ledoit_wolf(residuals: Tensor) -> tuple[Tensor, float]:
    """Return the covariance of centred rows (rows, p) and the best weight for `shrink`.

    The divisor is the number of rows. Ledoit and Wolf (2004).
    """
    n, p = residuals.shape
    covariance = residuals.T @ residuals / n
    energy = covariance.square().sum()
    distance = energy - covariance.trace().square() / p
    error = (residuals.square().sum(1).square().mean() - energy) / n
    return covariance, float((error / distance).clamp(0, 1)) if distance > 0 else 1.0


def shrink(covariance: Tensor, weight: float | Tensor) -> Tensor:
    """Move covariances (..., p, p) towards the multiple of the identity with the same trace."""
    level = covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    shrunk = (1 - weight) * covariance
    shrunk.diagonal(dim1=-2, dim2=-1).add_((weight * level)[..., 0])
    return shrunk


def solve_psd(matrix: Tensor, vector: Tensor) -> Tensor:
    """Solve a positive semi-definite system, by least norm if it is singular."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed or factor.diagonal().min().square() <= RANK_TOLERANCE * matrix.diagonal().max():
        return torch.linalg.pinv(matrix, rtol=RANK_TOLERANCE, hermitian=True) @ vector
    return torch.cholesky_solve(vector[:, None], factor)[:, 0]

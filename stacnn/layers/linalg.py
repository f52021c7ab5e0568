"""Linear algebra on symmetric matrices that copes with deficient rank. Use float64."""

from collections.abc import Callable

import torch
from torch import Tensor

from stacnn.utils.errors import StacnnError
from stacnn.utils.memory import check_memory

# Directions with less than this share of the largest variance are rounding noise, such as the
# one that an average reference leaves.
RANK_TOLERANCE = 1e-10
_CHUNK = 256  # epochs


def in_chunks(function: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """Apply a function of single epochs to all of them, with little memory beside the result."""
    first = function(values[:_CHUNK])
    result = first.new_empty(len(values), *first.shape[1:])
    result[:_CHUNK] = first
    for start in range(_CHUNK, len(values), _CHUNK):
        result[start : start + _CHUNK] = function(values[start : start + _CHUNK])
    return result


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


def smaller_gram(rows: Tensor) -> Tensor:
    """Return R R' if there are fewer rows than columns, else R'R. Their eigenvalues agree."""
    size = min(rows.shape)
    check_memory(
        4 * size**2 * rows.element_size(),
        f"The covariance of {rows.shape[1]:,} features in {len(rows):,} epochs",
        "Lower data.sfreq, or choose fewer data.channels.",
    )
    return rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows


def best_shrinkage(residuals: Tensor, gram: Tensor) -> float:
    """Return the weight of Ledoit and Wolf (2004) for `shrink`, given centred rows' Gram matrix."""
    n, p = residuals.shape
    energy = gram.square().sum() / n**2
    lengths = in_chunks(lambda rows: rows.square().sum(1), residuals)
    distance = energy - lengths.mean().square() / p
    error = (lengths.square().mean() - energy) / n
    return float((error / distance).clamp(0, 1)) if distance > 0 else 1.0


def shrink(covariance: Tensor, weight: float | Tensor) -> Tensor:
    """Move covariances (..., p, p) towards the multiple of the identity with the same trace."""
    level = covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    shrunk = (1 - weight) * covariance
    shrunk.diagonal(dim1=-2, dim2=-1).add_((weight * level)[..., 0])
    return shrunk


def solve_psd(matrix: Tensor, vector: Tensor) -> Tensor:
    """Solve a positive semi-definite system for a vector or columns; by least norm if singular."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed or factor.diagonal().min().square() <= RANK_TOLERANCE * matrix.diagonal().max():
        return torch.linalg.pinv(matrix, rtol=RANK_TOLERANCE, hermitian=True) @ vector
    return torch.cholesky_solve(vector.reshape(len(vector), -1), factor).reshape(vector.shape)


def leading_directions(weights: Tensor, count: int = 3) -> Tensor:
    """Return the unit rows (count or fewer, channels) that best span weights (channels, any)."""
    vectors, values, _ = torch.linalg.svd(weights.double(), full_matrices=False)
    rank = int((values > 1e-6 * values[0]).sum())
    return fix_signs(vectors[:, : max(1, min(count, rank))]).T


def channel_covariance(X: Tensor) -> Tensor:
    """Return the covariance (channels, channels) of epochs joined in time, in float64."""
    total = X.new_zeros(X.shape[1], X.shape[1], dtype=torch.float64)
    mean = in_chunks(lambda x: x.mean(2, dtype=torch.float64), X).mean(0)[:, None]
    for chunk in X.split(_CHUNK):
        rows = (chunk.double() - mean).transpose(0, 1).flatten(1)
        total += rows @ rows.T
    return total / (X.shape[0] * X.shape[2])


def signal_basis(covariance: Tensor) -> Tensor:
    """Return orthonormal columns (n, rank) that span the directions with any variance."""
    check_not_flat(covariance)
    basis = whitener(covariance)
    return basis / basis.norm(dim=0)


def check_not_flat(covariance: Tensor) -> None:
    if not covariance.any():
        raise StacnnError(
            "Every channel is flat in the training epochs. Check data.channels and data.exclude."
        )

"""Matrix decompositions whose gradients stay finite at repeated and zero eigenvalues."""

from typing import Any

import torch
from torch import Tensor

from stacnn.layers.linalg import RANK_TOLERANCE

# Singular values closer than this count as equal, and their vectors as interchangeable.
_GAP = 1e-6


def whiten(covariance: Tensor) -> Tensor:
    """Return P (n, rank) with P' covariance P = I."""
    return _Whiten.apply(covariance)


def svd(matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return U, s, V with matrix = U diag(s) V', for singular values of about 1 or less."""
    return _SVD.apply(matrix)


class _Whiten(torch.autograd.Function):
    # P is the symmetric inverse root times a constant basis of the range. Unlike eigenvectors,
    # that root has a derivative which involves no difference of eigenvalues.

    @staticmethod
    def forward(ctx: Any, covariance: Tensor) -> Tensor:
        values, vectors = torch.linalg.eigh(covariance)
        keep = values > RANK_TOLERANCE * values[-1].clamp_min(0)
        roots = torch.where(keep, values, 0).sqrt()
        ctx.save_for_backward(roots, vectors, keep)
        return vectors[:, keep] / roots[keep]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        roots, vectors, keep = ctx.saved_tensors
        rows, columns = roots[:, None], roots[keep]
        slopes = torch.where(keep[:, None], -1 / (rows * columns * (rows + columns)), columns**-3)
        result = vectors @ (slopes * (vectors.T @ gradient)) @ vectors[:, keep].T
        return (result + result.T) / 2


class _SVD(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        U, s, Vh = torch.linalg.svd(matrix, full_matrices=False)
        V = Vh.T.contiguous()
        ctx.save_for_backward(U, s, V)
        return U, s, V

    @staticmethod
    def backward(ctx: Any, dU: Tensor, ds: Tensor, dV: Tensor) -> Tensor:
        U, s, V = ctx.saved_tensors
        left, right = U.T @ dU, V.T @ dV
        turn_left, turn_right = left - left.T, right - right.T
        together = (turn_left + turn_right) * _reciprocal(s - s[:, None])
        opposed = (turn_left - turn_right) * _reciprocal(s + s[:, None])
        within = U @ ((together + opposed) / 2 + torch.diag(ds)) @ V.T
        inverse = _reciprocal(s)
        return within + (dU - U @ left) * inverse @ V.T + U * inverse @ (dV - V @ right).T


def _reciprocal(values: Tensor) -> Tensor:
    return values / (values.square() + _GAP**2)

"""Covariance matrices of single epochs as vectors in a tangent space."""

import math
import warnings

import torch
from torch import Tensor

from stacnn.layers.linalg import logm

# Newton-Schulz rounds for each square root; enough for a condition number of a million.
_ROOT_ROUNDS = (23, 14, 9, 7)


def oas_covariances(signals: Tensor) -> Tensor:
    """Map (batch, n, times) to (batch, n, n), with oracle approximating shrinkage (Chen 2010)."""
    _, n, n_times = signals.shape
    signals = signals - signals.mean(2, keepdim=True)
    covariances = signals @ signals.mT / n_times
    level = signals.square().mean((1, 2), keepdim=True)
    energy = covariances.square().mean((1, 2), keepdim=True)
    spread = (n_times + 1) * (energy - level.square() / n)
    weight = ((energy + level.square()) / spread.clamp_min(1e-30)).clamp(max=1)
    identity = torch.eye(n, dtype=signals.dtype, device=signals.device)
    return (1 - weight) * covariances + (weight * level + 1e-12) * identity


def riemannian_mean(covariances: Tensor) -> Tensor:
    """Return the mean (n, n) of (batch, n, n). As a reference point it need not be exact."""
    from pyriemann.geometry.mean import mean_riemann

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached")
        mean = mean_riemann(covariances.cpu().numpy(), tol=1e-3, maxiter=10)
    return torch.from_numpy(mean).to(covariances)


def tangent_vectors(covariances: Tensor, inverse_root: Tensor) -> Tensor:
    """Map (..., n, n) to (..., n (n + 1) / 2) at the reference whose inverse root is given."""
    n = covariances.shape[-1]
    logarithm = logm_by_products if torch.compiler.is_compiling() else logm
    logs = logarithm(inverse_root @ covariances @ inverse_root)
    upper = [(row, column) for row in range(n) for column in range(row, n)]
    scale = logs.new_tensor([1.0 if row == column else math.sqrt(2) for row, column in upper])
    return logs.flatten(-2)[..., [row * n + column for row, column in upper]] * scale


def logm_by_products(matrices: Tensor) -> Tensor:
    """Return the logarithm without an eigendecomposition, which ONNX lacks.

    Repeated square roots bring the eigenvalues near 1, where the series of the logarithm is short.
    """
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    trace = (matrices * identity).sum((-2, -1), keepdim=True)
    root, three_halves = matrices / trace, 1.5 * identity
    for rounds in _ROOT_ROUNDS:
        half_inverse = identity / 2
        for _ in range(rounds):
            step = three_halves - half_inverse @ root
            root, half_inverse = root @ step, step @ half_inverse
    # The eigenvalues now lie between 0.42 and 1.
    excess, series = identity - root / 0.75, identity / 16
    for power in range(15, 0, -1):
        series = identity / power + excess @ series
    doublings = 2 ** len(_ROOT_ROUNDS)
    return (trace.log() + doublings * math.log(0.75)) * identity - doublings * excess @ series

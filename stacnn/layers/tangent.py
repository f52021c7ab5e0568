"""Covariance matrices of single epochs as vectors in a tangent space."""

import math
import warnings

import numpy as np
import torch
from numpy.polynomial import Chebyshev, Polynomial
from torch import Tensor

from stacnn.layers.linalg import logm

_ENOUGH_FOR_REFERENCE = 500  # epochs
_SQUARINGS = 26  # enough for eigenvalues down to 1e-7 of the trace
_LOG1P = Chebyshev.interpolate(np.log1p, 9, [0, 1]).convert(kind=Polynomial).coef.tolist()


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


def for_reference(values: Tensor) -> Tensor:
    """Return evenly spaced rows, enough for a tangent space's reference, which needs few."""
    count = min(len(values), _ENOUGH_FOR_REFERENCE)
    return values[torch.linspace(0, len(values) - 1, count, dtype=torch.float64).round().long()]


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

    With E = I - A, the inverse of A is (I + E)(I + E^2)(I + E^4)... At unit trace each factor has
    eigenvalues from 1 to 2, where a short polynomial gives the logarithm.
    """
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    trace = (matrices * identity).sum((-2, -1), keepdim=True)
    powers = [identity - matrices / trace]
    for _ in range(_SQUARINGS):
        powers.append(powers[-1] @ powers[-1])
    stacked, logs = torch.stack(powers), _LOG1P[-1] * identity
    for coefficient in _LOG1P[-2::-1]:
        logs = stacked @ logs + coefficient * identity
    return trace.log() * identity - logs.sum(0)

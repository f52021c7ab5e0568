"""Covariance matrices of single epochs as vectors in a tangent space."""

import math

import torch
from torch import Tensor

from stacnn.layers.linalg import logm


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
    return (1 - weight) * covariances + (weight * level + 1e-20) * identity


def tangent_vectors(covariances: Tensor, inverse_root: Tensor) -> Tensor:
    """Return (batch, n (n + 1) / 2) at the reference whose inverse square root is given."""
    n = covariances.shape[1]
    logs = logm(inverse_root @ covariances @ inverse_root)
    upper = [(row, column) for row in range(n) for column in range(row, n)]
    scale = logs.new_tensor([1.0 if row == column else math.sqrt(2) for row, column in upper])
    return logs.flatten(1)[:, [row * n + column for row, column in upper]] * scale

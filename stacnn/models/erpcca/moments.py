"""Sums over samples that hold all that CCA needs, and that can be added and subtracted.

X is the brain signal (samples, channels). D (samples, 2 * times) has an impulse function for each
time point after a non-target, then one for each time point after a target. D is never built.
Every kind of model signal is D times a small matrix.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from stacnn.models.erpcca.timeline import sample_indices, stitch, superpose


class Moments(NamedTuple):
    n: Tensor  # the number of samples
    x: Tensor  # X'1
    d: Tensor  # D'1
    xx: Tensor  # X'X
    dx: Tensor  # D'X
    dd: Tensor  # D'D

    def without(self, part: "Moments") -> "Moments":
        return Moments(*(whole - share for whole, share in zip(self, part, strict=True)))

    def class_ratio(self) -> float:
        """Return the number of targets for each non-target."""
        return float(self.d[-1] / self.d[0].clamp_min(1))

    def class_averages(self) -> Tensor:
        """Return the mean non-target and target epochs, stacked as (2 * times, channels)."""
        return self.dx / self.d.clamp_min(1)[:, None]

    def covariances(self, shapes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return cov(X), cov(X, Y) and cov(Y) for the model signals Y = D shapes."""
        x, y = self.x / self.n, self.d @ shapes / self.n
        xx = self.xx - self.n * x.outer(x)
        xy = self.dx.T @ shapes - self.n * x.outer(y)
        yy = shapes.T @ self.dd @ shapes - self.n * y.outer(y)
        return xx / (self.n - 1), xy / (self.n - 1), yy / (self.n - 1)


def concatenated_moments(epochs: Tensor, y: Tensor) -> Moments:
    """Sum over epochs (epochs, channels, times) that are laid end to end."""
    epochs = epochs.double()
    d, dx = _class_sums(epochs, y)
    signal = epochs.transpose(0, 1).flatten(1)
    return Moments(d.sum(), signal.sum(1), d, signal @ signal.T, dx, torch.diag(d))


def continuous_moments(epochs: Tensor, y: Tensor, starts: Tensor) -> Moments:
    """Sum over the signal that overlapping epochs cover, counting each sample once."""
    n_times = epochs.shape[2]
    signal = stitch(epochs.double(), starts)
    d, dx = _class_sums(signal[:, sample_indices(starts, n_times)].transpose(0, 1), y)

    # Two impulse functions coincide as often as their events lie the matching lag apart.
    classes = one_hot(y, 2).double()
    events = pad(superpose(classes[:, :, None], starts), (n_times - 1, n_times - 1))
    nearby = events[:, sample_indices(starts, 2 * n_times - 1)]
    pairs = torch.einsum("ek,lej->klj", classes, nearby)
    times = torch.arange(n_times, device=y.device)
    dd = pairs[:, :, times[:, None] - times + n_times - 1].transpose(1, 2).reshape(len(d), -1)
    return Moments(d.new_tensor(signal.shape[1]), signal.sum(1), d, signal @ signal.T, dx, dd)


def _class_sums(epochs: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    classes = one_hot(y, 2).to(epochs)
    sums = (classes.T @ epochs.flatten(1)).unflatten(1, epochs.shape[1:])
    return classes.sum(0).repeat_interleave(epochs.shape[2]), sums.mT.flatten(0, 1)

"""Denoising an average response with a Gaussian prior that is learned from the average itself."""

import torch
from torch import Tensor

from stacnn.layers.linalg import inv_sqrtm, whitener

_WAVE_WIDTHS = (0.02, 0.05, 0.12)  # seconds: from early sensory waves to the P300
_ENVELOPE_WIDTH = 0.12
_SOURCES = 4
_STEPS = 40
_RATE = 0.2


def denoise_response(average: Tensor, blocks: Tensor, count: float, sfreq: float) -> Tensor:
    """Return the posterior mean of a response (channels, times), given its noisy `average`.

    The noise of one epoch has the `lag_covariances` in `blocks`; the average has 1 / `count` of
    that. The prior's covariance is the product of a spatial and a temporal factor, fitted by
    maximising the evidence. For this step the noise is taken to be such a product as well, which
    keeps every matrix as small as the channels or the times.
    """
    sphere = whitener(blocks[0])
    steps = torch.arange(average.shape[1], device=average.device)
    autocorrelation = (blocks * (sphere @ sphere.T)).sum((1, 2)) / sphere.shape[1]
    noise = autocorrelation[(steps - steps[:, None]).abs()]
    flatten = inv_sqrtm(noise)
    white = sphere.T @ average @ flatten * count**0.5

    prior = _Prior(sphere.T @ average, sphere.square().sum(0).reciprocal(), flatten, sfreq)
    optimiser = torch.optim.Adam(prior.parameters(), betas=(0.8, 0.95))
    for step in range(_STEPS):
        optimiser.param_groups[0]["lr"] = _RATE * (1 - step / _STEPS)
        optimiser.zero_grad()
        with torch.enable_grad():
            spatial, temporal = prior()
            _, by_spatial, by_temporal = _condition(white, spatial, temporal)
            # The evidence's gradients are exact, and so eigenvectors are never differentiated.
            loss = (spatial * by_spatial).sum() + (temporal * by_temporal).sum() + prior.penalty()
            loss.backward()
        optimiser.step()
    posterior = _condition(white, *prior())[0]
    return blocks[0] @ sphere @ posterior @ flatten @ noise / count**0.5


class _Prior(torch.nn.Module):
    """The covariances of a response over whitened channels and whitened times.

    In space: a few sources, and a floor whose tilt towards strong directions of the noise is
    learned. In time: smooth waves of several widths, each under an envelope that says when.
    """

    def __init__(self, sphered: Tensor, variances: Tensor, flatten: Tensor, sfreq: float) -> None:
        super().__init__()
        times = torch.arange(len(flatten)).to(flatten) / sfreq
        distances = (times - times[:, None]).square()
        self.waves = torch.stack([(-distances / (2 * width**2)).exp() for width in _WAVE_WIDTHS])
        values, vectors = torch.linalg.eigh((-distances / (2 * _ENVELOPE_WIDTH**2)).exp())
        self.shapes = (vectors * values.clamp_min(0).sqrt())[:, values > 1e-3 * values[-1]]
        self.flatten, self.strength = flatten, variances.log() - variances.log().mean()

        start = torch.linalg.svd(sphered @ self.waves[1] @ flatten, full_matrices=False)[0]
        self.sources = torch.nn.Parameter(start[:, :_SOURCES].clone())
        self.floor = torch.nn.Parameter(times.new_zeros(2))  # its level and its tilt
        self.gains = torch.nn.Parameter(times.new_zeros(len(self.waves), 1))
        # One log envelope that the widths share, then each one's departure from it.
        self.envelopes = torch.nn.Parameter(
            times.new_zeros(1 + len(self.waves), self.shapes.shape[1])
        )

    def forward(self) -> tuple[Tensor, Tensor]:
        tilt = (self.floor[1] * self.strength).exp()
        tilt = tilt / tilt.mean()
        sources = tilt.sqrt()[:, None] * self.sources
        spatial = sources @ sources.T + (tilt * (self.floor[0] - 1.5).exp()).diag()
        envelopes = self.gains + (self.envelopes[0] + self.envelopes[1:] / 2) @ self.shapes.T
        temporal = ((envelopes[:, :, None] + envelopes[:, None]).exp() * self.waves).sum(0)
        return spatial, self.flatten @ temporal @ self.flatten

    def penalty(self) -> Tensor:
        """Return -2 log of the parameters' own Gaussian prior."""
        sources = len(self.sources) / _SOURCES * self.sources.square().sum()
        levels = self.gains.square().sum() + self.floor.square().sum()
        return self.envelopes.square().sum() + sources + levels / 10


@torch.no_grad()
def _condition(white: Tensor, spatial: Tensor, temporal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the posterior mean under unit noise, and each factor's gradient of -2 log evidence."""
    a, U = torch.linalg.eigh(spatial)
    b, V = torch.linalg.eigh(temporal)
    precision = 1 / (1 + a.clamp_min(0)[:, None] * b.clamp_min(0))
    solved = U @ (U.T @ white @ V * precision) @ V.T
    return (
        spatial @ solved @ temporal,
        (U * (precision @ b)) @ U.T - solved @ temporal @ solved.T,
        (V * (a @ precision)) @ V.T - solved.T @ spatial @ solved,
    )

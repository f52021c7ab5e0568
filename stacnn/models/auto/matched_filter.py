"""The linear member: a matched filter for the denoised response.

The difference of the class means is replaced by its posterior mean under a Gaussian prior. In
space, the prior is up to four sources and a floor that may favour the signal's strong directions.
In time, it is smooth waves 20, 50 and 120 ms wide, each under a smooth envelope. Sources, floor
and envelopes maximise the evidence of the training average. In that fit the noise is taken as a
product of space and time, so that it scales to many channels.
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means, contrasts
from stacnn.layers.linalg import (
    channel_covariance,
    check_not_flat,
    in_chunks,
    inv_sqrtm,
    leading_directions,
    shrink,
)
from stacnn.layers.response_prior import denoise_response
from stacnn.layers.scores import score_shape
from stacnn.layers.toeplitz import lag_covariances, solve_block_toeplitz
from stacnn.models.base import ClosedForm, to_logits


class MatchedFilter(ClosedForm):
    """Toeplitz LDA with a denoised difference of means, for noise whose level varies.

    As under Student's t, a noisy epoch counts for less, both in fitting and as evidence.
    """

    weight: Tensor
    centre: Tensor
    sphere: Tensor  # scaled so that a typical training epoch has a power of 1
    bias: Tensor | None  # two classes lie equally far from the centre, and need none

    def __init__(self, n_channels: int, n_times: int, sfreq: float, n_classes: int = 2) -> None:
        super().__init__()
        self.sfreq, self.n_classes = sfreq, n_classes
        self.register_buffer("weight", torch.zeros(*score_shape(n_classes), n_channels, n_times))
        self.register_buffer("centre", torch.zeros(n_channels, n_times))
        self.register_buffer("sphere", torch.eye(n_channels))
        self.register_buffer("bias", torch.zeros(n_classes) if n_classes > 2 else None)

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        X, y, n_classes = data.X, data.y, self.n_classes
        # One copy in float64 serves every step, since many epochs leave no room for more.
        residuals, means = X.to(torch.float64, copy=True), class_means(X, y, n_classes).double()
        _subtract_by_class(residuals, y, means)
        covariance = channel_covariance(residuals)
        check_not_flat(covariance)
        sphere = inv_sqrtm(shrink(covariance, 0.05))
        power = in_chunks(lambda x: (sphere @ x).square().mean((1, 2)), residuals)
        typical = power.median().clamp_min(1e-3 * power.mean())

        trust = 1 / (0.2 + 0.8 * power / typical)
        trust = (trust / trust.mean())[:, None, None]
        shares = one_hot(y).T * trust.flatten()
        shift = torch.tensordot(shares / shares.sum(1, keepdim=True), residuals, 1)
        _subtract_by_class(residuals, y, shift)
        means, blocks = means + shift, lag_covariances(residuals.mul_(trust.sqrt()))
        # A difference of means has the noise of the average of so many epochs.
        signs = contrasts(torch.eye(n_classes).to(means))[0].reshape(-1, n_classes)
        counts = 1 / (signs.square() @ shares.sum(1).reciprocal())
        pairs = zip(contrasts(means)[0].reshape(-1, *X.shape[1:]), counts.tolist(), strict=True)
        responses = torch.stack([denoise_response(one, blocks, n, self.sfreq) for one, n in pairs])
        weights = solve_block_toeplitz(blocks, responses)

        self.weight.copy_(weights.squeeze(0))
        if self.bias is not None:
            self.bias.copy_(-(weights * responses).sum((1, 2)) / 2)
        self.centre.copy_(means.mean(0))
        self.sphere.copy_(sphere / typical.sqrt())

    def forward(self, x: Tensor) -> Tensor:
        x = x - self.centre
        power = (self.sphere @ x).square().mean((1, 2))
        scores = x.flatten(1) @ self.weight.flatten(-2).t()
        scores = scores if self.n_classes == 2 else scores + self.get_buffer("bias")
        return to_logits(scores) / (0.5 + 0.5 * power[:, None])

    def spatial_filters(self) -> Tensor:
        return leading_directions(self.weight.movedim(-2, 0).flatten(1))


def _subtract_by_class(X: Tensor, y: Tensor, means: Tensor) -> None:
    for chunk, labels in zip(X.split(256), y.split(256), strict=True):
        chunk -= means[labels]

"""The covariance member: the Riemann pipeline on epochs with a flatter spectrum."""

from dataclasses import replace

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means
from stacnn.layers.linalg import channel_covariance, in_chunks, inv_sqrtm, shrink
from stacnn.models.base import ClosedForm
from stacnn.models.riemann import Riemann


class WhiteRiemann(ClosedForm):
    """Covariances weigh all samples alike, so without whitening slow noise would rule them."""

    flatten: Tensor

    def __init__(
        self, n_channels: int, n_times: int, shrinkage: float = 0.3, n_classes: int = 2
    ) -> None:
        super().__init__()
        self.shrinkage = shrinkage
        self.register_buffer("flatten", torch.eye(n_times))
        self.riemann = Riemann(n_channels, n_times, n_classes=n_classes)

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        noise = _noise_over_time(data, self.riemann.n_classes)
        self.flatten.copy_(inv_sqrtm(shrink(noise, self.shrinkage)))
        self.riemann.fit(replace(data, X=data.X @ self.flatten))

    def forward(self, x: Tensor) -> Tensor:
        return self.riemann(x @ self.flatten)


def _noise_over_time(data: FitData, n_classes: int) -> Tensor:
    """Return the covariance (times, times) of the noise, once its channels are whitened."""
    noise = class_means(data.X, data.y, n_classes)[data.y].sub_(data.X)
    sphere = inv_sqrtm(channel_covariance(noise)).to(noise)
    return channel_covariance(in_chunks(sphere.matmul, noise).mT)

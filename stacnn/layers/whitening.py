"""Decorrelating the channels in front of a network."""

import torch
from torch import Tensor, nn

from stacnn.layers.linalg import channel_covariance, inv_sqrtm, shrink


class Whitening(nn.Module):
    """Symmetric (ZCA) whitening of epochs (batch, channels, times); the identity until fitted.

    Of all whitenings this one moves the channels least, so each still belongs to its electrode.
    """

    correction: Tensor

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        # Stored less the identity, so that a channel which was never fitted passes through.
        self.register_buffer("correction", torch.zeros(n_channels, n_channels))

    @property
    def matrix(self) -> Tensor:
        return self.correction + torch.eye(len(self.correction), device=self.correction.device)

    def fit(self, X: Tensor, shrinkage: float) -> None:
        """Learn from X. `shrinkage`, from 0 to 1, limits the gain of the weakest directions."""
        matrix = inv_sqrtm(shrink(channel_covariance(X), shrinkage))
        self.correction.copy_(matrix - torch.eye(len(matrix)))

    def forward(self, x: Tensor) -> Tensor:
        # Weak directions are small differences of large values, which 16 bits would lose.
        device = x.device.type
        if not torch.amp.is_autocast_available(device):
            return self.matrix @ x
        with torch.autocast(device, enabled=False):
            return self.matrix @ x

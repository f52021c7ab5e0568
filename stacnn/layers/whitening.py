"""Decorrelating the channels in front of a network."""

import torch
from torch import Tensor

from stacnn.layers.fitted import Fitted
from stacnn.layers.linalg import channel_covariance, inv_sqrtm, shrink


class Whitening(Fitted):
    """Symmetric (ZCA) whitening of epochs (batch, channels, times); the identity until fitted.

    Of all whitenings this one moves the channels least, so each still belongs to its electrode.

    Parameters
    ----------
    n_channels : int
        0 where that is not known yet. Fitting or loading it then tells.
    """

    correction: Tensor

    def __init__(self, n_channels: int = 0) -> None:
        super().__init__()
        # Stored less the identity, so that a channel which was never fitted passes through.
        self.register_buffer("correction", torch.zeros(n_channels, n_channels))

    def widen(self, n_channels: int) -> None:
        """Make one that never learned its size the identity for so many channels."""
        if not len(self.correction):
            self.correction = self.correction.new_zeros(n_channels, n_channels)

    @property
    def matrix(self) -> Tensor:
        """What multiplies an epoch from the left, (channels, channels)."""
        identity = torch.eye(len(self.correction), device=self.correction.device)
        return self.correction + identity.to(self.correction.dtype)

    def fit(self, X: Tensor, shrinkage: float) -> None:
        """Learn from X. `shrinkage`, from 0 to 1, limits the gain of the weakest directions."""
        matrix = inv_sqrtm(shrink(channel_covariance(X), shrinkage))
        self.correction = (matrix - torch.eye(len(matrix))).to(self.correction)

    def forward(self, x: Tensor) -> Tensor:
        if not len(self.correction):
            return x
        # Weak directions are small differences of large values, which 16 bits would lose.
        device = x.device.type
        if not torch.amp.is_autocast_available(device):
            return self.matrix @ x
        with torch.autocast(device, enabled=False):
            return self.matrix @ x

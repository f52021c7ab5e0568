"""From epochs of one cap, window and rate to those that a trained network takes."""

import torch
from torch import Tensor, nn

from stacnn.layers.whitening import Whitening


class Bridge(Whitening):
    """Whitens epochs (batch, channels, times), mixes their channels, and resamples them.

    The mix is trained, so that fine-tuning can correct what electrode positions suggested.

    Parameters
    ----------
    shape, network_shape : tuple of int
        The channels and times that it is given, and those that it returns.
    """

    resampling: Tensor

    def __init__(self, shape: tuple[int, int], network_shape: tuple[int, int]) -> None:
        super().__init__(shape[0])
        self.mix = nn.Parameter(torch.eye(network_shape[0], shape[0]))
        self.register_buffer("resampling", torch.eye(shape[1], network_shape[1]))

    @property
    def matrix(self) -> Tensor:
        return self.mix @ super().matrix

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x) @ self.resampling

    def weights_outside(self, name: str, weights: Tensor) -> Tensor:
        """Move `temporal` or `spatial` attention (..., size) to the given times or channels."""
        shares = self.resampling.T if name == "temporal" else self.mix.detach().square()
        moved = weights @ shares.to(weights)
        return moved * weights.sum(-1, keepdim=True) / moved.sum(-1, keepdim=True).clamp_min(1e-12)


def resampling_matrix(times: Tensor, wanted: Tensor) -> Tensor:
    """Return the matrix (times, wanted) that interpolates, and gives 0 outside of `times`.

    Towards a lower rate it averages over neighbours, against aliasing.
    """
    step, wanted_step = times[1] - times[0], wanted[1] - wanted[0]
    weights = (1 - (times[:, None] - wanted).abs() / max(step, wanted_step)).clamp_min(0)
    return (weights / weights.sum(0).clamp_min(1)).float()

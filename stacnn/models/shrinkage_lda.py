"""Shrinkage LDA on every sample of every channel."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers import lda
from stacnn.layers.linalg import leading_directions
from stacnn.models.base import ClosedForm, to_logits


class ShrinkageLDA(ClosedForm):
    """LDA on flattened epochs, with the covariance shrunk as by Ledoit and Wolf (2004).

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    shrinkage : float, optional
        From 0 to 1; by default the weight of Ledoit and Wolf.
    n_classes : int
        The number of classes.
    """

    def __init__(
        self, n_channels: int, n_times: int, shrinkage: float | None = None, n_classes: int = 2
    ) -> None:
        super().__init__()
        self.n_channels = n_channels
        self.lda = lda.ShrinkageLDA(n_channels * n_times, shrinkage, n_classes)

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        self.lda.fit(data.X.flatten(1), data.y)

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(self.lda(x.flatten(1)))

    def spatial_filters(self) -> Tensor:
        return leading_directions(self.lda.weight.reshape(self.n_channels, -1))

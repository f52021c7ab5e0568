"""LDA with a block-Toeplitz noise covariance."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means, contrasts
from stacnn.layers.linalg import leading_directions
from stacnn.layers.scores import score_shape
from stacnn.layers.toeplitz import lag_covariances, solve_block_toeplitz
from stacnn.models.base import ClosedForm, to_logits
from stacnn.utils.errors import check_range


class ToeplitzLDA(ClosedForm):
    """LDA that takes the noise to be stationary (Sosulski and Tangermann, 2022).

    High-pass the signal instead of subtracting a baseline, which breaks that assumption.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    shrinkage : float, optional
        From 0 to 1; by default the weight of Ledoit and Wolf.
    n_classes : int
        The number of classes.
    """

    weight: Tensor
    bias: Tensor

    def __init__(
        self, n_channels: int, n_times: int, shrinkage: float | None = None, n_classes: int = 2
    ) -> None:
        super().__init__()
        if shrinkage is not None:
            check_range("model.shrinkage", shrinkage, 0, 1)
        self.shrinkage, self.n_classes = shrinkage, n_classes
        self.register_buffer("weight", torch.zeros(*score_shape(n_classes), n_channels, n_times))
        self.register_buffer("bias", torch.zeros(score_shape(n_classes)))

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        X = data.X.double()
        means = class_means(X, data.y, self.n_classes)
        difference, midpoint = contrasts(means)
        blocks = lag_covariances(X - means[data.y], self.shrinkage)
        weight = solve_block_toeplitz(blocks, difference)
        self.weight.copy_(weight)
        self.bias.copy_(-(weight * midpoint).sum((-2, -1)))

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(x.flatten(1) @ self.weight.flatten(-2).t() + self.bias)

    def spatial_filters(self) -> Tensor:
        return leading_directions(self.weight.movedim(-2, 0).flatten(1))

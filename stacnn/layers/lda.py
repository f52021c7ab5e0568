"""Linear discriminant analysis on feature vectors."""

import torch
from torch import Tensor, nn

from stacnn.errors import StacnnError, check_range
from stacnn.layers.linalg import ledoit_wolf, shrink, solve_psd


def class_means(values: Tensor, y: Tensor) -> Tensor:
    """Return the mean of the non-targets and of the targets, (2, ...)."""
    targets = int((y == 1).sum())
    if targets in (0, len(y)):
        raise StacnnError(
            f"Fitting needs both classes, but {targets} of the {len(y)} training epochs are "
            "targets. Check data.target and data.nontarget, or train on more data."
        )
    return torch.stack([values[y == 0].mean(0), values[y == 1].mean(0)])


class ShrinkageLDA(nn.Module):
    """Maps features (batch, n_features) to log-likelihood ratios (batch,), with no prior term.

    `shrinkage` runs from 0, ordinary LDA, to 1; None takes the weight of Ledoit and Wolf (2004).
    """

    weight: Tensor
    bias: Tensor

    def __init__(self, n_features: int, shrinkage: float | None = None) -> None:
        super().__init__()
        if shrinkage is not None:
            check_range("model.shrinkage", shrinkage, 0, 1)
        self.shrinkage = shrinkage
        self.register_buffer("weight", torch.zeros(n_features))
        self.register_buffer("bias", torch.zeros(()))

    @torch.no_grad()
    def fit(self, features: Tensor, y: Tensor) -> "ShrinkageLDA":
        """Learn from features (epochs, any number) and labels (epochs,), 1 the target."""
        features = features.double()
        means = class_means(features, y)
        covariance, best = ledoit_wolf(features - means[y.long()])
        covariance = shrink(covariance, best if self.shrinkage is None else self.shrinkage)
        weight = solve_psd(covariance, means[1] - means[0])
        self.weight = weight.to(self.weight)
        self.bias = (-weight @ means.mean(0)).to(self.bias)
        return self

    def forward(self, features: Tensor) -> Tensor:
        return features.to(self.weight.dtype) @ self.weight + self.bias

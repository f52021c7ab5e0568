"""Linear discriminant analysis on feature vectors."""

import torch
from torch import Tensor, nn

from stacnn.common.errors import StacnnError, check_range
from stacnn.layers.linalg import RANK_TOLERANCE, best_shrinkage, smaller_gram, solve_psd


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
        residuals, difference = features - means[y.long()], means[1] - means[0]
        n, p = residuals.shape
        gram = smaller_gram(residuals)
        amount = best_shrinkage(residuals, gram) if self.shrinkage is None else self.shrinkage
        ridge = amount * gram.trace() / (n * p)
        system = (1 - amount) / n * gram
        system.diagonal().add_(ridge)
        if n >= p:
            weight = solve_psd(system, difference)
        elif ridge > 0:  # Woodbury's identity: the system is as large as the epochs are many
            seen = residuals.T @ solve_psd(system, residuals @ difference)
            weight = (difference - (1 - amount) / n * seen) / ridge
        else:
            inverse = torch.linalg.pinv(residuals, rtol=RANK_TOLERANCE**0.5)
            weight = n * inverse @ (inverse.T @ difference)
        self.weight = weight.to(self.weight)
        self.bias = (-weight @ means.mean(0)).to(self.bias)
        return self

    def forward(self, features: Tensor) -> Tensor:
        return features.to(self.weight.dtype) @ self.weight + self.bias

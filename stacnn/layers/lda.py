"""Linear discriminant analysis on feature vectors."""

import torch
from torch import Tensor, nn

from stacnn.layers.linalg import RANK_TOLERANCE, best_shrinkage, smaller_gram, solve_psd
from stacnn.layers.scores import score_shape
from stacnn.utils.errors import StacnnError, check_range


def class_means(values: Tensor, y: Tensor, n_classes: int = 2) -> Tensor:
    """Return the mean of each class, (classes, ...). Of two, the non-targets come first."""
    members = [y == label for label in range(n_classes)]
    if absent := [label for label, rows in enumerate(members) if not rows.any()]:
        if n_classes > 2:
            raise StacnnError(
                f"Fitting needs every class, and no training epoch is of class {absent[0]}."
            )
        raise StacnnError(
            f"Fitting needs both classes, but {int(members[1].sum())} of the {len(y)} training "
            "epochs are targets. Check data.target and data.nontarget, or train on more data."
        )
    return torch.stack([values[rows].mean(0) for rows in members])


def contrasts(means: Tensor) -> tuple[Tensor, Tensor]:
    """Return the difference that each score is to find, and the point at which that score is 0.

    Of two class means these are their difference and midpoint. Of more, each mean is set against
    the mean of all, which gives both results a first axis for the classes.
    """
    centre = means.mean(0)
    if len(means) == 2:
        return means[1] - means[0], centre
    return means - centre, (means + centre) / 2


class ShrinkageLDA(nn.Module):
    """Maps features (batch, n_features) to scores: log-likelihood ratios, with no prior term.

    `shrinkage` runs from 0, ordinary LDA, to 1; None takes the weight of Ledoit and Wolf (2004).
    """

    weight: Tensor
    bias: Tensor

    def __init__(self, n_features: int, shrinkage: float | None = None, n_classes: int = 2) -> None:
        super().__init__()
        if shrinkage is not None:
            check_range("model.shrinkage", shrinkage, 0, 1)
        self.shrinkage, self.n_classes = shrinkage, n_classes
        self.register_buffer("weight", torch.zeros(n_features, *score_shape(n_classes)))
        self.register_buffer("bias", torch.zeros(score_shape(n_classes)))

    @torch.no_grad()
    def fit(self, features: Tensor, y: Tensor) -> "ShrinkageLDA":
        """Learn from features (epochs, any number) and labels (epochs,)."""
        features = features.double()
        means = class_means(features, y, self.n_classes)
        difference, midpoint = (values.t() for values in contrasts(means))
        residuals = features - means[y.long()]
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
        self.weight = weight.to(self.weight).contiguous()
        self.bias = -(weight * midpoint).sum(0).to(self.bias)
        return self

    def forward(self, features: Tensor) -> Tensor:
        return features.to(self.weight.dtype) @ self.weight + self.bias

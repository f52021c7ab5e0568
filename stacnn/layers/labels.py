"""Labels, which are classes (batch,) or, with a teacher, probabilities (batch, classes)."""

import torch
from torch import Tensor
from torch.nn import functional as F


def as_probabilities(y: Tensor, n_classes: int = 2) -> Tensor:
    """Return labels of either kind as probabilities (batch, classes)."""
    return y if y.ndim == 2 else F.one_hot(y.long(), n_classes).float()


def as_classes(y: Tensor) -> Tensor:
    """Return labels of either kind as classes (batch,), drawn at random from probabilities."""
    return torch.multinomial(y, 1)[:, 0] if y.ndim == 2 else y


def repeated_classes(probabilities: Tensor, count: int) -> Tensor:
    """Return `count` classes for each epoch (count, batch), in the shares of its probabilities."""
    quantiles = (torch.arange(count, device=probabilities.device) + 0.5) / count
    return (quantiles[:, None, None] > probabilities.cumsum(1)[:, :-1]).sum(2)

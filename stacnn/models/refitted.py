"""What networks with a closed-form classifier have in common."""

from collections.abc import Callable

import torch
from torch import Tensor

_CHUNK = 256


def can_be_fitted(y: Tensor, n_classes: int = 2) -> bool:
    """Tell whether labels, of either kind, have the two epochs a class that a covariance needs."""
    counts = y.sum(0) if y.ndim == 2 else y.bincount(minlength=n_classes)
    return bool(counts.min() >= 2)


def no_loss(features: Tensor) -> Tensor:
    """Return a zero that can be differentiated, for a batch that teaches nothing."""
    return 0 * features.sum()


@torch.no_grad()
def in_chunks(function: Callable[[Tensor], Tensor], X: Tensor, device: torch.device) -> Tensor:
    """Apply `function` to a whole training set without holding all of its activations."""
    return torch.cat([function(chunk.to(device)) for chunk in X.split(_CHUNK)])

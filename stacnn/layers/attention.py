"""The attention of STA-CNN (Chen et al. 2022, equations 1 and 3), and checks of its maps."""

import torch
from torch import Tensor, nn

from stacnn.layers.linalg import channel_covariance, inv_sqrtm, shrink
from stacnn.layers.scores import scored_classes

_PERMUTATIONS = 199


class Attention(nn.Module):
    """Turns averages (..., size) into weights (..., size) that sum to one.

    Parameters
    ----------
    size : int
        The number of times or channels.
    reduction : int
        How many times narrower the hidden layer is.
    """

    def __init__(self, size: int, reduction: int) -> None:
        super().__init__()
        hidden = max(1, size // reduction)
        self.reduce = nn.Linear(size, hidden)
        self.expand = nn.Linear(hidden, size)

    def forward(self, averages: Tensor) -> Tensor:
        logits = self.expand(self.reduce(averages).tanh())
        return logits.softmax(dim=-1, dtype=averages.dtype)

    def along_first_axis(self, averages: Tensor) -> Tensor:
        """Like calling it, for averages (size, ...), which is how the fast path lays them out."""
        hidden = torch.addmm(self.reduce.bias[:, None], self.reduce.weight, averages.flatten(1))
        logits = torch.addmm(self.expand.bias[:, None], self.expand.weight, hidden.tanh())
        return logits.softmax(dim=0).view_as(averages)


def activation_pattern(X: Tensor, scores: Tensor, weights: Tensor | None = None) -> Tensor:
    """Return the covariance of the signal with the standardised score (Haufe et al. 2014).

    Parameters
    ----------
    X : Tensor, shape (epochs, channels, times)
    scores : Tensor, shape (epochs,) or (epochs, classes)
    weights : Tensor, shape (epochs,), optional
        How much each epoch counts.

    Returns
    -------
    Tensor, shape (channels, times) or (classes, channels, times)
        In the unit of X. Zero if the scores are all the same.
    """
    if scores.ndim == 2:
        return torch.stack([activation_pattern(X, own, weights) for own in scores.T])
    if scores.min() == scores.max():
        return torch.zeros_like(X[0])
    weights = torch.ones_like(scores) if weights is None else weights
    weights, scores = weights.double() / weights.double().sum(), scores.double()
    centred = scores - weights @ scores
    spread = (weights @ centred.square()).sqrt()
    return torch.tensordot((weights * centred / spread).to(X.dtype), X, 1)


def classes_differ(X: Tensor, y: Tensor) -> bool:
    """Test whether the class averages of epochs (epochs, channels, times) differ, at p = 0.01.

    The statistic is the energy of their difference, whitened over channels and over times, and is
    compared with that under permuted labels. Torch's global generator is left alone.
    """
    generator = torch.Generator().manual_seed(0)
    labels = torch.stack([y == k for k in scored_classes(max(2, int(y.max()) + 1))]).to(X.dtype)
    labels = labels - labels.mean(1, keepdim=True)
    orders = [torch.randperm(len(y), generator=generator) for _ in range(_PERMUTATIONS)]
    labellings = torch.cat([labels, *(labels[:, order] for order in orders)])
    differences = torch.tensordot(labellings, X, 1)
    for _ in ("channels", "times"):
        sphere = inv_sqrtm(shrink(channel_covariance(differences), 0.05))
        differences = (sphere.to(X.dtype) @ differences).mT
    energies = differences.square().sum((1, 2)).view(-1, len(labels)) @ (1 / labels.var(1))
    return int((energies >= energies[0]).sum()) <= 0.01 * len(energies)


def powers_differ(X: Tensor, y: Tensor) -> bool:
    """Test, as `classes_differ` does, whether the classes differ in power of any phase."""
    # Differencing keeps slow noise from hiding a rhythm.
    return X.shape[2] > 1 and classes_differ(X.diff().square(), y)

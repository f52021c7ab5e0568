"""Bayesian linear discriminant analysis (Hoffmann et al. 2008)."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stacnn.layers.fitted import Fitted
from stacnn.layers.lda import class_means
from stacnn.layers.linalg import RANK_TOLERANCE
from stacnn.utils.errors import StacnnError
from stacnn.utils.memory import check_memory

_MAX_ROUNDS = 500
_TOLERANCE = 1e-6
# Limits on alpha / beta, relative to the largest eigenvalue. The evidence has its maximum at
# infinity for features that carry nothing, and at zero for features that fit exactly.
_RIDGE_LIMITS = (1e-8, 1e4)


class _Posterior(NamedTuple):
    alpha: float  # precision of the prior on the weights
    beta: float  # precision of the noise
    values: Tensor  # (rank,) eigenvalues of the features' scatter
    basis: Tensor  # (features, rank)
    weight: Tensor  # (features,)


class BLDA(Fitted):
    """Bayesian LDA (Hoffmann et al. 2008), from features (batch, n_features) to scores (batch,).

    Regresses the labels on the centred features under a Gaussian prior whose strength maximises
    the evidence, so nothing needs tuning. `fit` stores the posterior, and `forward` is then
    linear. `leave_one_out` and `log_evidence` fit a batch afresh and are differentiable through
    that fit, to train the layers in front.

    The regression targets are N / N_targets and -N / N_nontargets. Scores are on that scale, and
    `threshold` is the midpoint of the training classes' mean scores.

    Parameters
    ----------
    n_features : int
        The width of the input, until `fit` sees another.
    """

    mean: Tensor
    weight: Tensor
    threshold: Tensor
    alpha: Tensor
    beta: Tensor
    basis: Tensor
    basis_variance: Tensor
    noise_variance: Tensor

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(n_features))
        self.register_buffer("weight", torch.zeros(n_features))
        self.register_buffer("threshold", torch.zeros(()))
        self.register_buffer("alpha", torch.ones(()))
        self.register_buffer("beta", torch.ones(()))
        self.register_buffer("basis", torch.zeros(n_features, 0))
        self.register_buffer("basis_variance", torch.zeros(0))
        self.register_buffer("noise_variance", torch.ones(()))

    @torch.no_grad()
    def fit(self, features: Tensor, y: Tensor) -> "BLDA":
        """Learn from `features` (epochs, any number) and labels `y` (epochs,), 1 the target."""
        check_memory(
            8 * (3 * features.numel() + 3 * min(features.shape) ** 2),
            f"BLDA on {features.shape[-1]} features",
            "Lower data.sfreq, or use fewer channels or epochs.",
        )
        centred, targets = _regression_problem(features, y)
        alpha, beta, values, basis, weight = _maximise_evidence(centred, targets)
        learned = {
            "mean": features.double().mean(0),
            "weight": weight,
            "threshold": class_means(centred @ weight, y).mean(),
            "alpha": weight.new_tensor(alpha),
            "beta": weight.new_tensor(beta),
            "basis": basis,
            "basis_variance": 1 / (beta * values + alpha),
            "noise_variance": weight.new_tensor((1 + 1 / len(y)) / beta),
        }
        for name, value in learned.items():
            setattr(self, name, value.to(self.weight).contiguous())
        return self

    def forward(self, features: Tensor) -> Tensor:
        return (features.to(self.weight.dtype) - self.mean) @ self.weight

    def variance(self, features: Tensor) -> Tensor:
        """Return the predictive variance (batch,), which grows away from the training data."""
        centred = features.to(self.weight.dtype) - self.mean
        seen = centred @ self.basis
        unseen = centred - seen @ self.basis.T
        uncertainty = seen.square() @ self.basis_variance + unseen.square().sum(1) / self.alpha
        return self.noise_variance + uncertainty

    @staticmethod
    def leave_one_out(features: Tensor, y: Tensor) -> Tensor:
        """Score each row of `features` by a fit to the others and their `y`, with one prior."""
        centred, targets = _regression_problem(features, y)
        posterior = _maximise_evidence(centred, targets)
        ridge = posterior.alpha / posterior.beta
        factor = _factor_gram(centred, ridge)
        if centred.shape[1] < len(y):
            whitened = torch.linalg.solve_triangular(factor, centred.T, upper=False)
            residuals = targets - whitened.T @ (whitened @ targets)
            unexplained = 1 - whitened.square().sum(0)
        else:
            complement = ridge * torch.cholesky_inverse(factor)
            residuals, unexplained = complement @ targets, complement.diagonal()
        return (targets - residuals / (unexplained - 1 / len(y))).to(features.dtype)

    @staticmethod
    def log_evidence(features: Tensor, y: Tensor) -> Tensor:
        """Return the log probability of `y` given `features`, up to a constant for each N."""
        centred, targets = _regression_problem(features, y)
        # What is found by maximising contributes nothing to the gradient, so it can be constant.
        alpha, beta, _, _, weight = _maximise_evidence(centred, targets)
        factor = _factor_gram(centred, alpha / beta)
        misfit = beta * (targets - centred @ weight).square().sum() + alpha * weight.square().sum()
        complexity = (factor.diagonal().square() * beta / alpha).log().sum()
        constant = (len(y) - 1) * math.log(beta / (2 * math.pi))
        return ((constant - misfit - complexity) / 2).to(features.dtype)


def regression_targets(y: Tensor) -> Tensor:
    """Return the values (epochs,) that BLDA regresses on, which add up to zero.

    `y` is labels (epochs,), or a teacher's probabilities (epochs, 2).
    """
    is_target = (y[:, 1] if y.ndim == 2 else y == 1).double()
    if y.ndim == 1:
        class_means(is_target, y)  # refuses a single class
    share = is_target.mean()
    return is_target / share - (1 - is_target) / (1 - share)


def _regression_problem(features: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    if features.ndim != 2 or len(features) != len(y):
        raise StacnnError(
            "BLDA takes features (epochs, features) and one label an epoch; got shapes "
            f"{tuple(features.shape)} and {tuple(y.shape)}."
        )
    if not features.isfinite().all():
        raise StacnnError(
            "BLDA was given features that are not finite. If a network made them, its training "
            "diverged: lower training.lr."
        )
    features = features.double()
    return features - features.mean(0), regression_targets(y)


def _gram(centred: Tensor) -> Tensor:
    """Return the smaller of X'X and XX', which have the same positive eigenvalues."""
    return centred.T @ centred if centred.shape[1] < len(centred) else centred @ centred.T


def _factor_gram(centred: Tensor, ridge: float) -> Tensor:
    gram = _gram(centred)
    return torch.linalg.cholesky(gram + torch.diag(gram.new_full((len(gram),), ridge)))


@torch.no_grad()
def _maximise_evidence(centred: Tensor, targets: Tensor) -> _Posterior:
    values, basis = torch.linalg.eigh(_gram(centred))
    keep = values > RANK_TOLERANCE * values[-1].clamp_min(0)
    values, basis = values[keep], basis[:, keep]
    if centred.shape[1] >= len(centred):
        basis = centred.T @ basis * values.rsqrt()
    projected = targets @ centred @ basis
    alpha, beta = _precisions(
        values.cpu().numpy(), projected.cpu().numpy(), float(targets.square().sum()), len(targets)
    )
    return _Posterior(alpha, beta, values, basis, basis @ (projected / (values + alpha / beta)))


def _precisions(
    values: np.ndarray, projected: np.ndarray, energy: float, n: int
) -> tuple[float, float]:
    """Run MacKay's updates in the eigenbasis, where a round costs a few vector operations."""
    if not len(values):
        return 1.0, (n - 1) / energy
    lowest, highest = (limit * values[-1] for limit in _RIDGE_LIMITS)
    explainable = projected**2 / values
    floor = max(energy - explainable.sum(), 0.0)
    ridge = values.mean()
    for _ in range(_MAX_ROUNDS):
        kept = values / (values + ridge)
        effective = kept.sum()
        beta = (n - 1 - effective) / (floor + explainable @ (1 - kept) ** 2)
        weight_energy = (explainable / values) @ kept**2
        wanted = effective / (beta * weight_energy) if weight_energy > 0 else highest
        previous, ridge = ridge, min(max(wanted, lowest), highest)
        if abs(ridge - previous) <= _TOLERANCE * previous:
            break
    beta = (n - 1) / (floor + explainable @ (ridge / (values + ridge)))
    return float(ridge * beta), float(beta)

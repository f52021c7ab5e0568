"""Spatial-temporal discriminant analysis."""

import logging

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import ShrinkageLDA, class_means
from stacnn.layers.linalg import check_not_flat, generalised_eigh, shrink
from stacnn.models.base import ClosedForm, to_logits
from stacnn.utils.errors import check_range

logger = logging.getLogger(__name__)


class STDA(ClosedForm):
    """Spatial-temporal discriminant analysis (Zhang et al. 2013).

    Alternates Fisher projections over time and channels, then applies LDA.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    n_components : int
        The number of spatial projections, and of temporal ones.
    max_sweeps : int
        The most alternations.
    shrinkage : float
        Of the scatter matrices, from 0 to 1. The paper has none, but then many channels and few
        epochs separate by chance.
    n_classes : int
        The number of classes.
    """

    spatial: Tensor
    temporal: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_components: int = 2,
        max_sweeps: int = 200,
        shrinkage: float = 0.05,
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        check_range("model.n_components", n_components, 1, integer=True)
        check_range("model.max_sweeps", max_sweeps, 1, integer=True)
        check_range("model.shrinkage", shrinkage, 0, 1)
        self.n_components, self.max_sweeps, self.shrinkage = n_components, max_sweeps, shrinkage
        self.register_buffer("spatial", torch.zeros(1, n_channels))
        self.register_buffer("temporal", torch.zeros(n_times, 1))
        self.lda = ShrinkageLDA(1, shrinkage=0, n_classes=n_classes)

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        X = data.X.double()
        X = X - X.mean(0)
        temporal = self._discriminants(X.mT, data.y)
        spatial = self._discriminants(X @ temporal, data.y)
        for _ in range(self.max_sweeps - 1):
            before = temporal, spatial
            temporal = self._discriminants((spatial.T @ X).mT, data.y)
            spatial = self._discriminants(X @ temporal, data.y)
            if _settled(before[0], temporal) and _settled(before[1], spatial):
                break
        else:
            logger.warning("STDA had not settled after model.max_sweeps=%d.", self.max_sweeps)
        self.spatial = spatial.T.to(self.spatial).contiguous()
        self.temporal = temporal.to(self.temporal).contiguous()
        self.lda.fit(self._features(data.X), data.y)

    def _discriminants(self, centred: Tensor, y: Tensor) -> Tensor:
        """Return Fisher's projections (n, components) of matrices (epochs, n, any)."""
        n_classes = self.lda.n_classes
        shares = y.bincount(minlength=n_classes).to(centred) / len(y)
        means = class_means(centred, y, n_classes)
        between = torch.einsum("k,kim,kjm->ij", shares, means, means)
        total = torch.einsum("eim,ejm->ij", centred, centred) / len(y)
        check_not_flat(total)
        vectors = generalised_eigh(between, shrink(total, self.shrinkage))[1]
        # Each class after the first adds no more directions than the matrices have columns.
        vectors = vectors[:, : min(self.n_components, (n_classes - 1) * centred.shape[2])]
        # A common scale is arbitrary, and would drift from one projection to the other.
        return vectors / vectors.norm()

    def _features(self, x: Tensor) -> Tensor:
        return (self.spatial @ x @ self.temporal).flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(self.lda(self._features(x)))

    def spatial_filters(self) -> Tensor:
        return self.spatial


def _settled(old: Tensor, new: Tensor) -> bool:
    return old.shape == new.shape and torch.linalg.matrix_norm(new.abs() - old.abs(), 2) < 1e-5

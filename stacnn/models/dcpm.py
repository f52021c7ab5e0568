"""Discriminative canonical pattern matching."""

from collections.abc import Sequence

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means, contrasts
from stacnn.layers.linalg import channel_covariance, generalised_eigh, inv_sqrtm, signal_basis
from stacnn.layers.scores import to_scores
from stacnn.models.base import ClosedForm, to_logits
from stacnn.utils.errors import StacnnError, check_range


class DCPM(ClosedForm):
    """Discriminative canonical pattern matching (Xu et al. 2018; Xiao et al. 2020).

    Matches spatially filtered epochs with each class's template. The filters whiten the noise, so
    that term 2 has no unit.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    n_components : int, optional
        The number of spatial filters; by default half the rank of the data.
    terms : sequence of int
        The similarities that are summed: 1, correlation; 2, negative squared distance; 3, mean
        canonical correlation; 4 and 5, correlation under the template's and the epoch's canonical
        weights.
    n_classes : int
        The number of classes.
    """

    fewest_times = 4  # it compares the shapes of waves

    filters: Tensor
    templates: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_components: int | None = None,
        terms: Sequence[int] = (1, 2),
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        if n_components is not None:
            check_range("model.n_components", n_components, 1, integer=True)
        if not isinstance(terms, Sequence) or not terms or any(t not in range(1, 6) for t in terms):
            raise StacnnError(f"model.terms must be a list of numbers from 1 to 5; got {terms!r}.")
        self.n_components, self.terms = n_components, sorted(set(terms))
        if self.terms[-1] > 2:
            self.not_exportable = "model.terms 3 to 5 need matrix decompositions, which ONNX lacks"
        self.register_buffer("filters", torch.zeros(1, n_channels))
        self.register_buffer("templates", torch.zeros(n_classes, 1, n_times))

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        X = data.X - data.X.mean(2, keepdim=True)
        means = class_means(X, data.y, len(self.templates)).double()
        residuals = (X[data.y == label] - mean.float() for label, mean in enumerate(means))
        within = torch.stack([*map(channel_covariance, residuals)]).mean(0)
        rank = signal_basis(within).shape[1]
        difference = contrasts(means)[0].movedim(-2, 0).flatten(1)
        vectors = generalised_eigh(difference @ difference.T, within)[1]
        count = min(self.n_components or max(1, round(rank / 2)), max(1, X.shape[2] - 1))
        filters = vectors[:, :count].T
        self.filters = filters.to(self.filters).contiguous()
        self.templates = (filters @ means).to(self.templates)

    def similarities(self, x: Tensor, label: int) -> dict[int, Tensor]:
        """Return the terms (batch,) by number, between epochs `x` and the template of `label`."""
        sources = self.filters @ (x - x.mean(2, keepdim=True))
        template = self.templates[label]
        found = {
            1: _correlation(template, sources),
            2: -(template - sources).square().mean(1).sum(1) / max(1, x.shape[2] - 1),
        }
        if self.terms[-1] > 2:
            found |= {
                term: value.to(x.dtype)
                for term, value in _canonical_terms(template.double(), sources.double()).items()
            }
        return found

    def forward(self, x: Tensor) -> Tensor:
        found = [self.similarities(x, label) for label in range(len(self.templates))]
        scores = [to_scores(torch.stack([own[t] for own in found], dim=1)) for t in self.terms]
        return to_logits(torch.stack(scores).sum(0))

    def spatial_filters(self) -> Tensor:
        return self.filters


def _correlation(a: Tensor, b: Tensor) -> Tensor:
    """Correlate whole matrices (..., rows, times) whose rows have no mean."""
    energy = a.square().sum((-2, -1)) * b.square().sum((-2, -1))
    return (a * b).sum((-2, -1)) / energy.sqrt().clamp_min(1e-20)


def _canonical_terms(template: Tensor, sources: Tensor) -> dict[int, Tensor]:
    template_root, source_root = inv_sqrtm(template @ template.T), inv_sqrtm(sources @ sources.mT)
    left, correlations, right = torch.linalg.svd(
        template_root @ template @ sources.mT @ source_root
    )
    kept = max(1, round(len(template) / 2))
    template_side, source_side = left.mT[:, :kept] @ template_root, right[:, :kept] @ source_root
    return {
        3: correlations[:, :kept].mean(1),
        4: _correlation(template_side @ template, template_side @ sources),
        5: _correlation(source_side @ template, source_side @ sources),
    }

"""What the decoders that apply Bayesian LDA to spatially filtered signals have in common."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.blda import BLDA
from stacnn.layers.lda import class_means
from stacnn.models.base import ClosedForm, to_logits


class FilteredBLDA(ClosedForm):
    """Spatial filters, the same for both classes, then BLDA on the samples from `first` on."""

    filters: Tensor

    def __init__(self, n_channels: int, n_times: int, first: int = 0) -> None:
        super().__init__()
        self.first = first
        self.register_buffer("filters", torch.zeros(1, n_channels))
        self.blda = BLDA(n_times - first)

    def find_filters(self, data: FitData) -> Tensor:
        """Return channel weights (components, channels)."""
        raise NotImplementedError

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        class_means(data.y.double(), data.y)  # refuses a single class
        self.filters = self.find_filters(data).to(self.filters).contiguous()
        self.blda.fit(self._features(data.X), data.y)

    def _features(self, x: Tensor) -> Tensor:
        return (self.filters @ x[:, :, self.first :]).flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(self.blda(self._features(x)) - self.blda.threshold)

    def spatial_filters(self) -> Tensor:
        return self.filters

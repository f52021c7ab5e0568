"""More than two classes for a closed-form model that knows only targets and non-targets."""

import copy
from dataclasses import replace

import torch
from torch import Tensor, nn

from stacnn.data.fitdata import FitData
from stacnn.layers.scores import to_scores
from stacnn.models.base import ClosedForm


class OneAgainstRest(ClosedForm):
    """A copy of `model` for each class, which is fitted with that class as its target."""

    def __init__(self, model: ClosedForm, n_classes: int) -> None:
        super().__init__()
        self.copies = nn.ModuleList(copy.deepcopy(model) for _ in range(n_classes))

    @property
    def _models(self) -> list[ClosedForm]:
        return [model for model in self.copies if isinstance(model, ClosedForm)]

    def fit(self, data: FitData) -> None:
        for label, model in enumerate(self._models):
            model.fit(replace(data, y=(data.y == label).long()))

    def forward(self, x: Tensor) -> Tensor:
        scores = torch.stack([to_scores(model(x)) for model in self._models], dim=1)
        # A class lies further from the rest than from the mean of all, which a logit is about.
        return scores * (1 - 1 / len(self.copies))

    def spatial_filters(self) -> Tensor | None:
        """Return each class's first filter, then each one's second, and so on."""
        found = [own for model in self._models if (own := model.spatial_filters()) is not None]
        if not found:
            return None
        count = min(map(len, found))
        return torch.stack([own[:count] for own in found], dim=1).flatten(0, 1)


def for_classes(model: ClosedForm, n_classes: int) -> ClosedForm:
    """Return a model of two classes as one of `n_classes`."""
    return model if n_classes == 2 else OneAgainstRest(model, n_classes)

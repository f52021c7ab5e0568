"""Ranking channels and selections by a fit to training data."""

import numpy as np
import torch

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import units
from stacnn.models.abilities import RatesSelections
from stacnn.models.base import Model
from stacnn.training.pipeline import Pipeline


@torch.no_grad()
def rank_channels(pipeline: Pipeline, train: EpochSet) -> list[int]:
    """Order channels by their weight in the spatial filters, or else by the ERP difference.

    A filter counts by how well its output separates the classes. If all counted alike, a full set
    of orthogonal filters would give every channel the same weight.
    """
    X, y = pipeline.front.transform(train.X), torch.tensor(train.y)
    filters = pipeline.model.spatial_filters() if isinstance(pipeline.model, Model) else None
    if filters is None:
        weight = _variance_between_classes(X, y)
    else:
        filters = torch.nn.functional.normalize(filters.to(X), dim=1)
        outputs = filters @ X
        separation = _variance_between_classes(outputs, y) / outputs.var((0, 2)).clamp_min(1e-20)
        weight = separation @ filters.square()
    return [pipeline.front.keep[index] for index in weight.argsort(descending=True, stable=True)]


def _variance_between_classes(X: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    """Return, for each row of the epochs (epochs, rows, times), how much the class means differ."""
    return torch.stack([X[y == label].mean(0) for label in y.unique()]).var(0).sum(1)


@torch.no_grad()
def rate_selections(pipeline: Pipeline, train: EpochSet) -> np.ndarray:
    """Return, in time order, how well each selection follows the model fitted to them all."""
    if isinstance(pipeline.model, RatesSelections):
        return pipeline.model.selection_quality(pipeline.fit_data(train)).numpy()
    unit, scores = units(train, np.arange(len(train))), pipeline.score(train.X)
    means = [
        np.bincount(unit, scores * own) / np.maximum(np.bincount(unit, own), 1)
        for own in (train.y == 0, train.y == 1)
    ]
    return means[1] - means[0]

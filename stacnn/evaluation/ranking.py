"""Ranking channels and selections by a fit to training data."""

import numpy as np
import torch

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import units
from stacnn.models.abilities import RatesSelections
from stacnn.models.base import Model
from stacnn.pipeline import Pipeline


@torch.no_grad()
def rank_channels(pipeline: Pipeline, train: EpochSet) -> list[int]:
    """Order channels by their weight in the spatial filters, or else by the ERP difference."""
    filters = pipeline.model.spatial_filters() if isinstance(pipeline.model, Model) else None
    if filters is None:
        X, y = pipeline.front.transform(train.X), torch.tensor(train.y)
        weight = (X[y == 1].mean(0) - X[y == 0].mean(0)).square().sum(1)
    else:
        weight = torch.nn.functional.normalize(filters, dim=1).square().sum(0)
    return [pipeline.front.keep[index] for index in weight.argsort(descending=True, stable=True)]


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

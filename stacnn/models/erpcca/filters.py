"""From covariance sums to spatial filters and canonical waves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stacnn.layers.cca import Canonical, canonical, significance
from stacnn.layers.linalg import shrink
from stacnn.models.erpcca.moments import Moments
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import check_flag

_NO_CORRELATION = 1e-6


class Solution(NamedTuple):
    filters: Tensor  # (components, channels)
    waves: Tensor  # (2, components, times): after a non-target and after a target
    correlations: Tensor  # (components,)


@dataclass(frozen=True)
class FilterDesign:
    """Which model signals to correlate with, and which components to keep."""

    model_signal: str
    balance: bool
    centre: bool
    n_components: int | None
    p_value: float | None
    min_correlation: float
    shrinkage: float
    best_channels: int | None

    def __post_init__(self) -> None:
        check_choice("model.model_signal", self.model_signal, ("impulse", "average"))
        check_flag("model.balance", self.balance)
        check_range("model.min_correlation", self.min_correlation, 0, 1)
        check_range("model.shrinkage", self.shrinkage, 0, 1)
        for option in ("n_components", "best_channels"):
            if getattr(self, option) is not None:
                check_range(f"model.{option}", getattr(self, option), 1, integer=True)
        if self.p_value is not None:
            check_range("model.p_value", self.p_value, 0, 1)
            if self.shrinkage:
                raise StacnnError(
                    "The test behind model.p_value does not hold with model.shrinkage. "
                    "Set model.p_value=null or model.shrinkage=0."
                )

    def solve(self, moments: Moments, contrast: bool) -> Solution:
        solution = self._solve(moments, contrast, torch.ones_like(moments.x))
        if self.best_channels is None or self.best_channels >= len(moments.x):
            return solution
        spread = (moments.xx.diagonal() - moments.x.square() / moments.n).clamp_min(0).sqrt()
        best = (solution.filters.abs().amax(0) * spread).topk(self.best_channels).indices
        return self._solve(moments, contrast, torch.zeros_like(moments.x).index_fill_(0, best, 1))

    def _solve(self, moments: Moments, contrast: bool, used: Tensor) -> Solution:
        shapes = self._shapes(moments, contrast, used)
        xx, xy, yy = moments.covariances(shapes)
        if self.shrinkage:
            xx = shrink(xx, self.shrinkage)
        found = canonical(xx * used.outer(used), xy * used[:, None], yy)
        if not len(found.correlations):
            raise StacnnError(
                "ERPCCA found no variance in the training epochs. Check that the channels carry "
                "a signal and that data.tmin to data.tmax spans several samples."
            )
        k = self._count_components(found, float(moments.n))
        waves = (shapes @ found.B[:, :k]).unflatten(0, (2, -1)).mT
        return Solution(found.A[:, :k].T * used, waves, found.correlations[:k])

    def _shapes(self, moments: Moments, contrast: bool, used: Tensor) -> Tensor:
        """Return the model signals after a non-target and after a target, (2 * times, signals)."""
        if self.model_signal == "impulse":
            nontarget = target = torch.diag(moments.d.new_ones(len(moments.d) // 2))
        else:
            nontarget, target = (moments.class_averages() * used).chunk(2)
        if self.centre:
            # A baseline adds its own noise to every sample of an epoch. With contrast, a
            # constant wave would fit that noise better than any wave fits the response.
            nontarget, target = nontarget - nontarget.mean(0), target - target.mean(0)
        # Unless the classes weigh the same, the response that they share does not cancel.
        weight = moments.class_ratio() if self.balance else 1.0
        return torch.cat([-weight * contrast * nontarget, target])

    def _count_components(self, found: Canonical, n_samples: float) -> int:
        """Count the leading components that meet every limit; the first is always kept."""
        keep = found.correlations.cpu().numpy() >= max(self.min_correlation, _NO_CORRELATION)
        if self.p_value is not None:
            keep &= significance(found.correlations, found.ranks, n_samples).p_chi2 < self.p_value
        return max(1, int(np.cumprod(keep)[: self.n_components].sum()))

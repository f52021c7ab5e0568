"""Blending three views of an epoch."""

import numpy as np
import torch
from scipy import fft, linalg, optimize, special
from torch import Tensor

from stacnn.layers.scores import in_pairs
from stacnn.models.auto.band_power import BandPower
from stacnn.models.auto.matched_filter import MatchedFilter
from stacnn.models.auto.white_riemann import WhiteRiemann
from stacnn.models.base import ClosedForm, Ensemble
from stacnn.models.one_against_rest import for_classes
from stacnn.utils.errors import check_range

# The first two members see the same response, so they share one vote. Power is other evidence.
_EXPECTED_WEIGHTS = np.array([0.65, 0.35, 0.5])
_WEIGHT_SPREAD = 0.2


class Auto(Ensemble):
    """A blend of a matched filter, whitened Riemann and band power. See docs/models.md.

    Its members are fitted on folds, so train it through `ERPClassifier` or `stacnn train`.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        Its rate in Hz.
    max_sfreq : float
        Faster epochs are first resampled to this rate, in Hz.
    n_classes : int
        The number of classes.
    """

    weights: Tensor
    resample: Tensor | None

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        sfreq: float = 64.0,
        max_sfreq: float = 64.0,
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        check_range("model.max_sfreq", max_sfreq, 0, exclusive=True)
        kept = min(n_times, max(2, round(n_times * max_sfreq / sfreq)))
        resample = None
        if kept < n_times:
            matrix = fft.idct(fft.dct(np.eye(n_times), norm="forward"), n=kept, norm="forward")
            resample = torch.from_numpy(matrix).float()
        self.register_buffer("resample", resample, persistent=False)
        self.register_buffer("weights", torch.from_numpy(_EXPECTED_WEIGHTS).float())
        rate = sfreq * kept / n_times
        self.linear = MatchedFilter(n_channels, kept, rate, n_classes)
        self.covariance = WhiteRiemann(n_channels, kept, n_classes=n_classes)
        self.power = for_classes(BandPower(n_channels, kept, rate), n_classes)

    def members(self) -> list[ClosedForm]:
        return [self.linear, self.covariance, self.power]

    def view(self, index: int, x: Tensor) -> Tensor:
        return x if self.resample is None else x @ self.resample

    def combine(self, held_out: Tensor, y: Tensor) -> None:
        """Fit a logistic regression whose positive weights have a prior at the expected ones.

        Scores are not standardised: a member that has found nothing then adds nothing.
        """
        pairs = in_pairs(held_out.double().cpu().numpy(), y.cpu().numpy(), self.linear.n_classes)
        labels = np.concatenate([pair.y for pair in pairs])
        design = np.c_[
            np.concatenate([pair.scores - pair.scores.mean(0) for pair in pairs]),
            linalg.block_diag(*(np.ones((len(pair.y), 1)) for pair in pairs)),
        ]
        n_members, intercepts = len(_EXPECTED_WEIGHTS), np.zeros(len(pairs))

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            logits = design @ weights
            surprise = np.r_[weights[:n_members] - _EXPECTED_WEIGHTS, intercepts] / _WEIGHT_SPREAD
            value = (np.logaddexp(0, logits) - labels * logits).sum() + surprise @ surprise / 2
            return value, (special.expit(logits) - labels) @ design + surprise / _WEIGHT_SPREAD

        bounds = [(weight / 10, None) for weight in _EXPECTED_WEIGHTS] + [(None, None)] * len(pairs)
        best = optimize.minimize(
            loss, np.r_[_EXPECTED_WEIGHTS, intercepts], jac=True, bounds=bounds
        )
        self.weights.copy_(torch.from_numpy(best.x[:n_members]))

    def blend(self, scores: Tensor) -> Tensor:
        return scores @ self.weights

    def spatial_filters(self) -> Tensor:
        return self.linear.spatial_filters()

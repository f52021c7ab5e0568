"""Turning a model's scores into log-likelihood ratios, from scores on held-out epochs."""

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

# Per standard deviation of the score. It stays positive, so that no ranking is ever flipped.
_LEAST_SLOPE = 0.01


class Calibration(nn.Module):
    slope: Tensor
    intercept: Tensor
    prior: Tensor  # the log odds of a target in training, before any rebalancing
    sequence_gain: Tensor  # evidence per epoch and unit of a whole sequence's score

    def __init__(self) -> None:
        super().__init__()
        for name, value in {"slope": 1, "intercept": 0, "prior": 0, "sequence_gain": 1}.items():
            self.register_buffer(name, torch.tensor(float(value)))

    def fit(self, scores: np.ndarray, y: np.ndarray) -> None:
        """Fit Platt's sigmoid with both classes weighed equally."""
        scores = scores.astype(float)
        centre = (scores[y == 0].mean() + scores[y == 1].mean()) / 2
        spread = scores.std() or 1.0
        z = (scores - centre) / spread
        counts = np.bincount(y)[y]
        # Each label is doubted a little, which keeps separable scores from claiming certainty.
        doubt = 1 / (counts + 2)
        weights = np.r_[1 - doubt, doubt] * np.tile(len(y) / (2 * counts), 2)
        line = LogisticRegression(C=1e4).fit(np.r_[z, z][:, None], np.r_[y, 1 - y], weights)
        slope, offset = line.coef_[0, 0], line.intercept_[0]
        if slope < _LEAST_SLOPE:
            slope, offset = _LEAST_SLOPE, 0.0
        self.slope.fill_(slope / spread)
        self.intercept.fill_(offset - slope * centre / spread)

    def set_prior(self, y: np.ndarray) -> None:
        self.prior.fill_(np.log((y == 1).sum() / (y == 0).sum()))

    def fit_sequences(self, sequence: list[np.ndarray], summed: list[np.ndarray]) -> None:
        """Scale sequence scores, times their length, to the evidence that single epochs add up to.

        The few selections of a calibration are often all decoded rightly, which would leave a
        fit to their labels unbounded.
        """
        a, b = (np.concatenate([v - v.mean() for v in values]) for values in (sequence, summed))
        if a.any():
            self.sequence_gain.fill_(max(a @ b / (a @ a), _LEAST_SLOPE / a.std()))

    def forward(self, scores: Tensor) -> Tensor:
        return self.slope * scores + self.intercept

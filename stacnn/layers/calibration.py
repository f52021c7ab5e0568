"""Turning a model's scores into log-likelihood ratios, from scores on held-out epochs."""

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from stacnn.layers.scores import in_pairs, score_shape, to_scores

# Per standard deviation of the score. It stays positive, so that no ranking is ever flipped.
_LEAST_SLOPE = 0.01


class Calibration(nn.Module):
    slope: Tensor
    intercept: Tensor
    prior: Tensor  # the score of the class frequencies in training, before any rebalancing
    sequence_gain: Tensor  # evidence per epoch and unit of a whole sequence's score

    def __init__(self, n_classes: int = 2) -> None:
        super().__init__()
        self.n_classes = n_classes
        self.register_buffer("slope", torch.tensor(1.0))
        self.register_buffer("intercept", torch.zeros(score_shape(n_classes)))
        self.register_buffer("prior", torch.zeros(score_shape(n_classes)))
        self.register_buffer("sequence_gain", torch.tensor(1.0))

    def fit(self, scores: np.ndarray, y: np.ndarray) -> None:
        """Fit one slope, and an offset for each class, with all classes weighed equally.

        For two classes this is Platt's sigmoid.
        """
        scores, one_hot = scores.astype(float), np.eye(self.n_classes)
        means = np.stack([scores[y == label].mean(0) for label in range(self.n_classes)])
        centre, spread = means.mean(0), scores.std(0).mean() or 1.0
        design, labels, weights = [], [], []
        for pair in in_pairs((scores - centre) / spread, y, self.n_classes):
            offsets = (one_hot[pair.second] - one_hot[pair.first])[1:]
            counts = np.bincount(pair.y)[pair.y]
            # Each label is doubted a little, which keeps separable scores from claiming certainty.
            doubt = 1 / (counts + 2)
            design += [np.c_[pair.scores, np.tile(offsets, (len(counts), 1))]] * 2
            labels += [pair.y, 1 - pair.y]
            weights += [share * len(y) / (self.n_classes * counts) for share in (1 - doubt, doubt)]
        line = LogisticRegression(C=1e4, fit_intercept=False)
        line.fit(*map(np.concatenate, (design, labels, weights)))
        slope, offsets = line.coef_[0, 0], np.r_[0, line.coef_[0, 1:]]
        if slope < _LEAST_SLOPE:
            slope, offsets = _LEAST_SLOPE, 0 * offsets
        self.slope.fill_(slope / spread)
        self.intercept.copy_(_as_score(offsets) - torch.tensor(slope * centre / spread))

    def set_prior(self, y: np.ndarray) -> None:
        self.prior.copy_(_as_score(np.log(np.bincount(y[y >= 0], minlength=self.n_classes))))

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


def _as_score(logits: np.ndarray) -> Tensor:
    return to_scores(torch.from_numpy(logits)[None])[0]

"""Scores: a model's logits, less the common part that says nothing.

Of two classes that leaves one number an epoch, (batch,), which speaks for class 1. Of more, it
leaves a number for each class, (batch, classes).
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


def to_scores(logits: Tensor) -> Tensor:
    """Turn logits (batch, classes) into scores."""
    if logits.shape[1] == 2:
        return logits[:, 1] - logits[:, 0]
    return logits - logits.mean(1, keepdim=True)


def to_logits(score: Tensor) -> Tensor:
    """Turn scores into logits (batch, classes). Two logits differ by the score."""
    return torch.stack([-score / 2, score / 2], dim=1) if score.ndim == 1 else score


def score_shape(n_classes: int) -> tuple[int, ...]:
    """Return the shape of one epoch's score."""
    return () if n_classes == 2 else (n_classes,)


def scored_classes(n_classes: int) -> range:
    """Return the classes that have a score. Of two, the other has its opposite."""
    return range(1, 2) if n_classes == 2 else range(n_classes)


def against_rest(logits: Tensor) -> Tensor:
    """Return the log odds (..., scored classes) of each class against all others together.

    They rank epochs as the probabilities do, and never round to 0 or 1.
    """
    n_classes = logits.shape[-1]
    odds = []
    for label in scored_classes(n_classes):
        others = [other for other in range(n_classes) if other != label]
        odds.append(logits[..., label] - logits[..., others].logsumexp(-1))
    return torch.stack(odds, dim=-1)


class Pair(NamedTuple):
    """The epochs of two classes."""

    first: int
    second: int
    scores: np.ndarray  # for the second against the first
    y: np.ndarray  # 1 for the second


def in_pairs(scores: np.ndarray, y: np.ndarray, n_classes: int) -> list[Pair]:
    """Break a problem of several classes into problems of two. `scores` may have further axes.

    A logistic regression on all pairs, with common weights, estimates the softmax regression of
    the whole: given that an epoch is of one of two classes, the others' logits cancel.
    """
    pairs = []
    for first, second in combinations(range(n_classes), 2):
        rows = np.isin(y, (first, second))
        own = scores[rows] if n_classes == 2 else scores[rows, second] - scores[rows, first]
        pairs.append(Pair(first, second, own, (y[rows] == second).astype(int)))
    return pairs

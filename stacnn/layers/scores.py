"""Scores: a model's logits, less the common part that says nothing.

Of two classes that leaves one number an epoch, (batch,), which speaks for class 1. Of more, it
leaves a number for each class, (batch, classes).
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from stacnn.utils.errors import StacnnError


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


def mean_auc(evidence: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the AUC (...) of evidence (epochs, ..., scored classes), averaged over the classes."""
    return auc_of_ranks(rankdata(evidence, axis=0), y)


def auc_of_ranks(ranks: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Like `mean_auc`, from the evidence's ranks. `y` may be several labellings (any, epochs).

    A class counts if the epochs hold both it and another. The result is NaN if none does.
    """
    aucs, n = [], len(ranks)
    for column, label in enumerate(scored_classes(max(2, ranks.shape[-1]))):
        members = y == label
        # Labellings are permutations of one another, so the first one counts for all.
        if 0 < (count := members.reshape(-1, n)[:1].sum()) < n:
            total = np.tensordot(members.astype(ranks.dtype), ranks[..., column], 1)
            aucs.append((total - count * (count + 1) / 2) / (count * (n - count)))
    return np.mean(aucs, axis=0) if aucs else np.full(y.shape[:-1] + ranks.shape[1:-1], np.nan)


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


def as_logits(output: Any, batch_size: int, n_classes: int | None = None) -> Tensor:
    """Return logits (batch, classes) for a network's output. One logit stands for two classes.

    None for `n_classes` takes as many as the network gives.
    """
    count = 0
    if isinstance(output, Tensor) and output.numel() % batch_size == 0:
        count = output.numel() // batch_size
    if not count or n_classes not in (None, max(count, 2)):
        got = f"the shape {tuple(output.shape)}" if isinstance(output, Tensor) else type(output)
        wanted = "one or two" if n_classes in (None, 2) else n_classes
        raise StacnnError(
            f"A network must give {wanted} logits for each epoch; for {batch_size} epochs this one "
            f"gave {got}. Build it for {n_classes or 2} classes (n_classes= or n_outputs=), and "
            "let it return just the logits."
        )
    output = output.reshape(batch_size, -1)
    return output if count > 1 else to_logits(output[:, 0])

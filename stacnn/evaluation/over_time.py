"""Decoding at each latency, and from each latency to every other (King and Dehaene 2014)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from stacnn.data.fitdata import FitData
from stacnn.layers.scores import against_rest, mean_auc
from stacnn.models.base import fit_at_once

_VALUES_PER_BATCH = 2_000_000


@dataclass(frozen=True)
class Windows:
    """Stretches of `width` samples, one every `step` samples."""

    width: int
    step: int

    def centres(self, times: np.ndarray) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(times, self.width)[:: self.step].mean(1)

    def of(self, X: Tensor) -> Tensor:
        """Return a view (epochs, latencies, channels, width) of epochs."""
        return X.unfold(2, self.width, self.step).transpose(1, 2)


@dataclass(frozen=True)
class TimeCourse:
    """The content of over_time.npz. An AUC is of each class against the rest, averaged."""

    times: np.ndarray  # (times,): the centre of each window, in seconds
    generalization: np.ndarray  # (training time, test time): the mean AUC of the folds
    auc: np.ndarray  # (times,): its diagonal
    significant: np.ndarray  # (times,): in a cluster with p of at most 0.05
    p_values: np.ndarray  # (times,): of that cluster
    chance: np.ndarray  # (times,): the 95% bound, at one latency alone
    test: str  # what was permuted: "people", "labels" or "nothing"
    subjects: np.ndarray
    auc_by_subject: np.ndarray  # (subjects, times)
    significant_by_subject: np.ndarray  # (subjects, times)
    window: float  # seconds
    smear: float  # seconds by which filter and window show a response too early

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "TimeCourse":
        values: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in arrays.items()}
        return cls(**values)

    @property
    def clusters(self) -> list[slice]:
        """The significant stretches of `times`."""
        edges = np.flatnonzero(np.diff(np.r_[0, self.significant, 0]))
        return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]

    def summary(self) -> dict[str, Any]:
        """Return the part that goes into metrics.json."""
        peak, times = self.auc.argmax(), self.times.round(6)
        clusters = [
            {"start": times[one][0], "end": times[one][-1], "p": self.p_values[one][0]}
            for one in self.clusters
        ]
        return {
            "peak_auc": float(self.auc[peak]),
            "peak_time": float(times[peak]),
            "clusters": clusters,
            **{key: getattr(self, key) for key in ("test", "window", "smear")},
        }


@torch.no_grad()
def generalize(
    model: nn.Module, windows: Windows, train: FitData, X: Tensor, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit `model` at each latency of `train`, and test it at every latency of the epochs `X`.

    Returns
    -------
    aucs : ndarray, shape (training time, test time)
    evidence : ndarray, shape (epochs, times, scored classes)
        What each model says at its own latency.
    """
    tested, aucs, own = windows.of(X), [], []
    size = max(1, _VALUES_PER_BATCH // tested[0].numel())
    for latency in _fits(model, windows, train):
        # All test latencies of an epoch are scored, and ranked, as one batch.
        logits = torch.cat([model(some.flatten(0, 1)) for some in tested.split(size)])
        evidence = against_rest(logits.double()).unflatten(0, tested.shape[:2]).numpy()
        aucs.append(mean_auc(evidence, y))
        own.append(evidence[:, latency].copy())
    return np.stack(aucs), np.stack(own, axis=1)


@torch.no_grad()
def slide(model: nn.Module, windows: Windows, train: FitData, X: Tensor) -> np.ndarray:
    """Return the `evidence` of `generalize`, without the cost of the other latencies."""
    tested = windows.of(X)
    logits = [model(tested[:, latency]) for latency in _fits(model, windows, train)]
    return against_rest(torch.stack(logits, dim=1).double()).numpy()


def _fits(model: nn.Module, windows: Windows, train: FitData) -> Iterator[int]:
    """Fit the model to one latency after another, and yield the number of each."""
    for latency, X in enumerate(windows.of(train.X).unbind(1)):
        fit_at_once(model, replace(train, X=X.contiguous()))
        yield latency

"""Functional source separation and Bayesian LDA."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.annealing import anneal
from stacnn.layers.lda import class_means
from stacnn.layers.linalg import channel_covariance, check_not_flat, whitener
from stacnn.models.filtered_blda import FilteredBLDA
from stacnn.utils.errors import StacnnError, check_choice, check_range

_BASELINE_SECONDS = 0.5
_KURTOSIS_SAMPLES = 8192


class FSSBLDA(FilteredBLDA):
    """One source that maximises kurtosis + `weight` x reactivity (Ferracuti et al., 2020).

    Reactivity, the paper's equation 1, is the mean magnitude of the source's average response
    in `window`, less that in the half second before the stimulus, where the epochs have any.
    `window` (start and end, in seconds) spans the peak of global field power within `peak_range`
    down to half its amplitude on either side.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        Its rate in Hz.
    tmin : float
        The time of its first sample, in seconds from the stimulus.
    peak_range : pair of float
        Seconds in which the response's peak is sought.
    weight : float
        The paper's lambda.
    contrast : bool
        Take targets minus non-targets as the response, and not the targets' average.
    seed : int
        Of the simulated annealing.
    """

    window: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        sfreq: float = 32.0,
        tmin: float = 0.0,
        peak_range: Sequence[float] = (0.2, 0.5),
        weight: float = 1000.0,
        contrast: bool = True,
        seed: int = 0,
    ) -> None:
        times = (tmin + np.arange(n_times) / sfreq).round(9)
        super().__init__(n_channels, n_times, first=min(int((times < 0).sum()), n_times - 1))
        check_range("model.weight", weight, 0)
        check_range("model.seed", seed, 0, integer=True)
        check_choice("model.contrast", contrast, (True, False))
        if not isinstance(peak_range, Sequence) or len(peak_range) != 2:
            raise StacnnError(f"model.peak_range must be [start, end]; got {peak_range!r}.")
        for limit in peak_range:
            check_range("model.peak_range", limit, 0)
        self.candidates = np.flatnonzero((times >= peak_range[0]) & (times <= peak_range[1]))
        if not len(self.candidates):
            raise StacnnError(
                f"model.peak_range is {list(peak_range)}, but the epochs run from {times[0]:g} to "
                f"{times[-1]:g} s. Change it, or data.tmin and data.tmax."
            )
        self.times, self.weight, self.contrast, self.seed = times, weight, contrast, seed
        self.register_buffer("window", torch.zeros(2))

    def find_filters(self, data: FitData) -> Tensor:
        X = data.X.cpu()
        covariance = channel_covariance(X)
        check_not_flat(covariance)
        sphere = whitener(covariance).numpy()
        centre = X.mean((0, 2))[:, None].numpy()
        means = class_means(X, data.y.cpu()).double().numpy()
        evoked = means[1] - (means[0] if self.contrast else centre)

        window = self._half_amplitude_window(np.linalg.norm(evoked, axis=0))
        self.window.copy_(torch.from_numpy(self.times[window][[0, -1]]))
        baseline = (self.times < 0) & (self.times >= -_BASELINE_SECONDS)
        signs = window / window.sum() - baseline / max(baseline.sum(), 1)
        evoked = sphere.T @ evoked

        picks = np.random.default_rng(self.seed).permutation(len(X) * X.shape[2])
        epochs, times = np.divmod(picks[:_KURTOSIS_SAMPLES], X.shape[2])
        samples = (sphere.T @ (X.numpy()[epochs, :, times].T - centre)).astype(np.float32)

        def objective(directions: np.ndarray) -> np.ndarray:
            power = np.square(directions.astype(np.float32) @ samples)
            kurtosis = np.square(power).mean(1) / np.square(power.mean(1)) - 3
            return kurtosis + self.weight * (np.abs(directions @ evoked) @ signs)

        direction = anneal(objective, sphere.shape[1], self.seed)
        if (direction @ evoked)[window].mean() < 0:
            direction = -direction
        return torch.from_numpy(sphere @ direction)[None]

    def _half_amplitude_window(self, amplitude: np.ndarray) -> np.ndarray:
        peak = self.candidates[amplitude[self.candidates].argmax()]
        outside = (amplitude < amplitude[peak] / 2) | (self.times < 0)
        stretch = outside.cumsum()
        return ~outside & (stretch == stretch[peak])

"""Least-squares responses to stimuli whose epochs overlap."""

import torch
from torch import Tensor

# Onsets fall between samples. A sinc under a Gaussian window interpolates the responses there
# and keeps the normal equations positive semi-definite.
_WINDOW_SAMPLES = 4.0


def overlap_counts(onsets: Tensor, y: Tensor, n_times: int) -> Tensor:
    """Return D'D (2 n_times, 2 n_times) for the model signal = D @ responses + noise.

    `onsets` are in samples. Entry (k a, l b) counts how often sample a of an epoch of class k
    coincides with sample b of one of class l.
    """
    onsets, order = onsets.double().sort()
    y = y[order]
    lags = torch.arange(1 - n_times, n_times, device=onsets.device)
    counts = onsets.new_zeros(4, len(lags))
    for step in range(1, len(y)):
        gaps = onsets[step:] - onsets[:-step]
        near = gaps < n_times + 4 * _WINDOW_SAMPLES
        if not near.any():
            break
        misses = gaps[near, None] - lags
        weights = misses.sinc() * (-0.5 * (misses / _WINDOW_SAMPLES).square()).exp()
        counts.index_add_(0, (2 * y[:-step] + y[step:])[near], weights)
    steps = torch.arange(n_times, device=onsets.device)
    later = counts[:, steps[:, None] - steps + n_times - 1].reshape(2, 2, n_times, n_times)
    later = later.transpose(1, 2).reshape(2 * n_times, -1)
    return later + later.T + y.bincount(minlength=2).repeat_interleave(n_times).diag()


def separate_responses(X: Tensor, y: Tensor, counts: Tensor, ridge: float = 1e-6) -> Tensor:
    """Return each class's response (2, channels, times), freed of its neighbours' responses.

    A fixed stimulus interval leaves parts of the responses undetermined; `ridge` zeroes those.
    """
    sums = torch.cat([X[y == label].sum(0, dtype=torch.float64) for label in (0, 1)], dim=1)
    responses = torch.linalg.solve(counts + ridge * counts.diagonal().diag(), sums.T)
    return torch.stack(responses.T.chunk(2, dim=1))

"""Laying epochs along one time axis, where they may overlap."""

import torch
from torch import Tensor


def overlapping_starts(onsets: Tensor, groups: Tensor, sfreq: float, n_times: int) -> Tensor:
    """Return each epoch's first sample, with gaps closed and groups kept from overlapping."""
    order = onsets.argsort(stable=True)
    order = order[groups[order].argsort(stable=True)]
    steps = (onsets[order] * sfreq).round().diff().long().clamp_max(n_times)
    steps[groups[order].diff() != 0] = n_times
    starts = torch.zeros_like(order)
    starts[order[1:]] = steps.cumsum(0)
    return starts


def sample_indices(starts: Tensor, n_times: int) -> Tensor:
    """Return where each sample (epochs, times) lies on the axis."""
    return starts[:, None] + torch.arange(n_times, device=starts.device)


def superpose(epochs: Tensor, starts: Tensor) -> Tensor:
    """Add up epochs (epochs, rows, times) into one signal (rows, samples)."""
    n_rows, n_times = epochs.shape[1:]
    signal = epochs.new_zeros(n_rows, int(starts.max()) + n_times)
    indices = sample_indices(starts, n_times).flatten()
    return signal.index_add_(1, indices, epochs.transpose(0, 1).flatten(1))


def stitch(epochs: Tensor, starts: Tensor) -> Tensor:
    """Return the signal (rows, samples) that the epochs were cut from, averaging overlaps."""
    return superpose(epochs, starts) / superpose(torch.ones_like(epochs[:, :1]), starts)

"""A small planted speller, and CCA on model signals that are written out in full."""

import numpy as np
import torch

from stacnn.data.fitdata import FitData

SFREQ, N_TIMES, N_CHANNELS, N_SYMBOLS = 20.0, 12, 5, 4
PATTERN = np.array([1.0, 0.6, 0.0, -0.5, 0.2])
WAVE = np.exp(-0.5 * ((np.arange(N_TIMES) - 6) / 1.2) ** 2)


def spell(selections=8, amplitude=1.5, seed=0):
    """Return overlapping epochs, and each selection's signal, onsets in samples and symbol."""
    rng = np.random.default_rng(seed)
    parts, trials = [], []
    for index in range(selections):
        stimuli = np.concatenate([rng.permutation(N_SYMBOLS) for _ in range(5)])
        starts = np.r_[0, rng.integers(3, 6, len(stimuli) - 1).cumsum()]
        symbol = index % N_SYMBOLS
        signal = rng.normal(0.3, 1, (N_CHANNELS, starts[-1] + N_TIMES))
        for start in starts[stimuli == symbol]:
            signal[:, start : start + N_TIMES] += amplitude * np.outer(PATTERN, WAVE)
        signal = signal.astype(np.float32)
        epochs = np.stack([signal[:, start : start + N_TIMES] for start in starts])
        codes = stimuli[:, None] == np.arange(N_SYMBOLS)
        y = codes[:, symbol].astype(np.int64)
        parts.append((epochs, y, 60 * index + starts / SFREQ, np.full(len(y), index), codes))
        trials.append((signal, starts, symbol))
    columns = (torch.from_numpy(np.concatenate(column)) for column in zip(*parts, strict=True))
    return FitData(*columns), trials


def write_out(epochs, trial, lit, templates, contrast, continuous):
    """Return X and Y of one selection, given the model signals of a non-target and a target."""
    signals = [-templates[0] * contrast, templates[1]]
    if not continuous:
        used = np.flatnonzero(lit | contrast)
        return np.hstack(epochs[used]).T, np.vstack([signals[int(lit[i])] for i in used])
    signal, starts, _ = trial
    Y = np.zeros((signal.shape[1], templates[1].shape[1]))
    for start, is_target in zip(starts, lit, strict=True):
        Y[start : start + N_TIMES] += signals[int(is_target)]
    return signal.T, Y


def decode(model, data):
    parts = [data[data.groups == group] for group in data.groups.unique()]
    return torch.stack([model.score_sequence(part.X, part.onsets, part.codes) for part in parts])

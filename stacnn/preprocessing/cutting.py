"""Filtering a signal and cutting it into epochs on the model's time grid.

Epochs are cut at the recording's own rate and then interpolated, so resampling moves no onset.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from scipy.interpolate import CubicSpline

from stacnn.errors import StacnnError
from stacnn.preprocessing.settings import Preprocessing

_SPLINE_MARGIN = 3
_CHANNEL_BLOCK = 8
_VALUES_AT_ONCE = 4_000_000


def sample_span(settings: Preprocessing, sfreq: float) -> tuple[int, int]:
    """Return the first and last sample, from the onset, that an epoch needs."""
    start, end = settings.span
    return int(np.floor(start * sfreq + 1e-6)), int(np.ceil(end * sfreq - 1e-6))


def cut_continuous(
    raw: mne.io.BaseRaw,
    picks: Sequence[int],
    samples: np.ndarray,
    breaks: np.ndarray,
    settings: Preprocessing,
) -> np.ndarray:
    """Return epochs (onsets, picks, times). Stretches between breaks are filtered separately."""
    sfreq = raw.info["sfreq"]
    first, last = sample_span(settings, sfreq)
    lags = np.arange(first - _SPLINE_MARGIN, last + _SPLINE_MARGIN + 1)
    to_grid = _grid_matrix(lags / sfreq, settings)
    X = np.empty((len(samples), len(picks), settings.n_times), dtype=np.float32)
    step = max(1, _VALUES_AT_ONCE // (len(lags) * _CHANNEL_BLOCK))
    for start, stop in pairwise([0, *breaks, raw.n_times]):
        rows = np.flatnonzero((samples + first >= start) & (samples + first < stop))
        for at in range(0, len(picks) if len(rows) else 0, _CHANNEL_BLOCK):
            block = slice(at, at + _CHANNEL_BLOCK)
            data = _bridge(raw.get_data(list(picks[block]), int(start), int(stop)))
            data = band_pass(data, sfreq, settings)
            for chunk in np.split(rows, range(step, len(rows), step)):
                index = np.clip(samples[chunk, None] - start + lags, 0, data.shape[1] - 1)
                X[chunk, block] = (data[:, index] @ to_grid).swapaxes(0, 1)
    return X


def cut_epoched(data: np.ndarray, times: np.ndarray, settings: Preprocessing) -> np.ndarray:
    """Filter each epoch of (epochs, channels, times) on its own and bring it onto the grid."""
    sfreq = round((len(times) - 1) / (times[-1] - times[0]), 6)
    # Both steps are linear, so one matrix does for all epochs.
    matrix = band_pass(np.eye(len(times)), sfreq, settings) @ _grid_matrix(times, settings)
    data = np.nan_to_num(data, posinf=0, neginf=0)
    if settings.l_freq:
        data -= data.mean(axis=-1, keepdims=True)
    return (data @ matrix).astype(np.float32)


def band_pass(data: np.ndarray, sfreq: float, settings: Preprocessing) -> np.ndarray:
    """Apply a zero-phase Butterworth filter that also keeps resampling from aliasing."""
    low, high = settings.l_freq or None, settings.h_freq or np.inf
    if settings.sfreq < sfreq:
        high = min(high, settings.alias_limit)
    if low and low >= sfreq / 2:
        raise StacnnError(f"data.l_freq={low} is too high for a recording at {sfreq:g} Hz.")
    edge = high if high < sfreq / 2 else None
    if low is None and edge is None:
        return data
    design = _butterworth(sfreq, low, edge, settings.filter_order)
    return mne.filter.filter_data(
        data, sfreq, low, edge, method="iir", iir_params=design, copy=False, verbose="error"
    )


@lru_cache(maxsize=16)
def _butterworth(sfreq: float, low: float | None, high: float | None, order: int) -> Any:
    edges = [edge for edge in (low, high) if edge]
    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    wanted = {"order": order, "ftype": "butter", "output": "sos"}
    with mne.use_log_level("error"):
        return mne.filter.construct_iir_filter(wanted, np.squeeze(edges), None, sfreq, kind)


def _grid_matrix(times: np.ndarray, settings: Preprocessing) -> np.ndarray:
    """Return the matrix (times, grid) that interpolates and subtracts the baseline."""
    matrix = _spline_matrix(tuple(times), tuple(settings.times)).copy(order="K")
    if settings.baseline:
        start, end = settings.baseline_window
        inside = (times >= start - 1e-9) & (times <= end + 1e-9)
        inside[np.abs(times - (start + end) / 2).argmin()] = True
        matrix -= (inside / inside.sum())[:, None]
    return matrix


@lru_cache(maxsize=8)  # a closed loop asks for the same one after every flash
def _spline_matrix(times: tuple[float, ...], grid: tuple[float, ...]) -> np.ndarray:
    return CubicSpline(times, np.eye(len(times)))(grid).T


def _bridge(data: np.ndarray) -> np.ndarray:
    """Draw lines across missing samples, which a filter would spread over everything."""
    for row in data:
        if not (known := np.isfinite(row)).all():
            at = np.flatnonzero(known)
            row[~known] = np.interp(np.flatnonzero(~known), at, row[at]) if len(at) else 0
    return data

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
from scipy.signal import sosfilt, sosfilt_zi

from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError

_SPLINE_MARGIN = 3
_CHANNEL_BLOCK = 8
_VALUES_AT_ONCE = 4_000_000


def sample_span(settings: Preprocessing, sfreq: float) -> tuple[int, int]:
    """Return the first and last sample, from the onset, that an epoch needs."""
    start, end = settings.span
    return int(np.floor(start * sfreq + 1e-6)), int(np.ceil(end * sfreq - 1e-6))


def interpolation(settings: Preprocessing, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples, from the onset, to cut, and the matrix that makes an epoch of them."""
    first, last = sample_span(settings, sfreq)
    ahead = 0 if settings.causal else _SPLINE_MARGIN
    lags = np.arange(first - _SPLINE_MARGIN, last + ahead + 1)
    return lags, _grid_matrix(lags / sfreq, settings)


def cut_continuous(
    raw: mne.io.BaseRaw,
    picks: Sequence[int],
    samples: np.ndarray,
    breaks: np.ndarray,
    outages: np.ndarray,
    settings: Preprocessing,
) -> np.ndarray:
    """Return epochs (onsets, picks, times).

    The filter starts afresh after each of `breaks`, and in a channel after each of its `outages`,
    which are booleans (picks, samples).
    """
    sfreq = raw.info["sfreq"]
    first, _ = sample_span(settings, sfreq)
    lags, to_grid = interpolation(settings, sfreq)
    X = np.empty((len(samples), len(picks), settings.n_times), dtype=np.float32)
    step = max(1, _VALUES_AT_ONCE // (len(lags) * _CHANNEL_BLOCK))
    for start, stop in pairwise([0, *breaks, raw.n_times]):
        rows = np.flatnonzero((samples + first >= start) & (samples + first < stop))
        for at in range(0, len(picks) if len(rows) else 0, _CHANNEL_BLOCK):
            block = slice(at, at + _CHANNEL_BLOCK)
            data = raw.get_data(list(picks[block]), int(start), int(stop))
            data = _filter_between(data, outages[block, start:stop], sfreq, settings)
            for chunk in np.split(rows, range(step, len(rows), step)):
                index = np.clip(samples[chunk, None] - start + lags, 0, data.shape[1] - 1)
                X[chunk, block] = (data[:, index] @ to_grid).swapaxes(0, 1)
    return X


def _filter_between(
    data: np.ndarray, out: np.ndarray, sfreq: float, settings: Preprocessing
) -> np.ndarray:
    if not out.any():
        return band_pass(_fill_holes(data, settings), sfreq, settings)
    result = np.zeros_like(data)
    for row, own in enumerate(out):
        done = 0
        for start, stop in np.flatnonzero(np.diff(~own, prepend=False, append=False)).reshape(
            -1, 2
        ):
            piece = band_pass(_fill_holes(data[row, None, start:stop], settings), sfreq, settings)[
                0
            ]
            result[row, done:start], result[row, start:stop], done = piece[0], piece, stop
            result[row, stop : stop + _SPLINE_MARGIN] = piece[-1]
    return result


def cut_epoched(data: np.ndarray, times: np.ndarray, settings: Preprocessing) -> np.ndarray:
    """Filter each epoch of (epochs, channels, times) on its own and bring it onto the grid."""
    sfreq = round((len(times) - 1) / (times[-1] - times[0]), 6)
    # Both steps are linear, so one matrix does for all epochs.
    matrix = band_pass(np.eye(len(times)), sfreq, settings) @ _grid_matrix(times, settings)
    data = _fill_holes(data.reshape(-1, len(times)).copy(), settings).reshape(data.shape)
    if settings.l_freq:
        data -= data.mean(axis=-1, keepdims=True)
    return (data @ matrix).astype(np.float32)


def band_pass(data: np.ndarray, sfreq: float, settings: Preprocessing) -> np.ndarray:
    """Filter (channels, samples): forwards if `settings.causal`, else forwards and backwards."""
    if (design := filter_design(sfreq, settings)) is None:
        return data
    if settings.causal:
        return ForwardFilter(design["sos"], len(data))(data)
    return mne.filter.filter_data(
        data,
        sfreq,
        *_band(sfreq, settings),
        method="iir",
        iir_params=design,
        copy=False,
        verbose="error",
    )


class ForwardFilter:
    """Filters a signal piece by piece, as if its first value had always been there."""

    def __init__(self, sos: np.ndarray, n_channels: int) -> None:
        self._sos, self._steady = sos, sosfilt_zi(sos)[:, None, :]
        self._state = np.zeros((len(sos), n_channels, 2))

    def __call__(self, data: np.ndarray, starting: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Filter (channels, samples), of which the channels `starting` begin afresh."""
        self._state[:, starting] = self._steady * data[starting, :1]
        filtered, self._state = sosfilt(self._sos, data, zi=self._state)
        return filtered


def filter_design(sfreq: float, settings: Preprocessing) -> dict[str, Any] | None:
    """Return MNE's description of the Butterworth filter, or None if both sides are open."""
    low, high = _band(sfreq, settings)
    return _butterworth(sfreq, low, high, settings.filter_order) if low or high else None


def upper_edge(sfreq: float, settings: Preprocessing) -> float | None:
    """Return the low-pass, in Hz, that a recording at this rate gets."""
    return _band(sfreq, settings)[1]


def band_problem(name: str, sfreq: float, trained: float, settings: Preprocessing) -> str:
    """Say that a signal's rate cannot hold the band of a decoder that was trained at another."""
    band = upper_edge(trained, settings) or trained / 2
    if sfreq >= 2 * band:
        return ""
    return (
        f"{name} has {sfreq:g} Hz, too few for a decoder that was trained at {trained:g} Hz and "
        f"uses up to {band:g} Hz. Raise the amplifier's rate, or train with a lower data.h_freq."
    )


def _band(sfreq: float, settings: Preprocessing) -> tuple[float | None, float | None]:
    """Return the edges; the upper one also keeps resampling from aliasing."""
    low, high = settings.l_freq or None, settings.h_freq or np.inf
    if settings.sfreq < sfreq:
        high = min(high, settings.alias_limit)
    if low and low >= sfreq / 2:
        raise StacnnError(f"data.l_freq={low} is too high for a recording at {sfreq:g} Hz.")
    return low, high if high < sfreq / 2 else None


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


def _fill_holes(data: np.ndarray, settings: Preprocessing) -> np.ndarray:
    """Draw lines across missing samples, which a filter would spread, or hold the last value."""
    if settings.causal:
        return hold_last(data)
    finite = np.isfinite(data)
    for row in np.flatnonzero(~finite.all(axis=1)):
        known, holes = np.flatnonzero(finite[row]), np.flatnonzero(~finite[row])
        data[row, holes] = np.interp(holes, known, data[row, known]) if len(known) else 0
    return data


def hold_last(data: np.ndarray) -> np.ndarray:
    """Replace missing samples by the last known one, or by the first at a row's start."""
    known = np.isfinite(data)
    if known.all():
        return data
    index = np.where(known, np.arange(data.shape[1]), known.argmax(axis=1)[:, None])
    held = np.take_along_axis(data, np.maximum.accumulate(index, axis=1), axis=1)
    return np.nan_to_num(held, posinf=0, neginf=0)

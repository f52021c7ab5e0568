"""Recordings from the arrays and MNE objects that a program holds."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from stacnn.io.recording import Recording, epochs_array, event_table
from stacnn.utils.errors import StacnnError, check_range


def as_signal(
    values: Any,
    sfreq: float,
    ch_names: Sequence[str],
    ch_types: Sequence[str] | str = "eeg",
    tmin: float = 0.0,
    scale: float = 1.0,
) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Wrap a copy of (channels, samples) or (epochs, channels, times)."""
    try:
        data = np.asarray(values, dtype=float) * scale
    except (TypeError, ValueError) as error:
        raise StacnnError(
            f"Expected an MNE Raw or Epochs, or an array of numbers ({error})."
        ) from error
    if data.ndim not in (2, 3) or data.shape[-2] != len(ch_names) or 0 in data.shape:
        raise StacnnError(
            f"Expected an array (channels, samples) or (epochs, channels, times) with "
            f"{len(ch_names)} channels ({', '.join(ch_names)}); got the shape {data.shape}. "
            "If it has other channels, name them with ch_names."
        )
    sfreq, tmin = (x.item() if isinstance(x, np.generic) else x for x in (sfreq, tmin))
    check_range("sfreq", sfreq, 0, exclusive=True)
    check_range("tmin (in seconds)", tmin, -60, 60)
    info = mne.create_info(list(ch_names), float(sfreq), ch_types, verbose="error")
    if data.ndim == 2:
        return mne.io.RawArray(data, info, verbose="error")
    return epochs_array(data, info, tmin)


def as_numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise StacnnError(f"{name} must be numbers ({error}).") from error


def with_events(
    signal: mne.io.BaseRaw | mne.BaseEpochs, name: str, onsets: Any = None, **columns: Any
) -> Recording:
    """Give a signal its stimuli: `onsets` in seconds, and columns with a value for each."""
    if onsets is None and isinstance(signal, mne.BaseEpochs):
        # End to end, with room between, so that no epoch is taken to overlap the next.
        onsets = np.arange(len(signal)) * (len(signal.times) + 1) / signal.info["sfreq"]
    if onsets is None:
        raise StacnnError("A continuous array needs onsets, in seconds from its first sample.")
    onsets = as_numbers(onsets, "onsets")
    count = len(signal) if isinstance(signal, mne.BaseEpochs) else onsets.size
    given = {key: np.asarray(value) for key, value in columns.items() if value is not None}
    for key, values in {"onset": onsets, **given}.items():
        if values.shape != (count,):
            raise StacnnError(f"Expected {count} {key}s, one per stimulus; got {values.shape}.")
    if not count or not np.isfinite(onsets).all() or (np.diff(onsets) < 0).any():
        raise StacnnError("onsets must be one or more ascending times, in seconds.")
    return Recording(name, signal, event_table(onsets, **given))

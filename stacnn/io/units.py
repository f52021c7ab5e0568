"""Noticing EEG whose numbers cannot be in the unit that the file claims."""

import mne
import numpy as np

from stacnn.io.options import VOLTS
from stacnn.io.recording import Recording

_PLAUSIBLE = (1e-7, 3e-3)  # volts; the upper end allows for the drift of DC amplifiers
_MOST_SAMPLES = 20_000


def amplitudes(signal: mne.io.BaseRaw | mne.BaseEpochs, picks: np.ndarray) -> np.ndarray:
    """Return each channel's robust standard deviation; NaN for a channel without numbers."""
    sizes = np.full(len(picks), np.nan)
    for row, pick in enumerate(picks):
        values = signal.get_data(picks=[pick], verbose="error").ravel()
        values = values[:: len(values) // _MOST_SAMPLES + 1]
        if len(values := values[np.abs(values) < 1e100]):
            sizes[row] = 1.4826 * np.median(np.abs(values - np.median(values)))
    return sizes


def correct_units(recording: Recording, unit: str | None) -> None:
    """Undo a factor of a million in place; only remark on sizes that could be either."""
    signal = recording.signal
    sizes = amplitudes(signal, mne.pick_types(signal.info, eeg=True, exclude=()))
    if not (sizes > 0).any():
        return
    size = float(np.median(sizes[sizes > 0]))
    low, high = _PLAUSIBLE
    if low <= size <= high:
        return
    if unit and size > high and low <= size * VOLTS[unit] <= high:
        factor, remark = VOLTS[unit], f"it was read as {unit}, as data.unit says"
    elif size > 0.2:
        factor, remark = 1e-6, "these must be microvolts stored as volts, and were read so"
    elif size < 1e-9:
        factor, remark = 1e6, "these must be volts and not microvolts, and were read so"
    else:
        factor, remark = 1.0, "if the file's numbers are in another unit, give it as data.unit"
    recording.notes.append(f"The EEG's amplitude would be {size * 1e6:.3g} µV: {remark}.")
    if factor != 1:
        picks = mne.pick_types(signal.info, eeg=True, eog=True, ecg=True, emg=True, exclude=())
        with np.errstate(over="ignore", invalid="ignore"):
            signal.apply_function(lambda x: x * factor, picks=picks, verbose="error")

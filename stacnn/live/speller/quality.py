"""The signal check: which channels look like EEG, and the display's delay from a photodiode."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal, stats

from stacnn.live.signal import SignalInfo
from stacnn.preprocessing.settings import UNITS
from stacnn.utils.electrodes import electrode_directions
from stacnn.utils.errors import StacnnError

_WINDOW = 4.0  # seconds
_BAND = (1.0, 30.0)
_MAINS = (50.0, 60.0)
_PEAK = 10.0  # by how many times the power of hum exceeds that of the frequencies around it
_STILL = 1.0  # seconds for which a flat channel stays within a fiftieth of its limit
_POINTS = 240  # of a trace
# The most that a sound channel shows in the band, in the units of UNITS. A hundredth is flat.
_LIMITS = {"eeg": 50.0, "eog": 100.0, "mag": 5000.0, "grad": 1000.0}
_SEARCH = (-0.1, 0.25)  # seconds around an onset in which the light must rise
_CONTRAST = 6.0  # of the light, in standard deviations of the dark
_FEWEST_FOUND = 0.8


class SignalCheck:
    """Keeps the last seconds of the brain and eye channels, and judges each."""

    def __init__(self, info: SignalInfo) -> None:
        self._sfreq = info.sfreq
        self._picks = [index for index, kind in enumerate(info.ch_types) if kind in _LIMITS]
        self.names = [info.ch_names[index] for index in self._picks]
        self._kinds = [info.ch_types[index] for index in self._picks]
        self._recent = np.zeros((len(self._picks), 0))
        self._band = signal.butter(
            4, [_BAND[0], min(_BAND[1], 0.45 * info.sfreq)], "bandpass", fs=info.sfreq, output="sos"
        )

    def channels(self) -> list[dict[str, Any]]:
        """Return each channel's name and, if known, its place as seen from above."""
        x, y, z = electrode_directions(self.names).T
        # The distance from the vertex is kept, with 1 at the ears.
        stretch = np.arccos(z.clip(-1, 1)) / (np.pi / 2) / np.maximum(np.hypot(x, y), 1e-9)
        places = np.c_[x * stretch, y * stretch].round(3)
        return [
            {"name": name, "place": place.tolist() if np.isfinite(place).all() else None}
            for name, place in zip(self.names, places, strict=True)
        ]

    def push(self, samples: np.ndarray) -> None:
        kept = round(_WINDOW * self._sfreq)
        self._recent = np.c_[self._recent, samples[self._picks, -kept:]][:, -kept:]

    def reset(self) -> None:
        """Forget the signal, for it has broken off."""
        self._recent = self._recent[:, :0]

    def dead_channels(self) -> list[str]:
        """Return the channels that have been flat or NaN for the last second."""
        length = round(_STILL * self._sfreq)
        if self._recent.shape[1] < length:
            return []
        last = self._recent[:, -length:]
        ranges = np.fmax.reduce(last, axis=1) - np.fmin.reduce(last, axis=1)
        smallest = [_LIMITS[kind] * UNITS[kind][1] / 50 for kind in self._kinds]
        return [name for name, ok in zip(self.names, ranges > smallest, strict=True) if not ok]

    def readings(self) -> list[dict[str, Any]]:
        """Return each channel's verdict, amplitude and trace; nothing in the first second."""
        if self._recent.shape[1] < self._sfreq or not self.names:
            return []
        values = self._recent / np.array([[UNITS[kind][1]] for kind in self._kinds])
        whole = np.isfinite(values).all(axis=1)
        values[~whole] = 0
        band = signal.sosfiltfilt(self._band, values, padtype="even", padlen=values.shape[1] - 1)
        # A median, so that a blink does not condemn the frontal channels.
        amplitudes = stats.median_abs_deviation(band, axis=1, scale="normal")
        hums, dead = _hum(values, self._sfreq), self.dead_channels()
        shown = np.linspace(0, band.shape[1] - 1, _POINTS).round().astype(int)
        readings = []
        for row, kind in enumerate(self._kinds):
            limit = _LIMITS[kind]
            faults = {
                "missing": not whole[row],
                "mains": hums[row] > limit,
                "flat": amplitudes[row] < limit / 100 or self.names[row] in dead,
                "noisy": amplitudes[row] > limit,
            }
            readings.append(
                {
                    "verdict": next((name for name, found in faults.items() if found), "good"),
                    "amplitude": float(f"{amplitudes[row]:.2g}"),
                    "unit": UNITS[kind][0],
                    "trace": (100 * (band[row, shown] / limit).clip(-1, 1)).astype(int).tolist(),
                }
            )
        return readings


def _hum(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each channel's amplitude at the mains frequency; 0 where its spectrum has no peak."""
    frequencies, power = signal.periodogram(values, sfreq, "hann")
    squares = np.zeros(len(values))
    for mains in _MAINS:
        distance = np.abs(frequencies - mains)
        peak, around = power[:, distance <= 1], power[:, (distance > 1) & (distance < 8)]
        if peak.size:
            stands_out = peak.mean(axis=1) > _PEAK * np.median(around, axis=1)
            squares += np.where(stands_out, peak.sum(axis=1) * frequencies[1], 0)
    return np.sqrt(squares)


@dataclass(frozen=True)
class Delay:
    """By how many seconds the light follows the onsets: the median, and the standard deviation."""

    offset: float
    jitter: float


def display_delay(light: np.ndarray, sfreq: float, onsets: np.ndarray) -> Delay:
    """Find when a photodiode's signal has gone half the way from dark to lit after each onset.

    Parameters
    ----------
    light : ndarray, (samples,)
        In any unit and of either polarity.
    sfreq : float
    onsets : ndarray
        Seconds from the first sample, at least 0.35 s apart.

    Returns
    -------
    Delay
        Its `offset` is the value for `data.offset`.
    """
    lags = np.arange(round(_SEARCH[0] * sfreq), round(_SEARCH[1] * sfreq))
    index = np.round(np.asarray(onsets) * sfreq).astype(int)[:, None] + lags
    epochs = light[index[(index[:, 0] >= 0) & (index[:, -1] < len(light))]]
    epochs = epochs[np.isfinite(epochs).all(axis=1)]
    delays = []
    if len(epochs):
        epochs = epochs - np.median(epochs, axis=1, keepdims=True)
        mean = epochs.mean(axis=0)
        epochs *= np.sign(mean[np.abs(mean).argmax()])
        level = np.median(epochs.max(axis=1))
        if level > _CONTRAST * stats.median_abs_deviation(epochs, axis=None, scale="normal"):
            for epoch in epochs:
                if after := int((epoch > level / 2).argmax()):
                    share = np.interp(level / 2, epoch[after - 1 : after + 1], [-1, 0])
                    delays.append((lags[after] + share) / sfreq)
    if len(delays) < max(_FEWEST_FOUND * len(onsets), 1):
        raise StacnnError(
            f"The photodiode saw {len(delays)} of {len(onsets)} flashes. Hold it flat on the patch "
            "in the lower left corner, shield it from other light, and check --photodiode."
        )
    return Delay(float(np.median(delays)), float(np.std(delays)))

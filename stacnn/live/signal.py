"""What passes through the live loop, whether it comes from LSL or not."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

VOLTAGE_TYPES = ("eeg", "eog", "ecg", "emg")


@dataclass(frozen=True)
class SignalInfo:
    """A live signal's description.

    Attributes
    ----------
    name : str
    ch_names : list of str
    ch_types : list of str
        MNE's channel types, such as "eeg", "eog" or "misc".
    sfreq : float
        The nominal rate in Hz.
    volts_per_count : float, optional
        What one of the stream's EEG numbers was taken to be worth.
    """

    name: str
    ch_names: list[str]
    ch_types: list[str]
    sfreq: float
    volts_per_count: float | None = None

    @property
    def units(self) -> np.ndarray:
        """The size in SI of the unit in which each channel is stored and sent, (channels, 1)."""
        return np.array([[1e-6 if kind in VOLTAGE_TYPES else 1.0] for kind in self.ch_types])

    def size_advice(self, size: float) -> str:
        """Say what to do about a signal whose amplitude is `size` times that in training."""
        size = max(size, 1e-300)
        text = (
            f"The signal is {max(size, 1 / size):,.0f} times {'larger' if size > 1 else 'smaller'} "
            "than in training. Check the electrodes, or give the stream's true unit with --unit "
            "(V, mV, uV or nV, or the volts per count)."
        )
        if self.volts_per_count:
            text += f" About --unit {self.volts_per_count / size:.2g} would match training."
        return text

    def compact(self, samples: np.ndarray) -> np.ndarray:
        """Turn (channels, samples) in SI units into float32 in `units`."""
        with np.errstate(over="ignore"):
            return (samples / self.units).astype(np.float32)


class Chunk(NamedTuple):
    """Samples (channels, samples) in SI units, and the timestamp of each in seconds."""

    samples: np.ndarray
    times: np.ndarray


class Marker(NamedTuple):
    """A marker and its timestamp in seconds."""

    name: str | int
    time: float


@dataclass(frozen=True)
class Notice:
    """Something that the operator should know.

    Attributes
    ----------
    kind : str
        "cancelled", "channel", "dropped", "gap", "late", "learning", "lost", "rate", "recording",
        "repeated", "rest", "revised", "size", "stream", "withheld", "unit" or "unknown".
    text : str
    """

    kind: str
    text: str

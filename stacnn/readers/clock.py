"""A timestamp for each sample: the rate, the gaps, and where an event falls."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from stacnn.recording import Recording

_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
_WINDOW = 64  # samples on each side that must confirm a jump


@dataclass
class TimedRecording(Recording):
    """A recording that keeps its timestamps, for events that were logged by the same clock."""

    timestamps: np.ndarray = field(default_factory=lambda: np.empty(0))


def typical_step(times: np.ndarray) -> float:
    """The interval between samples, unmoved by gaps and by samples that arrive in bursts."""
    span = int(np.clip(len(times) // 20, 1, _WINDOW))
    return float(np.median(times[span:] - times[:-span])) / span


def find_breaks(times: np.ndarray) -> np.ndarray:
    """Return the samples before which the clock jumps and does not catch up again."""
    step = typical_step(times)
    excess = np.diff(times) - step
    jitter = np.percentile(np.abs(excess), 98, method="lower")
    lateness = times - step * np.arange(len(times))
    breaks = []
    for index in np.flatnonzero(np.abs(excess) > max(0.6 * step, 3 * jitter)) + 1:
        before = np.median(lateness[max(index - _WINDOW, 0) : index])
        shift = np.median(lateness[index : index + _WINDOW]) - before
        if abs(shift) > abs(excess[index - 1]) / 2:
            breaks.append(index)
    return np.array(breaks, dtype=int)


def measured_rate(times: np.ndarray, breaks: np.ndarray) -> float:
    """The rate between the gaps, rounded to the nominal rate if one is near."""
    step = np.delete(np.diff(times), breaks - 1).mean()
    if not 1e-9 < step < 1e9:
        return 0.0
    rate = float(1 / step)
    for nominal in (_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()], round(rate)):
        if abs(nominal - rate) < 0.003 * rate:
            return float(nominal)
    return round(rate, 3)


def report_breaks(recording: TimedRecording, breaks: np.ndarray) -> None:
    if not len(breaks):
        return
    sfreq, times = recording.signal.info["sfreq"], recording.timestamps
    recording.gaps = (breaks / sfreq).tolist()
    lost = np.clip(times[breaks] - times[breaks - 1] - 1 / sfreq, 0, None).sum()
    recording.notes.append(
        f"The timestamps have {len(breaks)} gap{'s' * (len(breaks) > 1)}, the first at "
        f"{recording.gaps[0]:.2f} s; {lost:.3f} s of signal are missing."
    )


def place(moments: np.ndarray, timestamps: np.ndarray, sfreq: float) -> np.ndarray:
    """Turn clock times into seconds of signal. Those outside the signal stay outside."""
    timestamps = np.maximum.accumulate(timestamps)
    inside = np.clip(moments, timestamps[0], timestamps[-1])
    return np.interp(inside, timestamps, np.arange(len(timestamps)) / sfreq) + (moments - inside)


def day_of(timestamp: float) -> str:
    """The date in UTC if this is Unix time, else nothing."""
    return (
        datetime.fromtimestamp(timestamp, UTC).date().isoformat() if 9e8 < timestamp < 4e9 else ""
    )

"""Where on a live signal a moment falls."""

from typing import NamedTuple

import numpy as np

from stacnn.io.clock import Gap, StreamClock, fit_clock
from stacnn.preprocessing.stream import HISTORY

WRONG_RATE = 0.05  # a rate that is off by more than this share stretches an ERP out of shape
_RESTART = 60.0  # seconds that a clock which was set back is taken to have lost
_FIRST_LOOK, _LONG_LOOK = 1.0, 5.0  # seconds that can confirm a stated rate, and overrule it
_SLOWEST = 20  # Hz; timestamps that give less are in another unit


def true_rate(stamps: np.ndarray, sfreq: float) -> float | None:
    """Return the rate of a stream that claims `sfreq`; None until its timestamps can tell."""
    stamps = stamps[np.isfinite(stamps)]
    span = float(np.ptp(stamps)) if len(stamps) else 0.0
    if span >= _FIRST_LOOK and abs(len(stamps) / span / sfreq - 1) < WRONG_RATE:
        return sfreq
    if span < _LONG_LOOK:
        return None if len(stamps) < 10 * _LONG_LOOK * sfreq else sfreq
    timing = fit_clock(stamps, None, sfreq)
    is_sure = len(stamps) * timing.step > _LONG_LOOK / 2 and timing.step * _SLOWEST < 1
    return timing.rate if is_sure and timing.departure(sfreq) > WRONG_RATE else sfreq


class Stretch(NamedTuple):
    samples: np.ndarray  # (channels, samples); they follow each other without a gap
    times: np.ndarray  # dejittered
    gap: float | None  # seconds lost before them; negative if the clock was set back


class Timeline:
    """Dejitters timestamps, holds samples back while a gap is in doubt, and places markers.

    Its own times always ascend: they are the timestamps plus `shift`.
    """

    def __init__(self, sfreq: float) -> None:
        self.clock, self._step = StreamClock(sfreq), 1 / sfreq
        self.n_samples, self.now, self.shift = 0, -np.inf, 0.0
        self.small_gaps: list[Gap] = []  # found too late to cut the signal at
        self._held: list[np.ndarray] = []
        self._n_timed = 0
        self._times = np.empty(0)
        self._kept = round(2 * HISTORY * sfreq)

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> list[Stretch]:
        """Return the samples whose times are now known; `advance` is due for each stretch."""
        self._held.append(samples)
        return self._stretches(*self.clock.push(stamps))

    def flush(self) -> list[Stretch]:
        return self._stretches(*self.clock.flush())

    def advance(self, stretch: Stretch) -> None:
        if stretch.gap is not None and stretch.gap < 0:
            self.shift += _RESTART - stretch.gap
        times = np.maximum.accumulate(np.maximum(stretch.times + self.shift, self.now))
        self._times = np.concatenate([self._times[-self._kept :], times])
        self.n_samples, self.now = self.n_samples + len(times), float(times[-1])

    @property
    def rate_error(self) -> float:
        """The share by which the timestamps contradict the nominal rate; 0 until that is sure."""
        if (timing := self.clock.timing) is None:
            return 0.0
        seconds, error = self._n_timed * timing.step, timing.departure(1 / self._step)
        return error if seconds > 10 or (seconds > 3 and error > 4 * WRONG_RATE) else 0.0

    def has_reached(self, moment: float) -> bool:
        return moment <= self.now + self._step / 2

    def place(self, moment: float) -> int | None:
        """Return the nearest sample, or None if there was no signal then or it is forgotten."""
        after = int(np.searchsorted(self._times, moment))
        near = np.clip([after - 1, after], 0, len(self._times) - 1)
        distances = np.abs(self._times[near] - moment)
        # A new fit of the clock may move the next sample by a few steps, which is no gap.
        seamless = near[0] < near[1] and distances.sum() < max(4 * self._step, 0.05)
        if distances.min() > self._step and not seamless:
            return None
        return int(near[distances.argmin()]) + self.n_samples - len(self._times)

    def _stretches(self, times: np.ndarray, gaps: list[Gap]) -> list[Stretch]:
        first, self._n_timed = self._n_timed, self._n_timed + len(times)
        self.small_gaps += [gap for gap in gaps if gap.sample < first]
        if not len(times):
            return []
        samples = np.hstack(self._held)
        self._held = [samples[:, len(times) :]]
        lost = {gap.sample - first: gap.seconds for gap in gaps if gap.sample >= first}
        starts = sorted({0, *lost})
        return [
            Stretch(samples[:, start:stop], times[start:stop], lost.get(start))
            for start, stop in zip(starts, [*starts[1:], len(times)], strict=True)
        ]

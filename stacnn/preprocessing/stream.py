"""Epochs from a signal that arrives in pieces, made by the steps of `prepare`."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stacnn.common.errors import StacnnError
from stacnn.preprocessing.channels import Channels, locate_in
from stacnn.preprocessing.cutting import (
    ForwardFilter,
    band_pass,
    filter_design,
    hold_last,
    interpolation,
    sample_span,
    upper_edge,
)
from stacnn.preprocessing.prepare import exceeds, rereference
from stacnn.preprocessing.settings import Preprocessing

HISTORY = 30.0  # seconds for which a stimulus can still be cut
_LONGEST_RINGING = 20.0  # seconds
_LEVEL = 0.3  # seconds at an epoch's end whose mean stands in for the future
_STILL = 0.1  # seconds for which no working channel keeps one value
_SILENT = 1.0  # seconds of NaN before an epoch, after which a channel is given up
# Amplitudes as multiples of those in training: of the median channel, and of any one.
_PLAUSIBLE, _LARGEST = (0.05, 6.0), 30.0


@dataclass(frozen=True)
class Cut:
    """An epoch, or the reason why there is none.

    Attributes
    ----------
    epoch : ndarray of shape (channels, times) or None
        In SI units, as `prepare` gives it before any alignment.
    reason : str
        Empty if there is an epoch.
    size : float
        The median channel's amplitude as a multiple of that in training; NaN if unknown.
    dead : tuple of str
        The channels that were flat or NaN throughout, and count as zero.
    """

    epoch: np.ndarray | None
    reason: str = ""
    size: float = np.nan
    dead: tuple[str, ...] = ()


class EpochStream:
    """Filters a signal as it arrives, and cuts an epoch as soon as its last sample is in.

    With `settings.causal`, the epochs are those of `prepare`. A zero-phase filter needs the future
    too, so the signal is then taken to stay at the level at which the epoch ends. Either way an
    epoch depends neither on later samples nor on how the signal was divided into pieces.

    Parameters
    ----------
    channels, settings
        Those of the decoder.
    sfreq : float
        The signal's rate in Hz.
    ch_names : sequence of str, optional
        The signal's channels, in any order and with any others. By default `channels.needed`.
    offset : float
        Seconds added to every onset, as `data.offset`.
    spread : ndarray of shape (channels,), optional
        Each channel's amplitude in training, in SI units, or NaN. Epochs far from it are refused.
    name : str
        What to call the signal in messages.
    """

    def __init__(
        self,
        channels: Channels,
        settings: Preprocessing,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        *,
        offset: float = 0.0,
        spread: np.ndarray | None = None,
        name: str = "The signal",
    ) -> None:
        names = channels.needed if ch_names is None else list(ch_names)
        remedy = "The decoder needs them: record them, or train again with data.exclude."
        self._picks = locate_in(channels.needed, names, name, remedy)
        self._n_given = len(names)
        self._channels, self._settings, self._spread = channels, settings, spread
        self.sfreq, self._offset = sfreq, offset
        self._first, self._last = sample_span(settings, sfreq)
        self._lags, self._matrix = _operator(settings, sfreq)
        design = filter_design(sfreq, settings)
        self._filter = None
        if design and settings.causal:
            self._filter = ForwardFilter(design["sos"], len(self._picks))
        self._held = np.full((len(self._picks), 1), np.nan)
        self._reach = len(self._lags) + round(_SILENT * sfreq)
        self._capacity = self._reach + round(HISTORY * sfreq)
        # Ring buffers: the signal as it came, and as epochs are made of it.
        self._raw, self._ready = np.zeros((2, len(self._picks), self._capacity))
        self._starts = deque([0])  # of the stretches between gaps
        self.n_samples = 0

    def push(self, samples: np.ndarray) -> None:
        """Append unfiltered samples of shape (channels, samples), in SI units."""
        samples = np.asarray(samples, dtype=float)
        if samples.ndim != 2 or len(samples) != self._n_given:
            raise StacnnError(
                f"The signal must have the shape ({self._n_given} channels, samples); "
                f"got {samples.shape}."
            )
        if not samples.shape[1]:
            return
        raw = samples[self._picks]
        waking = np.isnan(self._held[:, 0]) & np.isfinite(raw).any(axis=1)
        ready = hold_last(np.hstack([self._held, raw]))[:, 1:]
        self._held = np.where(np.isnan(self._held) & ~waking[:, None], np.nan, ready[:, -1:])
        if self._filter:
            ready = self._filter(ready, waking)
        if waking.any():  # a channel's first value stands for all before it, so there is no step
            earlier = np.arange(self._starts[-1], self.n_samples)[-self._capacity :]
            self._ready[np.ix_(waking, earlier % self._capacity)] = ready[waking, :1]
        at = np.arange(self.n_samples, self.n_samples + raw.shape[1])[-self._capacity :]
        self._raw[:, at % self._capacity] = raw[:, -len(at) :]
        self._ready[:, at % self._capacity] = ready[:, -len(at) :]
        self.n_samples += raw.shape[1]

    def gap(self) -> None:
        """Say that samples are missing here. The filter starts afresh."""
        self._held = np.full_like(self._held, np.nan)
        self._starts.append(self.n_samples)
        while len(self._starts) > 1 and self._starts[1] < self.n_samples - self._capacity:
            self._starts.popleft()

    def needs(self, onset: float) -> int:
        """Return how many samples must have been pushed for a stimulus at `onset` seconds."""
        return self._sample(onset) + self._last + 1

    def cut(self, onset: float) -> Cut | None:
        """Return the epoch at `onset` seconds from the first sample; None while incomplete."""
        at, end = self._sample(onset), self.needs(onset)
        if end > self.n_samples:
            return None
        first = at + self._first
        if first < 0:
            return Cut(None, "too near the edge")
        if max(end - self._reach, 0) < self.n_samples - self._capacity:
            return Cut(None, "too long ago")
        start = max(start for start in self._starts if start < end)
        if start > first:
            return Cut(None, "spans a gap")

        raw = self._window(self._raw, max(first - round(_SILENT * self.sfreq), start), end)
        alive = np.isfinite(raw).any(axis=1)
        raw = raw[:, first - end :]
        if not np.isfinite(raw[alive]).all() or alive.mean() <= 0.5:
            return Cut(None, "missing samples")
        if _stands_still(np.nan_to_num(raw, posinf=0, neginf=0), self.sfreq):
            return Cut(None, "flat")
        alive &= (raw != raw[:, :1]).any(axis=1)

        earliest = at + self._lags[0]
        values = self._window(self._ready, max(earliest, start), end)[alive]
        values = np.pad(values, ((0, 0), (max(start - earliest, 0), 0)), mode="edge")
        with np.errstate(over="ignore", invalid="ignore"):
            X = (values @ self._matrix).astype(np.float32)[None]
            return self._screen(rereference(X, alive, self._channels, self._settings), alive)

    def _sample(self, onset: float) -> int:
        return round((onset + self._offset) * self.sfreq)

    def _window(self, ring: np.ndarray, start: int, stop: int) -> np.ndarray:
        return ring.take(np.arange(start, stop), axis=1, mode="wrap")

    def _screen(self, X: np.ndarray, alive: np.ndarray) -> Cut:
        dead = tuple(np.array(self._channels.needed)[~alive].tolist())
        sizes = np.sqrt(np.mean(X[0].astype(float) ** 2, axis=1))
        sizes /= np.nan if self._spread is None else self._spread
        sizes = sizes[alive[: len(sizes)] & ~np.isnan(sizes)]
        size = float(np.median(sizes)) if len(sizes) else np.nan
        if not np.isfinite(X).all() or size > _PLAUSIBLE[1] or (sizes > _LARGEST).any():
            return Cut(None, "far larger than in training", size, dead)
        if size < _PLAUSIBLE[0]:
            return Cut(None, "far smaller than in training", size, dead)
        if exceeds(X, self._channels, self._settings)[0]:
            return Cut(None, "exceeds data.reject", size, dead)
        return Cut(X[0], "", size, dead)


def _stands_still(raw: np.ndarray, sfreq: float) -> bool:
    """Tell whether half of the channels keep one value for a while, as when an amplifier stalls."""
    length = min(max(round(_STILL * sfreq), 8), raw.shape[1])
    blocks = raw[:, raw.shape[1] % length :].reshape(len(raw), -1, length)
    return bool(((np.ptp(blocks, axis=2) == 0).mean(axis=0) >= 0.5).any())


def _operator(settings: Preprocessing, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples, from the onset to an epoch's last, and the matrix that makes the epoch.

    For a zero-phase decoder the matrix holds the filter too. That filter is symmetric, so applying
    it to the interpolation's weights is the same as applying it to the signal.
    """
    lags, matrix = interpolation(settings, sfreq)
    if settings.causal:
        return lags, matrix
    design = filter_design(sfreq, settings)
    ringing = min(design["padlen"], round(_LONGEST_RINGING * sfreq)) if design else 0
    padded = np.pad(matrix.T, ((0, 0), (3 * ringing, 3 * ringing)))
    weights = band_pass(padded, sfreq, settings).T
    lags = np.arange(lags[0] - ringing, sample_span(settings, sfreq)[1] + 1)
    before, known, after = np.split(weights, [2 * ringing, 2 * ringing + len(lags)])
    # The weights of samples that are not at hand go to the nearest that are, so an offset cancels.
    seconds = _LEVEL if settings.l_freq else 0.5 / (upper_edge(sfreq, settings) or sfreq)
    level = int(np.clip(round(seconds * sfreq), 1, len(known)))
    known[:level] += before.sum(axis=0) / level
    known[-level:] += after.sum(axis=0) / level
    return lags, np.ascontiguousarray(known)

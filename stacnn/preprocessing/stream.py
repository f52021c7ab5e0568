"""Epochs from a signal that arrives in pieces, made by the steps of `prepare`."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stacnn.preprocessing import dropouts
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
from stacnn.utils.errors import StacnnError

HISTORY = 30.0  # seconds for which a stimulus can still be cut
_LONGEST_RINGING = 20.0  # seconds
_LEVEL = 0.3  # seconds at an epoch's end whose mean stands in for the future
# Amplitudes as multiples of those in training: of the median channel, and of any one.
PLAUSIBLE, _LARGEST = (0.05, 6.0), 30.0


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
        The channels that were saturated, flat or missing, and count as zero.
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
        remedy = "Name a stream's channels with --channels, or train again with data.exclude."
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
        self._recent = np.empty((len(self._picks), 0))  # as it came, for judging what comes next
        self._reach = len(self._lags)
        self._capacity = self._reach + round(HISTORY * sfreq)
        # Ring buffers: the signal as epochs are made of it, its outages, and its count of NaN.
        self._ready = np.zeros((len(self._picks), self._capacity))
        self._out = np.zeros(self._ready.shape, dtype=bool)
        self._n_missing = np.zeros(self._capacity, dtype=int)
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
        raw, n_recent = samples[self._picks], self._recent.shape[1]
        both = np.hstack([self._recent, raw])
        self._recent = both[:, -dropouts.context(self.sfreq) :]
        out = dropouts.find_outages(both, self.sfreq)[:, n_recent:]
        wait = dropouts.settling(self.sfreq)
        watched = both[dropouts.step_channels(list(range(len(both))))]
        confirmed = dropouts.find_steps(watched, self.sfreq) + wait - n_recent
        changes = np.flatnonzero((out[:, 1:] != out[:, :-1]).any(axis=0)) + 1
        for start, stop in pairwise(sorted({0, *changes, *confirmed[confirmed > 0], len(raw.T)})):
            if start in confirmed and self.n_samples - wait not in self._starts:
                self.gap()
            self._append(raw[:, start:stop], out[:, start])

    def _append(self, raw: np.ndarray, out: np.ndarray) -> None:
        """Filter and keep samples throughout which the channels `out` are out."""
        known = np.where(out[:, None], np.nan, raw)
        self._held[out] = np.nan
        waking = np.isnan(self._held[:, 0]) & np.isfinite(known).any(axis=1)
        ready = hold_last(np.hstack([self._held, known]))[:, 1:]
        self._held = np.where(np.isnan(self._held) & ~waking[:, None], np.nan, ready[:, -1:])
        if self._filter:
            ready = self._filter(ready, waking)
        # A channel is also out while it has had no value since a gap.
        unknown = np.isnan(self._held) | (waking[:, None] & (np.isfinite(known).cumsum(1) == 0))
        at = np.arange(self.n_samples, self.n_samples + raw.shape[1])[-self._capacity :]
        self._ready[:, at % self._capacity] = ready[:, -len(at) :]
        self._out[:, at % self._capacity] = unknown[:, -len(at) :]
        self._n_missing[at % self._capacity] = (~np.isfinite(raw[:, -len(at) :])).sum(axis=0)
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

        earliest = at + self._lags[0]
        out = self._window(self._out, max(earliest, start), end)
        alive = np.count_nonzero(out[:, first - end :], axis=1) == 0
        n_missing = self._window(self._n_missing, first, end).max(keepdims=True)
        if reason := dropouts.dropout_reasons(~alive[None], n_missing)[0]:
            return Cut(None, reason)

        values, out = self._window(self._ready, max(earliest, start), end)[alive], out[alive]
        for row in np.flatnonzero(out.any(axis=1)):
            back = np.flatnonzero(out[row])[-1] + 1  # its first value stands for all before it
            values[row, :back] = values[row, back]
        values = np.pad(values, ((0, 0), (max(start - earliest, 0), 0)), mode="edge")
        with np.errstate(over="ignore", invalid="ignore"):
            X = (values @ self._matrix).astype(np.float32)[None]
            return self._screen(rereference(X, alive, self._channels, self._settings), alive)

    def _sample(self, onset: float) -> int:
        return round((onset + self._offset) * self.sfreq)

    def _window(self, ring: np.ndarray, start: int, stop: int) -> np.ndarray:
        return ring.take(np.arange(start, stop), axis=-1, mode="wrap")

    def _screen(self, X: np.ndarray, alive: np.ndarray) -> Cut:
        dead = tuple(np.array(self._channels.needed)[~alive].tolist())
        sizes = np.sqrt(np.mean(X[0].astype(float) ** 2, axis=1))
        sizes /= np.nan if self._spread is None else self._spread
        sizes = sizes[alive[: len(sizes)] & ~np.isnan(sizes)]
        size = float(np.median(sizes)) if len(sizes) else np.nan
        if not np.isfinite(X).all() or size > PLAUSIBLE[1] or (sizes > _LARGEST).any():
            return Cut(None, "far larger than in training", size, dead)
        if size < PLAUSIBLE[0]:
            return Cut(None, "far smaller than in training", size, dead)
        if exceeds(X, self._channels, self._settings)[0]:
            return Cut(None, "exceeds data.reject", size, dead)
        return Cut(X[0], "", size, dead)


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

"""From one recording to its epochs. Nothing here is learned or looks at a label."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd

from stacnn.io.recording import Recording
from stacnn.preprocessing import screening
from stacnn.preprocessing.alignment import alignment_matrix
from stacnn.preprocessing.channels import Channels, channel_faults, locate
from stacnn.preprocessing.cutting import cut_continuous, cut_epoched, sample_span
from stacnn.preprocessing.dropouts import dropout_reasons, settling
from stacnn.preprocessing.screening import Dropouts
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError

# Given the settings as text, the signal and a way to cut the epochs, returns the epochs.
Cache = Callable[[str, Iterable[np.ndarray], Callable[[], np.ndarray]], np.ndarray]


@dataclass
class Prepared:
    X: np.ndarray  # (epochs, channels, times), float32, SI units
    events: pd.DataFrame  # a row per epoch
    dropped: pd.DataFrame  # the other events, with their reason
    notes: list[str]


def prepare(
    recording: Recording,
    channels: Channels,
    settings: Preprocessing,
    cache: Cache = lambda description, content, make: make(),
    remedy: str = "Match the names with data.rename, or leave channels out with data.exclude.",
) -> Prepared:
    signal = recording.signal
    picks = locate(channels.needed, recording, remedy)
    faults = channel_faults(recording, picks)
    notes = [
        f"Channel {signal.ch_names[index]} of {recording.name} {fault}; it counts as zero there."
        for index, fault in faults.items()
    ]
    alive = np.array([index not in faults for index in picks])
    if not alive[channels.signal].any():
        raise StacnnError(f"{notes[0]} No channel is left. Check the file with `stacnn inspect`.")

    cut = _cut_epoched if isinstance(signal, mne.BaseEpochs) else _cut_continuous
    usable = [index for index in picks if index not in faults]
    found = screening.find_dropouts(recording, usable, settings.causal)
    notes += [f"{recording.name}: {note}" for note in found.notes]
    values, dead, reasons, digests = cut(recording, usable, found, settings, cache)
    X = _rereference_each(values, alive, dead[reasons == ""], channels, settings)
    too_large = exceeds(X, channels, settings)
    reasons[np.flatnonzero(reasons == "")[too_large]] = "exceeds data.reject"
    if too_large.any():
        X, digests = X[~too_large], digests[~too_large]

    events = recording.events[reasons == ""].assign(digest=digests).reset_index(drop=True)
    if settings.align:
        for rows in events.groupby("subject").indices.values():
            X[rows] = alignment_matrix(X[rows], channels) @ X[rows]
    dropped = recording.events.assign(reason=reasons)[reasons != ""]
    return Prepared(X, events, dropped, notes)


def fit_window(
    recordings: list[Recording], settings: Preprocessing
) -> tuple[Preprocessing, list[str]]:
    """Narrow the window and the baseline to what recordings that are already cut hold."""
    cut = [recording for recording in recordings if isinstance(recording.signal, mne.BaseEpochs)]
    if not cut:
        return settings, []
    first = max(float(recording.signal.times[0]) for recording in cut)
    last = min(float(recording.signal.times[-1]) for recording in cut)
    tmin, notes = max(settings.tmin, first), []
    available = int((last - tmin) * settings.sfreq + 1e-6) + 1
    if available < 2 or settings.tmax - tmin + 1e-9 < min(2, settings.n_times) / settings.sfreq:
        raise _outside(cut[0], settings)
    if tmin > settings.tmin or available < settings.n_times:
        tmax = min(settings.tmax, tmin + available / settings.sfreq)
        notes.append(f"The window is {tmin:.3g} to {tmax:.3g} s, as the epochs hold no more.")
    else:
        tmax = settings.tmax
    baseline = settings.baseline
    if baseline and not first <= min(ends := settings.baseline_window) <= max(ends) <= last:
        start, end = max(float(ends[0]), first), min(float(ends[1]), last)
        baseline = [start, end] if start < end else None
        now = f"{start:.3g} to {end:.3g} s" if baseline else "left out"
        notes.append(f"The baseline is {now}, as the epochs hold no more.")
    return replace(settings, tmin=tmin, tmax=tmax, baseline=baseline), notes


def _outside(recording: Recording, settings: Preprocessing) -> StacnnError:
    times, (start, end) = recording.signal.times, settings.span
    return StacnnError(
        f"The epochs of {recording.name} run from {times[0]:.3g} to {times[-1]:.3g} s, but "
        f"{start:.3g} to {end:.3g} s are needed. Cut longer epochs, or train with another "
        "data.tmin, data.tmax or data.baseline."
    )


def _cut_continuous(
    recording: Recording, picks: list[int], found: Dropouts, settings: Preprocessing, cache: Cache
) -> tuple[np.ndarray, ...]:
    """Return the epochs, each event's dead channels and reason for giving none, and digests."""
    raw, sfreq = recording.signal, recording.signal.info["sfreq"]
    samples = np.round(recording.events["onset"].to_numpy() * sfreq).astype(np.int64)
    gaps = np.round(np.array(recording.gaps) * sfreq).astype(np.int64)
    # An amplifier's own filter may spread a step over a few samples.
    breaks = np.unique(np.r_[gaps, found.steps, found.steps + settling(sfreq)])
    breaks = breaks[(breaks > 0) & (breaks < raw.n_times)]
    first, last = sample_span(settings, sfreq)
    span = samples + first, samples + last
    dead = np.column_stack([screening.touches(row, *span) for row in found.outages])
    n_missing = np.array(
        [
            found.n_missing[max(a, 0) : max(b + 1, 0)].max(initial=0)
            for a, b in zip(*span, strict=True)
        ]
    )
    lost = dropout_reasons(dead, n_missing)
    reasons = screening.screen_continuous(raw, recording.events, *span, breaks, lost)
    samples = samples[reasons == ""]

    def content() -> Iterator[np.ndarray]:
        yield from (samples, breaks)
        yield from (raw.get_data([index]) for index in picks)

    X = cache(
        _description(sfreq, settings),
        content(),
        lambda: cut_continuous(raw, picks, samples, breaks, found.outages, settings),
    )
    index = samples[:, None] + screening.digest_lags(sfreq, raw.n_times)
    values = raw.get_data(screening.digest_picks(raw.ch_names, picks))
    digests = screening.digests(values.take(index, axis=1, mode="clip").swapaxes(0, 1))
    return X, dead, reasons, digests


def _cut_epoched(
    recording: Recording, picks: list[int], found: Dropouts, settings: Preprocessing, cache: Cache
) -> tuple[np.ndarray, ...]:
    epochs, sfreq = recording.signal, recording.signal.info["sfreq"]
    start, end = settings.span
    if start < epochs.times[0] - 0.51 / sfreq or end > epochs.times[-1] + 0.51 / sfreq:
        raise _outside(recording, settings)
    data = epochs.get_data(picks)
    times = epochs.times[0] + np.arange(data.shape[2]) / sfreq  # see `epochs_array`
    dead = np.transpose(found.outages.reshape(len(picks), len(data), -1).any(axis=2))
    reasons = dropout_reasons(dead, found.n_missing.reshape(len(data), -1).max(axis=1))
    reasons[reasons == "flat"] = ""  # whoever cut the epochs expects a score for each
    data = data[reasons == ""]
    X = cache(
        _description(sfreq, settings),
        (times, data),
        lambda: cut_epoched(data, times, settings),
    )
    chosen = [picks.index(index) for index in screening.digest_picks(epochs.ch_names, picks)]
    values = data[:, chosen][..., screening.digest_lags(sfreq, data.shape[2])]
    return X, dead, reasons, screening.digests(values)


def _description(sfreq: float, settings: Preprocessing) -> str:
    keys = ("l_freq", "h_freq", "filter_order", "sfreq", "tmin", "tmax", "baseline", "causal")
    return repr([sfreq, *(getattr(settings, key) for key in keys)])


def _rereference_each(
    values: np.ndarray,
    alive: np.ndarray,
    dead: np.ndarray,
    channels: Channels,
    settings: Preprocessing,
) -> np.ndarray:
    """`rereference`, without the channels that are `dead` (epochs, live channels) in an epoch."""
    X = rereference(values, alive, channels, settings)
    for row in np.flatnonzero(dead.any(axis=1)):
        own = alive.copy()
        own[alive] = ~dead[row]
        X[row] = rereference(values[row, ~dead[row]], own, channels, settings)
    return X


def rereference(
    values: np.ndarray, alive: np.ndarray, channels: Channels, settings: Preprocessing
) -> np.ndarray:
    """Return the decoder's channels from the live ones among those needed."""
    n_channels = len(channels.names)
    eeg = (np.array(channels.types) == "eeg") & alive[:n_channels]
    weights = np.array([channels.reference.get(name, 0.0) for name in channels.needed])
    if settings.reference == "average":
        weights[:n_channels] = eeg / max(eeg.sum(), 1)
    if alive.all() and not weights.any() and len(alive) == n_channels:
        return values
    matrix = np.eye(n_channels, len(alive)) - np.outer(eeg, weights)
    return matrix[:, alive].astype(np.float32) @ values


def exceeds(X: np.ndarray, channels: Channels, settings: Preprocessing) -> np.ndarray:
    """Tell for each epoch whether it breaks `data.reject`."""
    if not settings.limits:
        return np.zeros(len(X), dtype=bool)
    limits = np.array([settings.limits.get(kind, np.inf) for kind in channels.types])
    return (np.ptp(X, axis=2) > limits * channels.unit_sizes).any(axis=1)

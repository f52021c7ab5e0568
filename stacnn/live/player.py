"""Recordings as the signal and the markers that an amplifier and a stimulus program would send."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import mne
import numpy as np

from stacnn.io import ReadOptions, select_events
from stacnn.io.events.markers import BOOKKEEPING
from stacnn.io.events.spellers import apply_codebook
from stacnn.io.formats.live import END, SELECTION
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.live import lsl
from stacnn.live.signal import Chunk, Marker, SignalInfo
from stacnn.preprocessing.channels import locate
from stacnn.utils.errors import StacnnError, check_range

_GAP = 1.0  # seconds by which the timestamps jump between runs, epochs and stretches
_CHUNK = 0.02  # seconds
_SECOND_CONSUMER = 5.0  # seconds to wait for it once one stream has a consumer
_LINGER = 2.0  # seconds for consumers to fetch the end, which liblsl discards when an outlet closes


class Playback:
    """Recordings laid end to end on one time line, which starts at 0.

    Parameters
    ----------
    recordings : sequence of Recording
        With the channels and the rate of the first.
    name : str
        The signal's.
    options : ReadOptions, optional
    labels : bool
        Follow each labelled flash with the marker "target" or "nontarget".
    chunk : float
        Seconds of signal in a chunk.

    Attributes
    ----------
    info : SignalInfo
    marks_selections : bool
        Whether the markers say where every selection begins and ends.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        name: str,
        options: ReadOptions | None = None,
        *,
        labels: bool = False,
        chunk: float = _CHUNK,
    ) -> None:
        first = recordings[0].signal
        self.info = SignalInfo(
            name, list(first.ch_names), first.get_channel_types(), float(first.info["sfreq"])
        )
        self._size = max(round(chunk * self.info.sfreq), 1)
        self._runs = []
        for recording in recordings:
            if (rate := recording.signal.info["sfreq"]) != self.info.sfreq:
                raise StacnnError(
                    f"{recording.name} has {rate:g} Hz and {recordings[0].name} "
                    f"{self.info.sfreq:g} Hz, but a stream has one rate. Play them one by one."
                )
            picks = locate(self.info.ch_names, recording, "Play the files one by one.")
            self._runs.append((picks, *_script(recording, options or ReadOptions(), labels)))
        names = [[marker.name for marker in markers] for *_, markers in self._runs]
        self.marks_selections = all(SELECTION in own for own in names)
        self.n_markers = sum(map(len, names))
        self.duration = sum(_length(run[1].signal) for run in self._runs) / self.info.sfreq

    def __iter__(self) -> Iterator[Chunk | Marker]:
        """Yield each marker just before the chunk that holds its sample."""
        sfreq, jump, played = self.info.sfreq, round(_GAP * self.info.sfreq), 0
        for picks, recording, markers in self._runs:
            data, breaks = _continuous(recording, picks)
            at = np.rint([marker.time * sfreq for marker in markers]).astype(int)
            for start, stop in pairwise([0, *breaks, data.shape[1]]):
                for first in range(start, stop, self._size):
                    last = min(first + self._size, stop)
                    for index in range(*np.searchsorted(at, [first, last])):
                        yield Marker(markers[index].name, float(played + at[index]) / sfreq)
                    yield Chunk(data[:, first:last], (played + np.arange(first, last)) / sfreq)
                played += jump
            played += data.shape[1]


def play(
    playback: Playback, markers: str, speed: float = 1.0, say: Callable[[str], None] = print
) -> None:
    """Send a playback as two LSL streams, beginning when something listens.

    At any `speed` the timestamps keep the recording's own intervals.
    """
    check_range("--speed", speed, 0, 1000, exclusive=True)
    info = playback.info
    described = {"selections": "marked"} if playback.marks_selections else {}
    outlets = signal, marks = lsl.signal_outlet(info), lsl.marker_outlet(markers, **described)
    say(f"The streams {info.name} and {markers} are open, and wait for a consumer.")
    while not any(outlet.wait_for_consumers(0.1) for outlet in outlets):
        pass
    for outlet in outlets:
        outlet.wait_for_consumers(_SECOND_CONSUMER)
    say(f"Playing {playback.duration:.0f} s with {playback.n_markers} markers.")
    start = lsl.local_clock()
    for item in playback:
        if isinstance(item, Marker):
            marks.push_sample([item.name], start + item.time)
        else:
            time.sleep(max(start + item.times[-1] / speed - lsl.local_clock(), 0))
            signal.push_chunk(info.compact(item.samples).T, (start + item.times).tolist())
    time.sleep(_LINGER)


def _length(signal: mne.io.BaseRaw | mne.BaseEpochs) -> int:
    return len(signal.times) * (len(signal) if isinstance(signal, mne.BaseEpochs) else 1)


def _continuous(recording: Recording, picks: list[int]) -> tuple[np.ndarray, list[int]]:
    """Return (channels, samples), and the samples that follow a gap."""
    data = recording.signal.get_data(picks)
    if data.ndim == 3:
        return np.hstack(data), list(range(0, data[:, 0].size, data.shape[2]))[1:]
    breaks = {round(gap * recording.signal.info["sfreq"]) for gap in recording.gaps}
    return data, sorted(sample for sample in breaks if 0 < sample < data.shape[1])


def _script(
    recording: Recording, options: ReadOptions, labels: bool
) -> tuple[Recording, list[Marker]]:
    """Return the recording and its markers, in seconds from its first sample."""
    # The markers of a live recording already say all that happened.
    steered = recording.codebook is not None and (recording.events["marker"] == SELECTION).any()
    if len(recording.events) and not steered:
        apply_codebook(recording, options)
    if not steered and (recording.codebook is not None or options.target is not None):
        recording = select_events(recording, options, need_labels=False)
    else:
        recording.events["onset"] += options.offset
    # A marker cannot say that the screen dropped frames at it, or that its user was resting.
    unusable = (recording.events.reindex(columns=["dropped_frames", "quiet"]) > 0).any(axis=1)
    events, signal = recording.events[~unusable].reset_index(drop=True), recording.signal
    onsets = events["onset"].to_numpy()
    if isinstance(signal, mne.BaseEpochs):
        onsets = np.arange(len(events)) * len(signal.times) / signal.info["sfreq"] - signal.tmin
    coded = not steered and (events["code"] != UNKNOWN).all()
    selections = events["selection"].to_numpy()
    edges = np.r_[True, selections[1:] != selections[:-1], True]
    edges &= coded and UNKNOWN not in selections
    markers = []
    for row, (name, code, label) in enumerate(events[["marker", "code", "label"]].to_numpy()):
        names = [SELECTION] if edges[row] else []
        if coded:
            names.append(str(code))
        elif not BOOKKEEPING.match(name):
            names.append(name or "stimulus")
        if labels and label != UNKNOWN:
            names.append("target" if label else "nontarget")
        if edges[row + 1]:
            names.append(END)
        markers += [Marker(one, float(onsets[row])) for one in names]
    return recording, markers

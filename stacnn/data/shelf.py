"""Recordings whose signal is let go after reading, and read again when it is needed.

Channels, window and labels are settled by all recordings together, before any is cut into epochs.
So where they do not all fit in memory, the later ones are read twice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import mne
import numpy as np

from stacnn.io.events.stimuli import moved_subset
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError

MOST_KEPT = 2**27  # bytes of signal
_ROW = "row in file"  # a column, by which the events that were kept find their epochs again

Reader = Callable[[], list[Recording]]


@dataclass
class Shelved(Recording):
    """Has the events of a recording. Its `signal` has the channels and rate, and one sample."""

    read_signal: Callable[[np.ndarray], Any] = field(kw_only=True)  # given the rows of its events
    grid: tuple[float, ...] | None = field(kw_only=True)  # see `time_grid`


class Shelf:
    """Reads recordings, and keeps their signal until it holds `MOST_KEPT` bytes.

    Attributes
    ----------
    largest : int
        The bytes of signal in the largest file.
    """

    def __init__(self) -> None:
        self.kept = self.largest = 0
        self._last: tuple[Reader | None, list[Recording]] = (None, [])

    def read(self, reader: Reader, offset: float) -> list[Recording]:
        """Call a reader of one file or person. `offset` is the one that events will be moved by."""
        recordings = reader()
        size = sum(map(signal_bytes, recordings))
        self.largest = max(self.largest, size)
        if not self.kept or self.kept + size <= MOST_KEPT:
            self.kept += size
            return recordings
        return [self._shelve(one, reader, index, offset) for index, one in enumerate(recordings)]

    def _shelve(self, recording: Recording, reader: Reader, index: int, offset: float) -> Shelved:
        shape, info = _shape(recording), recording.signal.info

        def read(rows: np.ndarray) -> Any:
            if self._last[0] is not reader:
                self._last = (None, [])  # so that two files are never in memory
                self._last = (reader, reader())
            runs = self._last[1]
            if index >= len(runs) or _shape(runs[index]) != shape:
                raise StacnnError(f"{name} changed while it was being read. Start the run again.")
            if isinstance(signal := runs[index].signal, mne.BaseEpochs):
                return moved_subset(signal, np.isin(np.arange(len(signal)), rows), offset)
            return signal

        name, values = recording.name, _fields_of(recording)
        values["signal"] = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        values["events"] = recording.events.assign(**{_ROW: np.arange(len(recording.events))})
        grid = time_grid(recording)
        return Shelved(**values, read_signal=read, grid=grid and (*grid, offset))


def with_signal(recording: Recording) -> Recording:
    """Return a recording whole, reading it again if it was shelved."""
    if not isinstance(recording, Shelved):
        return recording
    whole = Recording(**_fields_of(recording))
    signal = recording.read_signal(whole.events[_ROW].to_numpy())
    return replace(whole, signal=signal, events=whole.events.drop(columns=_ROW))


class WithSignals(Sequence[Recording]):
    """Recordings, each of which is whole for as long as it is looked at."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._recordings = recordings

    def __len__(self) -> int:
        return len(self._recordings)

    def __getitem__(self, index: Any) -> Any:
        return with_signal(self._recordings[index])


def time_grid(recording: Recording) -> tuple[float, ...] | None:
    """Return a key that recordings share if their stored epochs have the same times; else None."""
    if isinstance(recording, Shelved):
        return recording.grid
    signal = recording.signal
    if not isinstance(signal, mne.BaseEpochs):
        return None
    return signal.times[0], signal.times[-1], len(signal.times)


def signal_bytes(recording: Recording) -> int:
    return 8 * int(np.prod(_shape(recording)))


def _shape(recording: Recording) -> tuple[int, ...]:
    signal = recording.signal
    count = len(signal) if isinstance(signal, mne.BaseEpochs) else 1
    return count, len(signal.ch_names), len(signal.times)


def _fields_of(recording: Recording) -> dict[str, Any]:
    return {one.name: getattr(recording, one.name) for one in fields(Recording)}

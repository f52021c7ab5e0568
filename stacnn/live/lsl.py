"""Lab Streaming Layer: inlets that outlive their streams, and the outlets."""

import json
import queue
import socket
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from stacnn.common.errors import StacnnError, check_range, import_extra, suggest
from stacnn.live.description import describe_signal
from stacnn.live.signal import VOLTAGE_TYPES, Chunk, Marker, Notice, SignalInfo

DECISIONS = "stacnn"
Arrival = Chunk | Marker | Notice

_POLL = 0.1  # seconds between looks at whether to stop
_PATIENCE = 10.0  # seconds for a stream that was found to answer
_SILENCE = 2.0  # seconds without a sample after which a signal has stopped
_SAME_CLOCK = 0.005  # seconds; on this machine, a smaller offset is the error of measuring it
_MOST_SAMPLES = 1024


def import_pylsl(purpose: str = "Lab Streaming Layer") -> ModuleType:
    try:
        return import_extra("pylsl", "live", purpose)
    except RuntimeError as error:
        raise StacnnError(
            f"{purpose} needs the library liblsl, which pylsl could not load. Install it, as with "
            "`conda install -c conda-forge liblsl`, or give its path in PYLSL_LIB."
        ) from error


def local_clock() -> float:
    """Return this machine's LSL time in seconds."""
    return float(import_pylsl().local_clock())


class _Inlet:
    """Reads a stream in a thread of its own, and connects again whenever it returns."""

    def __init__(self, name: str, wait: float, into: "queue.SimpleQueue[Arrival] | None") -> None:
        check_range("--wait (in seconds)", wait, 0)
        self.name, self._lsl = name, import_pylsl()
        self._queue: queue.SimpleQueue[Arrival] = queue.SimpleQueue() if into is None else into
        self._errors = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        self._resolver = self._lsl.ContinuousResolver(forget_after=3.0)
        self._closing = threading.Event()
        self._inlet: Any = None
        self._uid, self._local, self._offset = "", False, 0.0
        deadline = time.monotonic() + wait
        while not self._connect():
            if time.monotonic() > deadline:
                raise self._missing(wait)
            time.sleep(_POLL)
        self._thread = threading.Thread(target=self._run, name=f"LSL {name}", daemon=True)
        self._thread.start()

    def pull(self, timeout: float = 0.0) -> list[Arrival]:
        """Return all that has arrived, waiting up to `timeout` seconds for the first."""
        arrivals = []
        with suppress(queue.Empty):
            arrivals.append(self._queue.get(timeout=timeout))
            for _ in range(self._queue.qsize()):
                arrivals.append(self._queue.get_nowait())
        return arrivals

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_PATIENCE)
        self._inlet = self._resolver = None

    def _accept(self, description: Any) -> None:
        """Take the stream's full description, or refuse the stream with a StacnnError."""
        raise NotImplementedError

    def _deliver(self, values: np.ndarray, times: np.ndarray) -> None:
        raise NotImplementedError

    def _idle(self, seconds: float) -> None:
        """Called while nothing arrives."""

    def _others(self) -> list[Any]:
        found = self._resolver.results()
        return [one for one in found if one.name() == self.name and one.uid() != self._uid]

    def _connect(self) -> bool:
        # The newest first: one that has just died is still listed for a while.
        found = sorted(self._others(), key=lambda one: -one.created_at())
        for stream in found:
            # liblsl's own recovery would hide the break, and works only with a source_id.
            inlet = self._lsl.StreamInlet(stream, recover=False, as_numpy=True)
            with suppress(*self._errors):
                self._accept(inlet.info(_PATIENCE))
                self._offset = inlet.time_correction(_PATIENCE)
                inlet.open_stream(_PATIENCE)
                if len(found) > 1 and self._inlet is None:
                    host = stream.hostname()
                    self._tell("stream", f"is one of {len(found)} of that name; it is on {host}")
                self._inlet, self._uid = inlet, stream.uid()
                self._local = stream.hostname() == socket.gethostname()
                return True
        return False

    def _missing(self, wait: float) -> StacnnError:
        found = self._resolver.results()
        listed = ", ".join(sorted(_summary(one) for one in found if one.name() != DECISIONS))
        return StacnnError(
            f"No LSL stream named {self.name!r} answered within {wait:g} s."
            f"{suggest(self.name, [one.name() for one in found])} Streams found: "
            f"{listed or 'none'}. Start its program, correct the name, or raise --wait."
        )

    def _run(self) -> None:
        while not self._closing.is_set():
            with suppress(*self._errors):
                self._read()
            if self._closing.is_set():
                return
            self._tell("lost", "is gone; waiting for it to return")
            self._reconnect()

    def _read(self) -> None:
        heard = time.monotonic()
        while not self._closing.is_set():
            values, times = self._inlet.pull_chunk(_POLL, _MOST_SAMPLES, min_samples=1)
            if len(times):
                heard = time.monotonic()
                with suppress(*self._errors):
                    self._offset = self._inlet.time_correction(0.0)
                same = self._local and abs(self._offset) < _SAME_CLOCK
                self._deliver(values, times if same else times + self._offset)
            elif (silence := time.monotonic() - heard) > _SILENCE:
                self._idle(silence)
                if self._is_replaced():
                    return

    def _is_replaced(self) -> bool:
        """A machine that is switched off closes no connection, so only its successor tells."""
        uids = [one.uid() for one in self._resolver.results() if one.name() == self.name]
        return bool(uids) and self._uid not in uids

    def _reconnect(self) -> None:
        refusal, since = "", time.monotonic()
        while not self._closing.wait(_POLL):
            if time.monotonic() - since > 2 * _SILENCE:
                self._uid = ""  # if it is still listed, only the connection was lost
            try:
                if self._connect():
                    self._tell("stream", "is back")
                    return
            except StacnnError as error:
                if refusal != (refusal := str(error)):
                    self._queue.put(Notice("stream", refusal))

    def _tell(self, kind: str, what: str) -> None:
        self._queue.put(Notice(kind, f"The stream {self.name} {what}."))


class SignalInlet(_Inlet):
    """A signal stream, as chunks in SI units with timestamps on this machine's LSL clock.

    Parameters
    ----------
    name : str
    wait : float
        Seconds to look for the stream.
    channels : sequence of str, optional
        The names of all its channels, in order, in place of its own.
    unit : str, optional
        V, mV, uV or nV, or the volts per count, in place of its own unit.
    sfreq : float, optional
        Its rate in Hz, in place of its own.
    into : queue.SimpleQueue, optional
        To share with another inlet, so that one `pull` returns what either received.

    Attributes
    ----------
    info : SignalInfo
    """

    info: SignalInfo

    def __init__(
        self,
        name: str,
        wait: float = 15.0,
        *,
        channels: Sequence[str] | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        into: "queue.SimpleQueue[Arrival] | None" = None,
    ) -> None:
        self._given, self._silent = (channels, unit, sfreq), False
        super().__init__(name, wait, into)

    def _accept(self, description: Any) -> None:
        info, scales, notes = describe_signal(description.as_xml(), *self._given)
        if self._inlet is None:
            self.info = info
            for note in notes:
                self._queue.put(Notice("stream", note))
        elif info.sfreq != self.info.sfreq or sorted(info.ch_names) != sorted(self.info.ch_names):
            raise StacnnError(
                f"The stream {self.name} is back with other channels or another rate, and is not "
                "used. Set it up as before, or start again."
            )
        self._order = [info.ch_names.index(name) for name in self.info.ch_names]
        self._scales, self._silent = scales[self._order, None], False

    def _deliver(self, values: np.ndarray, times: np.ndarray) -> None:
        if self._silent:
            self._silent = False
            self._tell("stream", "sends again")
        with np.errstate(invalid="ignore"):
            self._queue.put(Chunk(values.T[self._order] * self._scales, times))

    def _idle(self, seconds: float) -> None:
        if not self._silent:
            self._silent = True
            self._tell("lost", f"has sent nothing for {seconds:.0f} s")


class MarkerInlet(_Inlet):
    """A stream of markers, numbers or strings, with timestamps on this machine's LSL clock.

    Attributes
    ----------
    marks_selections : bool
        The stream says that it marks every selection, so that no pause begins one.
    """

    def __init__(
        self, name: str, wait: float = 15.0, *, into: "queue.SimpleQueue[Arrival] | None" = None
    ) -> None:
        super().__init__(name, wait, into)

    def _accept(self, description: Any) -> None:
        numeric = description.channel_format() != self._lsl.cf_string
        # A trigger channel has a sample at every tick, and a marker wherever it takes a new value.
        self._is_channel, self._level = numeric and description.nominal_srate() > 0, 0.0
        if self._is_channel and description.channel_count() > 1:
            raise StacnnError(
                f"{_summary(description)} is a signal, and holds no markers. Are the two streams' "
                "names the wrong way round?"
            )
        self.marks_selections = description.desc().child_value("selections") == "marked"

    def _deliver(self, values: np.ndarray, times: np.ndarray) -> None:
        first = values[:, 0]
        if self._is_channel:
            steps = (first != np.r_[self._level, first[:-1]]) & (first != 0)
            self._level, first, times = first[-1], first[steps], times[steps]
        for value, moment in zip(first.tolist(), times.tolist(), strict=True):
            name = value.decode(errors="replace") if isinstance(value, bytes) else value
            self._queue.put(Marker(name, moment))


def _summary(stream: Any) -> str:
    rate, count = stream.nominal_srate(), stream.channel_count()
    pace = f"{rate:g} Hz" if rate else "irregular"
    return f"{stream.name()!r} ({stream.type()}, {count} channel{'s' * (count != 1)}, {pace})"


class DecisionOutlet:
    """The stream `stacnn`, with one JSON string for each ranking and decision."""

    def __init__(self) -> None:
        self._outlet = marker_outlet(DECISIONS, "Decisions")

    def send(self, message: Mapping[str, Any]) -> None:
        self._outlet.push_sample([json.dumps(message)])


def marker_outlet(name: str, kind: str = "Markers", **described: str) -> Any:
    lsl = import_pylsl()
    description = lsl.StreamInfo(name, kind, 1, lsl.IRREGULAR_RATE, "string", uuid.uuid4().hex)
    for key, value in described.items():
        description.desc().append_child_value(key, value)
    return lsl.StreamOutlet(description)


def signal_outlet(info: SignalInfo) -> Any:
    """Return an outlet for what `info.compact` makes of the samples."""
    lsl = import_pylsl()
    description = lsl.StreamInfo(
        info.name, "EEG", len(info.ch_names), info.sfreq, "float32", uuid.uuid4().hex
    )
    units = {"mag": "T", "ref_meg": "T", "grad": "T/m"} | dict.fromkeys(VOLTAGE_TYPES, "microvolts")
    channels = description.desc().append_child("channels")
    for name, kind in zip(info.ch_names, info.ch_types, strict=True):
        channel = channels.append_child("channel")
        for key, value in {"label": name, "type": kind.upper(), "unit": units.get(kind)}.items():
            channel.append_child_value(key, value or "")
    return lsl.StreamOutlet(description)

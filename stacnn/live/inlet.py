"""Following an LSL stream by its name, as outlets of that name come, fall silent and go.

Every outlet of the name is listened to, each in a thread of its own, since a program that was
left open or has hung looks just like the right one until that sends. One of them is in use.
"""

import queue
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from stacnn.io.clock import unix_unit
from stacnn.live.signal import Chunk, Marker, Notice
from stacnn.utils.errors import StacnnError, check_range, suggest

DECISIONS = "stacnn"  # the stream that stacnn publishes on
SILENCE = 2.0  # seconds without a sample after which a signal has stopped
Arrival = Chunk | Marker | Notice

_POLL = 0.1  # seconds between looks at whether to stop
_RETRY = 1.0  # seconds before an outlet that failed is tried again
_LONGEST_HOLD = 1.0  # seconds for which a reader may keep samples back
_SAME_CLOCK = 0.005  # seconds; on this machine, a smaller offset is the error of measuring it
_MOST_SAMPLES = 1024


class Reader(Protocol):
    """Turns the samples of one outlet into arrivals."""

    def push(self, rows: np.ndarray, times: np.ndarray) -> Sequence[Arrival]: ...

    def flush(self) -> Sequence[Arrival]: ...

    @property
    def is_holding(self) -> bool: ...


AnyReader = TypeVar("AnyReader", bound=Reader)


@dataclass(eq=False)
class Link(Generic[AnyReader]):
    """An open connection to one outlet."""

    inlet: Any
    description: Any
    reader: AnyReader
    offset: float  # seconds from the outlet's clock to this machine's
    created: float  # on this machine's clock, so that outlets of two hosts can be compared
    heard: float = field(default_factory=time.monotonic)  # when it last gave anything
    has_sent: bool = False
    is_silent: bool = False  # and the user was told so
    told: set[str] = field(default_factory=set)  # the notices that are given only once

    @property
    def host(self) -> str:
        return str(self.description.hostname())

    @property
    def silence(self) -> float:
        return time.monotonic() - self.heard


class Inlet(Generic[AnyReader]):
    """Reads the stream `name` in the background, and connects again whenever it returns.

    At first the newest outlet is in use. Another that sends takes its place if the one in use has
    been silent for `_handover` seconds, and either is older or has never sent.
    """

    _handover = SILENCE

    def __init__(
        self, lsl: ModuleType, name: str, wait: float, into: "queue.SimpleQueue[Arrival] | None"
    ) -> None:
        check_range("--wait (in seconds)", wait, 0)
        self.name, self._lsl = name, lsl
        self._queue: queue.SimpleQueue[Arrival] = queue.SimpleQueue() if into is None else into
        self._resolver = lsl.ContinuousResolver(forget_after=3.0)
        self._started, self._closing = threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._threads: dict[str, threading.Thread] = {}  # by the outlet's uid
        self._links: list[Link[AnyReader]] = []
        self._refusals: list[StacnnError] = []
        self._current: Link[AnyReader] | None = None
        self._watcher = threading.Thread(target=self._watch, name=f"LSL {name}", daemon=True)
        self._watcher.start()
        try:
            self._choose_first(wait)
        except BaseException:
            self.close()
            raise
        self._started.set()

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
        self._watcher.join(SILENCE)
        for thread in list(self._threads.values()):
            thread.join(SILENCE)
        self._links, self._current, self._resolver = [], None, None

    def _reader(self, description: Any) -> AnyReader:
        """Return a reader for an outlet, or refuse the outlet with a StacnnError."""
        raise NotImplementedError

    def _admit(self, link: Link[AnyReader]) -> None:
        """Prepare for an outlet to come into use, or refuse it with a StacnnError."""
        raise NotImplementedError

    def _idle(self, link: Link[AnyReader]) -> None:
        """Called while the outlet in use sends nothing."""
        raise NotImplementedError

    def _put(self, arrival: Arrival) -> None:
        self._queue.put(arrival)

    def _tell(self, kind: str, what: str) -> None:
        self._queue.put(Notice(kind, f"The stream {self.name} {what}."))

    def _tell_once(self, link: Link[AnyReader], text: str) -> None:
        if text not in link.told:
            link.told.add(text)
            self._queue.put(Notice("stream", text))

    # Finding the outlets

    def _listed(self) -> dict[str, Any]:
        return {one.uid(): one for one in self._resolver.results() if one.name() == self.name}

    def _watch(self) -> None:
        while not self._closing.wait(_POLL):
            listed = self._listed()
            threads = {uid: thread for uid, thread in self._threads.items() if thread.is_alive()}
            for uid in listed.keys() - threads.keys():
                threads[uid] = threading.Thread(target=self._serve, args=[listed[uid]], daemon=True)
                threads[uid].start()
            self._threads = threads

    def _choose_first(self, wait: float) -> None:
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline:
            if answered := len(self._links) + len(self._refusals):
                if answered >= len(self._listed()):
                    break
                deadline = min(deadline, time.monotonic() + SILENCE)  # some may never answer
            time.sleep(_POLL / 5)
        with self._lock:
            if not self._links:
                raise self._refusals[0] if self._refusals else self._missing(wait)
            newest = max(self._links, key=lambda link: link.created)
            self._admit(newest)
            self._current = newest
            if (count := len(self._links)) > 1:
                self._tell("stream", f"is one of {count} of that name; it is on {newest.host}")

    def _missing(self, wait: float) -> StacnnError:
        if hosts := {one.hostname() for one in self._listed().values()}:
            return StacnnError(
                f"The LSL stream {self.name!r} was found on {', '.join(sorted(hosts))}, but could "
                f"not be opened within {wait:g} s. Raise --wait, start its program again, or let "
                "that computer's firewall pass LSL's ports."
            )
        found = self._resolver.results()
        listed = ", ".join(sorted(summary(one) for one in found if one.name() != DECISIONS))
        return StacnnError(
            f"No LSL stream named {self.name!r} answered within {wait:g} s."
            f"{suggest(self.name, [one.name() for one in found])} Streams found: "
            f"{listed or 'none'}. Start its program, correct the name, or raise --wait."
        )

    # One outlet, in its own thread

    def _serve(self, stream: Any) -> None:
        link, cause = None, ""
        try:
            link = self._open(stream)
            self._read(link)
        except StacnnError as refusal:
            self._refusals.append(refusal)
            if self._started.is_set():
                self._queue.put(Notice("stream", str(refusal)))
            while stream.uid() in self._listed() and not self._closing.wait(_RETRY):
                pass  # it would only be refused again
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            pass
        except Exception as error:  # whatever it is, the reading must not end unnoticed
            cause = f" ({type(error).__name__}: {error})"
        with self._lock:
            self._links = [other for other in self._links if other is not link]
            if link and link is self._current and not self._closing.is_set():
                self._current = None
                self._tell("lost", f"is gone{cause}; waiting for it to return")
        self._closing.wait(_RETRY)

    def _open(self, stream: Any) -> Link[AnyReader]:
        def patiently(call: Callable[[float], Any]) -> Any:
            while not self._closing.is_set() and stream.uid() in self._listed():
                with suppress(self._lsl.util.TimeoutError):
                    return call(2 * _POLL)
                self._closing.wait(_POLL / 10)
            raise self._lsl.util.LostError

        # liblsl's own recovery would hide the break, and works only with a source_id.
        inlet = self._lsl.StreamInlet(stream, recover=False, as_numpy=True)
        description = patiently(inlet.info)
        reader, offset = self._reader(description), patiently(inlet.time_correction)
        patiently(inlet.open_stream)
        link = Link(inlet, description, reader, offset, stream.created_at() + offset)
        with self._lock:
            self._links.append(link)
            if self._started.is_set() and self._current is None:
                self._take_over(link)
        return link

    def _read(self, link: Link[AnyReader]) -> None:
        while not self._started.wait(_POLL / 5) and not self._closing.is_set():
            pass
        held_since = time.monotonic()
        while not self._closing.is_set():
            rows, times = link.inlet.pull_chunk(_POLL, _MOST_SAMPLES, min_samples=1)
            arrivals = link.reader.push(rows, self._own_times(link, times)) if len(times) else []
            now = time.monotonic()
            if arrivals or not link.reader.is_holding:
                held_since = now
            elif now - held_since > _LONGEST_HOLD:
                arrivals, held_since = link.reader.flush(), now
            if arrivals:
                self._deliver(link, arrivals)
            elif link is self._current:
                self._idle(link)
            elif link.silence > SILENCE and link.description.uid() not in self._listed():
                return  # a machine that is switched off closes no connection

    def _own_times(self, link: Link[AnyReader], times: np.ndarray) -> np.ndarray:
        """Bring timestamps to this machine's LSL clock."""
        with suppress(self._lsl.util.TimeoutError):
            link.offset = link.inlet.time_correction(0.0)
        if link.host != socket.gethostname() or abs(link.offset) > _SAME_CLOCK:
            return times + link.offset
        if not (times[-1] > 9e8 and (unit := unix_unit(times[-1:]))):
            return times
        self._tell_once(
            link,
            f"The stream {self.name} is stamped in Unix time, and not by LSL's clock. Its "
            "timestamps are converted by this computer's two clocks.",
        )
        # A reading that was interrupted between the two clocks is too large.
        return times * unit - min(-self._lsl.local_clock() + time.time() for _ in range(3))

    def _deliver(self, link: Link[AnyReader], arrivals: Sequence[Arrival]) -> None:
        with self._lock:
            if link is not self._current and not self._take_over(link):
                return
            if link.is_silent:
                self._tell("stream", "sends again")
            link.heard, link.has_sent, link.is_silent = time.monotonic(), True, False
            for arrival in arrivals:
                self._put(arrival)

    def _take_over(self, link: Link[AnyReader]) -> bool:
        """Put an outlet to use if its turn has come, and tell whether it has."""
        current = self._current
        if current and current.has_sent:
            is_due = link.created > current.created and current.silence >= self._handover
            if not is_due:
                self._tell_once(
                    link,
                    f"Another stream named {self.name}, on {link.host}, sends too and is not "
                    "used. If it is the right one, close the other.",
                )
                return False
        elif current and current.silence < self._handover:
            return False
        try:
            self._admit(link)
        except StacnnError as refusal:
            self._tell_once(link, str(refusal))
            return False
        self._current = link
        moved = f"now comes from another outlet of that name, on {link.host}"
        self._tell("stream", moved if current else "is back")
        return True


def summary(stream: Any) -> str:
    rate, count = stream.nominal_srate(), stream.channel_count()
    pace = f"{rate:g} Hz" if rate else "irregular"
    return f"{stream.name()!r} ({stream.type()}, {count} channel{'s' * (count != 1)}, {pace})"

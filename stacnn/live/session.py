"""`stacnn live` without its arguments: two LSL streams through the loop, until it is stopped."""

import math
import queue
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from stacnn.common.errors import StacnnError
from stacnn.decoder import Speller
from stacnn.live import lsl
from stacnn.live.loop import Loop
from stacnn.live.markers import marker_codes
from stacnn.live.outputs import Output, Published
from stacnn.live.recorder import Recorder
from stacnn.live.signal import Chunk, Marker, Notice, SignalInfo

_POLL = 0.1  # seconds


def feed(loop: Loop, arrival: lsl.Arrival) -> list[Output]:
    """Give the loop whatever an inlet or a playback yields."""
    if isinstance(arrival, Chunk):
        return loop.push_signal(*arrival)
    if isinstance(arrival, Marker):
        return loop.push_marker(*arrival)
    return (loop.interrupt() if arrival.kind == "lost" else []) + loop.report(arrival)


class LiveSession:
    """Connects to the streams, and then decodes, publishes and records.

    Parameters
    ----------
    speller : Speller or callable
        A function is given the signal's `SignalInfo`, and makes the speller.
    signal, markers : str
        The names of the streams.
    out : Path
        The folder of the recording.
    show : callable
        Is given each ranking, decision and notice, after it was published.
    wait : float
        Seconds to look for each stream.
    pause, offset
        As for `Loop`.
    **signal_options
        `channels`, `unit` and `sfreq`, as for `SignalInlet`.
    """

    def __init__(
        self,
        speller: Speller | Callable[[SignalInfo], Speller],
        signal: str,
        markers: str,
        out: Path,
        show: Callable[[Output], None],
        *,
        wait: float = 15.0,
        pause: float | None = None,
        offset: float | None = None,
        **signal_options: Any,
    ) -> None:
        self._show, self._outlet = show, lsl.DecisionOutlet()
        arrivals: queue.SimpleQueue[lsl.Arrival] = queue.SimpleQueue()
        with ExitStack() as stack:
            self._signal = lsl.SignalInlet(signal, wait, into=arrivals, **signal_options)
            stack.callback(self._signal.close)
            marks = lsl.MarkerInlet(markers, wait, into=arrivals)
            stack.callback(marks.close)
            pause = math.inf if pause is None and marks.marks_selections else pause
            info = self._signal.info
            self.speller = speller = speller if isinstance(speller, Speller) else speller(info)
            contents = speller.decoder.contents
            self.loop = Loop(info, speller, pause=pause, offset=offset)
            self.loop.recorder = self.recorder = Recorder(
                out,
                info,
                codebook=contents.codebook,
                codes=marker_codes(contents.codebook, contents.reading),
                stages=contents.stages,
            )
            self._inlets = stack.pop_all()

    def run(self, idle: float = math.inf, stop: Callable[[], bool] = lambda: False) -> None:
        """Go on until `stop()`, or until no signal has come for `idle` seconds; then close."""
        heard = math.inf
        try:
            while not stop() and time.monotonic() - heard < idle:
                arrivals = self._signal.pull(_POLL)
                self._serve(arrivals)
                if any(isinstance(arrival, Chunk) for arrival in arrivals):
                    heard = time.monotonic()
            self._serve(self._signal.pull())
        finally:
            self._publish(self.loop.close())
            self._inlets.close()

    def _serve(self, arrivals: list[lsl.Arrival]) -> None:
        # Markers first: a backlog of signal would look like a pause in them.
        for arrival in sorted(arrivals, key=lambda arrival: not isinstance(arrival, Marker)):
            self._publish(feed(self.loop, arrival))

    def _publish(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Published):
                self._outlet.send(output.message())
            if isinstance(output, Notice) and output.kind == "unit":
                raise StacnnError(output.text)
            self._show(output)

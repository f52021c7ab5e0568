"""`stacnn live` without its arguments: two LSL streams through the loop, until it is stopped."""

import math
import queue
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stacnn.decoder import Speller
from stacnn.io import ReadOptions
from stacnn.live import lsl
from stacnn.live.loop import Loop
from stacnn.live.markers import marker_codes, trigger_channel
from stacnn.live.outputs import Output, Published
from stacnn.live.recorder import Recorder
from stacnn.live.signal import Chunk, Marker, Notice, SignalInfo
from stacnn.live.timeline import true_rate
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError

_POLL = 0.1  # seconds


def feed(loop: Loop, arrival: lsl.Arrival) -> list[Output]:
    """Give the loop whatever an inlet or a playback yields."""
    if isinstance(arrival, Chunk):
        return loop.push_signal(*arrival)
    if isinstance(arrival, Marker):
        return loop.push_marker(*arrival)
    return (loop.interrupt() if arrival.kind == "lost" else []) + loop.report(arrival)


def _trigger_advice(info: SignalInfo, markers: str) -> str:
    kinds = zip(info.ch_names, info.ch_types, strict=True)
    names = [name for name, kind in kinds if kind == "stim" or name == markers]
    if not names:
        return ""
    return f" For a trigger channel, give --marker-channel {names[0]} in place of --markers."


class LiveSession:
    """Connects to the streams, and then decodes, publishes and records.

    Parameters
    ----------
    speller : Speller or callable
        A function is given the signal's `SignalInfo`, and makes the speller.
    signal : str
        The name of its stream.
    markers : str or None
        The name of theirs. With None or the signal's, they are in a channel of the signal.
    out : Path
        The folder of the recording.
    show : callable
        Is given each ranking, decision and notice, after it was published.
    wait : float
        Seconds to find and open each stream.
    marker_channel : str, optional
        The channel that holds the markers, in whichever stream has them.
    pause, offset
        As for `Loop`.
    **signal_options
        `channels`, `unit` and `sfreq`, as for `SignalInlet`.
    """

    def __init__(
        self,
        speller: Speller | Callable[[SignalInfo], Speller],
        signal: str,
        markers: str | None,
        out: Path,
        show: Callable[[Output], None],
        *,
        wait: float = 15.0,
        marker_channel: str | None = None,
        pause: float | None = None,
        offset: float | None = None,
        **signal_options: Any,
    ) -> None:
        self._show, self._outlet, self._out = show, lsl.DecisionOutlet(), out
        self._options: dict[str, Any] = {"pause": pause, "offset": offset}
        # What comes first waits until its timestamps have shown whether the stated rate is true.
        self._early: list[lsl.Arrival] | None = None if signal_options.get("sfreq") else []
        reading = ReadOptions()
        if isinstance(speller, Speller):
            reading = speller.decoder.contents.reading
        in_signal = markers in (None, signal)
        arrivals: queue.SimpleQueue[lsl.Arrival] = queue.SimpleQueue()
        with ExitStack() as stack:
            trigger = (marker_channel or reading.stim_channel) if in_signal else None
            self._signal = lsl.SignalInlet(
                signal,
                wait,
                rename=reading.rename,
                trigger=trigger,
                into=arrivals,
                **signal_options,
            )
            stack.callback(self._signal.close)
            info = self._signal.info
            if markers and not in_signal:
                mask = reading.trigger_mask
                try:
                    marks = lsl.MarkerInlet(
                        markers, wait, channel=marker_channel, mask=mask, into=arrivals
                    )
                except StacnnError as error:
                    raise StacnnError(f"{error}{_trigger_advice(info, markers)}") from None
                stack.callback(marks.close)
                if pause is None and marks.marks_selections:
                    self._options["pause"] = math.inf
            else:
                is_there = trigger and find_names([trigger], info.ch_names) != [None]
                trigger = trigger_channel(info, trigger if is_there else marker_channel)
                self._options["trigger"] = trigger
                arrivals.put(Notice("stream", f"The markers are read from the channel {trigger}."))
            self.speller = speller if isinstance(speller, Speller) else speller(info)
            self.loop = Loop(info, self.speller, **self._options)
            self._record()
            self._inlets = stack.pop_all()

    def _record(self) -> None:
        contents = self.speller.decoder.contents
        self.loop.recorder = self.recorder = Recorder(
            self._out,
            self.loop.info,
            codebook=contents.codebook,
            codes=marker_codes(contents.codebook, contents.reading),
            stages=contents.stages,
        )

    def run(self, idle: float = math.inf, stop: Callable[[], bool] = lambda: False) -> None:
        """Go on until `stop()`, or until no signal has come for `idle` seconds; then close."""
        heard = math.inf
        try:
            while not stop() and time.monotonic() - heard < idle:
                arrivals = self._signal.pull(_POLL)
                self._serve(arrivals)
                if any(isinstance(arrival, Chunk) for arrival in arrivals):
                    heard = time.monotonic()
            self._serve(self._signal.pull(), last=True)
        finally:
            self._publish(self.loop.close())
            self._inlets.close()

    def _serve(self, arrivals: list[lsl.Arrival], last: bool = False) -> None:
        if self._early is not None:
            arrivals = self._once_rate_is_known(self._early, arrivals, last)
        # Markers first: a backlog of signal would look like a pause in them.
        for arrival in sorted(arrivals, key=lambda arrival: not isinstance(arrival, Marker)):
            self._publish(feed(self.loop, arrival))

    def _once_rate_is_known(
        self, early: list[lsl.Arrival], arrivals: list[lsl.Arrival], last: bool
    ) -> list[lsl.Arrival]:
        """Return only the notices until the rate is known, and then all that has waited."""
        notices: list[lsl.Arrival] = [one for one in arrivals if isinstance(one, Notice)]
        early += [one for one in arrivals if not isinstance(one, Notice)]
        stamps = np.concatenate([[], *(one.times for one in early if isinstance(one, Chunk))])
        stopped = any(isinstance(one, Notice) and one.kind == "lost" for one in notices)
        info = self.loop.info
        rate = true_rate(stamps, info.sfreq)
        if rate is None and not last and not (stopped and len(stamps)):
            return notices
        self._early = None
        if rate and rate != info.sfreq:
            self.loop = Loop(replace(info, sfreq=rate), self.speller, **self._options)
            self.recorder.close()  # it is still empty, and so gives way to the next
            self._record()
            text = f"The stream claims {info.sfreq:g} Hz but runs at {rate:g} Hz, which is used."
            self._publish(self.loop.report(Notice("rate", text)))
        return early + notices

    def _publish(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Published):
                self._outlet.send(output.message())
            if isinstance(output, Notice) and output.kind == "unit":
                raise StacnnError(output.text)
            self._show(output)

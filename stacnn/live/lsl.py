"""Lab Streaming Layer: inlets that outlive their streams, and the outlets."""

import json
import queue
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from stacnn.io.events.streams import holds_markers
from stacnn.live.description import channel_labels, describe_signal
from stacnn.live.inlet import DECISIONS, SILENCE, Arrival, Inlet, Link, summary
from stacnn.live.markers import MarkerStream
from stacnn.live.signal import VOLTAGE_TYPES, Chunk, Notice, SignalInfo
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, import_extra

_NO_MARKERS = 15.0  # seconds after which it is worth saying that none has come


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


@dataclass
class _Samples:
    """Reads a signal's outlet."""

    info: SignalInfo
    scales: np.ndarray
    notes: list[str]
    is_holding = False

    def push(self, rows: np.ndarray, times: np.ndarray) -> list[Chunk]:
        with np.errstate(invalid="ignore"):
            return [Chunk(rows.T * self.scales[:, None], times)]

    def flush(self) -> list[Chunk]:
        return []


class SignalInlet(Inlet[_Samples]):
    """A signal stream, as chunks in SI units with timestamps on this machine's LSL clock.

    Parameters
    ----------
    name : str
    wait : float
        Seconds to find the stream and open it.
    channels : sequence of str, optional
        The names of all its channels, in order, in place of its own.
    unit : str, optional
        V, mV, uV or nV, or the volts per count, in place of its own unit.
    sfreq : float, optional
        Its rate in Hz, in place of its own.
    rename : list or dict, optional
        As `data.rename`, unless `channels` is given.
    trigger : str, optional
        A channel that holds triggers, whatever the stream calls it.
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
        rename: Any = None,
        trigger: str | None = None,
        into: "queue.SimpleQueue[Arrival] | None" = None,
    ) -> None:
        self._given = channels, unit, sfreq, rename, trigger
        super().__init__(import_pylsl(), name, wait, into)

    def _reader(self, description: Any) -> _Samples:
        return _Samples(*describe_signal(description.as_xml(), *self._given))

    def _admit(self, link: Link[_Samples]) -> None:
        info = link.reader.info
        if not hasattr(self, "info"):
            self.info = info
            for note in link.reader.notes:
                self._queue.put(Notice("stream", note))
        order = [at for at in find_names(self.info.ch_names, info.ch_names) if at is not None]
        if info.sfreq != self.info.sfreq or len(order) < len(self.info.ch_names):
            raise StacnnError(
                f"The stream {self.name} is back with other channels or another rate, and is not "
                "used. Set it up as before, or start again."
            )
        self._order = order

    def _put(self, arrival: Arrival) -> None:
        assert isinstance(arrival, Chunk)
        self._queue.put(Chunk(arrival.samples[self._order], arrival.times))

    def _idle(self, link: Link[_Samples]) -> None:
        if link.silence > SILENCE and not link.is_silent:
            link.is_silent = True
            self._tell("lost", f"has sent nothing for {link.silence:.0f} s")


class MarkerInlet(Inlet[MarkerStream]):
    """A stream of markers, numbers or strings, with timestamps on this machine's LSL clock.

    Parameters
    ----------
    name, wait, into
        As for `SignalInlet`.
    channel, mask
        As for `MarkerStream`.

    Attributes
    ----------
    marks_selections : bool
        The stream says that it marks every selection, so that no pause begins one.
    """

    _handover = 0.0  # a stimulus program that was started anew must not lose its first markers

    def __init__(
        self,
        name: str,
        wait: float = 15.0,
        *,
        channel: str | None = None,
        mask: int | None = None,
        into: "queue.SimpleQueue[Arrival] | None" = None,
    ) -> None:
        self._channel, self._mask = channel, mask
        super().__init__(import_pylsl(), name, wait, into)

    def _reader(self, description: Any) -> MarkerStream:
        labels, rate = channel_labels(description.as_xml()), description.nominal_srate()
        text = description.channel_format() == self._lsl.cf_string
        in_doubt = rate > 0 and len(labels) > 1 and self._channel is None
        if in_doubt and not holds_markers(self.name, description.type(), len(labels), rate, text):
            raise StacnnError(
                f"{summary(description)} is a signal, and holds no markers. Are the two streams' "
                "names the wrong way round? If one of its channels holds them, name it with "
                "--marker-channel."
            )
        return MarkerStream(self.name, labels, rate, self._channel, self._mask)

    def _admit(self, link: Link[MarkerStream]) -> None:
        self.marks_selections = link.description.desc().child_value("selections") == "marked"

    def _idle(self, link: Link[MarkerStream]) -> None:
        if link.silence > _NO_MARKERS and not link.has_sent:
            self._tell_once(link, f"The stream {self.name} is open, but has sent no marker yet.")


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

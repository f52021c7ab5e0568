"""The present state of the signal: whether it comes, and whether enough of it is alive."""

from collections.abc import Callable, Sequence

from stacnn.live.signal import Chunk, Notice, SignalInfo
from stacnn.live.speller.quality import SignalCheck
from stacnn.live.speller.screen import Message

_SILENCE = 3.0  # seconds without a sample after which the signal has stopped
_REFRESH = 0.2  # seconds between two readings of the channels
_LISTED = 8  # names in a message


class SignalHealth:
    """Watches the signal at all times, in runs too. Nothing that it says is out of date.

    Parameters
    ----------
    info : SignalInfo
    now : callable
        Reads the signal's clock.
    """

    def __init__(self, info: SignalInfo, now: Callable[[], float]) -> None:
        self._name, self._now = info.name, now
        self._check = SignalCheck(info)
        self.names, self.channels = self._check.names, self._check.channels()
        self._heard_at = self._read_at = now()
        self._explanation = ""  # of the silence, by the stream
        self._readings: list[Message] = []

    @property
    def is_silent(self) -> bool:
        return self._now() - self._heard_at > _SILENCE

    def push(self, arrival: Chunk | Notice) -> None:
        if isinstance(arrival, Notice):
            self._explanation = arrival.text
            return
        if self.is_silent:
            self._check.reset()
        self._heard_at, self._explanation = self._now(), ""
        self._check.push(arrival.samples)

    def dead(self, names: Sequence[str]) -> list[str]:
        """Return those of the channels that are flat or NaN."""
        return [name for name in self._check.dead_channels() if name in names]

    def fault(self, channels: Sequence[str] | None, unticked: Sequence[str]) -> str | None:
        """Say why nothing can be decoded now, if so. Without `channels`, any signal will do."""
        if self.is_silent:
            return f"No signal is coming from {self._name}. {self._explanation}".strip()
        if channels is None:
            return None
        ticked = [name for name in channels if name not in unticked]
        if not ticked:
            return "No channel that is needed is ticked. Tick some in the signal check."
        dead = self.dead(ticked)
        if 2 * (len(ticked) - len(dead)) > len(channels):
            return None
        if not dead:
            return (
                f"Only {len(ticked)} of the decoder's {len(channels)} channels are ticked. Tick "
                "more than half of them, or train a decoder on the others."
            )
        return (
            f"The signal is flat on {len(dead)} of {len(ticked)} channels. Check the amplifier, "
            f"and the electrodes {listed(dead)}."
        )

    def readings(self, ticked: Sequence[str]) -> Message:
        """Return each channel's verdict and trace, and a summary of those that are ticked."""
        if self.is_silent:
            self._readings = []
        elif self._now() - self._read_at >= _REFRESH:
            self._read_at, self._readings = self._now(), self._check.readings()
        pairs = zip(self.names, self._readings, strict=False)
        poor = [name for name, one in pairs if name in ticked and one["verdict"] != "good"]
        which = "channels" if len(ticked) == len(self.names) else "ticked channels"
        if not self._readings:
            summary = "There is no signal." if self.is_silent else "Waiting for the signal…"
        elif poor:
            summary = f"Look at {len(poor)} of {len(ticked)} {which}: {listed(poor)}."
        else:
            summary = f"All {len(ticked)} {which} look good." if ticked else "No channel is ticked."
        return {"readings": self._readings, "signal_summary": summary}


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more

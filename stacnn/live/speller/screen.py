"""The session's side of the page: what it is told to show, and what it says it has shown."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

from stacnn.live.speller.clocks import Clock

Message = dict[str, Any]


@dataclass
class Frames:
    """How the screen has kept time while stimuli were on."""

    frames: int = 0
    dropped: int = 0
    refresh_rate: float = 0.0


class Screen:
    """Hands the page a sequence of stimuli at a time, and collects their true onsets.

    Attributes
    ----------
    busy : bool
        Whether the page has yet to end the sequence.
    frames : Frames
        Since the current run began.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock, self.frames, self.busy = clock, Frames(), False
        self._send: Callable[[Message], None] | None = None
        self._ids = count()
        self._id: int | None = None
        self._stimuli: list[Message] = []
        self._n_shown = 0
        self._known: Message = {}

    @property
    def connected(self) -> bool:
        return self._send is not None

    def connect(self, send: Callable[[Message], None] | None) -> None:
        self._send, self._known = send, {}
        self.clock.reset()
        self.withdraw()

    def send(self, kind: str, **fields: Any) -> None:
        if self._send:
            self._send({"type": kind, **fields})

    def show(self, state: Message) -> None:
        """Send those parts of the state that the page does not have yet."""
        if changes := {key: new for key, new in state.items() if self._known.get(key, ...) != new}:
            self._known = state
            self.send("state", changes=changes)

    @property
    def n_waiting(self) -> int:
        """The number of stimuli that the page has, and has not shown yet."""
        return len(self._stimuli) - self._n_shown

    def present(self, stimuli: list[Message], duration: float, count: int) -> None:
        """Show `count` stimuli at the intervals of their `onset`, each for `duration` seconds.

        Those that are not among `stimuli` follow through `extend`.
        """
        self._id, self._stimuli = next(self._ids), list(stimuli)
        self._n_shown, self.busy = 0, True
        self.send("present", id=self._id, stimuli=stimuli, duration=duration, count=count)

    def extend(self, stimulus: Message) -> None:
        self._stimuli.append(stimulus)
        self.send("extend", id=self._id, stimulus=stimulus)

    def halt(self) -> None:
        """Let the page end the sequence early. It still reports what it has shown."""
        self.send("halt")

    def withdraw(self) -> None:
        """Give the sequence up, and listen for it no more."""
        if self.busy:
            self.halt()
        self._id, self.busy = None, False

    def tick(
        self,
        time: float,
        shown: list[Message],
        ended: int | None,
        frames: int,
        dropped: int,
        period: float,
    ) -> list[Message]:
        """Take the page's report; return the new stimuli, with onsets on the signal's clock."""
        self.clock.tick(time)
        if 0 <= dropped < frames and period > 0:
            before = self.frames
            self.frames = Frames(before.frames + frames, before.dropped + dropped, 1 / period)
        stimuli = []
        for one in shown:
            if one["id"] == self._id and one["index"] == self._n_shown < len(self._stimuli):
                onset = self.clock.from_page(one["time"])
                planned = self._stimuli[self._n_shown]
                stimuli.append(planned | {"onset": onset, "dropped_frames": one["dropped"]})
                self._n_shown += 1
        self.busy &= ended != self._id
        return stimuli

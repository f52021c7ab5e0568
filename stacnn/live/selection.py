"""Where a live selection ends, and whether what is left of it may type a letter."""

from collections import Counter, deque
from dataclasses import dataclass, field

from stacnn.paradigms.selections import longest_interval

_FIRST_PAUSE = 3.0  # seconds; it holds until the pace is known
_MOST_LOST = 0.25


class Pace:
    """The pause that parts two selections: given, or a multiple of the recent intervals."""

    def __init__(self, pause: float | None) -> None:
        self._given = pause
        self._intervals: deque[float] = deque(maxlen=51)
        self._previous: float | None = None

    def add(self, time: float) -> None:
        if self._previous is not None:
            self._intervals.append(time - self._previous)
        self._previous = time

    @property
    def pause(self) -> float:
        if self._given is not None:
            return self._given
        if len(self._intervals) < 3:
            return _FIRST_PAUSE
        return longest_interval(self._intervals)


@dataclass
class StimulusCounts:
    """How many stimuli of one selection were shown, used and lost."""

    used: Counter[int | None] = field(default_factory=Counter)  # by code
    lost: Counter[int | None] = field(default_factory=Counter)
    shown: int = 0  # also those after the decision
    last_time: float | None = None
    last_sample: int = -1
    begun: bool = False  # false only before a session's first selection

    def objection(self, n_codes: int) -> str:
        """Say why the most probable symbol should not be typed without being sure, or ""."""
        used, lost = self.used.total(), self.lost.total()
        if lost > _MOST_LOST * (used + lost) or set(self.lost) - set(self.used):
            return f"{lost} of its {used + lost} stimuli gave no epoch"
        if 2 * used < n_codes:
            return f"it had only {used} of the {n_codes} stimuli"
        return ""

"""Carrying the page's times over to the clock of the signal. All times are seconds."""

from collections import deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

_KEPT = 20  # round trips; over their ten seconds, two clocks drift by less than a millisecond
_INTERVAL = 0.5
_SLACK = 0.002  # browsers blur their clock by up to a millisecond
_LONGEST_STEP = 5.0


class _Trip(NamedTuple):
    seconds: float
    offset: float


class MeasuredClock:
    """Asks the page for its time, and takes the answer to stem from the middle of the round trip.

    The quickest of the recent trips counts, as its error is at most half its length.

    Parameters
    ----------
    now : callable
        Reads the signal's clock.
    """

    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        self._numbers = count()
        self.reset()

    def reset(self) -> None:
        """Forget the page, for another has a clock of its own."""
        self._trips: deque[_Trip] = deque(maxlen=_KEPT)
        self._asked: tuple[int, float] | None = None
        self._due = 0.0

    @property
    def ready(self) -> bool:
        return len(self._trips) >= _KEPT // 4

    @property
    def round_trip(self) -> float | None:
        return min(self._trips).seconds if self._trips else None

    def ask(self) -> int | None:
        """Return the number of a ping to send now, if one is due."""
        if self._asked or (self.ready and self.now() < self._due):
            return None
        self._asked = next(self._numbers), self.now()
        return self._asked[0]

    def answer(self, number: int, page_time: float) -> None:
        if not self._asked or number != self._asked[0]:
            return
        sent, now, self._asked = self._asked[1], self.now(), None
        trip = _Trip(now - sent, (sent + now) / 2 - page_time)
        best = min(self._trips, default=trip)
        if abs(trip.offset - best.offset) > (trip.seconds + best.seconds) / 2 + _SLACK:
            self._trips.clear()  # one clock has jumped, as when the computer slept
        self._trips.append(trip)
        self._due = now + _INTERVAL

    def tick(self, page_time: float) -> None:
        """Real time passes whatever the page does."""

    def from_page(self, page_time: float) -> float:
        return page_time + min(self._trips).offset


class SimulatedClock:
    """A clock that the page winds on, at any speed, so that no signal precedes its stimulus."""

    ready = True
    round_trip = None

    def __init__(self) -> None:
        self._now = 0.0
        self._offset: float | None = None

    def reset(self) -> None:
        self._offset = None

    def now(self) -> float:
        return self._now

    def ask(self) -> None:
        """There is nothing to measure."""

    def answer(self, number: int, page_time: float) -> None:
        """Nothing was asked."""

    def tick(self, page_time: float) -> None:
        if self._offset is None:
            self._offset = self._now - page_time
        # A page that slept for a night is not owed a night of signal.
        self._offset = min(self._offset, self._now + _LONGEST_STEP - page_time)
        self._now = max(self._now, page_time + self._offset)

    def from_page(self, page_time: float) -> float:
        return min(page_time + (self._offset or 0.0), self._now)


Clock = MeasuredClock | SimulatedClock

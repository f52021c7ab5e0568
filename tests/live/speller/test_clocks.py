import numpy as np
import pytest

from stacnn.live.speller.clocks import MeasuredClock, SimulatedClock


class World:
    """A page whose clock is `behind`, over a line that is slow by turns in either direction."""

    def __init__(self, behind):
        self.time, self.behind, self.rng = 5000.0, behind, np.random.default_rng(0)
        self.clock = MeasuredClock(lambda: self.time)

    def run(self, seconds, drift=0.0):
        end = self.time + seconds
        while self.time < end:
            if (number := self.clock.ask()) is not None:
                there, back = 0.0002 + self.rng.exponential([0.02, 0.002]) * (
                    self.rng.random() < 0.6
                )
                self.time += there
                answer = self.time - self.behind
                self.time += back
                self.clock.answer(number, answer)
            self.time += 0.02
            self.behind += 0.02 * drift

    @property
    def error(self):
        return abs(self.clock.from_page(self.time - self.behind) - self.time)


def test_slow_and_lopsided_round_trips_do_not_shift_the_onsets():
    world = World(behind=4321.0)
    assert not world.clock.ready
    world.run(5)
    assert world.clock.ready
    assert world.error <= world.clock.round_trip / 2 < 0.0005


def test_it_follows_a_clock_that_drifts_or_jumps():
    world = World(behind=10.0)
    world.run(600, drift=50e-6)
    assert world.error < 0.001
    world.behind += 3.0
    world.run(1)
    assert world.error < 0.001


def test_an_answer_to_an_earlier_pages_ping_is_ignored():
    clock = MeasuredClock(lambda: 1.0)
    stale = clock.ask()
    clock.reset()
    clock.ask()
    clock.answer(stale, 99.0)
    assert clock.round_trip is None


def test_simulated_time_follows_the_page_but_not_through_a_night_or_a_reload():
    clock = SimulatedClock()
    for page_time, expected in [(100, 0), (101.5, 1.5), (101.4, 1.5), (30_000, 6.5), (30_001, 7.5)]:
        clock.tick(page_time)
        assert clock.now() == pytest.approx(expected)
    clock.reset()
    clock.tick(0.2)
    clock.tick(1.2)
    assert (clock.now(), clock.from_page(0.7)) == pytest.approx((8.5, 8.0))

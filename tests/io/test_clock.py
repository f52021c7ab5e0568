import pickle

import numpy as np
import pytest

from stacnn.io.clock import StreamClock, fit_clock, unwrap_counter

SFREQ = 250
TRUE = 1.7e9 + np.arange(60 * SFREQ) / 250.02


def in_chunks(true, size, delays, counted_back):
    """Stamp each chunk on arrival: all its samples alike, or counted back as LSL does."""
    index = np.arange(len(true))
    last = np.minimum(index // size * size + size - 1, len(true) - 1)
    return true[last] + delays[index // size] - counted_back * (last - index) / SFREQ


def stalled(true, rng):
    stamps = true + rng.normal(0, 3e-4, len(true))
    for start, length in ((1500, 100), (6000, 1200)):
        stamps[start : start + length] = true[start + length]
    return stamps


def slow_chunks(true, rng):
    delays = rng.normal(0, 1e-3, len(true)) + 0.3 * (np.arange(len(true)) % 17 == 9)
    return in_chunks(true, 25, delays, True)


def glitched(true, rng):
    stamps = true.copy()
    stamps[[700, 5000, 9000]] = 0, true[5000] + 1000, np.nan
    return stamps


# How timestamps are spoilt, the samples in a chunk, and the error in ms that may remain.
HOSTS = {
    "exact": (lambda true, rng: true, 10, 0.01),
    "rounded": (lambda true, rng: true.round(3), 10, 0.5),
    "jitter": (lambda true, rng: true + rng.normal(0, 0.01, len(true)), 10, 0.7),
    "bursts": (lambda t, rng: in_chunks(t, 120, rng.uniform(0, 0.004, len(t)), False), 120, 3),
    "small bursts": (lambda t, rng: in_chunks(t, 3, rng.exponential(0.002, len(t)), False), 3, 3),
    "chunks": (lambda t, rng: in_chunks(t, 32, rng.normal(0, 0.01, len(t)), True), 32, 3),
    "long chunks": (lambda t, rng: in_chunks(t, 125, rng.normal(0, 0.01, len(t)), True), 125, 6),
    "slow chunks": (slow_chunks, 25, 1),
    "noisy bursts": (
        lambda t, rng: in_chunks(t, 120, np.zeros(len(t)), False) + rng.normal(0, 0.003, len(t)),
        120,
        3,
    ),
    "noisy chunks": (
        lambda t, rng: (
            in_chunks(t, 32, rng.normal(0, 0.01, len(t)), True) + rng.normal(0, 3e-4, len(t))
        ),
        32,
        3,
    ),
    "stalls": (stalled, 10, 0.2),
    "glitches": (glitched, 10, 0.01),
}


def stream(stamps, size):
    clock = StreamClock(SFREQ)
    results = [clock.push(stamps[at : at + size]) for at in range(0, len(stamps), size)]
    times, gaps = zip(*results, clock.flush(), strict=True)
    return np.concatenate(times), [gap for some in gaps for gap in some]


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize("seed", range(3))
def test_jitter_is_removed_and_is_no_gap(host, seed):
    spoil, _, error = HOSTS[host]
    timing = fit_clock(spoil(TRUE, np.random.default_rng(seed)))
    assert (timing.rate, timing.breaks.tolist()) == (SFREQ, [])
    assert np.abs(timing.times - TRUE).max() < error / 1000


@pytest.mark.parametrize("host", HOSTS)
def test_losses_are_found_under_any_jitter(host):
    spoil, size, error = HOSTS[host]
    lost = np.r_[24 * 125 : 24 * 125 + 240, 9240:9360] if size in (3, 10, 120) else None
    lost = np.r_[24 * size : 26 * size, 70 * size : 75 * size] if lost is None else lost
    timing = fit_clock(np.delete(spoil(TRUE, np.random.default_rng(0)), lost))
    kept = np.delete(np.arange(len(TRUE)), lost)
    assert timing.breaks.tolist() == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()
    assert np.abs(timing.times - TRUE[kept]).max() < 2 * error / 1000


def test_a_loss_smaller_than_the_jitter():
    stamps = TRUE + np.random.default_rng(0).normal(0, 0.01, len(TRUE))
    timing = fit_clock(np.delete(stamps, np.r_[7000:7004]))
    assert timing.breaks == pytest.approx([7000], abs=5)
    assert timing.missing == pytest.approx([0.016], abs=0.002)


def test_many_single_losses_leave_the_rate_alone():
    lost = np.random.default_rng(0).choice(np.arange(10, len(TRUE) - 10, 5), 400, replace=False)
    timing = fit_clock(np.delete(TRUE, lost))
    assert (timing.rate, len(timing.breaks)) == (SFREQ, 400)


def test_chunks_counted_back_at_a_wrong_rate_are_drift():
    true = np.arange(10_000) / 245
    timing = fit_clock(in_chunks(true, 100, np.zeros(100), True), sfreq=SFREQ)
    assert (timing.rate, timing.breaks.tolist()) == (245, [])


@pytest.mark.parametrize("size", [2, 3, 16, 64])
@pytest.mark.parametrize("rate", [125, 200, 500])
def test_chunks_counted_back_at_a_very_wrong_rate_are_no_gaps(rate, size):
    true = np.arange(size * (5 * rate // size)) / rate
    timing = fit_clock(in_chunks(true, size, np.zeros(len(true)), True), sfreq=SFREQ)
    assert (timing.rate, timing.breaks.tolist()) == (rate, [])


def test_a_stream_of_such_chunks_is_timed_despite_delays():
    true, rng = np.arange(2500) / SFREQ, np.random.default_rng(1)
    delays = rng.exponential(0.001, 625) + 0.08 * (np.arange(625) % 90 == 50)
    stamps = in_chunks(true, 4, delays, False) - (3 - np.arange(2500) % 4) / (2 * SFREQ)
    times, gaps = stream(stamps, 4)
    assert gaps == []
    assert np.abs(times - true)[2 * SFREQ :].max() < 0.004


def test_a_clock_that_bends_is_followed():
    true = np.arange(600 * SFREQ) / SFREQ
    true += 0.02 * np.sin(true / 60)
    timing = fit_clock(true + np.random.default_rng(0).normal(0, 0.003, len(true)))
    assert not len(timing.breaks)
    assert np.abs(timing.times - true).max() < 0.0015


def test_a_clock_that_is_set_back():
    timing = fit_clock(TRUE - 2.0 * (np.arange(len(TRUE)) >= 5000))
    assert timing.breaks.tolist() == [5000]
    assert timing.missing == pytest.approx([-2], abs=1e-4)


def test_a_clock_that_ticks_as_windows_does():
    timing = fit_clock(np.floor(TRUE * 64) / 64)
    assert (timing.rate, timing.breaks.tolist()) == (SFREQ, [])
    assert np.ptp(timing.times - TRUE) < 1e-4


def test_a_stream_whose_bursts_are_split_has_no_gaps():
    stamps = in_chunks(TRUE, 120, np.zeros(125), False) + 2e-4 * (np.arange(len(TRUE)) % 120)
    assert stream(stamps[:5000], 25)[1] == []


def test_whole_seconds_were_cut_and_not_delayed():
    assert np.abs(fit_clock(np.floor(TRUE + 0.3)).times - TRUE - 0.3).max() < 0.005


def test_the_counter_places_a_loss_within_a_burst_and_the_clock_counts_its_wraps():
    kept = np.delete(np.arange(len(TRUE)), np.r_[1000:1003, 5010:5600])
    stamps = HOSTS["bursts"][0](TRUE, np.random.default_rng(0))[kept]
    timing = fit_clock(stamps, unwrap_counter(kept % 256.0))
    assert timing.breaks.tolist() == [1000, 5007]
    assert np.abs(timing.times - TRUE[kept]).max() < 0.004


COUNTERS = {
    "wraps at 256": lambda n: (n + 77) % 256,
    "from 1 to 200": lambda n: n % 200 + 1,
    "never wraps": lambda n: n + 12345,
    "by twos": lambda n: 2 * n % 256,
    "packets": lambda n: n // 4 % 64,
    "a corrupt value": lambda n: np.where(n == 900, 7777, n % 256),
    "an empty cell": lambda n: np.where(n == 900, np.nan, n % 256),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_tells_how_many_samples_were_lost(kind):
    kept = np.delete(np.arange(2000), np.r_[240:272, 1200:1204])
    assert unwrap_counter(COUNTERS[kind](kept).astype(float)).tolist() == kept.tolist()


def test_signals_are_no_counters():
    rng = np.random.default_rng(0)
    for values in (rng.integers(-3, 4, 999).cumsum(), np.zeros(999), np.arange(999) / 250):
        assert unwrap_counter(values.astype(float)) is None


def test_an_event_during_a_gap_goes_before_it():
    timing = fit_clock(np.delete(TRUE, np.r_[1000:1500]))
    onsets = timing.place(TRUE[[500, 1400, 1500]], SFREQ)
    np.testing.assert_allclose(onsets * SFREQ, [500, 999, 1000], atol=0.01)


@pytest.mark.parametrize("host", HOSTS)
def test_a_stream_is_dejittered_and_its_gap_noticed(host):
    spoil, size, error = HOSTS[host]
    lost = np.arange(10_000 // size * size, 10_400 // size * size)
    times, gaps = stream(np.delete(spoil(TRUE, np.random.default_rng(0)), lost), size)
    assert [gap.sample for gap in gaps] == [lost[0]]
    assert gaps[0].seconds == pytest.approx(len(lost) / SFREQ, abs=0.015)
    assert (np.diff(times) > 0).all()
    errors = np.abs(times - np.delete(TRUE, lost))[10 * SFREQ :]
    assert np.percentile(errors, 95) < 2 * error / 1000


@pytest.mark.parametrize("host", ["jitter", "bursts", "noisy bursts", "slow chunks", "stalls"])
def test_a_streams_times_do_not_depend_on_how_it_is_pushed(host):
    stamps = HOSTS[host][0](TRUE, np.random.default_rng(1))[:3000]
    (times, gaps), (at_once, same) = stream(stamps, 7), stream(stamps, len(stamps))
    assert gaps == same == []
    np.testing.assert_allclose(times, at_once, rtol=0, atol=1e-5)


def test_a_clean_stream_is_never_held_back_and_memory_is_flat():
    clock, sizes = StreamClock(SFREQ), []
    for chunk in np.split(np.arange(200 * SFREQ) / SFREQ, 1000):
        times, gaps = clock.push(chunk)
        np.testing.assert_allclose(times, chunk, atol=1e-9)
        assert not gaps
        sizes.append(len(pickle.dumps(clock)))
    assert sizes[-1] <= sizes[250] + 16

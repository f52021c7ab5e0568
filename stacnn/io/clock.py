"""When each sample was taken, from timestamps that are late, jittered or come in bursts.

An amplifier samples evenly, and a timestamp says when a sample reached the computer. So the true
times lie on a line, and how far a timestamp lies above that line is its *lateness*. Lateness that
goes away again is jitter; lateness that stays means that samples were lost. `fit_clock` applies
this to a whole recording, and `StreamClock` to the last seconds of a live stream.

The line averages jitter out, and bends only where the clock drifts by more than jitter explains.
Of a burst or chunk it goes through the last sample, which waited least. A gap, or a clock that is
set back, begins a new line. A sample counter, which may wrap or count packets, shows each loss
exactly; without timestamps, the loss of a whole turn of the counter cannot be seen.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stacnn.io.recording import Recording

_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 240, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
_CATCH_UP = 3.0  # seconds in which a stream that was only delayed is back on time
_LONGEST_CHUNK = 0.6  # seconds; longer stretches between gaps are taken as they seem
_RATE_TOLERANCE = 0.005  # how far a rate is expected to be from its first estimate


@dataclass(frozen=True)
class Timing:
    """A recording's clock, as `fit_clock` found it."""

    times: np.ndarray  # of each sample, in seconds on the timestamps' clock
    step: float  # seconds from one sample to the next
    breaks: np.ndarray  # the first sample after each gap
    jitter: float = 0.0  # SD of the timestamps about `times`, in seconds
    burst: int = 1  # samples that usually arrive together
    tolerance: float = 0.0  # the lateness, in seconds, that jitter can explain
    stamped: bool = True  # false where a counter is all that there is
    chunk: int = 1  # samples for each timestamp that was read from a clock

    @property
    def missing(self) -> np.ndarray:
        """Seconds lost at each break; negative where the clock was set back."""
        return self.times[self.breaks] - self.times[self.breaks - 1] - self.step

    @property
    def rate(self) -> float:
        """The rate between the gaps, rounded to a usual or whole rate if one is near."""
        rate = 1 / self.step
        for nominal in (_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()], round(rate)):
            if abs(nominal - rate) < 0.003 * rate:
                return float(nominal)
        return round(rate, 3)

    def departure(self, sfreq: float) -> float:
        """Return the share by which the measured rate differs from a claimed one."""
        return abs(1 / (self.step * sfreq) - 1)

    def place(self, moments: np.ndarray, sfreq: float) -> np.ndarray:
        """Turn clock times into seconds of signal. Those outside the signal stay outside."""
        times = np.maximum.accumulate(self.times)
        inside = np.clip(moments, times[0], times[-1])
        samples = np.interp(inside, times, np.arange(len(times)))
        # What happened during a gap goes before it, so that its epoch spans the gap and is dropped.
        after = np.ceil(samples).astype(int)
        lost = np.isin(after, self.breaks) & (times[after] - inside > self.step / 2)
        return np.where(lost, after - 1, samples) / sfreq + (moments - inside)


@dataclass
class TimedRecording(Recording):
    """A recording that keeps its clock, for events that were logged by the same one."""

    timing: Timing = field(kw_only=True)
    other_clocks: list[Timing] = field(default_factory=list, kw_only=True)  # of the same file


def report_timing(recording: TimedRecording) -> None:
    """Give the recording its clock's gaps, and notes on them and on poor timestamps."""
    timing, notes = recording.timing, recording.notes
    recording.gaps = (timing.breaks / recording.signal.info["sfreq"]).tolist()
    back = timing.missing < -timing.step / 2
    if count := int((~back).sum()):
        notes.append(
            f"The signal has {count} gap{'s' * (count > 1)}, the first at "
            f"{recording.gaps[back.argmin()]:.2f} s; {timing.missing[~back].sum():.3f} s "
            "of samples were lost."
        )
    if back.any():
        notes.append(
            f"The clock is set back by {-timing.missing[back][0]:.3f} s at "
            f"{recording.gaps[back.argmax()]:.2f} s. An event whose time occurs twice on that "
            "clock is placed at the first."
        )
    if timing.burst * timing.step > 0.02 and timing.burst > 1:
        fault = f"come in bursts of {timing.burst} samples"
    elif timing.jitter > 0.004:
        fault = f"jitter by {timing.jitter * 1e3:.1f} ms (SD)"
    else:
        return
    notes.append(f"The timestamps {fault}; the samples were timed by a line fitted to them.")


def fit_clock(
    stamps: np.ndarray,
    positions: np.ndarray | None = None,
    sfreq: float | None = None,
    smallest_gap: float = 0.0,
) -> Timing:
    """Fit lines to timestamps, between the places where samples were really lost.

    Parameters
    ----------
    stamps : ndarray, shape (samples,)
        Seconds, rising on the whole; NaN where a sample has no timestamp.
    positions : ndarray, shape (samples,), optional
        Each sample's number by the amplifier's count, from `unwrap_counter`.
    sfreq : float, optional
        The nominal rate in Hz. It counts only where the timestamps are too few to tell the rate.
    smallest_gap : float
        Seconds below which a jump of the timestamps is never a gap.

    Returns
    -------
    Timing
        A time for each sample, the gaps, and the jitter that was removed.
    """
    count = np.arange(len(stamps), dtype=float) if positions is None else positions.astype(float)
    counted = np.flatnonzero(np.diff(count) > 1) + 1
    given, stamps = stamps, _without_glitches(stamps)
    known = np.flatnonzero(np.isfinite(stamps))
    origin = stamps[known[0]]  # Unix time would leave sums too few digits
    step = typical_step(stamps, count) if len(known) > 3 or not sfreq else 0
    # Within a few bursts, most samples seem to follow each other at once.
    hasty = (
        sfreq
        and step * sfreq < 0.5
        and (
            len(known) < 2 * sfreq or np.ptp(stamps[known]) * sfreq > 0.7 * len(known) or step <= 0
        )
    )
    if sfreq and hasty:
        step = 1 / sfreq
    elif step <= 0:
        step = typical_step(given)
    chosen, burst = _fresh(count[known], stamps[known], step)
    rows = known[chosen]
    at, seen = count[rows], stamps[rows] - origin
    if burst > 1 and (stamps[known] % 1 == 0).all():  # not bursts, but seconds cut to whole ones
        seen = seen + 1 - step
    late = seen - step * at
    smallest = max(_smallest_gap(burst) * step, smallest_gap)
    tolerance = max(smallest, _explained_by_jitter(late))

    recounted = np.diff(np.searchsorted(counted, rows, side="right"), prepend=0) > 0
    cuts = _jumps(at * step, late, tolerance, recounted)
    cuts = _with_shifts(cuts, at * step, late, smallest)
    starts = rows[cuts - 1] + 1
    # Within a burst only the counter can tell where the samples were lost.
    starts[recounted[cuts]] = counted[np.searchsorted(counted, starts[recounted[cuts]])]

    guess = 1 / sfreq if sfreq and abs(step * sfreq - 1) < 0.1 else step
    step, levels = _lines(at, seen, np.searchsorted(cuts, np.arange(len(at)), "right"), guess)
    times = step * count + levels[np.searchsorted(starts, np.arange(len(count)), "right")]
    for (a, b), (c, d) in zip(
        pairwise([0, *starts, len(count)]), pairwise([0, *cuts, len(at)]), strict=True
    ):
        times[a:b] += _wander(at[c:d], seen[c:d] - times[rows[c:d]], count[a:b], step)
    jitter = float(np.std(seen - times[rows]))
    chunk = int(np.median(np.diff(rows, prepend=-1)))
    breaks = np.union1d(starts, counted)
    timing = Timing(times + origin, step, breaks, jitter, burst, tolerance, chunk=chunk)
    if len(counted) > 2:
        claimed = (count[counted] - count[counted - 1] - 1) * step
        if np.median((times[counted] - times[counted - 1] - step) / claimed) < 0.5:
            return fit_clock(stamps, None, sfreq, smallest_gap)  # it counts something else
    return timing


def counted_clock(positions: np.ndarray, sfreq: float) -> Timing:
    """The clock of a recording that has a sample counter and no timestamps."""
    breaks = np.flatnonzero(np.diff(positions) > 1) + 1
    return Timing(positions / sfreq, 1 / sfreq, breaks, stamped=False)


def typical_step(stamps: np.ndarray, positions: np.ndarray | None = None) -> float:
    """The interval between samples, unmoved by gaps, jitter and bursts; 0 if time stands still."""
    known = np.isfinite(stamps)
    count = (np.arange(len(stamps)) if positions is None else positions)[known]
    stamps = stamps[known]
    step = _median_slope(count, stamps, len(stamps) // 20)
    if step == 0 and count[-1] > count[0]:
        step = (stamps[-1] - stamps[0]) / (count[-1] - count[0])
    if step <= 0:
        return float(step)
    rows, burst = _fresh(count, stamps, step)
    count, stamps = count[rows], stamps[rows]
    if len(rows) < 2:
        return float(step)
    samples, seconds = np.diff(count), np.diff(stamps)
    near = _median_slope(count, stamps, 1)
    excess = seconds - near * samples
    if near > 0 and np.percentile(excess, 5) > -0.3 * near:  # exact: however many gaps it has
        even = np.abs(excess) < _smallest_gap(burst) * near
        if samples[even].any():
            return float(seconds[even].sum() / samples[even].sum())
    return _median_slope(count, stamps, min(len(rows) // 10, 256)) or float(step)


def unwrap_counter(values: np.ndarray) -> np.ndarray | None:
    """Number the samples by a counter, from 0, skipping lost ones; None if it is no counter.

    The counter may wrap, rise by more than one, or count packets of several samples.
    """
    whole = np.isfinite(values) & (np.abs(values) < 2**53)
    if len(values) < 50 or whole.mean() < 0.9 or (values[whole] % 1).any():
        return None
    values = values[whole][np.maximum(np.cumsum(whole) - 1, 0)].astype(np.int64)
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    size = int(np.median(np.diff(firsts, append=len(values))))
    packets = values[firsts] if size > 1 else values
    rises = np.diff(packets)
    stride = int(np.median(rises)) if len(rises) > 6 else 0
    if not 0 < stride <= 32 or size > 64 or (rises == stride).mean() < 0.75:
        return None
    sound = packets[np.r_[rises == stride, False] | np.r_[False, rises == stride]]
    period = int(np.ptp(sound)) + stride
    falls, times = np.unique(-rises[rises < -2 * stride], return_counts=True)
    if len(falls) and times.max() > max(1, times.sum() / 2):
        period = int(falls[times.argmax()]) + stride
    elif not len(falls):
        period = 2 * int(np.ptp(packets)) + 4 * stride  # it never wraps
    elif period > 0.8 * (power := 2 ** period.bit_length()) and period not in _USUAL_RATES:
        period = power  # its highest values were lost each time
    # A value or two out of line, after which the count goes on as before, lost nothing.
    offset = (packets - stride * np.arange(len(packets))) % period
    for index in np.flatnonzero(np.diff(offset)):
        if offset[index] in offset[index + 2 : index + 4]:
            offset[index + 1] = offset[index]
    lost = (np.diff(offset) + stride) % period // stride - 1
    skipped = np.zeros(len(values), dtype=np.int64)
    skipped[firsts[1:] if size > 1 else slice(1, None)] = size * (
        np.maximum(lost, 0) if size > 1 else lost
    )
    return np.arange(len(values)) + np.cumsum(skipped)


def find_counter(columns: Iterable[np.ndarray]) -> np.ndarray | None:
    """Unwrap the counter that saw the most: one that the recorder added counts only rows."""
    found = [positions for positions in map(unwrap_counter, columns) if positions is not None]
    return max(found, key=lambda positions: positions[-1], default=None)


def unix_unit(stamps: np.ndarray) -> float | None:
    """The seconds in one unit, if these are Unix times of our era in s, ms, µs or ns."""
    low, high = np.nanpercentile(stamps, [5, 95])
    units = (unit for unit in (1, 1e-3, 1e-6, 1e-9) if 9e8 < low * unit <= high * unit < 4e9)
    return next((unit for unit in units if (high - low) * unit < 1e6), None)


def day_of(timestamp: float) -> str:
    """The date in UTC if this is Unix time, else nothing."""
    return (
        datetime.fromtimestamp(timestamp, UTC).date().isoformat() if 9e8 < timestamp < 4e9 else ""
    )


class Gap(NamedTuple):
    sample: int  # the first one after it, counting every sample pushed from 0
    seconds: float  # of signal lost; negative where the clock was set back


class StreamClock:
    """`fit_clock` for a live stream: it sees only the past and keeps a bounded part of it.

    When samples come late, only what follows can tell a delay from a loss. Their times are then
    held back until the stream has caught up, or has stayed late for `patience` seconds. Each
    sample is judged in turn, so the result does not depend on how many are pushed at a time.

    Parameters
    ----------
    sfreq : float
        The nominal rate in Hz.
    patience : float
        Seconds, by the timestamps.

    Attributes
    ----------
    timing : Timing or None
        The latest fit, with the jitter and the true step.
    """

    def __init__(self, sfreq: float, patience: float = 0.5) -> None:
        self.sfreq, self.patience = sfreq, patience
        self.timing: Timing | None = None
        self._window = max(8192, round(8 * sfreq))
        self._stamps: deque[float] = deque(maxlen=self._window)
        self._n_pushed = self._n_timed = self._n_fitted = 0
        self._late: list[tuple[float, float]] = []  # each held sample's timestamp and lateness
        self._last_time, self._last_gap = -np.inf, -np.inf

    def push(self, stamps: np.ndarray) -> tuple[np.ndarray, list[Gap]]:
        """Take a chunk's timestamps, in seconds.

        Returns
        -------
        times : ndarray
            For the next samples that have none yet, in order: usually just this chunk's.
        gaps : list of Gap
            Those newly found. One that is smaller than the jitter is found some seconds late.
        """
        times, gaps = [np.empty(0)], []
        on_time = self._n_timed  # the samples up to the last that fits the line
        for stamp in np.asarray(stamps, dtype=float).tolist():
            self._stamps.append(stamp)
            self._n_pushed += 1
            if self._is_fit_due(stamp):
                times.append(self._extrapolate(on_time))
                fitted, found = self.flush()
                times.append(fitted)
                gaps += found
            elif self.timing and not self._late:
                on_time = self._n_pushed
        return np.concatenate([*times, self._extrapolate(on_time)]), gaps

    def _is_fit_due(self, stamp: float) -> bool:
        """Fit anew once a second, and when samples have stayed late for too long."""
        if self.timing is None:
            return bool(np.isfinite(stamp))
        timing, ahead = self.timing, self._n_pushed - self._n_fitted
        lateness = stamp - timing.times[-1] - timing.step * ahead
        if abs(lateness) <= timing.tolerance:
            self._late.clear()
            return ahead >= min(self.sfreq, self._n_fitted / 4)
        self._late.append((stamp, lateness))
        # Compare with the same place in an earlier chunk, as lateness falls within each.
        since, at_first = self._late[(len(self._late) - 1) % timing.chunk]
        waited = stamp - since
        catching_up = 0 < lateness < at_first - 0.1 * waited and waited < _CATCH_UP
        stays = waited >= self.patience and len(self._late) > 3 * timing.chunk and not catching_up
        return stays or len(self._late) >= self._window // 2

    def _extrapolate(self, stop: int) -> np.ndarray:
        """Release the samples before `stop`, timed by the latest fit."""
        if self.timing is None or stop <= self._n_timed:
            return np.empty(0)
        ahead = np.arange(self._n_timed, stop) - self._n_fitted + 1
        return self._release(self.timing.times[-1] + self.timing.step * ahead, [])

    def flush(self) -> tuple[np.ndarray, list[Gap]]:
        """Judge the samples that are held back now, as when the stream has ended; as `push`."""
        waiting = self._n_pushed - self._n_timed
        stamps = np.array(self._stamps)
        if not waiting or not np.isfinite(stamps).any():
            return np.empty(0), []
        # The jitter is unknown at first, and for longer in a stream that shows some.
        age, jitters = self._n_pushed / self.sfreq, (np.diff(stamps) < 0.5 / self.sfreq).any()
        young = age < (12 if jitters else 5)
        self.timing = timing = fit_clock(stamps, None, self.sfreq, 0.1 * young)
        self._n_fitted, self._late = self._n_pushed, []
        first = self._n_pushed - len(self._stamps)
        smallest = max(
            _smallest_gap(timing.burst) * timing.step,
            3 * min(timing.jitter, timing.tolerance),
            0.5 if age < 4 and jitters else 0.1 * young,
        )
        gaps = [
            Gap(int(sample), float(seconds))
            for sample, seconds in zip(timing.breaks + first, timing.missing, strict=True)
            if abs(seconds) >= smallest
            # A later fit may move a gap a little, and sees the window's start out of context.
            if sample >= self._n_timed
            or sample > max(self._last_gap + self.sfreq, self._n_pushed - self._window / 2)
        ]
        self._last_gap = gaps[-1].sample if gaps else self._last_gap
        return self._release(timing.times[-waiting:], gaps), gaps

    def _release(self, times: np.ndarray, gaps: list[Gap]) -> np.ndarray:
        if all(gap.seconds > 0 for gap in gaps):  # a new fit must not turn time back
            slowest = self._last_time + np.arange(1, len(times) + 1) / (2 * self.sfreq)
            times = np.maximum(times, slowest)
        self._n_timed, self._last_time = self._n_timed + len(times), times[-1]
        return times


def _smallest_gap(burst: int) -> float:
    """In samples. A coarse clock makes bursts whose ends are up to a sample early."""
    return 0.6 if burst == 1 else 1.6


def _median_slope(count: np.ndarray, stamps: np.ndarray, span: int) -> float:
    span = max(span, 1)
    samples, seconds = count[span:] - count[:-span], stamps[span:] - stamps[:-span]
    return float(np.median(seconds[samples > 0] / samples[samples > 0])) if samples.any() else 0.0


def _fresh(count: np.ndarray, stamps: np.ndarray, step: float) -> tuple[np.ndarray, int]:
    """Return the samples whose timestamps were read from a clock, and the size of a burst.

    Of samples that arrive together, only the last is stamped near its own time. The others carry
    the same time, or one that the sender counted back from it.
    """
    everything = np.arange(len(stamps))
    if len(stamps) < 3:
        return everything, 1
    rises = np.diff(stamps)
    low, usual = np.percentile(rises, [16, 50])
    if low > 0.2 * step and len(ends := _counted_back_too_fast(rises - low * np.diff(count), low)):
        return ends, 1
    noise = 6 * (usual - low) if usual < 0.5 * step else 0
    together = ((rises > -0.1 * step) & (rises < 0.5 * step)).mean() > 0.3
    ends = np.flatnonzero(np.abs(rises) > max(step, noise))
    if together or (usual < 0.5 * step and len(ends) > 2):
        if len(ends) < 3:  # else the last burst is left out, since it may be cut short
            ends = np.r_[ends, len(stamps) - 1]
        return ends, round(np.median(np.diff(ends, prepend=-1)))
    excess = rises - usual * np.diff(count)
    ends = np.flatnonzero(np.abs(excess) > max(0.01 * step, 8 * np.median(np.abs(excess))))
    if 6 <= len(ends) < 0.3 * len(stamps):
        jumps, sizes = excess[ends], np.diff(ends)
        size = np.median(sizes)
        # Losses only ever add time, and at no fixed interval.
        regular = (sizes == size).mean() > 0.7 and np.median(jumps) < 0.05 * size * step
        throughout = np.diff(np.r_[0, ends, len(stamps)]).max() < max(20 * size, 2 / step)
        large = np.percentile(np.abs(jumps), 90) > 0.5 * step
        if (regular or (jumps < 0).mean() > 0.25) and throughout and large:
            # Chunks that were equally late show no seam between them.
            usual_size = int(np.percentile(sizes, 25))
            seams = pairwise([-1, *ends, len(stamps) - 1])
            return np.concatenate([np.arange(b, a, -usual_size)[::-1] for a, b in seams]), 1
    still = np.r_[False, np.abs(rises) < 0.2 * step, False, False]
    backlog = still[1:-1] & (still[:-2] | still[2:])  # one tie alone is chance
    return everything[~backlog], 1


def _counted_back_too_fast(excess: np.ndarray, spacing: float) -> np.ndarray:
    """Return the ends of chunks that were counted back at too high a rate, if these are such.

    They look like a gap after every few samples. `excess` is each interval less `spacing`.
    """
    ends = np.flatnonzero(np.abs(excess) > 0.001 * spacing + 1e-6)
    if not 2 < len(ends) < 0.55 * len(excess):
        return ends[:0]
    seconds = np.diff([-1, *ends, len(excess)]) * spacing
    mostly_short = seconds[seconds < _LONGEST_CHUNK].sum() > 0.8 * seconds.sum()
    # Rounding to milliseconds makes small seams too.
    large = np.median(excess[ends]) > max(0.05 * seconds.mean(), 0.0015)
    return ends if mostly_short and large else ends[:0]


def _without_glitches(stamps: np.ndarray) -> np.ndarray:
    """Blank lone timestamps that are far from both neighbours, and zeros that stand for none."""
    rises = np.diff(stamps)
    lone = (rises[:-1] * rises[1:] < 0) & (np.minimum(np.abs(rises[:-1]), np.abs(rises[1:])) > 1)
    wrong = (stamps == 0) & (np.nanmedian(stamps) > 100 + len(stamps) / 20)
    wrong[1:-1] |= lone
    return np.where(wrong, np.nan, stamps)


def _explained_by_jitter(late: np.ndarray) -> float:
    """Measure jitter by how far lateness falls, since gaps only ever raise it."""
    if len(late) < 3:
        return 0.0
    return max(-float(np.percentile(np.diff(late), 15)), 0) * (3.2 + 60 / len(late))


def _jumps(
    seconds: np.ndarray, late: np.ndarray, tolerance: float, recounted: np.ndarray
) -> np.ndarray:
    """Return the timestamps at which lateness jumps and does not come back."""
    cuts, per_second = [0], len(late) / max(float(seconds[-1] - seconds[0]), 1e-3)
    reach = max(8, int(_CATCH_UP * per_second))
    for index in np.flatnonzero(np.abs(np.diff(late)) > tolerance) + 1:
        before = late[max(index - reach, cuts[-1]) : index]
        jump = late[index] - late[index - 1]
        # Most jumps are undone within a few samples, which is quick to see.
        nearby = (
            late[index : index + 8].min() - before[-1]
            if jump > 0
            else before[-8:].min() - late[index]
        )
        if nearby <= min(tolerance / 2, 1):
            continue
        if jump > 0:
            # A backlog has to be worked off first.
            after = late[index : index + reach + int(min(jump, 30) * per_second)]
            shift = after.min() - max(before[-1], np.median(before))
            stays = shift > min(tolerance * (0.5 + 2 / min(len(after), int(index))), 1)
        else:
            shift = before.min() - max(late[index], np.median(late[index : index + reach]))
            # A stream may open with a backlog, which looks the same.
            set_back = jump < seconds[index - 1] - seconds[index] and (
                index >= reach or shift > _CATCH_UP
            )
            stays = shift > tolerance and (set_back or recounted[index])
        if stays:
            if recounted[index] and cuts[-1] == index - 1 > 0 and not recounted[index - 1]:
                cuts.pop()  # that was a burst whose end was lost
            cuts.append(int(index))
    return np.array(cuts[1:], dtype=int)


def _with_shifts(
    cuts: np.ndarray, seconds: np.ndarray, late: np.ndarray, smallest: float
) -> np.ndarray:
    """Add the gaps that hide in the jitter, and show only as a step in its running median."""
    found, side = list(cuts), 12
    size = max(1, round(0.25 * len(late) / max(float(np.ptp(seconds)), 0.25)))
    for start, stop in pairwise([0, *cuts, len(late)]):
        n_blocks = (stop - start) // size
        if n_blocks <= 2 * side:
            continue
        blocks = np.median(late[start : start + n_blocks * size].reshape(-1, size), axis=1)
        low, level, high = np.percentile(sliding_window_view(blocks, side), [20, 50, 80], axis=1)
        shifts = np.where(low[side:] > high[:-side], level[side:] - level[:-side], 0)
        noise = np.percentile(np.abs(np.diff(blocks)), 80) / 1.8
        while shifts.max() > max(smallest, 4 * noise):
            peak = int(shifts.argmax())
            shift, middle = shifts[peak], level[peak] + shifts[peak] / 2
            shifts[max(peak - side, 0) : peak + side] = 0
            near = slice(start + peak * size, start + (peak + 2 * side) * size)
            excess = np.clip(late[near] - middle, -2 * shift, 2 * shift)
            cut = int(np.cumsum(excess)[:-1].argmin()) + 1
            edge = np.median(excess[cut:][: 3 * size]) - np.median(excess[:cut][-3 * size :])
            if edge > 0.7 * shift:  # a step, and no slope
                found.append(near.start + cut)
    return np.unique(np.array(found, dtype=int))


def _lines(
    at: np.ndarray, seen: np.ndarray, stretch: np.ndarray, guess: float
) -> tuple[float, np.ndarray]:
    """Fit one slope, and a level for each stretch, leaving out the outliers."""
    late = seen - guess * at
    levels = np.array(
        [np.median(part) for part in np.split(late, np.flatnonzero(np.diff(stretch)) + 1)]
    )
    slope = 0.0
    for _ in range(4):
        errors = late - slope * at - levels[stretch]
        kept = np.abs(errors) <= 6 * np.median(np.abs(errors)) + 0.1 * guess
        kept |= (np.bincount(stretch, kept) == 0)[stretch]
        sizes = np.bincount(stretch, kept)
        centre, mean = (np.bincount(stretch, kept * values) / sizes for values in (at, late))
        x, y = (at - centre[stretch])[kept], (late - mean[stretch])[kept]
        prior = np.var(errors[kept]) / (_RATE_TOLERANCE * guess) ** 2
        slope = float(x @ y / (x @ x + prior + 1e-9))
        levels = mean - slope * centre
    return guess + slope, levels


def _wander(at: np.ndarray, errors: np.ndarray, count: np.ndarray, step: float) -> np.ndarray:
    """Follow a clock that bends away from its line by more than the jitter explains."""
    n_parts = int(min(float(np.ptp(at)) * step / 5, len(at) / 20))
    if n_parts < 3:
        return np.zeros(len(count))
    parts = np.array_split(errors, n_parts)
    levels = np.array([np.median(part) for part in parts])
    scatter = np.median([part.std() / np.sqrt(len(part)) for part in parts])
    noise = max(np.median(np.abs(np.diff(levels, 2))) / 1.65, 1.25 * scatter)
    if np.std(levels) < max(3 * noise, 3e-4):
        return np.zeros(len(count))
    return np.interp(count, [part.mean() for part in np.array_split(at, n_parts)], levels)

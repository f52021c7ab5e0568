"""The closed loop: signal and markers in; rankings, decisions and notices out.

It knows neither LSL nor the time of day. Whatever depends on when something arrived is written to
the recording as a marker, so that playing the recording gives the same decisions.
"""

import heapq
import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from stacnn.decoder import Decision, Speller
from stacnn.decoder.streaming import StimulusQueue, epoch_stream
from stacnn.io.events.lines import TriggerLine
from stacnn.io.formats.live import (
    CANCEL,
    CONTROL,
    CONTROLS,
    DETAILS,
    END,
    SELECTION,
    STIMULUS,
)
from stacnn.live.markers import is_label, is_stimulus, marker_codes, tidy
from stacnn.live.outputs import Cancelled, NoticeLimiter, Output, Revised, Scored, log_entry
from stacnn.live.recorder import Recorder
from stacnn.live.selection import Pace, StimulusCounts
from stacnn.live.signal import Notice, SignalInfo
from stacnn.live.timeline import WRONG_RATE, Stretch, Timeline
from stacnn.preprocessing.stream import HISTORY, PLAUSIBLE, Cut
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import Stimulus
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, check_choice, check_range

_REPEAT = 0.015  # seconds; no display shows one stimulus twice in that time
_GRACE = 1.5  # seconds that a marker may be overdue before silence counts as a pause
_SLACK = 0.25  # seconds by which the last marker before a break may be ahead of the signal
_CONFIDENT = 0.95  # what the sound epochs of a spoilt selection must reach to type all the same
_PROBES, _WRONG_UNIT = 3, 200.0  # epochs at the start, and by how much all of them must be off
_MOST_WAITING = 10_000
_CLOCKS = (
    "The two streams may use different clocks. Both must be stamped by LSL's local_clock(), and "
    "not in Unix time or in the amplifier's."
)
# The order of events on one sample. Those that fell into a gap wait after the last before it.
_BEGINS, _FLASH, _CANCELS, _ENDS, _IN_GAP = range(5)
_RANKS = {SELECTION: _BEGINS, CANCEL: _CANCELS, END: _ENDS}
_NOTHING_TYPED = {
    "rest": "it showed no response",
    "withheld": "a guess may neither delete nor run a command",
}


@dataclass(order=True)
class _Event:
    sample: int
    rank: int
    time: float
    number: int
    name: str = field(compare=False)
    details: dict[str, int] = field(default_factory=dict, compare=False)
    reason: str = field(default="", compare=False)  # why it gives no epoch, or why it cancels
    stimulus: Stimulus | None = field(default=None, compare=False)
    known: bool = field(default=True, compare=False)  # a control, or a stimulus of this speller


class Loop:
    """Feeds a speller from a live signal and its markers, and records both.

    Every method returns what has happened since the last call, in order.

    Parameters
    ----------
    info : SignalInfo
    speller : Speller, optional
        Without one, as in a calibration, the loop only records.
    recorder : Recorder, optional
    pause : float, optional
        Seconds between two stimuli that begin a new selection. By default it follows the pace of
        the stimuli; `math.inf` leaves it to the marker "selection".
    offset : float, optional
        Seconds added to every onset, in place of the decoder's `data.offset`.
    bad_channels : collection of str
        Channels that count as zero in every epoch. They are recorded as they came.
    trigger : str, optional
        The signal's channel whose codes are markers.

    Attributes
    ----------
    speller : Speller or None
        Between selections it may be replaced by another with the same preprocessing and codes.
    counts : Counter
        How often each kind of trouble occurred.
    """

    def __init__(
        self,
        info: SignalInfo,
        speller: Speller | None = None,
        recorder: Recorder | None = None,
        *,
        pause: float | None = None,
        offset: float | None = None,
        bad_channels: Collection[str] = (),
        trigger: str | None = None,
    ) -> None:
        if pause is not None and pause != math.inf:
            check_range("The pause (in seconds)", pause, 0, exclusive=True)
        self.info, self.speller, self.recorder = info, speller, recorder
        self._limiter = NoticeLimiter()
        self.counts = self._limiter.counts
        self._timeline, self._pace = Timeline(info.sfreq), Pace(pause)
        self._tally, self._without_speller = StimulusCounts(), Selector(())
        for name in bad_channels:
            check_choice("A bad channel", name, info.ch_names)
        self._bad = np.isin(info.ch_names, list(bad_channels))
        mask = speller.decoder.contents.reading.trigger_mask if speller else None
        self._trigger_row = [info.ch_names.index(trigger)] if trigger else []
        self._line = TriggerLine(info.sfreq, mask, trigger or "")
        self._has_wrong_rate = False
        self._numbers = count()
        self._waiting: list[tuple[float, int, _Event]] = []  # for the signal to reach them
        self._placed: StimulusQueue[_Event] = StimulusQueue(None)  # for their epoch or their turn
        self._done = _Event(-1, _ENDS, -math.inf, 0, "")  # the last event dealt with
        self._latest = -1  # the last sample that has a marker
        self._breaks: deque[float] = deque(maxlen=16)  # when a stream last broke off
        self._recent: deque[tuple[str, float]] = deque(maxlen=256)
        self._lateness: deque[float] = deque([0.0], maxlen=64)
        self._out: list[Output] = []
        self._last: Scored | None = None
        self._provisional: dict[int, str] = {}  # by selection, each letter as it was last told
        self._unlearned: Speller | None = None  # one that is starting, and has just decided
        self._notes: list[str] = []
        self._dead: tuple[str, ...] = ()
        self._probes: list[float] = []
        self._codes: dict[str, int] = {}
        self._length = math.inf  # of a selection, in stimuli
        if speller:
            contents = speller.decoder.contents
            self._reading = contents.reading
            self._epochs = epoch_stream(
                speller.decoder,
                info.sfreq,
                info.ch_names,
                offset=offset,
                name=f"The stream {info.name}",
            )
            self._placed = StimulusQueue(self._epochs)
            self._codes = marker_codes(speller.codebook, contents.reading)
            if self._codes and contents.reading.repetitions:
                self._length = contents.reading.repetitions * self._n_codes

    @property
    def pending(self) -> int:
        """The number of markers that still wait for signal."""
        return len(self._waiting) + len(self._placed)

    @property
    def is_open(self) -> bool:
        """Whether a selection is under way, after the markers that have been dealt with."""
        return self._tally.begun and self._selector.is_open

    @property
    def _selector(self) -> Selector:
        return self.speller.selector if self.speller else self._without_speller

    def push_signal(self, samples: np.ndarray, times: np.ndarray) -> list[Output]:
        """Take samples (channels, samples) in SI units, and a timestamp in seconds for each."""
        samples, times = np.asarray(samples, dtype=float), np.asarray(times, dtype=float)
        if times.ndim != 1 or samples.shape != (len(self.info.ch_names), len(times)):
            raise StacnnError(
                f"A chunk must have the shape ({len(self.info.ch_names)} channels, samples), and "
                f"a time for each sample; got {samples.shape} and {times.shape}."
            )
        if not (timed := np.isfinite(times)).all():
            self._say("gap", "Samples came without a timestamp, and were left out.")
            samples, times = samples[:, timed], times[timed]
        self._tell_revisions()
        # Decode what the recording holds, to the last bit.
        levels = samples[self._trigger_row]  # but float32 cannot hold a status word
        samples = self.info.compact(samples) * self.info.units
        samples[self._trigger_row] = levels
        step = math.ceil(self.info.sfreq)  # a burst must not outrun what is kept of the signal
        for at in range(0, len(times), step):
            self._take(self._timeline.push(samples[:, at : at + step], times[at : at + step]))
        return self._outputs()

    def push_marker(self, marker: str | float, time: float, **details: int) -> list[Output]:
        """Take a stimulus's code, or "selection", "end" or "cancel", on the signal's clock.

        `details`, such as `label=1`, become columns of the recording's events.
        """
        name = tidy(marker)
        if not name:
            return self._outputs()
        if name in CONTROLS:
            reason = "the stimulus program said so" if name == CANCEL else ""
            return self._push(name, time, reason=reason)
        if self.speller and name in self._codes:
            stimulus = self.speller.stimulus(self._codes[name])
            return self._push(name, time, details=details, stimulus=stimulus)
        return self._push(name, time, details=details, known=self._knows(name))

    def push_stimulus(
        self, code: int | Stimulus, time: float, *, unusable: str = "", **details: int
    ) -> list[Output]:
        """Take a stimulus that was shown at `time`, on the signal's clock.

        `unusable` is a reason why it must give no epoch. `details` are as in `push_marker`.
        """
        stimulus = self.speller.stimulus(code) if self.speller else None
        name = str(code.code if isinstance(code, Stimulus) else int(code))
        return self._push(name, time, details=details, reason=unusable, stimulus=stimulus)

    def begin_selection(self, time: float) -> list[Output]:
        """End the present selection as `end_selection` does, and begin the next."""
        return self._push(SELECTION, time)

    def end_selection(self, time: float) -> list[Output]:
        """Say that the flashes have run out, so that the most probable symbol is typed."""
        return self._push(END, time)

    def cancel_selection(self, time: float, reason: str = "it was cancelled") -> list[Output]:
        """Discard the present selection. The notice gives the `reason`."""
        return self._push(CANCEL, time, reason=reason)

    def interrupt(self) -> list[Output]:
        """Say that a stream has died, so that the silence after it is not taken for a pause."""
        self._take(self._timeline.flush())
        self._end_at_pause(grace=0.0)
        self._breaks.append(self._timeline.now)
        return self._outputs()

    def report(self, notice: Notice) -> list[Output]:
        """Log and pass on a notice from elsewhere."""
        self._emit(notice)
        return self._outputs()

    def close(self) -> list[Output]:
        """End the recording. A selection whose flashes have not run out types nothing."""
        outputs = self.interrupt()
        self._tell_revisions()
        outputs += self._outputs()
        if self.speller:
            self.speller.new_selection()
        if self.recorder:
            self.recorder.close()
        return outputs

    # The signal

    def _take(self, stretches: list[Stretch]) -> None:
        self._check_rate()
        for stretch in stretches:
            if stretch.gap is not None:
                self._gap(stretch.gap)
            is_first = not self._timeline.n_samples
            self._timeline.advance(stretch)
            if is_first and self._waiting:
                self._check_ahead(self._waiting[0][0])
            if self.recorder:
                self.recorder.write(stretch.samples)
            if self.speller:
                self._epochs.push(np.where(self._bad[:, None], np.nan, stretch.samples))
                self._check_unit()
            for row in self._trigger_row:
                for code, time in self._line.push(stretch.samples[row], stretch.times):
                    self._out = self.push_marker(code, time)
            self._work()
            self._end_at_pause(_GRACE + max(self._lateness))
        while self._timeline.small_gaps:
            lost = self._timeline.small_gaps.pop().seconds
            self._say("gap", f"The timestamps have slipped by {1e3 * lost:.0f} ms.", "slipped")

    def _gap(self, seconds: float) -> None:
        self._breaks.append(self._timeline.now)
        if seconds < 0:
            self._waiting.clear()
            self._say("gap", f"The signal's clock was set back by {-seconds:.2f} s.", "clock reset")
        else:
            self._say("gap", f"The signal has a gap of {seconds:.3f} s.", "gap")
        if self.recorder:
            self.recorder.mark_gap()
        if self.speller:
            self._epochs.gap()

    def _check_rate(self) -> None:
        timing, nominal = self._timeline.clock.timing, self.info.sfreq
        error = self._timeline.rate_error
        was_wrong, self._has_wrong_rate = self._has_wrong_rate, error > WRONG_RATE
        is_news = "rate" not in self.counts or (self._has_wrong_rate and not was_wrong)
        if timing and error > 0.02 and is_news:
            effect = ", so nothing is scored" if self._has_wrong_rate else ""
            self._say(
                "rate",
                f"The stream claims {nominal:g} Hz, but its timestamps say {timing.rate:g} Hz"
                f"{effect}. If they are right, start again with --sfreq {timing.rate:g}.",
            )

    def _check_unit(self) -> None:
        """Try a few epochs before any stimulus comes, when a wrong unit has spoilt nothing yet."""
        while len(self._probes) < _PROBES and (cut := self._epochs.cut(len(self._probes) + 1.0)):
            self._probes.append(cut.size)
            sizes = np.maximum(self._probes, 1e-300)
            if np.sum((sizes < PLAUSIBLE[0]) | (sizes > PLAUSIBLE[1])) == _PROBES:
                hopeless = (np.abs(np.log(sizes)) > np.log(_WRONG_UNIT)).all()
                advice = self.info.size_advice(float(np.median(sizes)))
                self._say("unit" if hopeless else "size", advice)

    # The markers

    def _push(self, name: str, time: float, **about: Any) -> list[Output]:
        time += self._timeline.shift
        ahead = time - self._timeline.now
        if not math.isfinite(time) or len(self._waiting) >= _MOST_WAITING:
            self._say("late", "Markers whose time the signal does not reach are ignored.")
            return self._outputs()
        self._check_ahead(time)
        if -HISTORY < ahead < 0:
            self._lateness.append(-ahead)
        event = _Event(0, _RANKS.get(name, _FLASH), time, next(self._numbers), name, **about)
        heapq.heappush(self._waiting, (time, event.number, event))
        self._work()
        return self._outputs()

    def _check_ahead(self, time: float) -> None:
        if HISTORY < (ahead := time - self._timeline.now) < math.inf:
            text = f"Markers are {ahead:.0f} s ahead of the signal. Has it stopped? {_CLOCKS}"
            self._say("late", text, "ahead of the signal")

    def _work(self) -> None:
        while self._waiting and self._timeline.has_reached(self._waiting[0][0]):
            self._place(heapq.heappop(self._waiting)[2])
        for event in self._placed.ready():
            self._done = event
            if event.name in CONTROLS:
                self._control(event.name, event.reason)
            else:
                self._stimulus(event)

    def _place(self, event: _Event) -> None:
        name, done = event.name, self._done
        if any(name == other and abs(event.time - at) < _REPEAT for other, at in self._recent):
            self._say("repeated", f"The marker {name} came twice, and counts once.", "repeated")
            return
        self._recent.append((name, event.time))
        if (sample := self._timeline.place(event.time)) is None:
            event.sample, event.rank = self._latest, _IN_GAP
            event.reason = event.reason if name in CONTROLS else "no signal at that time"
            overtaken = event.time < done.time
            if (behind := self._timeline.now - event.time) > 2 * HISTORY:
                text = f"Markers are {behind:.0f} s behind the signal. {_CLOCKS}"
                self._say("late", text, "behind the signal")
        else:
            event.sample, self._latest = sample, max(sample, self._latest)
            overtaken = (sample, event.rank) < (done.sample, done.rank) or (
                sample == done.sample and event.rank == _FLASH
            )
        if name in (END, CANCEL) and overtaken:
            event.sample, overtaken = done.sample, False
        known = event.known
        self._record(event, ignored=bool(known and overtaken and self.speller))
        if not known and not is_label(name):
            text = f"The marker {name!r} is no stimulus of this decoder, and is ignored."
            self._say("unknown", text, "unknown marker")
        elif known and overtaken and self.speller:
            self._say("late", f"The marker {name} came after later ones, and is ignored.", "late")
        elif known and not overtaken:
            self._check_clash(event)
            onset = event.sample / self.info.sfreq if event.rank == _FLASH else None
            self._placed.add(event, onset, order=event)

    def _record(self, event: _Event, ignored: bool) -> None:
        if ignored or (event.rank == _IN_GAP and event.name not in CONTROLS):
            self._mark("Ignored", event.name, event.sample)
        elif event.name == SELECTION:
            self._mark_selection(event)
        else:
            self._mark(CONTROL if event.name in CONTROLS else STIMULUS, event.name, event.sample)
            if pairs := [f"{key}={int(value)}" for key, value in event.details.items()]:
                self._mark(DETAILS, " ".join(pairs), event.sample)

    def _mark_outcome(self, control: str) -> None:
        """Record how the selection ended, unless a marker has just said so."""
        if self._tally.last_sample >= 0 and self._done.name != control:
            self._mark(CONTROL, control, self._tally.last_sample)

    def _mark_selection(self, event: _Event) -> None:
        self._mark(CONTROL, SELECTION, event.sample + (event.rank == _IN_GAP))

    def _knows(self, name: str) -> bool:
        """Tell whether a marker that is no code of a speller is a stimulus all the same."""
        if not self.speller:
            return not is_label(name)
        return not self._codes and is_stimulus(name, self._reading)

    def _check_clash(self, event: _Event) -> None:
        for other in self._placed:
            if other.sample == event.sample and other.rank == event.rank == _FLASH:
                other.reason = event.reason = "different events on one sample"

    # The selections

    def _stimulus(self, event: _Event) -> None:
        last = self._tally.last_time
        paused = last is not None and event.time - last > self._pace.pause
        if not self._tally.begun or paused or self._tally.shown >= self._length:
            self._mark_selection(event)
            self._control(SELECTION)
        self._pace.add(event.time)
        tally = self._tally
        tally.shown, tally.last_time = tally.shown + 1, event.time
        if event.rank == _FLASH:
            tally.last_sample = event.sample
        if not self.speller or not self.is_open:
            return
        onset = event.sample / self.info.sfreq
        code = None if event.stimulus is None else event.stimulus.code
        unusable = "the stream's rate is wrong" if self._has_wrong_rate else event.reason
        cut = Cut(None, unusable) if unusable else self._placed.cut(onset)
        decision, reason = None, cut.reason
        if not self._codes:
            self.speller.new_selection()
        if cut.epoch is not None:
            try:
                decision = self.speller.add_epoch(cut.epoch, event.stimulus, onset)
            except StacnnError as error:  # one epoch must not end the session
                reason = str(error).rstrip(".")
        if decision is None:
            tally.lost[code] += 1
            text = f"Stimuli give no epoch: {reason}."
            if cut.size < PLAUSIBLE[0] or cut.size > PLAUSIBLE[1]:
                text += f" {self.info.size_advice(cut.size)}"
            self._say("dropped", text, f"no epoch, {reason}")
        else:
            tally.used[code] += 1
            self._check_channels(cut.dead)
            self._publish(decision, event.name, event.time - self._timeline.shift)
        if tally.shown >= self._length:
            self._finish(complete=True)

    def _check_channels(self, dead: tuple[str, ...]) -> None:
        found = find_names(dead, self.info.ch_names)
        dead = tuple(name for name, at in zip(dead, found, strict=True) if not self._bad[at])
        if newly := [name for name in dead if name not in self._dead]:
            self._say("channel", f"No signal on {', '.join(newly)}, which counts as zero.")
        self._dead = dead

    def _control(self, name: str, reason: str = "") -> None:
        if name == CANCEL:
            self._discard(reason)
        else:
            self._finish(complete=name == END)
        if name == SELECTION:
            self._tally = StimulusCounts(begun=True)
            (self.speller or self._selector).new_selection()

    def _end_at_pause(self, grace: float) -> None:
        last = self._tally.last_time
        if last is None or self._placed or not self.is_open:
            return
        if self._timeline.now - last > self._pace.pause + grace:
            self._finish()

    def _finish(self, complete: bool = False) -> None:
        """The flashes have run out: type the most probable symbol, unless too much was lost.

        Unless the selection is known to be `complete`, a break may have hidden its last flashes.
        """
        tally, last = self._tally, self._last
        if not self.is_open or tally.last_time is None or (self.speller and not self._codes):
            return
        if not self.speller:
            self._mark_outcome(END)
            self._selector.cancel()
            return
        objection = tally.objection(self._n_codes)
        delays = [moment - tally.last_time for moment in self._breaks]
        if not complete and any(-_SLACK < delay < self._pace.pause for delay in delays):
            objection = objection or "a stream broke off before its end"
        if objection and not (tally.used and last and last.confidence >= _CONFIDENT):
            self._discard(objection)
        elif last and (decision := self.speller.finish()):
            self._mark_outcome(END)
            self._publish(decision, last.marker, last.time)

    def _discard(self, reason: str) -> None:
        tally = self._tally
        if not self.is_open or not tally.shown or (self.speller and not self._codes):
            return
        self._selector.cancel()
        if self.speller:
            self.counts["cancelled"] += 1
            self._mark_outcome(CANCEL)
            number = self._last.selection if self._last and tally.used else None
            text = f"The selection types nothing: {reason}."
            self._emit(Cancelled("cancelled", text, number, tally.used.total()))

    @property
    def _n_codes(self) -> int:
        return len(set(self._codes.values()))

    # What leaves the loop

    def _publish(self, decision: Decision, marker: str, time: float) -> None:
        self._last = Scored(**vars(decision), marker=marker, time=time)
        if reason := _NOTHING_TYPED.get(decision.outcome):
            text = f"The selection types nothing: {reason}."
            self._emit(Cancelled(decision.outcome, text, decision.selection, decision.n_stimuli))
        else:
            self._emit(self._last)
        if decision.provisional:
            self._provisional[decision.selection] = str(decision.symbol)
        if decision.final and self._selector.provisional:
            self._unlearned = self.speller
        if decision.final:
            self._mark(
                "Decision", decision.symbol or decision.outcome, self._timeline.n_samples - 1
            )

    def _tell_revisions(self) -> None:
        """Learning takes a moment, so it waits until the decision has left the loop."""
        speller, self._unlearned = self._unlearned, None
        if speller is None:
            return
        for number, now in speller.revisions.items():
            if (told := self._provisional.get(number, now.symbol)) != now.symbol:
                self._provisional[number] = now.symbol
                text = f"Selection {number} is now taken to be {now.symbol}, and not {told}."
                self._emit(Revised("revised", text, number, now.symbol, now.confidence))
        for note in speller.notes[len(self._notes) :]:
            self._notes.append(note)
            self._emit(Notice("learning", note))

    def _mark(self, kind: str, text: str, sample: int) -> None:
        if self.recorder:
            self.recorder.mark(kind, text, max(sample, 0))

    def _say(self, kind: str, text: str, topic: str | None = None) -> None:
        if self._limiter.is_news(topic or kind, self._timeline.n_samples / self.info.sfreq):
            self._emit(Notice(kind, text))

    def _emit(self, output: Output) -> None:
        self._out.append(output)
        if self.recorder:
            self.recorder.log(log_entry(output) | {"sample": self._timeline.n_samples})

    def _outputs(self) -> list[Output]:
        if self.recorder and (error := self.recorder.error) and "recording" not in self.counts:
            text = f"The recording has stopped ({error.strerror}); it is whole up to here."
            self._say("recording", text)
        outputs, self._out = self._out, []
        return outputs

"""The course of a run, and the two runs that only record: calibration, and the display's delay.

A run is a script, written as a generator that yields wherever it has to wait. It knows no time but
the source's, so a simulated run is the same at any speed.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from stacnn.decoder import Speller
from stacnn.io import ReadOptions, read
from stacnn.io.formats.live import CANCEL, END, SELECTION
from stacnn.live.loop import Loop
from stacnn.live.outputs import Output
from stacnn.live.recorder import Recorder
from stacnn.live.signal import Chunk, Notice
from stacnn.live.speller.designs import CUE, FEEDBACK, SWITCH, Design
from stacnn.live.speller.quality import Delay, display_delay
from stacnn.live.speller.screen import Frames, Message, Screen
from stacnn.live.speller.sources import SignalSource
from stacnn.live.speller.workspace import Workspace

_LEAD_IN = 2.0  # seconds before the first cue, in which filters settle and the frame rate shows
_BLANK = 0.5  # seconds between a cue and the first stimulus
_APART = 0.05  # seconds from a selection's end to the next, as one sample cannot order the two
_AHEAD = 2  # stimuli that the page holds in advance, where each is chosen as the evidence comes
_PATCH, _PATCHES, _PATCH_SOA = "patch", 30, (0.4, 0.5)
_LASTING = ("unit", "size", "rate", "recording")  # kinds of notice that hold for a whole run

Script = Generator[None, None, None]


@dataclass(frozen=True)
class Setup:
    """What every run works with."""

    workspace: Workspace
    source: SignalSource
    screen: Screen
    channels: list[str] | None  # those that it cannot do without
    bad_channels: list[str]
    notify: Callable[[str], None]  # adds a line to the session's history


class StimulusRun:
    """Records the signal and the stimuli from its start to `close`.

    Attributes
    ----------
    name : str
        Of the activity, and of its files.
    scene : dict
        What stands on the screen between stimuli.
    problems : dict
        The notices that still hold, by their kind.
    """

    name: str

    def __init__(self, setup: Setup, speller: Speller | None = None) -> None:
        self._setup, self._workspace, self.channels = setup, setup.workspace, setup.channels
        self._design: Design = setup.workspace.design
        self._source, self._screen = setup.source, setup.screen
        self._now = setup.source.clock.now
        # The loop first, as it may refuse the signal, and then no empty recording is left.
        self._loop = Loop(
            self._source.info, speller, pause=math.inf, bad_channels=setup.bad_channels
        )
        self.recorder = self._loop.recorder = Recorder(
            self._workspace.folder,
            self._source.info,
            name=self.name,
            codebook=self._design.codebook,
            simulated=self._source.simulated,
            bads=setup.bad_channels,
            marks_ends=True,
        )
        self._rng = self._source.begin_run()
        self._screen.frames = Frames()
        self.scene: Message = {"step": "lead_in"}
        self.problems: dict[str, str] = {}
        self._last_marker = self._last_sample = -math.inf  # their times
        self._interruption = ""  # the reason for the latest
        self._cut_short = False  # whether it cancelled the latest selection
        self._script = self._play()

    @property
    def remarks(self) -> list[str]:
        """What the operator should bear in mind about this run."""
        return []

    def advance(self) -> bool:
        """Go on as far as the time allows, and tell whether there is more to come."""
        return next(self._script, False) is None

    def interrupt(self, reason: str) -> None:
        """Discard the selection under way. It begins anew with the next `advance`."""
        self._screen.withdraw()
        self._interruption = reason
        self._script.close()
        self.scene, self._script = {"step": "lead_in"}, self._play()

    def push_signal(self, chunk: Chunk) -> None:
        self._last_sample = float(chunk.times[-1])
        self._handle(self._loop.push_signal(*chunk))

    def report(self, notice: Notice) -> None:
        self._handle(self._loop.report(notice))

    def push_stimuli(self, stimuli: list[Message]) -> None:
        """Take stimuli that the page has shown."""
        labels = self._labels([stimulus["code"] for stimulus in stimuli])
        self._source.see(stimuli, labels)
        for index, stimulus in enumerate(stimuli):
            details = {key: stimulus[key] for key in ("repetition", "stage", "dropped_frames")}
            for angle in {"size", "eccentricity"} & set(stimulus):
                details[f"{angle}_mdeg"] = round(1000 * stimulus[angle])
            if labels and "target" in self.scene:
                details["label"] = labels[index]
            if "quiet" in self.scene:
                details["quiet"] = 1
            code, onset = stimulus["code"], self._announce(stimulus["code"], stimulus["onset"])
            self._handle(
                self._loop.push_stimulus(code, onset, unusable=_fault(stimulus), **details)
            )

    def close(self) -> None:
        """End the run, wherever it is."""
        self.interrupt("the run was stopped")
        timing = asdict(self._screen.frames) | {"round_trip": self._screen.clock.round_trip}
        self.recorder.log({"kind": "screen", **timing})
        self._handle(self._loop.close())

    def state(self) -> Message:
        """Return what the page shows of this run."""
        return {"scene": dict(self.scene)}

    def _selections(self) -> Script:
        raise NotImplementedError

    def _play(self) -> Script:
        yield from self._wait(_LEAD_IN)
        yield from self._until(lambda: self._screen.clock.ready and not self._loop.pending)
        yield from self._selections()

    def _until(self, condition: Callable[[], object]) -> Script:
        while not condition():
            yield

    def _wait(self, seconds: float) -> Script:
        end = self._now() + seconds - 1e-6
        yield from self._until(lambda: self._now() >= end)

    @contextmanager
    def _selection(self) -> Iterator[None]:
        """Mark a selection's beginning and its end, or cancel it if the script is interrupted."""
        began, self._cut_short = max(self._now(), self._last_marker + _APART), False
        self._handle(self._loop.begin_selection(self._announce(SELECTION, began)))
        try:
            yield
        except GeneratorExit:
            self._cut_short = True
            self._announce(CANCEL, max(self._now(), self._last_marker))
            # At a time that the signal has reached, for it may never go on.
            time = max(began, min(self._now(), self._last_sample))
            self._handle(self._loop.cancel_selection(time, reason=self._interruption))
            raise
        end = max(min(self._now(), self._last_sample), self._last_marker)
        self._handle(self._loop.end_selection(self._announce(END, end)))

    def _cue(self, stimuli: pd.DataFrame, **scene: Any) -> None:
        angles = stimuli.filter(["size", "eccentricity"]).iloc[0].to_dict()
        self.scene = {"step": "cue", **angles, **scene}

    def _hold_cue(self, since: float) -> Script:
        """Take the cue away in time, for its going evokes a response too."""
        yield from self._wait(since + CUE - _BLANK - self._now())
        self.scene["step"] = "ready"
        yield from self._wait(_BLANK)

    def _present(
        self,
        stimuli: pd.DataFrame,
        enough: Callable[[], object] = bool,
        choose: Callable[[list[int]], int] | None = None,
    ) -> Script:
        """Show stimuli until they run out, or there have been enough.

        `choose` replaces the planned codes: from those so far, it returns the next.
        """
        if (group := self.scene.get("group")) is not None and "quiet" not in self.scene:
            stimuli = stimuli.assign(spoken=self._spoken(stimuli["code"], group))
        self.scene["step"] = "stimuli"
        screen, planned = self._screen, stimuli.to_dict("records")
        screen.present([] if choose else planned, self._design.duration, len(planned))
        codes: list[int] = []
        while screen.busy and not enough():
            while choose and len(codes) < len(planned) and screen.n_waiting < _AHEAD:
                codes.append(int(choose(codes)))
                screen.extend(planned[len(codes) - 1] | {"code": codes[-1]})
            yield
        if screen.busy:
            screen.halt()
            yield from self._until(lambda: not screen.busy)

    def _let_responses_arrive(self) -> Script:
        self.scene["step"] = "after"
        end = self._now() + FEEDBACK
        yield from self._until(lambda: self._now() >= end and self._last_sample > end - 0.1)

    def _spoken(self, codes: Sequence[int], group: int) -> list[str]:
        book, shown = self._design.codebook, self._design.groups[group]
        lit = book.matrix(codes)[:, [book.symbols.index(symbol) for symbol in shown]]
        return [shown[place] for place in lit.argmax(axis=1)]

    def _switch_to(self, group: int) -> Script:
        """Mark the group that the first stage gave, and then lay out its characters."""
        self.scene |= {"step": "group", "group": group}
        yield from self._wait(SWITCH / 2)
        self.scene["step"] = "switch"
        yield from self._wait(SWITCH / 2)

    def _labels(self, codes: list[int]) -> list[int] | None:
        """Tell which stimuli were attended; None if no symbol on the screen was."""
        book, scene = self._design.codebook, self.scene
        visible = self._design.groups[scene["group"]] if "group" in scene else book.symbols
        attended = scene.get("target") or scene.get("attended")
        if attended not in (scene["quiet"]["keys"] if "quiet" in scene else visible):
            return None
        return book.matrix(codes)[:, book.symbols.index(attended)].astype(int).tolist()

    def _announce(self, marker: str | int, time: float) -> float:
        """Tell other programs of a marker, and return its time."""
        self._last_marker = time
        self._source.announce(str(marker), time)
        return time

    def _handle(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Notice):
                self._setup.notify(output.text)
                if output.kind in _LASTING:
                    self.problems[output.kind] = output.text


class CalibrationRun(StimulusRun):
    """Copy spelling: each symbol is cued, and gets all its repetitions.

    A `guide` chooses each next stimulus as it would in free spelling. It has a loop of its own,
    so that what it makes of a selection stays out of the recording.
    """

    name = "calibration"

    def __init__(
        self, setup: Setup, symbols: list[str], repetitions: int, guide: Speller | None = None
    ) -> None:
        self._guide = guide and Loop(
            setup.source.info, guide, pause=math.inf, bad_channels=setup.bad_channels
        )
        super().__init__(setup)
        self._symbols, self._repetitions = symbols, repetitions
        self._done = 0
        self._has_stimuli = False

    def state(self) -> Message:
        return super().state() | {"copying": {"symbols": self._symbols, "done": self._done}}

    def push_stimuli(self, stimuli: list[Message]) -> None:
        self._has_stimuli = True
        super().push_stimuli(stimuli)
        if self._guide:
            for one in stimuli:
                self._guide.push_stimulus(one["code"], one["onset"], unusable=_fault(one))

    def push_signal(self, chunk: Chunk) -> None:
        super().push_signal(chunk)
        if self._guide:
            self._guide.push_signal(*chunk)

    def close(self) -> None:
        super().close()
        path = self.recorder.path
        if not self._has_stimuli:  # a training on all the calibrations would stumble over it
            for part in path.parent.glob(f"{path.stem}.*"):
                part.unlink()
        elif path.exists():
            self._save_progress()

    def _save_progress(self) -> None:
        self._workspace.add_calibration(self.recorder.path, self._done, self._setup.bad_channels)

    def _selections(self) -> Script:
        while self._done < len(self._symbols):
            target = self._symbols[self._done]
            first, *second = self._design.stages(self._rng, self._repetitions)
            self._cue(first, target=target)
            choose = None
            if (guide := self._guide) and guide.speller:
                guide.begin_selection(self._now())
                choose = guide.speller.next_stimulus
            yield from self._hold_cue(self._now())
            yield from self._until(lambda: not (self._guide and self._guide.pending))
            with self._selection():
                yield from self._present(first, choose=choose)
                for stimuli in second:
                    yield from self._switch_to(self._design.group_of(target))
                    yield from self._present(stimuli)
                yield from self._let_responses_arrive()
            self._done += 1
            self._save_progress()


class DelayRun(StimulusRun):
    """Flashes the photodiode's patch alone."""

    name = "delay"

    def push_stimuli(self, stimuli: list[Message]) -> None:
        for stimulus in stimuli:
            onset, dropped = self._announce(_PATCH, stimulus["onset"]), stimulus["dropped_frames"]
            self._handle(self._loop.push_marker(_PATCH, onset, dropped_frames=dropped))

    def result(self, channel: str) -> Delay:
        """Measure the closed recording, whose onsets are placed as those of training are."""
        [recording] = read(self.recorder.path, ReadOptions())
        signal, events = recording.signal, recording.events
        light = signal.get_data([signal.ch_names.index(channel)])[0]
        patches = events[events["marker"] == _PATCH].tail(_PATCHES)
        onsets = patches["onset"][patches["dropped_frames"] == 0].to_numpy()
        return display_delay(light, signal.info["sfreq"], onsets)

    def _selections(self) -> Script:
        onsets = self._rng.uniform(*_PATCH_SOA, _PATCHES).cumsum()
        with self._selection():
            yield from self._present(pd.DataFrame({"onset": onsets}))
            yield from self._let_responses_arrive()


def _fault(stimulus: Message) -> str:
    """Say why a stimulus must give no epoch, if so."""
    return "the screen dropped frames at their onset" if stimulus["dropped_frames"] else ""

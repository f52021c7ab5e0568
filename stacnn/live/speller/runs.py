"""The course of a run: a calibration, free spelling, or the measurement of the display's delay.

Each is a script, written as a generator that yields wherever it has to wait. It knows no time but
the source's, so a simulated run is the same at any speed.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stacnn.common.files import write_text
from stacnn.decision.stopping import is_sure
from stacnn.decoder import Speller
from stacnn.live.loop import Loop, Output, Scored
from stacnn.live.recorder import Recorder
from stacnn.live.signal import Chunk, Notice
from stacnn.live.speller.designs import CUE, FEEDBACK, SWITCH, Design
from stacnn.live.speller.quality import Delay, display_delay
from stacnn.live.speller.screen import Frames, Message, Screen
from stacnn.live.speller.sources import Source
from stacnn.readers import ReadOptions, read
from stacnn.readers.formats.live import CANCEL, END, SELECTION

_REST = 2.0  # seconds before the first cue, in which filters settle and the frame rate shows
_BLANK = 0.5  # seconds between a cue and the first stimulus
_PATCH, _PATCHES, _PATCH_SOA = "patch", 30, (0.4, 0.5)

Script = Generator[None, None, None]


@dataclass(frozen=True)
class Setting:
    """What every run works with. `notify` tells the operator."""

    design: Design
    source: Source
    screen: Screen
    folder: Path
    notify: Callable[[str], None]


class Run:
    """Records the signal and the stimuli from its start to `close`.

    Attributes
    ----------
    name : str
        Of the activity, and of its files.
    scene : dict
        What stands on the screen between stimuli.
    paused : str or None
        The reason, while the run is paused.
    """

    name: str

    def __init__(
        self, setting: Setting, speller: Speller | None = None, offset: float | None = None
    ) -> None:
        self._setting, self._design = setting, setting.design
        self._source, self._screen = setting.source, setting.screen
        self._now = setting.source.clock.now
        # The loop first, as it may refuse the signal, and then no empty recording is left.
        self._loop = Loop(self._source.info, speller, pause=math.inf, offset=offset)
        self.recorder = self._loop.recorder = Recorder(
            setting.folder,
            self._source.info,
            name=self.name,
            codebook=self._design.codebook,
            simulated=self._source.simulated,
        )
        self._rng = self._source.begin_run()
        self._screen.frames = Frames()
        self.scene: Message = {"step": "rest"}
        self.paused: str | None = None
        self._open = False  # a selection
        self._last_marker = -math.inf
        self._script = self._play()

    def advance(self) -> bool:
        """Go on as far as the time allows, and tell whether there is more to come."""
        return bool(self.paused) or next(self._script, False) is None

    def pause(self, reason: str) -> None:
        """Discard the selection under way. It begins anew once `paused` is cleared."""
        self._interrupt()
        self.paused = self.paused or reason

    def push_signal(self, chunk: Chunk) -> None:
        self._absorb(self._loop.push_signal(*chunk))

    def report(self, notice: Notice) -> None:
        self._absorb(self._loop.report(notice))

    def push_stimuli(self, stimuli: list[Message]) -> None:
        """Take stimuli that the page has shown."""
        labels = self._labels([stimulus["code"] for stimulus in stimuli])
        self._source.see(stimuli, labels)
        for stimulus, label in zip(stimuli, labels, strict=True):
            details = {key: stimulus[key] for key in ("repetition", "stage", "dropped_frames")}
            for angle in {"size", "eccentricity"} & set(stimulus):
                details[f"{angle}_mdeg"] = round(1000 * stimulus[angle])
            known = {"label": label} if "target" in self.scene else {}
            self._mark(str(stimulus["code"]), stimulus["onset"], **details, **known)

    def close(self) -> None:
        """End the run, wherever it is."""
        self._interrupt()
        timing = asdict(self._screen.frames) | {"round_trip": self._screen.clock.round_trip}
        self.recorder.log({"kind": "screen", **timing})
        self._absorb(self._loop.close())

    def state(self) -> Message:
        """Return what the page shows of this run."""
        return {"scene": dict(self.scene), "paused": self.paused}

    def _selections(self) -> Script:
        raise NotImplementedError

    def _play(self) -> Script:
        self.scene = {"step": "rest"}
        yield from self._wait(_REST)
        yield from self._until(lambda: self._screen.clock.ready and not self._loop.pending)
        yield from self._selections()

    def _interrupt(self) -> None:
        self._screen.withdraw()
        if self._open:
            self._control(CANCEL)
        self.scene, self._script = {"step": "rest"}, self._play()

    def _until(self, condition: Callable[[], object]) -> Script:
        while not condition():
            yield

    def _wait(self, seconds: float) -> Script:
        end = self._now() + seconds - 1e-6
        yield from self._until(lambda: self._now() >= end)

    def _cue(self, stimuli: pd.DataFrame, **scene: Any) -> None:
        angles = stimuli.filter(["size", "eccentricity"]).iloc[0].to_dict()
        self.scene = {"step": "cue", **angles, **scene}

    def _hold_cue(self) -> Script:
        """Take the cue away in time, for its going evokes a response too."""
        yield from self._wait(CUE - _BLANK)
        self.scene["step"] = "ready"
        yield from self._wait(_BLANK)

    def _present(self, stimuli: pd.DataFrame, enough: Callable[[], object] = bool) -> Script:
        """Show stimuli until they run out, or there have been enough."""
        if not self._open:
            self._control(SELECTION)
        if (group := self.scene.get("group")) is not None:
            stimuli = stimuli.assign(spoken=self._spoken(stimuli["code"], group))
        self.scene["step"] = "stimuli"
        self._screen.present(stimuli, self._design.duration)
        yield from self._until(lambda: not self._screen.busy or enough())
        if self._screen.busy:
            self._screen.halt()
            yield from self._until(lambda: not self._screen.busy)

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

    def _labels(self, codes: list[int]) -> list[int]:
        """Tell which stimuli were attended. In the wrong group's second stage, none is."""
        book, group = self._design.codebook, self.scene.get("group")
        attended = self.scene.get("target") or self.scene.get("attended")
        if attended not in (book.symbols if group is None else self._design.groups[group]):
            return [0] * len(codes)
        return book.matrix(codes)[:, book.symbols.index(attended)].astype(int).tolist()

    def _control(self, marker: str) -> None:
        self._open = marker == SELECTION
        self._mark(marker, max(self._now(), self._last_marker))

    def _mark(self, marker: str, time: float, **details: int) -> None:
        self._last_marker = time
        self._source.announce(marker, time)
        self._absorb(self._loop.push_marker(marker, time, **details))

    def _absorb(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Notice):
                self._setting.notify(output.text)
            else:
                self._source.publish(output)
                self._take(output)

    def _take(self, decision: Scored) -> None:
        """Only a run with a speller gets any."""


class Calibration(Run):
    """Copy spelling: each symbol is cued, and gets all its repetitions."""

    name = "calibration"

    def __init__(self, setting: Setting, symbols: list[str], repetitions: int) -> None:
        super().__init__(setting)
        self._symbols, self._repetitions = symbols, repetitions
        self.done = 0

    def state(self) -> Message:
        return super().state() | {"copying": {"symbols": self._symbols, "done": self.done}}

    def _selections(self) -> Script:
        while self.done < len(self._symbols):
            target = self._symbols[self.done]
            first, *second = self._design.stages(self._rng, self._repetitions)
            self._cue(first, target=target)
            yield from self._hold_cue()
            yield from self._present(first)
            for stimuli in second:
                groups = self._design.groups
                yield from self._switch_to([target in group for group in groups].index(True))
                yield from self._present(stimuli)
            self.scene["step"] = "after"
            yield from self._wait(FEEDBACK)
            # Not before now, so that the signal of the last epoch is in when the marker is.
            self._control(END)
            yield from self._until(lambda: not self._loop.pending)
            self.done += 1


class Text:
    """What a speller has typed, kept in a file. It can be edited after its run, too."""

    def __init__(self, speller: Speller, path: Path) -> None:
        self.speller, self._path = speller, path
        self._sure: list[bool] = []

    def changed(self, sure: bool = True) -> None:
        count = len(self.speller.typed)
        self._sure = [*self._sure, sure][:count]
        write_text(self._path, self.speller.text + "\n")

    def edit(self, action: str) -> None:
        (self.speller.backspace if action == "backspace" else self.speller.new_text)()
        self.changed()

    def state(self) -> list[Message]:
        pairs = zip(self.speller.typed, self._sure, strict=True)
        return [{"symbol": symbol, "sure": sure} for symbol, sure in pairs]


class Spelling(Run):
    """Free spelling: a selection ends once the speller is sure, and the next follows.

    Attributes
    ----------
    pointed : str or None
        What a simulated participant without a text of their own attends to.
    """

    name = "spelling"

    def __init__(
        self,
        setting: Setting,
        speller: Speller,
        repetitions: int,
        offset: float | None,
        intended: list[str],
    ) -> None:
        super().__init__(setting, speller, offset)
        self._speller, self._repetitions, self._intended = speller, repetitions, intended
        self.text = Text(speller, self.recorder.path.with_suffix(".txt"))
        self.pointed: str | None = None
        self._question: str | None = None
        self._edits: list[str] = []
        self._latest: Scored | None = None
        self._began = self._now()
        self._pace = {"selections": 0, "stimuli": 0, "seconds": 0.0}

    def ask(self, question: str) -> None:
        """Let the selection begin that answers a question."""
        if self.scene["step"] == "ask":
            self._question = question
            self.recorder.log({"kind": "question", "text": question})

    def edit(self, action: str) -> None:
        """Change the text, and begin the selection anew, as its prior rests on the text."""
        self._interrupt()
        self._edits.append(action)

    def advance(self) -> bool:
        while self._edits and not self._loop.pending:
            self.recorder.log({"kind": "edit", "text": self._edits[0]})
            self.text.edit(self._edits.pop(0))
        free = "attended" in self.scene and "group" not in self.scene and not self._intended
        if free and self.pointed:
            self.scene["attended"] = self.pointed
        return super().advance()

    def state(self) -> Message:
        ranking = None
        if latest := self._latest:
            ranking = {"n_stimuli": latest.n_stimuli, "best": latest.message()["ranking"]}
        pace = dict(self._pace) if self._pace["selections"] else None
        return super().state() | {"ranking": ranking, "pace": pace}

    def _take(self, decision: Scored) -> None:
        self._latest = decision
        if decision.final:
            self.text.changed(decision.sure)
            self._question = None
            self._pace["selections"] += 1
            self._pace["stimuli"] += decision.n_stimuli
            self._pace["seconds"] += self._now() - self._began + FEEDBACK

    def _selections(self) -> Script:
        while not self._intended or self._next_intended():
            first, *second = self._design.stages(self._rng, self._repetitions)
            yield from self._prepare(first)
            self._began = self._now()
            self._control(SELECTION)  # early, so that an adapting speller learns during the cue
            yield from self._hold_cue()
            self._latest = None
            yield from self._present(first, self._group_is_clear if second else self._decided)
            for stimuli in second:
                yield from self._second_stage(stimuli)
            self._control(END)
            self.scene["step"] = "after"
            yield from self._until(lambda: not self._loop.pending)
            if self._latest and self._latest.final:
                self.scene |= {"step": "feedback", "choice": self._latest.symbol}
            yield from self._wait(FEEDBACK)

    def _prepare(self, stimuli: pd.DataFrame) -> Script:
        """Wait for what the selection depends on, and cue it."""
        if self._intended:
            self._cue(stimuli, attended=self._next_intended())
        elif self._source.simulated:
            self.scene = {"step": "point"}
            yield from self._until(lambda: self.pointed)
            self._cue(stimuli, attended=self.pointed)
        elif self._design.asks:
            self._cue(stimuli, step="ask")
            yield from self._until(lambda: self._question is not None)
            self._cue(stimuli, question=self._question)
        else:
            self._cue(stimuli)

    def _second_stage(self, stimuli: pd.DataFrame) -> Script:
        yield from self._until(lambda: not self._loop.pending)
        if self._latest is None:
            self._control(CANCEL)  # no epoch was sound, so no group is known
        elif not self._decided():
            group = int(self._group_probabilities().argmax())
            self._speller.restrict(self._design.groups[group])
            self.recorder.log({"kind": "group", "text": "".join(self._design.groups[group])})
            yield from self._switch_to(group)
            yield from self._present(stimuli, self._decided)

    def _decided(self) -> bool:
        return bool(self._latest and self._latest.final)

    def _group_probabilities(self) -> np.ndarray:
        assert self._latest is not None
        return self._latest.probabilities.reshape(len(self._design.groups), -1).sum(axis=1)

    def _group_is_clear(self) -> bool:
        return bool(self._latest and is_sure(self._group_probabilities(), self._speller.threshold))

    def _next_intended(self) -> str | None:
        """Return what the simulated participant attends to next; they correct their mistakes."""
        typed, intended = list(self._speller.typed), self._intended
        if typed != intended[: len(typed)] and self._design.backspace:
            return self._design.backspace
        return intended[len(typed)] if len(typed) < len(intended) else None


class DelayMeasurement(Run):
    """Flashes the photodiode's patch alone."""

    name = "delay"

    def push_stimuli(self, stimuli: list[Message]) -> None:
        for stimulus in stimuli:
            self._mark(_PATCH, stimulus["onset"])

    def result(self, channel: str) -> Delay:
        """Measure the closed recording, whose onsets are placed as those of training are."""
        [recording] = read(self.recorder.path, ReadOptions())
        signal, events = recording.signal, recording.events
        light = signal.get_data([signal.ch_names.index(channel)])[0]
        onsets = events["onset"][events["marker"] == _PATCH].to_numpy()
        return display_delay(light, signal.info["sfreq"], onsets)

    def _selections(self) -> Script:
        onsets = self._rng.uniform(*_PATCH_SOA, _PATCHES).cumsum()
        yield from self._present(pd.DataFrame({"onset": onsets}))
        yield from self._wait(FEEDBACK)
        self._control(END)
        yield from self._until(lambda: not self._loop.pending)

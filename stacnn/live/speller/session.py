"""One sitting at the speller: the page's commands in, its state out. It knows no network."""

import traceback
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from stacnn.common.errors import StacnnError, check_choice, check_range
from stacnn.decoder import Decoder, Speller
from stacnn.live.loop import Loop
from stacnn.live.signal import Notice
from stacnn.live.speller.designs import Design
from stacnn.live.speller.messages import checked
from stacnn.live.speller.quality import Delay, SignalCheck
from stacnn.live.speller.runs import Calibration, DelayMeasurement, Run, Setting, Spelling, Text
from stacnn.live.speller.screen import Message, Screen
from stacnn.live.speller.sources import Source

FEWEST_SELECTIONS = 3  # that a decoder can be cross-validated on
_MOST_REPETITIONS = 40
_SILENCE = 3.0  # seconds without signal that pause a run
_MOST_DROPPED = 0.05  # of a run's frames, without a notice
_REFRESH = 0.2  # seconds between two signal checks
_PAUSES = {
    "user": "The selection under way will begin anew.",
    "hidden": "The page was hidden, so the stimuli could not be shown. "
    "The selection under way will begin anew.",
}
_IDLE = {"scene": {"step": "idle"}, "paused": None, "copying": None}


@dataclass(frozen=True)
class Lesson:
    """What to train on. `exclude` and `offset` go into the `data` config; `out` is the run's."""

    paradigm: str
    files: list[Path]
    ch_names: list[str]
    exclude: list[str]
    offset: float | None
    out: Path


# Trains a decoder into `out`, and returns the run's metrics.
Train = Callable[[Lesson], dict[str, Any]]


@dataclass(frozen=True)
class Options:
    """What the command line settles; docs/speller.md explains each."""

    text: str = ""
    threshold: float = 0.9
    language: str | None = None
    languages: Sequence[str] = ()
    adapt: bool = False
    offset: float | None = None
    patch: bool = False
    photodiode: str | None = None
    screen: Sequence[float] | None = None
    sounds: Sequence[Path] = ()  # one for each symbol of the two-stage speller


@dataclass
class _Work:
    """What has been done with one paradigm."""

    design: Design
    folder: Path
    decoder: Decoder | None
    files: list[Path] = field(default_factory=list)
    calibrated: int = 0  # selections
    excluded: list[str] = field(default_factory=list)
    result: Message | None = None
    report: Path | None = None
    text: Text | None = None
    evidence: Message = field(default_factory=lambda: {"ranking": None, "pace": None})


class Session:
    """Leads from the signal check through calibration and training to free spelling.

    Parameters
    ----------
    designs : sequence of Design
        The paradigms on offer. The session begins with the first.
    source : Source
    folder : Path
        Gets a folder for each paradigm. Nothing is written elsewhere.
    train : callable
        From a `Lesson` to the run's metrics. It is called in another thread.
    options : Options
    decoder : Decoder, optional
        To spell with before any calibration.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        source: Source,
        folder: Path,
        train: Train,
        options: Options,
        decoder: Decoder | None = None,
    ) -> None:
        self._source, self._train, self.options = source, train, options
        self._screen, self._now = Screen(source.clock), source.clock.now
        self._works = {one.name: _Work(one, folder / one.name, decoder) for one in designs}
        self._trainer = ThreadPoolExecutor(1)
        self._training: tuple[Future[dict[str, Any]], Lesson] | None = None
        self._run: Run | None = None
        self._notices: deque[str] = deque(maxlen=4)
        self._delay: Delay | None = None
        self._pointed: str | None = None
        self._acknowledged = self._watching = False
        self._checked_at = self._heard_at = self._now()
        self._on_choose(designs[0].name)
        if decoder:  # now, and not once a person has been wired up
            speller = self._speller(options.threshold, options.language, options.adapt)
            Loop(source.info, speller)
            if decoder.simulated and not source.simulated:
                self._notify("This decoder was trained on simulated data.")

    @property
    def report(self) -> Path | None:
        """The report of the latest training."""
        return self._work.report

    @property
    def training(self) -> bool:
        return self._training is not None

    def connect(self, send: Callable[[Message], None] | None) -> None:
        """Turn to a new page, or to none."""
        self._screen.connect(send)
        self._watching, self._pointed = False, None
        if self._run:
            self._run.pause("The page was closed. The selection under way will begin anew.")
        self._show()

    def receive(self, text: str) -> None:
        """Act on a message from the page. One that cannot be acted on changes nothing."""
        kind = None
        try:
            kind, fields = checked(text)
            getattr(self, f"_on_{kind}")(**fields)
        except (StacnnError, OSError) as error:
            self._screen.send("refused", reason=str(error))
        if kind != "pong":
            self.poll()
            self._screen.send("done")

    def poll(self) -> None:
        """Take in the signal that has come, and let the run go on. Call it every few frames."""
        try:
            self._pull()
            if self._run and not self._run.advance():
                self._end_run(complete=True)
            if self._training and self._training[0].done():
                self._end_training()
        except (StacnnError, OSError) as error:
            self._screen.send("refused", reason=str(error))
            self._notify(str(error))
            self._end_run()
        self._show()
        if self._screen.connected and (number := self._screen.clock.ask()) is not None:
            self._screen.send("ping", id=number)

    def close(self) -> None:
        """End the run, let a training finish, and save what they gave."""
        self._end_run()
        self._trainer.shutdown()
        if self._training:
            self._end_training()

    # The page's messages

    def _on_pong(self, id: int, time: float) -> None:
        self._screen.clock.answer(id, time)

    def _on_tick(self, **report: Any) -> None:
        if (stimuli := self._screen.tick(**report)) and self._run:
            self._run.push_stimuli(stimuli)

    def _on_watch(self, on: bool) -> None:
        self._watching = on

    def _on_acknowledge(self) -> None:
        self._acknowledged = True

    def _on_choose(self, paradigm: str) -> None:
        self._require_idle()
        check_choice("The paradigm", paradigm, self._works)
        self._source.take_up(paradigm)
        self._work, self._check = self._works[paradigm], SignalCheck(self._source.info)
        self._pointed = None
        options = self.options
        self._constants = {
            "design": self._work.design.describe(),
            "channels": self._check.channels(),
            "source": self._source.info.name,
            "simulated": self._source.simulated,
            "folder": str(self._work.folder),
            "options": asdict(options)
            | {
                "sounds": bool(options.sounds),
                "paradigms": [[name, work.design.title] for name, work in self._works.items()],
            },
        }

    def _on_exclude(self, names: list[str]) -> None:
        for name in names:
            check_choice("A channel to leave out", name, self._check.names)
        self._work.excluded = names

    def _on_calibrate(self, text: str, repetitions: int) -> None:
        setting = self._setting()
        check_range("The number of repetitions", repetitions, 1, _MOST_REPETITIONS, integer=True)
        if not (symbols := setting.design.parse(text)):
            raise StacnnError("Give a text to copy.")
        self._run = Calibration(setting, symbols, repetitions)

    def _on_spell(
        self, text: str, repetitions: int, threshold: float, language: str | None, adapt: bool
    ) -> None:
        setting = self._setting()
        check_range("The number of repetitions", repetitions, 1, _MOST_REPETITIONS, integer=True)
        if language not in (None, *self.options.languages):  # the page must not name a file
            raise StacnnError(f"The language {language!r} is not on offer. Give it as --language.")
        intended = setting.design.parse(text) if self._source.simulated else []
        if (backspace := setting.design.backspace) in intended:
            raise StacnnError(f"A text cannot hold {backspace}, which deletes. Leave it out.")
        speller = self._speller(threshold, language, adapt)
        self._run = run = Spelling(setting, speller, repetitions, self._offset, intended)
        run.pointed, self._work.text = self._pointed, run.text

    def _on_measure(self) -> None:
        if not self.options.photodiode:
            raise StacnnError("Name the photodiode's channel with --photodiode.")
        self._run = DelayMeasurement(self._setting())

    def _on_point(self, symbol: str | None) -> None:
        self._pointed = symbol if symbol in self._work.design.codebook.symbols else None
        if isinstance(self._run, Spelling):
            self._run.pointed = self._pointed

    def _on_ask(self, question: str) -> None:
        if isinstance(self._run, Spelling):
            self._run.ask(question)

    def _on_pause(self, cause: str) -> None:
        check_choice("The cause of a pause", cause, _PAUSES)
        if self._run:
            self._run.pause(_PAUSES[cause])

    def _on_resume(self) -> None:
        self._require_signal()
        if self._run:
            self._run.paused = None

    def _on_stop(self) -> None:
        self._end_run()

    def _on_backspace(self) -> None:
        self._edit("backspace")

    def _on_clear(self) -> None:
        self._edit("clear")

    def _on_train(self) -> None:
        self._require_idle()
        work = self._work
        if work.calibrated < FEWEST_SELECTIONS:
            raise StacnnError(
                f"Training needs at least {FEWEST_SELECTIONS} calibration selections, and there "
                f"are {work.calibrated}. Calibrate some more."
            )
        folders = (work.folder / f"training-{number:03}" for number in count(1))
        out = next(folder for folder in folders if not folder.exists())
        names = self._source.info.ch_names
        lesson = Lesson(work.design.name, [*work.files], names, work.excluded, self._offset, out)
        self._training = self._trainer.submit(self._train, lesson), lesson

    # What they set going

    @property
    def _offset(self) -> float | None:
        return round(self._delay.offset, 4) if self._delay else self.options.offset

    def _require_idle(self) -> None:
        if self._run or self._training:
            raise StacnnError("A run or a training is under way. Stop it, or wait for its end.")

    def _require_signal(self) -> None:
        if self._is_silent():
            raise StacnnError(f"No signal is coming from {self._source.info.name}. Check it.")

    def _is_silent(self) -> bool:
        return not self._source.simulated and self._now() - self._heard_at > _SILENCE

    def _setting(self) -> Setting:
        """Return what a new run needs, if one may begin."""
        self._require_idle()
        self._require_signal()
        if not self._acknowledged:
            raise StacnnError("Read and accept the warning about flashing light first.")
        work = self._work
        return Setting(work.design, self._source, self._screen, work.folder, self._notify)

    def _speller(self, threshold: float, language: str | None, adapt: bool) -> Speller:
        work = self._work
        if work.decoder is None:
            raise StacnnError("There is no decoder yet. Calibrate, or start with --decoder.")
        book = work.design.codebook
        return Speller(
            work.decoder, threshold=threshold, language=language, adapt=adapt, codebook=book
        )

    def _edit(self, action: str) -> None:
        if isinstance(self._run, Spelling):
            self._run.edit(action)
        elif self._work.text:
            self._work.text.edit(action)

    def _pull(self) -> None:
        for item in self._source.pull():
            if not isinstance(item, Notice):
                self._heard_at = self._now()
                if self._run:
                    self._run.push_signal(item)
                else:
                    self._check.push(item.samples)
            elif self._run:
                self._run.report(item)
            else:
                self._notify(item.text)
        if self._run and not self._run.paused and self._is_silent():
            self._run.pause("The signal has stopped. Resume once it is back.")

    def _end_run(self, complete: bool = False) -> None:
        run, work, self._run = self._run, self._work, None
        if run is None:
            return
        run.close()
        if (frames := self._screen.frames).dropped > _MOST_DROPPED * frames.frames:
            self._notify(
                f"The screen dropped {frames.dropped / frames.frames:.0%} of its frames, which "
                "blurs the responses. Close other programs, and turn power saving off."
            )
        if isinstance(run, Calibration) and run.done:
            work.files.append(run.recorder.path)
            work.calibrated += run.done
            if complete:
                self._on_train()
        elif isinstance(run, Spelling):
            work.evidence = {key: run.state()[key] for key in work.evidence}
            self._keep(run.text.speller.decoder)
        elif isinstance(run, DelayMeasurement) and complete and self.options.photodiode:
            self._delay = run.result(self.options.photodiode)
            self._notify(f"The photodiode gives data.offset={self._offset}.")

    def _end_training(self) -> None:
        assert self._training is not None
        (future, lesson), work, self._training = self._training, self._work, None
        if error := future.exception():
            if not isinstance(error, StacnnError | OSError):
                traceback.print_exception(error)
            raise StacnnError(f"Training failed, but the recordings are kept. {error}") from error
        decoder = Decoder.load(lesson.out, trust_code=True)  # it was made here, just now
        if decoder.contents.settings.align:
            decoder.align_to(lesson.files[-1])
        self._keep(decoder)
        report = lesson.out / "report.html"
        work.report = report if report.exists() else None
        work.result = _summary(future.result()) | {"report": report.exists()}

    def _keep(self, decoder: Decoder) -> None:
        self._work.decoder = decoder
        decoder.save(self._work.folder / "decoder.pt")

    def _notify(self, text: str) -> None:
        # Names come from other programs, and must not steer the terminal.
        print("".join(filter(str.isprintable, text)), flush=True)
        if text not in self._notices:
            self._notices.appendleft(text)

    def _show(self) -> None:
        work, run, clock = self._work, self._run, self._screen.clock
        self._screen.show(
            {
                **self._constants,
                **_IDLE,
                **work.evidence,
                **(run.state() if run else {}),
                "activity": run.name if run else "training" if self._training else "idle",
                "acknowledged": self._acknowledged,
                "excluded": work.excluded,
                "calibrated": work.calibrated,
                "trainable": work.calibrated >= FEWEST_SELECTIONS,
                "ready": work.decoder is not None,
                "result": work.result,
                "typed": work.text.state() if work.text else [],
                "timing": asdict(self._screen.frames) | {"round_trip": clock.round_trip},
                "delay": self._delay and asdict(self._delay),
                "notices": list(self._notices),
            }
        )
        if self._watching and not run and self._now() - self._checked_at >= _REFRESH:
            self._checked_at = self._now()
            self._screen.send(
                "signal", readings=[] if self._is_silent() else self._check.readings()
            )


def _summary(metrics: dict[str, Any]) -> Message:
    """Put a run's metrics into the few figures that tell whether to spell or to calibrate more."""
    stopping = metrics.get("dynamic_stopping", {})
    stages = metrics["stages"]
    figures = [
        (own["auc"], "{:.2f}", f"AUC of single stimuli{f' in stage {stage}' * (len(stages) > 1)}")
        for stage, own in stages.items()
    ] + [
        (metrics.get("symbol_accuracy"), "{:.0%}", "of the symbols right after all repetitions"),
        (stopping.get("mean_flashes"), "{:.0f}", "stimuli a symbol with dynamic stopping"),
    ]
    return {
        "basis": f"The model {metrics['model']} was tested on {metrics.get('n_selections', 0)} "
        f"calibration selections, each unknown to it (protocol={metrics['protocol']}).",
        "figures": [
            [form.format(value), name] for value, form, name in figures if value is not None
        ],
        "by_repetition": metrics.get("symbol_accuracy_by_repetition", []),
        "verdict": metrics["verdict"] or "",
        "notes": metrics["notes"],
    }

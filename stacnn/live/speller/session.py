"""One sitting at the speller. It owns the state that the page draws, and knows no network."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from stacnn.decoder import Decoder, Speller
from stacnn.live.loop import Loop
from stacnn.live.signal import Notice
from stacnn.live.speller.designs import Design
from stacnn.live.speller.health import listed
from stacnn.live.speller.messages import checked
from stacnn.live.speller.quality import Delay
from stacnn.live.speller.runs import CalibrationRun, DelayRun, Setup, StimulusRun
from stacnn.live.speller.screen import Message, Screen
from stacnn.live.speller.sources import SignalSource
from stacnn.live.speller.spelling import SpellingRun
from stacnn.live.speller.text import BACKSPACE, CLEAR, STEPS_FILE, UNDO, Step
from stacnn.live.speller.training import FEWEST_SELECTIONS, Train, Training
from stacnn.live.speller.workspace import Workspace, read_saved
from stacnn.spelling.text import is_backspace
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.files import write_text

SESSION_FILE = "session.json"
_STEPS = ("signal", "calibrate", "train", "spell")
_PAUSES = {
    "user": "The run was paused.",
    "hidden": "The page was hidden, so the stimuli could not be shown.",
    "closed": "The page was closed or reloaded.",
}
_MOST_DROPPED = 0.05  # of a run's frames, without a warning
_HISTORY = 100  # lines
_NO_RUN = {"scene": {"step": "idle"}, "copying": None, "quiet": False}


@dataclass(frozen=True)
class Options:
    """What the command line settles; docs/speller.md explains each."""

    paradigm: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)  # of `Settings`
    chosen: dict[str, Any] = field(default_factory=dict)  # those that were given
    decoder_file: Path | None = None
    trust_code: bool | list[str] = False
    no_calibration: bool = False
    languages: Sequence[str] = ()
    language_model: str | Literal[False] | None = None  # as `Speller` takes it
    earlier_texts: Sequence[str] = ()
    earlier_sessions: Sequence[Path] = ()  # newest first; a text goes on from one of them
    offset: float | None = None
    patch: bool = False
    photodiode: str | None = None
    screen: Sequence[float] | None = None
    sounds: Sequence[Path] = ()  # one for each symbol of the two-stage speller


class Session:
    """Leads from the signal check through calibration and training to free spelling.

    Parameters
    ----------
    designs : sequence of Design
        The paradigms on offer. A new session begins with the first.
    source : SignalSource
    folder : Path
        Gets a folder for each paradigm, and may hold an earlier session to go on with. Nothing is
        written elsewhere.
    train : callable
        From a `TrainingJob` to the run's metrics. It is called in another thread.
    options : Options
    decoder : Decoder, optional
        To spell with before any calibration.
    """

    def __init__(
        self,
        designs: Sequence[Design],
        source: SignalSource,
        folder: Path,
        train: Train,
        options: Options,
        decoder: Decoder | None = None,
    ) -> None:
        self._source, self._train, self.options = source, train, options
        self._screen, self._folder = Screen(source.clock), folder
        self._history: deque[Message] = deque(maxlen=_HISTORY)
        saved = read_saved(folder / SESSION_FILE)
        if saved.get("source", source.identity) != source.identity:
            raise StacnnError(
                f"{folder} holds a session with {saved['source']}, and this one has "
                f"{source.identity}. Choose another --out."
            )
        self._bad_channels: list[str] = saved.get("bad_channels", [])
        delay = saved.get("delay") if options.offset is None else None
        self._delay = Delay(**delay) if delay else None
        self._workspaces = {design.name: self._open_workspace(design) for design in designs}
        self._run: StimulusRun | None = None
        self._training: Training | None = None
        self._training_failure: str | None = None
        self._pause: str | None = None  # its cause, if it lasts until Resume
        self._standing_still = False  # whether the run has been interrupted, for whatever cause
        self._acknowledged = self._fast_forward = False
        paradigm = options.paradigm or saved.get("paradigm")
        self._take_up(paradigm if paradigm in self._workspaces else designs[0].name)
        self._shifted = False  # whether data.offset was imposed on a decoder trained without one
        if decoder:
            self._give(decoder)
        # Find a mismatch now, and not once a person has been wired up.
        if self._is_ready and self._ticked:
            Loop(source.info, self._speller())

    @property
    def report(self) -> Path | None:
        """The report of the latest training."""
        name = (self._workspace.progress.result or {}).get("report")
        return self._workspace.folder / name if name else None

    @property
    def document(self) -> str:
        """The text, as its file holds it."""
        return self._workspace.text.document

    @property
    def training(self) -> bool:
        return self._training is not None

    def connect(self, send: Callable[[Message], None] | None) -> None:
        """Turn to a new page, or to none."""
        self._screen.connect(send)
        self._on_pause("closed")
        self.poll()

    def receive(self, text: str) -> None:
        """Act on a message from the page. One that cannot be acted on changes nothing."""
        kind = refusal = None
        try:
            kind, fields = checked(text)
            getattr(self, f"_on_{kind}")(**fields)
        except (StacnnError, OSError) as error:
            refusal = str(error)
        if kind != "pong":
            self.poll()
            if refusal:
                self._screen.send("refused", reason=refusal)
            self._screen.send("done")

    def poll(self) -> None:
        """Take in the signal that has come, and let the run go on. Call it every few frames."""
        failure = None
        try:
            self._pull()
            self._advance()
        except (StacnnError, OSError) as error:
            self._notify(failure := str(error))
            self._end_run()
        self._screen.show(self._state())
        if failure:
            self._screen.send("refused", reason=failure)
        if self._screen.connected and (number := self._screen.clock.ask()) is not None:
            self._screen.send("ping", id=number)

    def close(self) -> None:
        """End the run, let a training finish, and save what they gave."""
        self._end_run()
        self._end_training()

    # The page's messages

    def _on_pong(self, id: int, time: float) -> None:
        self._screen.clock.answer(id, time)

    def _on_tick(self, **report: Any) -> None:
        if (stimuli := self._screen.tick(**report)) and self._run:
            self._run.push_stimuli(stimuli)

    def _on_acknowledge(self) -> None:
        self._acknowledged = True

    def _on_fast_forward(self, on: bool) -> None:
        self._fast_forward = on and self._source.simulated

    def _on_go(self, step: str) -> None:
        self._require_idle()
        check_choice("The step", step, _STEPS)
        self._step = step

    def _on_choose(self, paradigm: str) -> None:
        self._require_idle()
        check_choice("The paradigm", paradigm, self._workspaces)
        self._take_up(paradigm)
        self._save()

    def _on_exclude(self, names: list[str]) -> None:
        self._require_idle()
        for name in names:
            check_choice("A channel to leave out", name, self._health.names)
        # A simulated cap differs between paradigms, so some may be out of sight.
        unseen = [name for name in self._bad_channels if name not in self._health.names]
        self._bad_channels = [*unseen, *names]
        self._save()
        for workspace in self._workspaces.values():
            workspace.mark_bad(self._bad_channels)

    def _on_set(self, **settings: Any) -> None:
        if self._run:
            raise StacnnError("A run is under way. Stop it to change its settings.")
        language = settings.get("language")
        if language not in (None, *self.options.languages):  # the page must not name a file
            raise StacnnError(f"The language {language!r} is not on offer. Give it as --language.")
        self._workspace.change(**settings)
        self._save()

    def _on_calibrate(self, text: str, repetitions: int) -> None:
        setup = self._setup(self._ticked)
        if not (symbols := self._workspace.design.parse(text)):
            raise StacnnError("Give a text to copy.")
        self._on_set(calibration_text=text, calibration_repetitions=repetitions)
        workspace, guide = self._workspace, None
        if workspace.settings.flashing == "adaptive" and (decoder := workspace.decoder):
            book = workspace.design.codebook
            guide = Speller(decoder, threshold=1, language_model=False, codebook=book)
        self._begin(CalibrationRun(setup, symbols, repetitions, guide), "calibrate")

    def _on_spell(self, **settings: Any) -> None:
        if not self._is_ready:
            raise StacnnError(
                "There is no decoder yet. Calibrate, or start with --decoder or --no-calibration."
            )
        setup, design = self._setup(self._decoded), self._workspace.design
        text = settings.get("text", self._workspace.settings.text)
        intended = design.parse(text) if self._source.simulated else []
        if keys := [one for one in intended if is_backspace(one) or one in design.commands]:
            raise StacnnError(f"A text cannot hold {keys[0]}, which writes nothing. Leave it out.")
        self._on_set(**settings)
        self._begin(SpellingRun(setup, self._speller(), intended, self._on_speak), "spell")

    def _on_measure(self) -> None:
        if not self.options.photodiode:
            raise StacnnError("Name the photodiode's channel with --photodiode.")
        self._begin(DelayRun(self._setup(None)), "calibrate")

    def _on_train(self) -> None:
        self._require_idle()
        if not self._ticked:
            raise StacnnError("No channel is ticked. Tick some in the signal check.")
        self._training = Training(self._train, self._workspace, self._ticked, self._offset)
        self._step, self._training_failure = "train", None

    def _on_point(self, symbol: str | None) -> None:
        if isinstance(self._run, SpellingRun) and not self._standing_still:
            known = symbol in self._workspace.design.codebook.symbols
            self._run.intention.pointed = symbol if known else None

    def _on_ask(self, question: str) -> None:
        if isinstance(self._run, SpellingRun):
            self._run.ask(question)

    def _on_pause(self, cause: str) -> None:
        check_choice("The cause of a pause", cause, _PAUSES)
        if self._run:
            self._pause = self._pause or cause

    def _on_resume(self) -> None:
        if self._pause:
            self._pause = None
        elif isinstance(self._run, SpellingRun):
            self._run.wake()

    def _on_stop(self) -> None:
        self._end_run()

    def _on_withdraw(self) -> bool:
        """Hand back the question that is being answered, and tell whether there was one."""
        question = self._run.withdraw_question() if isinstance(self._run, SpellingRun) else None
        if question is not None:
            self._screen.send("reopen", question=question)
        return question is not None

    def _on_backspace(self) -> None:
        if not self._on_withdraw():
            self._edit(BACKSPACE, "backspace")

    def _on_clear(self) -> None:
        self._edit(CLEAR, "clear")

    def _on_undo(self) -> None:
        self._edit(UNDO, "undo")

    def _on_speak(self) -> str:
        if text := self._workspace.text.to_speak():
            self._screen.send("speak", text=text)
        return text

    # The paradigm, its channels and its decoder

    def _open_workspace(self, design: Design) -> Workspace:
        options, folder = self.options, self._folder / design.name
        texts = (
            session / design.name
            for session in options.earlier_sessions
            if (session / design.name / STEPS_FILE).exists()
            and read_saved(session / SESSION_FILE).get("source") == self._source.identity
        )
        earlier = next(texts, None)
        workspace = Workspace(
            design, folder, options.defaults, options.chosen, earlier, options.trust_code
        )
        if earlier and workspace.text.entries:
            self._notify(f"The text goes on from {earlier}.")
        return workspace

    def _give(self, decoder: Decoder) -> None:
        workspace, offset = self._workspace, self.options.offset
        workspace.give(decoder, self.options.decoder_file)
        if offset is not None and workspace.progress.origin == "given":
            self._shifted = bool(offset) and not decoder.contents.reading.offset
            workspace.shift_decoder(offset)
        elif self._delay:
            self._apply_delay()

    def _take_up(self, paradigm: str) -> None:
        source, options = self._source, self.options
        source.take_up(paradigm)
        self._health = source.health
        self._workspace, self._step = self._workspaces[paradigm], "signal"
        self._training_failure = None
        self._last_evidence: Message = {"ranking": None, "pace": None}
        self._constants = {
            "design": self._workspace.design.describe(),
            "channels": self._health.channels,
            "source": source.info.name,
            "simulated": source.simulated,
            "folder": str(self._workspace.folder),
            "options": {
                "paradigms": [[name, one.design.title] for name, one in self._workspaces.items()],
                "languages": options.languages,
                "patch": options.patch,
                "photodiode": options.photodiode,
                "screen": options.screen,
                "sounds": bool(options.sounds),
            },
        }

    @property
    def _ticked(self) -> list[str]:
        return [name for name in self._health.names if name not in self._bad_channels]

    @property
    def _decoded(self) -> list[str]:
        """The channels that spelling rests on, ticked or not."""
        if (decoder := self._workspace.decoder) is None:
            return self._ticked
        names = self._health.names
        return [names[at] for at in find_names(decoder.ch_names, names) if at is not None]

    @property
    def _is_ready(self) -> bool:
        workspace = self._workspace
        from_nothing = self.options.no_calibration and not workspace.design.needs_calibration
        return workspace.decoder is not None or from_nothing

    @property
    def _language_model(self) -> str | Literal[False] | None:
        return False if self._workspace.design.words else self.options.language_model

    @property
    def _model_in_use(self) -> str | None:
        """The name of the language model that was given, or that the decoder remembers."""
        if self._language_model is None and (decoder := self._workspace.decoder):
            return decoder.contents.language_model
        return self._language_model or None

    @property
    def _offset(self) -> float | None:
        """The display's delay, if it was measured or given."""
        return round(self._delay.offset, 4) if self._delay else self.options.offset

    def _uncalibrated(self) -> Decoder:
        info = self._source.info
        kinds = dict(zip(info.ch_names, info.ch_types, strict=True))
        return Decoder.uncalibrated(
            [name for name in self._ticked if kinds[name] == "eeg"],
            info.sfreq,
            self._workspace.design.codebook,
            offset=self._offset or 0.0,
            simulated=self._source.simulated,
        )

    def _speller(self) -> Speller:
        workspace, options = self._workspace, self.options
        settings, design = workspace.settings, workspace.design
        texts = [*options.earlier_texts, *workspace.text.all_texts]
        return Speller(
            workspace.decoder or self._uncalibrated(),
            threshold=settings.threshold,
            language=settings.language,
            language_model=self._language_model,
            earlier_texts=texts if settings.own_texts else (),
            background=not self._fast_forward,  # at that speed a model would always be late
            adapt=settings.adapt,
            codebook=design.codebook,
            rest=settings.rest,
            commands=design.commands,
        )

    def _take_delay(self, delay: Delay) -> None:
        self._delay = delay
        self._notify(f"The photodiode gives data.offset={delay.offset:.4f}.")
        self._apply_delay()
        self._save()

    def _apply_delay(self) -> None:
        """Give the measured delay to the decoder, unless that has learned it.

        One that was trained without a correction expects the responses as late as its display
        made them, and one that was trained or adapted here knows this display.
        """
        workspace, decoder = self._workspace, self._workspace.decoder
        if decoder and workspace.progress.origin == "given" and decoder.contents.reading.offset:
            workspace.shift_decoder(self._offset or 0.0)

    # Runs

    def _require_idle(self) -> None:
        if self._run or self._training:
            raise StacnnError("A run or a training is under way. Stop it, or wait for its end.")

    def _setup(self, channels: list[str] | None) -> Setup:
        """Return what a new run on those channels needs, if one may begin."""
        self._require_idle()
        if fault := self._health.fault(channels, self._bad_channels):
            raise StacnnError(fault)
        if not self._acknowledged:
            raise StacnnError("Read and accept the warning about flashing light first.")
        bad = [name for name in self._bad_channels if name in self._health.names]
        return Setup(self._workspace, self._source, self._screen, channels, bad, self._notify)

    def _begin(self, run: StimulusRun, step: str) -> None:
        self._run, self._step = run, step
        self._save()

    def _edit(self, symbol: str, name: str) -> None:
        self._workspace.text.add(Step(symbol))
        if isinstance(self._run, SpellingRun):
            self._run.note_edit(name)
        self._save()

    def _pull(self) -> None:
        for arrival in self._source.pull():
            self._health.push(arrival)
            if not isinstance(arrival, Notice):
                if self._run:
                    self._run.push_signal(arrival)
            elif self._run:
                self._run.report(arrival)
            else:
                self._notify(arrival.text)

    def _advance(self) -> None:
        """Let a run go on, unless it is paused or its signal fails; the latter ends by itself."""
        if self._training and self._training.done:
            self._end_training()
        if (run := self._run) is None:
            return
        reason = _PAUSES[self._pause] if self._pause else self._signal_fault()
        if reason and not self._standing_still:
            self._notify(reason)
            run.interrupt(reason[0].lower() + reason[1:].partition(". ")[0].rstrip("."))
        self._standing_still = reason is not None
        if reason or run.advance():
            return
        self._end_run()
        if isinstance(run, CalibrationRun):
            self._on_train()
        elif isinstance(run, DelayRun) and self.options.photodiode:
            self._take_delay(run.result(self.options.photodiode))

    def _end_run(self) -> None:
        run, self._run, self._pause, self._standing_still = self._run, None, None, False
        if run is None:
            return
        run.close()
        if isinstance(run, SpellingRun):
            self._last_evidence = {key: run.state()[key] for key in self._last_evidence}
        elif isinstance(run, DelayRun):
            self._step = "signal"

    def _end_training(self) -> None:
        training, self._training = self._training, None
        try:
            if training:
                training.finish()
        except (StacnnError, OSError) as error:
            self._training_failure = str(error)
            self._notify(str(error))

    def _save(self) -> None:
        content = {
            "source": self._source.identity,
            "paradigm": self._workspace.design.name,
            "bad_channels": self._bad_channels,
            "delay": self._delay and asdict(self._delay),
        }
        write_text(self._folder / SESSION_FILE, json.dumps(content, indent=1))

    def _notify(self, text: str) -> None:
        # Names come from other programs, and must not steer the terminal.
        print("".join(filter(str.isprintable, text)), flush=True)
        self._history.appendleft({"time": f"{datetime.now():%H:%M:%S}", "text": text})

    # The state. Every warning is worked out anew each time, so none outlasts its cause.

    def _signal_fault(self) -> str | None:
        if self._run:
            return self._health.fault(self._run.channels, self._bad_channels)
        channels = self._decoded if self._step == "spell" else self._ticked
        return self._health.fault(channels, self._bad_channels)

    def _problems(self) -> list[str]:
        """Return what keeps the session from working as it should."""
        problems = [self._signal_fault(), self._training_failure]
        if error := self._workspace.text.error:
            problems.append(f"The text is not saved ({error.strerror}). Copy or download it.")
        if self._run:
            problems += self._run.problems.values()
        return [problem for problem in problems if problem]

    def _remarks(self) -> list[str]:
        """Return what the operator should bear in mind."""
        remarks, decoder, frames = [], self._workspace.decoder, self._screen.frames
        if decoder and decoder.simulated and not self._source.simulated:
            remarks.append("This decoder was trained on simulated data.")
        if decoder and (off := [name for name in self._decoded if name in self._bad_channels]):
            remarks.append(f"The decoder takes the unticked {listed(off)} to be zero.")
        if self._shifted and self._workspace.progress.origin != "trained":
            remarks.append(
                "This decoder was trained without data.offset. If that was on this display, it "
                "has learned the delay already: start again without data.offset."
            )
        if self._step == "spell":
            settings = self._workspace.settings
            predicts = settings.language or settings.own_texts or self._model_in_use
            if self._workspace.design.slots and not predicts:
                remarks.append("The column of words stays empty until you choose a language.")
            if settings.flashing == "adaptive":
                remarks.append("Adaptive flashing is untried on people.")
        if self._run:
            remarks += self._run.remarks
        if not self._signal_fault() and (dead := self._health.dead(self._ticked)):
            remarks.append(f"There is no signal on {listed(dead)}.")
        if frames.dropped > _MOST_DROPPED * frames.frames and frames.frames > 100:
            remarks.append(
                f"The screen dropped over {_MOST_DROPPED:.0%} of its frames in the latest run, and "
                "those stimuli are lost. Close other programs, and turn power saving off."
            )
        return remarks

    def _state(self) -> Message:
        workspace, run, screen = self._workspace, self._run, self._screen
        decoder, checking = workspace.decoder, self._step == "signal" and not run
        return {
            **self._constants,
            **_NO_RUN,
            **self._last_evidence,
            **(run.state() if run else {}),
            **workspace.text.state,
            **(self._health.readings(self._ticked) if checking and screen.connected else {}),
            "activity": run.name if run else "training" if self._training else "idle",
            "step": self._step,
            "paused": _PAUSES.get(self._pause or "") or (run and self._signal_fault()),
            "resumable": self._pause is not None,
            "acknowledged": self._acknowledged,
            "fast_forward": self._fast_forward,
            "settings": vars(workspace.settings),
            "language_model": self._model_in_use,
            "excluded": self._bad_channels,
            "calibrated": workspace.n_new_selections,
            "trainable": workspace.n_new_selections >= FEWEST_SELECTIONS,
            "ready": self._is_ready,
            "decoder": decoder
            and {"origin": workspace.progress.origin, "offset": decoder.contents.reading.offset},
            "result": None if self._training_failure else workspace.progress.result,
            "timing": asdict(screen.frames) | {"round_trip": screen.clock.round_trip},
            "delay": self._delay and asdict(self._delay),
            "problems": self._problems(),
            "remarks": self._remarks(),
            "history": list(self._history),
        }

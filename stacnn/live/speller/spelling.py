"""Free spelling: selections that write, rest, and the quiet display from which a user wakes."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from stacnn.decoder import Speller
from stacnn.live.outputs import Cancelled, Output, Revised, Scored
from stacnn.live.speller.designs import CUE, FEEDBACK
from stacnn.live.speller.participant import Intention
from stacnn.live.speller.runs import Script, Setup, StimulusRun
from stacnn.live.speller.screen import Message
from stacnn.live.speller.text import PAUSE, SPEAK, Step
from stacnn.live.speller.workspace import has_statistics
from stacnn.spelling.stopping import is_sure

_RESTS_BEFORE_QUIET = 3
# A quiet page listens hundreds of times an hour, so one sure selection could be chance.
_WAKING_THRESHOLD, _WAKING_SELECTIONS = 0.99, 2
_SPEECH = (0.08, 10.0)  # seconds to wait for each spoken character, and at most
_READING = 1.5  # seconds before the first flash by which the completions must stand
_STARTING_REPETITIONS = 15  # at least, while the decoder is still finding the response
_REMARKS = {
    "rest": "No response, so nothing was typed",
    "withheld": "Not sure enough to delete or to run a command",
}


class SpellingRun(StimulusRun):
    """A selection ends once the speller is sure or finds no response, and the next follows.

    Parameters
    ----------
    setup : Setup
    speller : Speller
    intended : sequence of str
        What a simulated participant spells; without it they follow the pointer.
    speak : callable
        Says the text aloud, and returns what it said.

    Attributes
    ----------
    intention : Intention
        Of a simulated participant.
    quiet : bool
        Whether the user rests, and the page only listens for them to wake.
    """

    name = "spelling"

    def __init__(
        self, setup: Setup, speller: Speller, intended: Sequence[str], speak: Callable[[], str]
    ) -> None:
        super().__init__(setup, speller)
        self._speller, self._speak = speller, speak
        self._settings, self._text = self._workspace.settings, self._workspace.text
        self._text.copy = self.recorder.path.with_suffix(".txt")
        self.intention = Intention(self._design, self._text, intended)
        self.quiet = False
        self._n_rests = self._n_wakes = 0  # in a row
        self._question: str | None = None
        self._completions: dict[str, Sequence[str]] = {}
        self._ranking: Scored | None = None  # of the present selection
        self._shown_ranking: Message | None = None  # stays until the next selection has one
        self._outcome: Scored | Cancelled | None = None
        self._said = ""  # in this selection
        self._lost = ""  # why stimuli last gave no epoch
        self._provisional: dict[int, int] = {}  # the text's step for each such selection
        self._findings: list[str] = []  # of learning, such as a pool that does not fit
        self._began = self._now()
        self._pace = {"selections": 0, "stimuli": 0, "seconds": 0.0}
        self._n_saved = 0  # selections that the saved decoder has learned from

    @property
    def remarks(self) -> list[str]:
        remarks = list(self._findings)
        if late := self._speller.late_answers:
            remarks.append(
                f"The language model was too late for {late} of the selections, which went without "
                "it. Close other programs, or choose a smaller model."
            )
        return remarks

    def ask(self, question: str) -> None:
        """Let the selection begin that answers a question."""
        if self.scene["step"] == "ask":
            self._question = " ".join(question.split())
            self.recorder.log({"kind": "question", "text": self._question})

    def withdraw_question(self) -> str | None:
        """Give up the question that is being answered, if there is one, and return it."""
        question, self._question = self._question, None
        if question is not None:
            self.interrupt("its question was taken back")
        return question

    def note_edit(self, action: str) -> None:
        """Begin the selection anew after a key has changed the text, on which its prior rests."""
        self.recorder.log({"kind": "edit", "text": action})
        if not self.quiet and self.scene["step"] != "ask":
            self.interrupt("the text was edited")

    def wake(self) -> None:
        if self.quiet:
            self.quiet, self._n_rests = False, 0
            self.interrupt("a key ended the rest")

    def interrupt(self, reason: str) -> None:
        super().interrupt(reason)
        self.intention.pointed = None

    def advance(self) -> bool:
        if self._source.simulated and not self.intention.has_text:
            self.scene["attended"] = self.intention.pointed
        return super().advance()

    def close(self) -> None:
        super().close()
        self._save_decoder()
        if not self._settings.adapt:
            self._workspace.keep(self._speller.decoder)
        self._correct_provisional()
        for step in self._provisional.values():  # nothing will judge them again
            self._text.correct(step, provisional=False, sure=False)

    def state(self) -> Message:
        ranking = None if self.quiet else self._shown_ranking
        pace = dict(self._pace) if self._pace["selections"] else None
        return super().state() | {"ranking": ranking, "pace": pace, "quiet": self.quiet}

    # The script

    def _selections(self) -> Script:
        while not self.intention.finished:
            yield from self._listen() if self.quiet else self._select()

    def _select(self) -> Script:
        fewest = _STARTING_REPETITIONS if self._speller.is_starting else 1
        first, *second = self._design.stages(self._rng, max(self._settings.repetitions, fewest))
        if self._design.asks and not self.intention.has_text:
            self._cue(first, step="ask")
            yield from self._until(lambda: self._question is not None)
        self._use(self._speller)
        if self._speller.typed != self._text.symbols:
            self._speller.typed = self._text.symbols
        self._began = self._now()
        adaptive = self._speller.next_stimulus if self._settings.flashing == "adaptive" else None
        with self._selection():
            yield from self._prepare(first)
            yield from self._hold_cue(self._began)
            yield from self._until(lambda: not self._loop.pending)
            self._ranking = None
            yield from self._present(
                first, self._group_is_clear if second else self._over, adaptive
            )
            for stimuli in second:
                yield from self._second_stage(stimuli)
        self.scene["step"] = "after"
        yield from self._until(lambda: not self._loop.pending)
        self._show_outcome()
        self._save_decoder()
        self._correct_provisional()
        yield from self._wait(FEEDBACK + min(_SPEECH[0] * len(self._said), _SPEECH[1]))

    def _prepare(self, stimuli: pd.DataFrame) -> Script:
        """Cue the selection, with its completions. Waiting for them makes the cue no longer."""
        speller, self._completions = self._speller, {}
        self._cue(stimuli, question=self._question)
        if self._design.slots:
            yield from self._until(lambda: not self._loop.pending)
            latest = self._began + CUE - _READING
            yield from self._until(lambda: speller.language_ready or self._now() >= latest)
            offered = speller.completions
            self._completions = {slot: one.symbols for slot, one in offered.items()}
            self.scene["completions"] = {slot: one.word for slot, one in offered.items()}
            empty = set(self._design.slots) - set(offered)
            speller.restrict(one for one in self._design.codebook.symbols if one not in empty)
        if self._source.simulated:
            self.scene["attended"] = self.intention.attended(self._completions)

    def _second_stage(self, stimuli: pd.DataFrame) -> Script:
        yield from self._until(lambda: not self._loop.pending)
        if self._ranking and not self._over():
            group = int(self._group_probabilities().argmax())
            self._speller.restrict(self._design.groups[group])
            self.recorder.log({"kind": "group", "text": "".join(self._design.groups[group])})
            yield from self._switch_to(group)
            yield from self._present(stimuli, self._over)

    def _listen(self) -> Script:
        """Run one selection on the quiet display, with a speller that learns nothing from it."""
        design, display = self._design, self._design.quiet_display
        decoder = self._speller.decoder
        listener = Speller(
            decoder,
            threshold=_WAKING_THRESHOLD,
            language_model=False,
            rest=has_statistics(decoder),
            codebook=design.codebook,
        )
        self._use(listener)
        self._ranking = None
        self.scene = {"step": "ready", "quiet": asdict(display), "again": self._n_wakes > 0}
        if design.groups:
            self.scene["group"] = design.group_of(display.wake)
        if self._source.simulated:
            wants = display.wake if self.intention.has_text else self.intention.pointed
            self.scene["attended"] = wants
        with self._selection():
            yield from self._wait(CUE / 2)
            yield from self._until(lambda: not self._loop.pending)
            listener.restrict(display.keys)
            stimuli = design.quiet_stimuli(self._rng, self._settings.repetitions)
            yield from self._present(stimuli, self._over)
        yield from self._until(lambda: not self._loop.pending)
        outcome = self._outcome
        if isinstance(outcome, Scored) and outcome.symbol == display.wake:
            self._n_wakes += outcome.sure
        else:
            self._n_wakes = 0
        if self._n_wakes == _WAKING_SELECTIONS:
            self.recorder.log({"kind": "wake"})
            self.quiet, self._n_rests, self.intention.pointed = False, 0, None
            self.scene |= {"step": "feedback", "choice": display.wake}
            yield from self._wait(FEEDBACK)

    def _use(self, speller: Speller) -> None:
        speller.cancel()  # a new one is open, and the loop would take that for the last selection
        self._loop.speller, self._outcome, self._said = speller, None, ""

    def _over(self) -> bool:
        return self._outcome is not None

    def _group_probabilities(self) -> np.ndarray:
        assert self._ranking is not None
        return self._ranking.probabilities.reshape(len(self._design.groups), -1).sum(axis=1)

    def _group_is_clear(self) -> bool:
        if self._over() or not self._ranking:
            return self._over()
        return bool(is_sure(self._group_probabilities(), self._speller.threshold))

    def _show_outcome(self) -> None:
        self.scene["step"] = "feedback"
        if isinstance(self._outcome, Scored):
            self.scene |= {"choice": self._outcome.symbol, "remark": self._said}
        elif self._outcome:
            self.scene["remark"] = _REMARKS.get(self._outcome.kind, self._outcome.text)

    # What the loop decides

    def _handle(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Revised):
                self._source.publish(output)
            elif not isinstance(output, Scored | Cancelled):
                super()._handle([output])
                self._lost = output.text if output.kind == "dropped" else self._lost
                if output.kind == "learning":
                    self._findings.append(output.text)
            elif self._loop.speller is not self._speller:
                self._outcome = output if _is_final(output) else self._outcome
            elif self._cut_short:  # its last epochs are still scored, but it must type nothing
                if isinstance(output, Cancelled):
                    self._source.publish(output)
            else:
                self._source.publish(output)
                self._take(output)

    def _take(self, output: Scored | Cancelled) -> None:
        if isinstance(output, Scored):
            self._ranking, words = output, self.scene.get("completions", {})
            best = [[words.get(one, one), share] for one, share in output.message()["ranking"]]
            self._shown_ranking = {"n_stimuli": output.n_stimuli, "best": best}
        if not _is_final(output):
            return
        self._outcome = output
        if isinstance(output, Cancelled) and output.kind not in _REMARKS:
            self._setup.notify(output.text)
            self.problems["lost"] = f"{output.text} {self._lost}".strip()
            return
        self.problems.pop("lost", None)
        if isinstance(output, Scored):
            self._type(output)
        else:
            self._type_nothing(output)
        self._question = None

    def _type(self, decision: Scored) -> None:
        symbol = str(decision.symbol)
        completion = self._completions.get(symbol, ())
        self._write(
            decision.selection, Step(symbol, decision.sure, decision.provisional, completion)
        )
        self._n_rests, self.intention.pointed = 0, None
        self._pace["selections"] += 1
        self._pace["stimuli"] += decision.n_stimuli
        self._pace["seconds"] += self._now() - self._began + FEEDBACK
        if symbol == SPEAK:
            self._said = self._speak()
        elif symbol == PAUSE:
            self._go_quiet()

    def _type_nothing(self, outcome: Cancelled) -> None:
        if self._question is not None:
            self._write(outcome.selection, Step(None))
        # A decoder that is still finding the response often misses it, and could not be woken.
        rests = outcome.kind == "rest" and not (self._design.asks or self._speller.is_starting)
        self._n_rests = self._n_rests + 1 if rests else 0
        if self._n_rests >= _RESTS_BEFORE_QUIET:
            self._go_quiet()

    def _go_quiet(self) -> None:
        self.quiet, self._n_wakes = True, 0
        self.recorder.log({"kind": "quiet"})

    def _write(self, selection: int | None, step: Step) -> None:
        number = self._text.add(replace(step, question=self._question))
        if step.provisional and selection is not None:
            self._provisional[selection] = number

    def _correct_provisional(self) -> None:
        """Put into the text what the speller now makes of its early selections."""
        revisions = self._speller.revisions if self._provisional else {}
        for selection in revisions.keys() & self._provisional.keys():
            one = revisions[selection]
            changes = {"symbol": one.symbol, "sure": one.sure, "provisional": one.provisional}
            self._text.correct(self._provisional[selection], **changes)
            if not one.provisional:
                del self._provisional[selection]

    def _save_decoder(self) -> None:
        """Save what has been learned after every selection, so that a crash loses none of it."""
        if not self._settings.adapt or self._n_saved == self._pace["selections"]:
            return
        try:
            self._workspace.keep(self._speller.decoder, "adapted")
            self._n_saved = int(self._pace["selections"])
            self.problems.pop("decoder", None)
        except OSError as error:
            self.problems["decoder"] = f"What the decoder learns is not saved ({error.strerror})."


def _is_final(output: Scored | Cancelled) -> bool:
    return isinstance(output, Cancelled) or output.final

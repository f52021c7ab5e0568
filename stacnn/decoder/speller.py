"""Typing with a decoder, one stimulus at a time."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from os import PathLike
from typing import Literal
from warnings import warn

import numpy as np

from stacnn.decoder.decoder import Decoder
from stacnn.decoder.language_model import speller_prior
from stacnn.decoder.streaming import StimulusQueue, epoch_stream
from stacnn.paradigms.codebook import Codebook, as_text
from stacnn.spelling.completions import Completion
from stacnn.spelling.flashing import next_code
from stacnn.spelling.language import Prior, prepare
from stacnn.spelling.learner import Learner
from stacnn.spelling.observations import Observation
from stacnn.spelling.pipeline import check_can_rest, evidence_sources
from stacnn.spelling.selector import Decision, Revision, Selector
from stacnn.spelling.stimulus import Stimulus, stimuli_of
from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.options import check_flag


class Speller:
    """Turns stimuli into symbols, and ends each selection as soon as it is sure.

    Give it raw signal with `push_signal` and `push_stimulus`, or epochs with `add_epoch`. After a
    final decision, call `new_selection`. docs/spelling.md describes the methods.

    Parameters
    ----------
    decoder : Decoder
        It is left unchanged.
    threshold : float, optional
        The probability at which a symbol is typed. By default that of the training run.
    language : str, path or callable, optional
        A language code of wordfreq, a text file, or a function `prior(typed, symbols)` of two
        tuples of symbols that returns a weight for each of `symbols`, in order or as a dict.
    language_model : str, path or False, optional
        A causal language model, by its Hugging Face name or its folder, to mix with `language`.
        By default the training run's, if it had one, with that run's language. False for none.
    earlier_texts : sequence of str
        What this user has written before, the oldest first. They feed the prior too.
    background : bool
        Run the language model in a thread and never wait for it, as a live speller must. A
        selection that begins before it has answered goes without it.
    adapt : bool, optional
        Learn from each finished selection, without labels. By default only a decoder that
        `is_provisional` does, such as `Decoder.uncalibrated`.
    rest : bool
        End a selection that shows no response without typing, and never delete by a guess.
    commands : iterable of str
        Symbols that stand for an action of your program. They stay out of the text, need more
        certainty than a letter, and are never guessed.
    codebook : Codebook, optional
        The symbols on the screen, if they are not those of training.
    sfreq : float, optional
        The rate in Hz of what `push_signal` is given. By default that of training.
    ch_names : sequence of str, optional
        Its channels. By default `decoder.ch_names`.

    Attributes
    ----------
    stimuli : dict of int to Stimulus
        What each code lights.
    selector : Selector
        Decides from the scores.
    """

    def __init__(
        self,
        decoder: Decoder,
        *,
        threshold: float | None = None,
        language: str | PathLike | Prior | None = None,
        language_model: str | PathLike | Literal[False] | None = None,
        earlier_texts: Sequence[str] = (),
        background: bool = False,
        adapt: bool | None = None,
        rest: bool = False,
        commands: Iterable[str] = (),
        codebook: Codebook | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> None:
        adapt = decoder.is_provisional if adapt is None else adapt
        check_flag("adapt", adapt)
        if not adapt:
            decoder._require_knowledge()
        check_flag("background", background)
        decoder._require_two_classes()
        decoder._require_alignment()
        self._decoder, self._signal = decoder, (sfreq, ch_names)
        self._codebook = codebook or decoder.codebook
        prior = speller_prior(decoder.contents, language, language_model, earlier_texts, background)
        if self._codebook is None and (adapt or rest or prior is not None):
            raise StacnnError(
                "This decoder knows no symbols, so it cannot adapt, rest or use a language. Train "
                "it on a speller, or give the Speller a codebook."
            )
        self.stimuli = stimuli_of(self._codebook) if self._codebook else {}
        self.selector = Selector(
            self._codebook.symbols if self._codebook else (),
            threshold=decoder.contents.stop_threshold if threshold is None else threshold,
            language=prior,
            rest=rest,
            commands=commands,
        )
        self._pipelines = dict(decoder._pipelines(""))
        if rest:
            check_can_rest(self._pipelines.values())
        self._learner: Learner | None = None
        if adapt and self._codebook:
            self._learner = Learner(self._pipelines, self._codebook, decoder.contents.stages)
        elif self._codebook:
            sources = evidence_sources(self._pipelines, self._codebook, decoder.contents.stages)
            self.selector.sources = sources
        self._learned: Decision | None = None  # the last final decision that it has been given
        self._rng = np.random.default_rng(0)  # breaks ties between next stimuli
        self._use_learner()
        self.new_selection()

    @property
    def codebook(self) -> Codebook | None:
        """The symbols and codes in use."""
        return self._codebook

    @property
    def threshold(self) -> float:
        """The probability at which a symbol is typed."""
        return self.selector.threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        check_range("threshold", value, 0, 1)
        self.selector.threshold = value

    @property
    def typed(self) -> list[str]:
        """The symbols of the text so far, less those that were deleted. It can be set."""
        return list(self.selector.typed)

    @typed.setter
    def typed(self, symbols: Iterable[str]) -> None:
        self.selector.typed = tuple(symbols)

    @property
    def text(self) -> str:
        """The text so far."""
        return as_text(self.typed, self.selector.symbols)

    @property
    def completions(self) -> dict[str, Completion]:
        """The word on offer in each slot, such as `<1>`. Once read, they hold for the selection."""
        return self.selector.completions

    @property
    def language_ready(self) -> bool:
        """Whether a language model in the background has answered for the present text."""
        return prepare(self.selector.language, self.selector.typed, self.selector.symbols)

    @property
    def late_answers(self) -> int:
        """How many selections went without the language model, which had not answered in time."""
        return self.selector.late_answers

    @property
    def is_open(self) -> bool:
        """Whether the present selection still takes stimuli."""
        return self.selector.is_open

    @property
    def rested(self) -> int:
        """How many selections in a row have shown no response, with `rest=True`."""
        return self.selector.rested

    @property
    def is_starting(self) -> bool:
        """Whether it is still finding a new user's response, and types provisionally."""
        self._learn()
        return self.selector.provisional

    @property
    def revisions(self) -> dict[int, Revision]:
        """Each letter that was typed provisionally, by `Decision.selection`, as judged now."""
        self._learn()
        return dict(self.selector.revisions)

    @property
    def notes(self) -> list[str]:
        """What learning has found that the user should know, such as a pool that does not fit."""
        self._learn()
        return list(self._learner.notes) if self._learner else []

    @property
    def decoder(self) -> Decoder:
        """The decoder as adapted so far, which can be saved. Later selections do not change it."""
        self._learn()
        if any(one.front.personal is not None for one in self._pipelines.values()):
            return self._decoder._with_pipelines(self._pipelines)
        return self._decoder

    def push_signal(self, samples: np.ndarray) -> list[Decision]:
        """Append unfiltered samples (channels, samples) in SI units.

        Returns a `Decision` for each epoch that they complete, up to a final one.
        """
        self._queue.cutter.push(samples)
        return self._decide_ready()

    def push_stimulus(self, code: int | Stimulus | None, onset: float) -> list[Decision]:
        """Announce a stimulus by its `code`, before its signal or up to 30 s after it.

        `onset` is in seconds from the first sample pushed. Returns as `push_signal` does.
        """
        stimulus, onset = self.stimulus(code), float(onset)
        check_range("onset (in seconds)", onset, -1e12, 1e12)
        self._queue.add((stimulus, onset), onset)
        return self._decide_ready()

    def add_epoch(self, epoch: np.ndarray, code: int | Stimulus | None, onset: float) -> Decision:
        """Weigh one more stimulus. After a final decision, that decision is returned again.

        Parameters
        ----------
        epoch : ndarray, shape (channels, times)
            Filtered and resampled as in training, in SI units.
        code : int or Stimulus
            The stimulus. May be None if there are no symbols.
        onset : float
            Seconds, on any clock.
        """
        selector = self.selector
        if not selector.is_open and selector.last is not None:
            return selector.last
        stimulus, x = self.stimulus(code), self._checked(epoch)
        stage = self._stage_of(stimulus.code)
        if self._pipelines[stage].is_listening:
            self._pipelines[stage] = self._pipelines[stage].after_hearing(x[None])
        score = float(self._pipelines[stage].score_as_it_is(x[None])[0])
        if not np.isfinite(score):
            raise StacnnError("The epoch has no finite score. Check that it is in SI units.")
        if self._codebook is None:
            return selector.add_alone(score, self._pipelines[stage].probability(np.array(score)))
        return selector.add(Observation(stimulus, score, stage, float(onset), x))

    def next_stimulus(self, shown: Sequence[int]) -> int:
        """Return the code that best settles what is still in doubt. This is untried on people.

        Parameters
        ----------
        shown : sequence of int
            The codes of all stimuli of this selection that were shown or are scheduled, in order.
            The choice allows for those whose epochs have not arrived yet.
        """
        if self._codebook is None or len(self._pipelines) > 1:
            raise StacnnError(
                "Only a speller with symbols and a single stage can choose its next stimulus. "
                "Show the stimuli in random order."
            )
        self._codebook.check_codes(shown)
        return next_code(self.selector, self.stimuli, shown, self._rng)

    def finish(self) -> Decision | None:
        """Type the most probable symbol, since the flashes have run out.

        Returns None if there is nothing to decide: no epoch, no symbols, or a final decision.
        """
        return self.selector.finish()

    def cancel(self) -> None:
        """End the selection without typing. Stimuli are ignored until `new_selection`."""
        self.selector.cancel()

    def new_selection(self) -> None:
        """Begin the next selection. One that was not finished is discarded."""
        self._learn()
        if "_queue" in vars(self):
            self._queue.clear()
        self.selector.new_selection()

    def new_text(self) -> None:
        """Begin the next selection, with an empty text."""
        self.typed = []
        self.new_selection()

    def backspace(self) -> None:
        """Delete the last symbol of the text, or the last word completion as a whole."""
        self.selector.backspace()

    def restrict(self, symbols: Iterable[str]) -> None:
        """Let only these symbols win the present selection, as when the rest left the screen."""
        self.selector.restrict(symbols)

    def stimulus(self, code: int | Stimulus | None) -> Stimulus:
        """Return the stimulus of a code, and refuse a code that the codebook lacks."""
        if isinstance(code, Stimulus):
            if code.near.shape != (n_symbols := len(self.selector.symbols),):
                raise StacnnError(f"A Stimulus must speak of this speller's {n_symbols} symbols.")
            return code
        if self._codebook is None:
            return Stimulus(code, np.empty(0))
        if not isinstance(code, (int, float, np.number)) or not float(code).is_integer():
            raise StacnnError(f"A stimulus needs its code, a whole number; got {code!r}.")
        self._codebook.check_codes([int(code)])
        return self.stimuli[int(code)]

    @cached_property
    def _queue(self) -> StimulusQueue[tuple[Stimulus, float]]:
        return StimulusQueue(epoch_stream(self._decoder, *self._signal))

    def _decide_ready(self) -> list[Decision]:
        decisions = []
        for stimulus, onset in self._queue.ready():
            if (cut := self._queue.cut(onset)).epoch is None:
                warn(f"A stimulus gives no epoch: {cut.reason}.", stacklevel=3)
            elif self.is_open:
                decisions.append(self.add_epoch(cut.epoch, stimulus, onset))
        return decisions

    def _learn(self) -> None:
        """Adapt to a finished selection; not while deciding, which the user is waiting for."""
        last = self.selector.last
        if self._learner is None or last is None or not last.final or last is self._learned:
            return
        self._learned = last
        self._learner.learn(self.selector)
        self._use_learner()

    def _use_learner(self) -> None:
        """Score and weigh the coming selections by all that has been learned."""
        if (learner := self._learner) is None or learner.pipelines is self._pipelines:
            return
        self._pipelines, self.selector.sources = learner.pipelines, learner.sources
        self._decoder = self._decoder._with_pipelines(learner.pipelines)
        self.selector.provisional = learner.is_starting
        self.selector.revise(learner.judged)

    def _stage_of(self, code: int | None) -> int:
        if len(self._pipelines) == 1:
            return next(iter(self._pipelines))
        stages = self._decoder.contents.stages
        if code is None or code not in stages:
            raise StacnnError(
                f"This decoder has a model for each stage, and knows the stages of the codes "
                f"{sorted(stages)} only; got {code!r}."
            )
        return stages[code]

    def _checked(self, epoch: np.ndarray) -> np.ndarray:
        contents, x = self._decoder.contents, np.array(epoch, dtype=np.float32)
        if x.shape != (shape := (len(contents.channels.names), contents.settings.n_times)):
            raise StacnnError(
                f"An epoch must be preprocessed to the shape {shape}, channels by times; got "
                f"{x.shape}. For raw signal, use push_signal and push_stimulus."
            )
        if not np.isfinite(x).all():
            raise StacnnError("The epoch holds NaN or infinity. Leave this stimulus out.")
        alignment = self._decoder._alignment
        return x if alignment is None else alignment @ x

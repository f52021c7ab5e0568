"""Typing with a decoder, one stimulus at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from os import PathLike

import numpy as np
from threadpoolctl import ThreadpoolController

from stacnn.common.errors import StacnnError, check_choice, check_range
from stacnn.common.options import check_flag
from stacnn.decision.evidence import nearness
from stacnn.decision.language import Prior, as_prior
from stacnn.decision.learning import Adaptation
from stacnn.decision.stopping import Decision, Expectation, Typist, is_sure
from stacnn.decoder.decoder import Decoder
from stacnn.decoder.streaming import StimulusQueue, epoch_stream
from stacnn.paradigms.codebook import Codebook, as_text
from stacnn.pipeline import Pipeline
from stacnn.pipeline.transfer import ready_to_adapt, statistics_of

_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


@dataclass
class _Stage:
    """The stimuli of one stage of the present selection."""

    epochs: list[np.ndarray] = field(default_factory=list)
    onsets: list[float] = field(default_factory=list)
    near: list[np.ndarray] = field(default_factory=list)
    scores: list[float] = field(default_factory=list)
    extra: np.ndarray | float = 0.0  # from the score of the whole sequence
    evidence: np.ndarray = field(default_factory=lambda: np.zeros(1))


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
    adapt : bool
        Learn from each finished selection, without labels.
    codebook : Codebook, optional
        The symbols on the screen, if they are not those of training.
    sfreq : float, optional
        The rate in Hz of what `push_signal` is given. By default that of training.
    ch_names : sequence of str, optional
        Its channels. By default `decoder.ch_names`.
    """

    _last: Decision | None
    _expectation: Expectation

    def __init__(
        self,
        decoder: Decoder,
        *,
        threshold: float | None = None,
        language: str | PathLike | Prior | None = None,
        adapt: bool = False,
        codebook: Codebook | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> None:
        check_flag("adapt", adapt)
        self.threshold = decoder.contents.stop_threshold if threshold is None else threshold
        check_range("threshold", self.threshold, 0, 1)
        decoder._require_alignment()
        self._decoder, self._signal = decoder, (sfreq, ch_names)
        self._codebook = codebook or decoder.codebook
        if self._codebook is None and (adapt or language is not None):
            raise StacnnError(
                "This decoder knows no symbols, so it can neither adapt nor use a language. Train "
                "it on a speller, or give the Speller a codebook."
            )
        self._typist = Typist(as_prior(language))
        self._pipelines = decoder._pipelines("")
        self._adaptations: dict[int, Adaptation] = {}
        if adapt:
            self._use({stage: ready_to_adapt(one) for stage, one in self._pipelines.items()})
            for stage, one in self._pipelines.items():
                self._adaptations[stage] = Adaptation(*statistics_of(one, "Adapting"))
        self._selection = 0
        self._begin()

    @property
    def codebook(self) -> Codebook | None:
        """The symbols and codes in use."""
        return self._codebook

    @property
    def typed(self) -> list[str]:
        """The symbols of the text so far, less those that a backspace has deleted."""
        return list(self._typist.typed)

    @property
    def text(self) -> str:
        """The text so far."""
        return as_text(self.typed)

    @property
    def decoder(self) -> Decoder:
        """The decoder as adapted so far, which can be saved. Later selections do not change it."""
        self._learn()
        return self._decoder

    def push_signal(self, samples: np.ndarray) -> list[Decision]:
        """Append unfiltered samples (channels, samples) in SI units.

        Returns a `Decision` for each epoch that they complete, up to a final one.
        """
        self._queue.stream.push(samples)
        return self._decide_ready()

    def push_stimulus(self, code: int | None, onset: float) -> list[Decision]:
        """Announce a stimulus by its `code`, before its signal or up to 30 s after it.

        `onset` is in seconds from the first sample pushed. Returns as `push_signal` does.
        """
        self._nearness(code)
        self._queue.add(code, onset)
        return self._decide_ready()

    def add_epoch(self, epoch: np.ndarray, code: int | None, onset: float) -> Decision:
        """Weigh one more stimulus. After a final decision, that decision is returned again.

        Parameters
        ----------
        epoch : ndarray, shape (channels, times)
            Filtered and resampled as in training, in SI units.
        code : int
            The stimulus. May be None if there are no symbols.
        onset : float
            Seconds, on any clock.
        """
        if self._last is not None and self._last.final:
            return self._last
        near, x = self._nearness(code), self._checked(epoch)
        number = self._stage_of(code)
        pipeline = self._pipelines[number]
        score = float(pipeline.score(x[None])[0])
        if not np.isfinite(score):
            raise StacnnError("The epoch has no finite score. Check that it is in SI units.")
        count = self._last.n_stimuli + 1 if self._last else 1
        if self._codebook is None:
            target = float(pipeline.probability(np.array(score)))
            self._last = Decision(
                self._selection, None, target, count, False, False, (), near, score
            )
            return self._last

        stage = self._stages.setdefault(number, _Stage())
        stage.epochs.append(x)
        stage.onsets.append(float(onset))
        stage.near.append(near)
        stage.scores.append(score)
        scores, near = np.array(stage.scores), np.array(stage.near)
        if len(scores) % self._codes_in(number) == 0:
            stage.extra = pipeline.sequence_extra(stage.epochs, stage.onsets, near == 1, scores)
        stage.evidence = pipeline.evidence(scores, near, stage.extra)[-1]
        decision = self._decide(count, score)
        return (self.finish() if decision.sure else None) or decision

    def finish(self) -> Decision | None:
        """Type the most probable symbol, since the flashes have run out.

        Returns None if there is nothing to decide: no epoch, no symbols, or a final decision.
        """
        if self._last is None or self._last.final or self._last.symbol is None:
            return None
        decision = self._decide(self._last.n_stimuli, self._last.score)
        assert decision.symbol is not None
        self._typist.type(decision.symbol, self._expectation, self._evidence)
        self._last, self._has_lesson = replace(decision, final=True), bool(self._adaptations)
        return self._last

    def new_selection(self) -> None:
        """Begin the next selection. One that was not finished is discarded."""
        self._learn()
        if "_queue" in vars(self):
            self._queue.clear()
        self._selection += self._last is not None
        self._begin()

    def new_text(self) -> None:
        """Begin the next selection, with an empty text."""
        self._typist.typed = ()
        self.new_selection()

    def backspace(self) -> None:
        """Delete the last symbol of the text."""
        self._typist.typed = self._typist.typed[:-1]
        if self._last is None or not self._last.final:
            self._expect()

    def restrict(self, symbols: Iterable[str]) -> None:
        """Let only these symbols win the present selection, as when the rest left the screen."""
        wanted = list(symbols)
        if not wanted:
            raise StacnnError("restrict needs at least one symbol.")
        for symbol in wanted:
            check_choice("A symbol to restrict to", symbol, self._symbols)
        if self._last is None or not self._last.final:
            self._possible = np.isin(self._symbols, wanted)
            self._expect()

    @property
    def _symbols(self) -> tuple[str, ...]:
        return self._codebook.symbols if self._codebook else ()

    @property
    def _evidence(self) -> np.ndarray:
        return np.sum([stage.evidence for stage in self._stages.values()], axis=0)

    @cached_property
    def _queue(self) -> StimulusQueue:
        return StimulusQueue(epoch_stream(self._decoder, *self._signal))

    def _begin(self) -> None:
        self._stages: dict[int, _Stage] = {}
        self._last = None
        self._has_lesson = False
        self._possible = np.ones(len(self._symbols), dtype=bool)
        self._expect()

    def _expect(self) -> None:
        if self._codebook is not None:
            expected = self._typist.expect(self._symbols)
            prior = expected.prior * self._possible
            prior = prior if prior.any() else self._possible
            self._expectation = Expectation(prior / prior.sum(), expected.absent)

    def _decide(self, count: int, score: float) -> Decision:
        probabilities = self._expectation.probabilities(self._evidence)
        best = self._expectation.best(self._evidence)
        self._last = Decision(
            selection=self._selection,
            symbol=self._symbols[best],
            confidence=float(probabilities[best]),
            n_stimuli=count,
            final=False,
            sure=bool(is_sure(probabilities, self.threshold)),
            symbols=self._symbols,
            probabilities=probabilities,
            score=score,
        )
        return self._last

    def _decide_ready(self) -> list[Decision]:
        ready = self._queue.ready()
        return [self.add_epoch(*one) for one in ready if not (self._last and self._last.final)]

    def _learn(self) -> None:
        """Adapt to a finished selection; not while deciding, which the user is waiting for."""
        if not self._has_lesson:
            return
        self._has_lesson, pipelines = False, dict(self._pipelines)
        for number, stage in self._stages.items():
            pipeline, adaptation = pipelines[number], self._adaptations[number]
            X = np.stack(stage.epochs)
            # On such small matrices, BLAS's threads only spin and hold up torch's.
            with _thread_pools().limit(limits=1, user_api="blas"):
                adaptation.learn(
                    pipeline.features(X, adaptation.statistics),
                    pipeline.model_scores(X),
                    np.array(stage.near),
                    self._expectation,
                    stage.evidence,
                    self._evidence - stage.evidence,
                )
                pipelines[number] = pipeline.twin()
                pipelines[number].know(adaptation.moments, adaptation.statistics, blend=True)
        self._use(pipelines)

    def _use(self, pipelines: dict[int, Pipeline]) -> None:
        decoder = Decoder(replace(self._decoder.contents, pipelines={"": pipelines}))
        decoder._alignment = self._decoder._alignment
        self._decoder, self._pipelines = decoder, pipelines

    def _nearness(self, code: int | None) -> np.ndarray:
        if self._codebook is None:
            return np.empty(0)
        if not isinstance(code, (int, float, np.number)) or not float(code).is_integer():
            raise StacnnError(f"A stimulus needs its code, a whole number; got {code!r}.")
        self._codebook.matrix([int(code)])  # refuses an unknown code
        return nearness(self._codebook, [int(code)])[0]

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

    def _codes_in(self, stage: int) -> int:
        assert self._codebook is not None
        if len(self._pipelines) == 1:
            return len(self._codebook.members)
        return list(self._decoder.contents.stages.values()).count(stage)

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

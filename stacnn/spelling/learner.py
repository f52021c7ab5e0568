"""Pipelines that go on learning from a speller's own selections.

A newcomer is decoded by an unsupervised start until a few symbols are certain, which then label
the epochs that adaptation goes on from. If there is a pool, both decode side by side, each in
proportion to how well it has predicted the selections so far.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from stacnn.paradigms.codebook import Codebook
from stacnn.spelling.discriminant import cosine_basis
from stacnn.spelling.learning import Adaptation, Recorded, separation
from stacnn.spelling.observations import EvidenceSource, Observation
from stacnn.spelling.pipeline import SpellingPipeline, evidence_sources
from stacnn.spelling.selector import Selector
from stacnn.spelling.transfer import ready_to_adapt, statistics_of, with_amplitudes_of
from stacnn.spelling.unsupervised import UnsupervisedStart, can_start_from_nothing
from stacnn.utils.errors import StacnnError

# The start ends after so many selections, once so many of them are this certain.
_FEWEST_SELECTIONS, _FEWEST_CERTAIN, _CERTAIN = 5, 4, 0.95
_MOST_SELECTIONS = 12  # that the start keeps
_CLEAR_LEAD = 10.0  # a log Bayes factor between the pool and the start
_USEFUL_SEPARATION = 0.5  # the d' below which a pool does not fit
_POOL_LEFT = (
    "The decoder that it started from does not fit this user, so the speller has left it behind "
    "and learns from the user's own selections alone."
)

_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


def check_can_start(codebook: Codebook, n_stages: int) -> None:
    """Refuse a paradigm whose symbols cannot be found with neither calibration nor pool."""
    if not _can_start(codebook, n_stages):
        raise StacnnError(
            "In this paradigm one choice's targets are another's non-targets, so they cannot be "
            "told apart until the response is known. Calibrate on a selection or more, or start "
            "from a decoder of other people or days."
        )


def _can_start(codebook: Codebook, n_stages: int) -> bool:
    return n_stages == 1 and can_start_from_nothing(codebook.matrix(codebook.members))


@dataclass(frozen=True)
class _Rivals:
    """The evidence of a pool and of the start, averaged with odds of exp(lead) for the pool."""

    pool: EvidenceSource
    start: EvidenceSource
    lead: float

    def trace(self, observations: Sequence[Observation], start: int) -> np.ndarray:
        pool, own = (one.trace(observations, start) for one in (self.pool, self.start))
        return np.logaddexp(pool + self.lead, own) - np.logaddexp(self.lead, 0)


class Learner:
    """Adapts a pipeline for each stage. The pipelines that it was given stay as they are.

    Attributes
    ----------
    pipelines : dict of int to SpellingPipeline
        With all that has been learned so far. Each selection replaces them by new ones.
    sources : dict of int to EvidenceSource
        What weighs the next selection.
    judged : dict of int to ndarray
        By their numbers, the selections of the start: the probability of each symbol, as now seen.
    notes : list of str
    """

    def __init__(
        self,
        pipelines: Mapping[int, SpellingPipeline],
        codebook: Codebook,
        stages: Mapping[int, int],
    ) -> None:
        self.pipelines = {stage: ready_to_adapt(one) for stage, one in pipelines.items()}
        self._codebook, self._stages = codebook, stages
        self._adaptations = {
            stage: Adaptation(*statistics_of(one, "Adapting"))
            for stage, one in self.pipelines.items()
        }
        self.judged: dict[int, np.ndarray] = {}
        self.notes: list[str] = []
        self._stage = min(pipelines)  # the only one, if there is a start
        known, moments = statistics_of(self.pipelines[self._stage], "Adapting")
        self._inherited = known
        if known.is_empty:
            check_can_start(codebook, len(pipelines))
        self._early: list[Recorded] = []
        self._lead = -np.inf if known.is_empty else 0.0  # of the pool, as a log Bayes factor
        self._start: UnsupervisedStart | None = None
        is_new = known.user is None or known.provisional or moments.borrowed_share > 0.99
        if is_new and _can_start(codebook, len(pipelines)):
            self._start = self._restart()
        self._update()

    @property
    def is_starting(self) -> bool:
        """Whether earlier symbols may still be judged otherwise."""
        return self._start is not None

    def learn(self, selector: Selector) -> None:
        """Learn from the selection that `selector` has just finished."""
        assert selector.last is not None
        rested = selector.last.outcome == "rest"
        # A first response is often too weak to show by itself, so the start keeps even these.
        if rested and self._start is None:
            return
        evidence = selector.evidence
        # On such small matrices, BLAS's threads only spin and hold up torch's.
        with _thread_pools().limit(limits=1, user_api="blas"):
            for stage, own in evidence.by_stage.items():
                recorded = self._record(selector, stage)
                if not rested and self._lead > -np.inf:
                    self._adaptations[stage].learn(recorded, own)
                if self._start is not None and recorded.has_signal:
                    self._compare(selector)
                    self._go_on_starting(recorded)
            self._update()

    def _record(self, selector: Selector, stage: int) -> Recorded:
        evidence, pipeline = selector.evidence, self.pipelines[stage]
        observations = evidence.of_stage(stage)
        X = np.array([one.epoch for one in observations])
        if not pipeline.front.gain.any():  # this is the first signal that it sees
            pipeline = self.pipelines[stage] = with_amplitudes_of(pipeline, X)
        return Recorded(
            selector.number,
            pipeline.features(X, self._adaptations[stage].statistics),
            pipeline.model_scores(X),
            np.array([one.stimulus.near for one in observations]),
            selector.expectation,
            evidence.total - evidence.by_stage[stage],
        )

    def _compare(self, selector: Selector) -> None:
        """Credit the pool and the start with how well each has predicted this selection."""
        if isinstance(rivals := self.sources[self._stage], _Rivals):
            observations = selector.evidence.observations
            pool, own = (
                selector.expectation.marginal(one.trace(observations, len(observations) - 1)[0])
                for one in (rivals.pool, rivals.start)
            )
            self._lead += float(pool - own)

    def _go_on_starting(self, recorded: Recorded) -> None:
        assert self._start is not None
        if len(self._early) == _MOST_SELECTIONS:
            del self._early[int(np.argmin([weights.max() for weights in self._start.weights]))]
        self._early.append(recorded)
        self._start = self._restart()
        weights = self._start.weights
        long_enough = len(weights) >= _FEWEST_SELECTIONS
        settled = long_enough and sum(one.max() >= _CERTAIN for one in weights) >= _FEWEST_CERTAIN

        if -np.inf < self._lead < (0 if settled else -_CLEAR_LEAD):
            self._lead = -np.inf
            if separation(self._inherited.discriminant, self._early, weights) < _USEFUL_SEPARATION:
                self._inherited = replace(self._inherited, pool=None, user=None)
                self.notes.append(_POOL_LEFT)
        if self._lead == -np.inf:
            adaptation = Adaptation.from_labelled(self._inherited, self._early, weights)
            self._adaptations[self._stage] = adaptation
        own = {one.number: found for one, found in zip(self._early, weights, strict=True)}
        self.judged = own if self._lead < 0 else self._adaptations[self._stage].judged
        if settled or (long_enough and self._lead > _CLEAR_LEAD):
            self._start, self._early, self._lead = None, [], 0.0

    def _restart(self) -> UnsupervisedStart:
        pipeline, known = self.pipelines[self._stage], self._adaptations[self._stage].statistics
        times = pipeline.front.settings.times
        features = partial(pipeline.features, statistics=known)
        basis = cosine_basis(len(times), known.n_coefficients)
        return UnsupervisedStart(self._early, features, basis, times)

    def _update(self) -> None:
        """Make the pipelines and the sources of evidence anew."""
        pipelines = {}
        for stage, adaptation in self._adaptations.items():
            known = replace(adaptation.statistics, provisional=self.is_starting)
            pipelines[stage] = self.pipelines[stage].with_statistics(
                adaptation.moments, known, True
            )
        self.pipelines = pipelines
        self.sources = evidence_sources(pipelines, self._codebook, self._stages)
        if self._start is not None:
            rivals = _Rivals(self.sources[self._stage], self._start, self._lead)
            self.sources = {self._stage: self._start if self._lead == -np.inf else rivals}

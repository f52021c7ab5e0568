"""The scored stimuli of one selection, and the evidence that they add up to.

Evidence is the log Bayes factor of each symbol against there being no response at all.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from stacnn.spelling.evidence import EvidenceModel, summed_evidence
from stacnn.spelling.stimulus import Stimulus

# From epochs, onsets and lit (stimuli, symbols) to a score for each symbol, if there is one.
SequenceScore = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray | None]


class Observation(NamedTuple):
    """A stimulus with its score. Only some models, and adaptation, need its epoch too."""

    stimulus: Stimulus
    score: float
    stage: int = 1
    onset: float = 0.0
    epoch: np.ndarray | None = None


class EvidenceSource(Protocol):
    """Weighs the observations of one stage."""

    def trace(self, observations: Sequence[Observation], start: int) -> np.ndarray:
        """Return the evidence (stimuli, symbols) after each observation from `start` on."""


class ScoreEvidence:
    """Evidence from the scores of a trained model.

    Parameters
    ----------
    model : EvidenceModel, optional
        How the scores are distributed. Without one they are summed as log-likelihood ratios.
    sequence_score : callable, optional
        For a model that scores a selection as a whole, such as ERPCCA.
    n_codes : int
        The whole selection is scored anew after every so many stimuli.
    """

    def __init__(
        self,
        model: EvidenceModel | None = None,
        sequence_score: SequenceScore | None = None,
        n_codes: int = 1,
    ) -> None:
        self.model, self.sequence_score, self.n_codes = model, sequence_score, n_codes
        self._latest: tuple[Observation | None, np.ndarray] = None, np.zeros(1)

    def trace(self, observations: Sequence[Observation], start: int = 0) -> np.ndarray:
        scores = np.array([one.score for one in observations])
        near = np.array([one.stimulus.near for one in observations])
        if self.model is None:
            extra = self._beyond_sums(observations, scores, start)
            return summed_evidence(scores, near, extra)[start:]
        evidence = self.model.log_bayes_factors(scores, near)
        if self.sequence_score is None:
            return evidence[start:]
        limited = self.model.limited(scores)
        extra = self._beyond_sums(observations, limited, start)
        if (whole := extra.any(axis=1)).any():
            # A sequence score replaces only the sum. If the terms for nearby stimuli stayed, they
            # would hand a weak sequence score's symbol to its neighbour.
            evidence[whole] = self.model.of_sums().log_bayes_factors(limited, near, extra)[whole]
        return evidence[start:]

    def _beyond_sums(
        self, observations: Sequence[Observation], scores: np.ndarray, start: int
    ) -> np.ndarray:
        """Return what the score of the whole sequence adds to each symbol's sum of `scores`."""
        extra = np.zeros((len(scores), len(observations[0].stimulus.near)))
        if self.sequence_score is None:
            return extra
        first = max((start + 1) // self.n_codes, 1) * self.n_codes
        for end in range(first, len(scores) + 1, self.n_codes):
            if self._latest[0] is not observations[end - 1]:  # it holds for a whole repetition
                stimuli, _, _, onsets, epochs = zip(*observations[:end], strict=True)
                lit = np.array([stimulus.lit for stimulus in stimuli])
                whole = self.sequence_score(np.array(epochs), np.array(onsets), lit)
                added = np.zeros(1) if whole is None else whole - scores[:end] @ lit
                self._latest = observations[end - 1], added - added.mean()
            extra[end - 1 :] = self._latest[1]
        return extra


class Evidence:
    """The evidence of one selection so far, summed over its stages."""

    def __init__(self, sources: Mapping[int, EvidenceSource]) -> None:
        self._sources = sources
        self.observations: list[Observation] = []
        self.by_stage: dict[int, np.ndarray] = {}  # (symbols,) each

    @property
    def total(self) -> np.ndarray:
        return np.sum(list(self.by_stage.values()), axis=0)

    def of_stage(self, stage: int) -> list[Observation]:
        return [one for one in self.observations if one.stage == stage]

    def add(self, observations: Iterable[Observation]) -> np.ndarray:
        """Take more observations, and return what each adds to the evidence (stimuli, symbols)."""
        new = list(observations)
        self.observations += new
        stages = np.array([one.stage for one in new])
        steps = np.zeros((len(new), len(new[0].stimulus.near)))
        for stage in np.unique(stages).tolist():
            own, rows = self.of_stage(stage), stages == stage
            trace = self._sources[stage].trace(own, len(own) - int(rows.sum()))
            before = self.by_stage.get(stage, np.zeros(trace.shape[1]))
            steps[rows] = np.diff(trace, axis=0, prepend=before[None])
            self.by_stage[stage] = trace[-1]
        return steps

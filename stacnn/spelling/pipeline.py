"""A fitted pipeline with what a speller needs besides: how its scores behave, and the responses."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from stacnn.models.base import ScoresSequences
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing import personal
from stacnn.spelling.discriminant import AdaptedDiscriminant, cosine_basis
from stacnn.spelling.evidence import EvidenceModel, ScoreMoments
from stacnn.spelling.observations import EvidenceSource, ScoreEvidence
from stacnn.spelling.responses import Statistics
from stacnn.training.pipeline import Pipeline
from stacnn.utils.errors import StacnnError
from stacnn.utils.storage import as_arrays, as_tensors


class SpellingPipeline(Pipeline):
    """A `Pipeline` whose scores become evidence for symbols. It is what a decoder holds.

    Attributes
    ----------
    moments : ScoreMoments | None
        Of held-out scores. Without them, as of an untrained model, scores are simply added up.
    statistics : Statistics | None
        Of the responses, from which adaptation and other people's decoders start.
    discriminant : AdaptedDiscriminant | None
        That of the statistics, where it scores together with the model.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.moments: ScoreMoments | None = None
        self.statistics: Statistics | None = None
        self.discriminant: AdaptedDiscriminant | None = None
        self._evidence_model: EvidenceModel | None = None

    def forward(self, x: Tensor) -> Tensor:
        return self._blend(x, super().forward(x) if self.uses_model else 0.0)

    def after_hearing(self, X: np.ndarray) -> Self:
        if not self.is_listening:
            return self
        front, sample = personal.after_hearing(self.front, X)
        other, known = self.with_front(front), self.statistics
        pool = known.pool if known and not known.user and self.discriminant else None
        if pool and known and self.moments and sample is not None:
            pool = pool.for_signal(self.features(sample, known))
            other.set_statistics(self.moments, replace(known, pool=pool), blend=True)
        return other

    def score_as_it_is(self, X: np.ndarray) -> np.ndarray:
        scores = self.model_scores(X)
        if self.discriminant is None:
            return scores
        batches = zip(torch.from_numpy(X).split(256), torch.tensor(scores).split(256), strict=True)
        return torch.cat([self._blend(x, own) for x, own in batches]).numpy()

    def model_scores(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood ratios of the model alone; 0 if it is not in use."""
        return super().score_as_it_is(X) if self.uses_model else np.zeros(len(X))

    @property
    def uses_model(self) -> bool:
        """False where there was nothing to fit the model to, and the discriminant scores alone."""
        return self.discriminant is None or self.moments is None or self.moments.has_model

    def _blend(self, x: Tensor, scores: Tensor | float) -> Tensor:
        if self.discriminant is None:
            return torch.as_tensor(scores)
        own, other, bias = self.discriminant.blend.unbind()
        return own * scores + other * self.discriminant.score(self.front.clean(x)) + bias

    def set_statistics(
        self, moments: ScoreMoments, statistics: Statistics | None, blend: bool
    ) -> None:
        """Take the moments of held-out scores, and the statistics of the responses.

        With `blend`, the statistics' discriminant scores together with the model.
        """
        self.moments, self.statistics, self.discriminant = moments, statistics, None
        if blend and statistics is not None:
            self.discriminant = AdaptedDiscriminant(
                *self._projections(statistics), *statistics.discriminant, np.r_[moments.blend()]
            )
        self._describe_scores()

    def _describe_scores(self) -> None:
        layer = self.discriminant
        blend = np.array([1.0, 0, 0]) if layer is None else layer.blend.double().numpy()
        if self.moments is not None:
            self._evidence_model = self.moments.evidence_model(blend[:2], blend[2])

    def features(self, X: np.ndarray, statistics: Statistics) -> np.ndarray:
        """Return what `statistics` are of: (epochs, channels, coefficients), in µV or the like."""
        picks, basis = self._projections(statistics)
        cleaned = (self.front.clean(x).numpy() for x in torch.from_numpy(X).split(256))
        return np.concatenate([picks @ x @ basis for x in cleaned])

    def _projections(self, statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        front = self.front
        sizes = 1 if front.settings.align else front.channels.unit_sizes[front.keep]
        picks = np.eye(len(front.keep))[[front.ch_names.index(n) for n in statistics.ch_names]]
        return picks / sizes, cosine_basis(front.settings.n_times, statistics.n_coefficients)

    def with_statistics(
        self, moments: ScoreMoments, statistics: Statistics | None, blend: bool
    ) -> Self:
        """Return a pipeline with other statistics, which shares this one's fitted parts."""
        other = self.with_front(self.front)
        other.set_statistics(moments, statistics, blend)
        return other

    def evidence_source(self, n_codes: int) -> ScoreEvidence:
        """Return what turns its scores into evidence, for a stage with so many stimulus codes."""
        sequence_score = self.sequence_evidence if self.scores_sequences else None
        return ScoreEvidence(self._evidence_model, sequence_score, n_codes)

    @property
    def scores_sequences(self) -> bool:
        """A blend has only single epochs' scores."""
        return self.discriminant is None and isinstance(self.model, ScoresSequences)

    @torch.no_grad()
    def sequence_evidence(
        self, X: np.ndarray, onsets: np.ndarray, codes: np.ndarray
    ) -> np.ndarray | None:
        """Return each symbol's evidence, if the model scores a selection as a whole."""
        if not (self.scores_sequences and isinstance(self.model, ScoresSequences)):
            return None
        x = self.front.transform(X)
        scores = self.model.score_sequence(x, torch.tensor(onsets), torch.tensor(codes))
        if scores is None:
            return None
        return len(X) * float(self.calibration.sequence_gain) * scores.double().numpy()

    def to_stored(self) -> dict[str, Any]:
        return super().to_stored() | {
            "moments": self.moments and as_tensors(asdict(self.moments)),
            "statistics": self.statistics and as_tensors(asdict(self.statistics)),
        }

    def load_stored(self, stored: dict[str, Any]) -> Self:
        if "discriminant.weight" in stored["state"]:
            self.discriminant = AdaptedDiscriminant().eval()
        super().load_stored(stored)
        if stored["moments"]:
            self.moments = ScoreMoments(**as_arrays(stored["moments"]))
        if stored["statistics"]:
            self.statistics = Statistics.from_dict(as_arrays(stored["statistics"]))
        self._describe_scores()
        return self


def evidence_sources(
    pipelines: Mapping[int, SpellingPipeline], codebook: Codebook, stages: Mapping[int, int]
) -> dict[int, EvidenceSource]:
    """Return the evidence source of each stage, given the stage of each stimulus code."""
    counts = Counter(stages.values())
    return {
        stage: one.evidence_source(len(codebook.members) if len(pipelines) == 1 else counts[stage])
        for stage, one in pipelines.items()
    }


def check_can_rest(pipelines: Iterable[SpellingPipeline]) -> None:
    """Refuse pipelines that cannot tell whether there is a response at all."""
    if any(one.moments is None for one in pipelines):
        raise StacnnError(
            "Resting needs to know what scores look like without a response, and this decoder "
            "holds no scores of held-out epochs. Train it on a calibration, or turn rest off."
        )

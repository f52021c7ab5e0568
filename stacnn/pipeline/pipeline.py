"""Everything that is fitted: front end, model, calibration, and statistics to go on from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
from scipy.special import expit, softmax
from torch import Tensor, nn

from stacnn.data.epochs import EpochSet
from stacnn.data.scaled import scaled_epochs
from stacnn.data.splits import as_fit_data
from stacnn.layers.calibration import Calibration
from stacnn.layers.scores import to_logits, to_scores
from stacnn.models.base import FitData, ScoresSequences
from stacnn.models.build import build_model
from stacnn.models.discriminant import AdaptedDiscriminant, cosine_basis
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing import personal
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.evidence import EvidenceModel, ScoreMoments
from stacnn.spelling.observations import EvidenceSource, ScoreEvidence
from stacnn.spelling.responses import Statistics
from stacnn.utils.errors import StacnnError
from stacnn.utils.storage import as_arrays, as_tensors

_VALUES_PER_BATCH = 200_000


@torch.no_grad()
def raw_scores(model: nn.Module, X: Tensor) -> Tensor:
    """Return a model's uncalibrated scores, in batches small enough to stay in the cache."""
    size = max(1, _VALUES_PER_BATCH // (X.shape[1] * X.shape[2]))
    logits = torch.cat([model(batch) for batch in X.split(size)]) if len(X) else X.new_zeros(0, 2)
    return to_scores(logits).float()


class Pipeline(nn.Module):
    """Maps preprocessed epochs (batch, channels, times), in SI units, to calibrated scores.

    Of two classes a score is the log-likelihood ratio. Of more, it is each class's log likelihood,
    up to a constant. `classes` names them, and is empty for targets and non-targets.
    """

    classes: tuple[str, ...] = ()  # an earlier release's pickle has none

    def __init__(
        self,
        config: dict[str, Any],
        channels: Channels,
        settings: Preprocessing,
        keep: list[int] | None = None,
        *,
        model: nn.Module | None = None,
        classes: Iterable[str] = (),
    ) -> None:
        super().__init__()
        self.config, self.classes = config, tuple(classes)
        self.front = FrontEnd(channels, settings, keep)
        self.model = self._build() if model is None else model
        self.calibration = Calibration(self.n_classes)
        # See `set_statistics`. Untrained models, those of more than two classes, and decoders of
        # format 1 have none of these.
        self.moments: ScoreMoments | None = None
        self.statistics: Statistics | None = None
        self.discriminant: AdaptedDiscriminant | None = None
        self._evidence_model: EvidenceModel | None = None
        self.eval()

    def _build(self) -> nn.Module:
        settings = self.front.settings
        return build_model(
            self.config,
            n_channels=len(self.front.keep),
            n_times=settings.n_times,
            sfreq=settings.sfreq,
            tmin=settings.tmin,
            ch_names=self.front.ch_names,
            n_classes=self.n_classes,
        ).eval()

    def set_bridge(self, grid: dict[str, Any] | None) -> None:
        """Build the model anew for a network that takes those channels and times; see `Bridge`."""
        if grid != self.config.get("bridge"):
            plain = {key: value for key, value in self.config.items() if key != "bridge"}
            self.config = plain | ({"bridge": grid} if grid else {})
            with torch.random.fork_rng(devices=[]):
                self.model = self._build()

    @property
    def n_classes(self) -> int:
        return len(self.classes) or 2

    def forward(self, x: Tensor) -> Tensor:
        if not self.uses_model:
            return self._blend(x, 0.0)
        logits = self.model(self.front(x))
        return self._blend(x, self.calibration(to_scores(logits).float()))

    def score(self, X: np.ndarray) -> np.ndarray:
        """Score one person's next epochs; if it `is_listening`, each by the signal so far."""
        if not (self.is_listening and len(X)):
            return self.score_as_it_is(X)
        pipeline, scores = self, []
        for stretch in personal.stretches(self.front, X):
            pipeline = pipeline.after_hearing(stretch)
            scores.append(pipeline.score_as_it_is(stretch))
        return np.concatenate(scores)

    @property
    def is_listening(self) -> bool:
        """Whether it is still learning its user's scale and whitening from their signal."""
        return personal.is_listening(self.front)

    def after_hearing(self, X: np.ndarray) -> "Pipeline":
        """Return the pipeline that also knows these unlabelled epochs. This one stays as it is."""
        if not self.is_listening:
            return self
        front, sample = personal.after_hearing(self.front, X)
        other, known = self._with_front(front), self.statistics
        pool = known.pool if known and not known.user and self.discriminant else None
        if pool and known and self.moments and sample is not None:
            pool = pool.for_signal(self.features(sample, known))
            other.set_statistics(self.moments, replace(known, pool=pool), blend=True)
        return other

    def _with_front(self, front: FrontEnd) -> "Pipeline":
        """Return a pipeline that shares all other parts with this one."""
        other = Pipeline(self.config, front.channels, front.settings, front.keep, model=self.model)
        other.front, other.calibration, other.classes = front, self.calibration, self.classes
        other.moments, other.statistics = self.moments, self.statistics
        other.discriminant, other._evidence_model = self.discriminant, self._evidence_model
        return other

    def score_as_it_is(self, X: np.ndarray) -> np.ndarray:
        """Like `score`, but learn nothing from these epochs."""
        scores = self.model_scores(X)
        if self.discriminant is None:
            return scores
        batches = zip(torch.from_numpy(X).split(256), torch.tensor(scores).split(256), strict=True)
        return torch.cat([self._blend(x, own) for x, own in batches]).numpy()

    def model_scores(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood ratios of the model alone; 0 if it is not in use."""
        if not self.uses_model:
            return np.zeros(len(X))
        return self.calibration(raw_scores(self.model, self.front.transform(X))).double().numpy()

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
    ) -> "Pipeline":
        """Return a pipeline with other statistics, which shares this one's fitted parts."""
        other = self._with_front(self.front)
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

    def probability(self, scores: np.ndarray) -> np.ndarray:
        """Return the probability of a target, given how frequent targets were in training."""
        return expit(scores + float(self.calibration.prior))

    def class_probabilities(self, scores: np.ndarray) -> np.ndarray:
        """Return probabilities (epochs, classes), taking all classes to be equally common."""
        return softmax(to_logits(torch.tensor(scores)).numpy(), axis=1)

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

    def fit_data(self, epochs: EpochSet) -> FitData:
        return as_fit_data(epochs, scaled_epochs(epochs, self.front)[:])

    def to_stored(self) -> dict[str, Any]:
        return {
            "model": self.config,
            "keep": self.front.keep,
            "classes": list(self.classes),
            "personal": self.front.personal,
            "state": dict(self.state_dict()),
            "moments": self.moments and as_tensors(asdict(self.moments)),
            "statistics": self.statistics and as_tensors(asdict(self.statistics)),
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], channels: Channels, settings: Preprocessing
    ) -> "Pipeline":
        with torch.random.fork_rng(devices=[]):
            pipeline = cls(
                stored["model"],
                channels,
                settings,
                stored["keep"],
                classes=stored.get("classes", ()),
            )
        return pipeline.load_stored(stored)

    def load_stored(self, stored: dict[str, Any]) -> "Pipeline":
        """Take what `to_stored` kept of a pipeline that was built like this one."""
        self.set_bridge(stored["model"].get("bridge"))
        self.front.personal = stored.get("personal")
        self.front.mixing = stored["state"].get("front.mixing")
        if "discriminant.weight" in stored["state"]:
            self.discriminant = AdaptedDiscriminant().eval()
        self.load_state_dict(stored["state"])
        # Format 1 has neither, nor has the checkpoint of a fit from that time.
        if moments := stored.get("moments"):
            self.moments = ScoreMoments(**as_arrays(moments))
        if statistics := stored.get("statistics"):
            self.statistics = Statistics.from_dict(as_arrays(statistics))
        self._describe_scores()
        return self


def evidence_sources(
    pipelines: Mapping[int, Pipeline], codebook: Codebook, stages: Mapping[int, int]
) -> dict[int, EvidenceSource]:
    """Return the evidence source of each stage, given the stage of each stimulus code."""
    counts = Counter(stages.values())
    return {
        stage: one.evidence_source(len(codebook.members) if len(pipelines) == 1 else counts[stage])
        for stage, one in pipelines.items()
    }


def check_can_rest(pipelines: Iterable[Pipeline]) -> None:
    """Refuse pipelines that cannot tell whether there is a response at all."""
    if any(one.moments is None for one in pipelines):
        raise StacnnError(
            "Resting needs to know what scores look like without a response, which a decoder does "
            "not if it is untrained or of format 1. Train it again, or turn rest off."
        )

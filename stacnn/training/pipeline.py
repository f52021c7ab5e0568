"""What a fit yields: a front end, a model and the calibration of its scores."""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import torch
from scipy.special import expit, softmax
from torch import Tensor, nn

from stacnn.data.epochs import EpochSet
from stacnn.data.fitdata import FitData
from stacnn.data.scaled import scaled_epochs
from stacnn.data.splits import as_fit_data
from stacnn.layers.calibration import Calibration
from stacnn.layers.scores import to_logits, to_scores
from stacnn.models.build import build_model
from stacnn.models.description import ModelSpec
from stacnn.models.whitened import Whitened
from stacnn.preprocessing import personal
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.migrations import upgrade_weights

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
    up to a constant.

    Parameters
    ----------
    config : dict
        The model's config.
    channels, settings
        Of the epochs.
    keep : list of int | None
        The channels that the model sees; None is all that carry signal.
    model : torch.nn.Module | None
        The model, if it is not to be built from `config`.
    classes : iterable of str
        Their names; none for targets and non-targets.
    """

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
        self.eval()

    @classmethod
    def unfitted(
        cls, model: ModelSpec, epochs: EpochSet, seed: int = 0, keep: list[int] | None = None
    ) -> Self:
        """Build one for these epochs, whose first weights follow from the seed."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            pipeline = cls(
                model.blueprint, epochs.channels, epochs.settings, keep, classes=epochs.classes
            )
        pipeline.config = model.stored
        return pipeline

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

    @property
    def is_network(self) -> bool:
        """Whether its model is trained by gradient descent, and not fitted in one step."""
        return isinstance(self.model, Whitened)

    def forward(self, x: Tensor) -> Tensor:
        logits = self.model(self.front(x))
        return self.calibration(to_scores(logits).float())

    def score(self, X: np.ndarray) -> np.ndarray:
        """Score one person's next epochs; if it `is_listening`, each by the signal so far."""
        if not (self.is_listening and len(X)):
            return self.score_as_it_is(X)
        pipeline, scores = self, []
        for stretch in personal.stretches(self.front, X):
            pipeline = pipeline.after_hearing(stretch)
            scores.append(pipeline.score_as_it_is(stretch))
        return np.concatenate(scores)

    def score_as_it_is(self, X: np.ndarray) -> np.ndarray:
        """Like `score`, but learn nothing from these epochs."""
        return self.calibration(raw_scores(self.model, self.front.transform(X))).double().numpy()

    @property
    def is_listening(self) -> bool:
        """Whether it is still learning its user's scale and whitening from their signal."""
        return personal.is_listening(self.front)

    def after_hearing(self, X: np.ndarray) -> Self:
        """Return the pipeline that also knows these unlabelled epochs. This one stays as it is."""
        if not self.is_listening:
            return self
        return self.with_front(personal.after_hearing(self.front, X)[0])

    def with_front(self, front: FrontEnd) -> Self:
        """Return a pipeline that shares all other parts with this one."""
        # A shallow copy of a module would share the very dict that holds its parts.
        shared = {id(part): part for part in vars(self).values() if not isinstance(part, dict)}
        shared |= {id(part): part for part in (self.config, *self.children())}
        other = copy.deepcopy(self, shared)
        other.front = front
        return other

    def probability(self, scores: np.ndarray) -> np.ndarray:
        """Return the probability of a target, given how frequent targets were in training."""
        return expit(scores + float(self.calibration.prior))

    def class_probabilities(self, scores: np.ndarray) -> np.ndarray:
        """Return probabilities (epochs, classes), taking all classes to be equally common."""
        return softmax(to_logits(torch.tensor(scores)).numpy(), axis=1)

    def fit_data(self, epochs: EpochSet) -> FitData:
        """Return labelled epochs as the model takes them."""
        return as_fit_data(epochs, scaled_epochs(epochs, self.front)[:])

    def to_stored(self) -> dict[str, Any]:
        """Return all that was fitted, as tensors and plain values."""
        return {
            "model": self.config,
            "keep": self.front.keep,
            "classes": list(self.classes),
            "personal": self.front.personal,
            "state": dict(self.state_dict()),
        }

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], channels: Channels, settings: Preprocessing
    ) -> Self:
        """Build what `to_stored` kept, for these epochs."""
        with torch.random.fork_rng(devices=[]):
            pipeline = cls(
                stored["model"], channels, settings, stored["keep"], classes=stored["classes"]
            )
        return pipeline.load_stored(stored)

    def load_stored(self, stored: dict[str, Any]) -> Self:
        """Take what `to_stored` kept of a pipeline that was built like this one."""
        self.set_bridge(stored["model"].get("bridge"))
        state = stored["state"]
        self.front.personal, self.front.mixing = stored["personal"], state.get("front.mixing")
        if self.is_network:
            weights = {
                k.removeprefix("model."): v for k, v in state.items() if k.startswith("model.")
            }
            weights = upgrade_weights(weights, self.model.state_dict())
            state = {key: value for key, value in state.items() if not key.startswith("model.")}
            state |= {f"model.{key}": value for key, value in weights.items()}
        self.load_state_dict(state)
        if isinstance(self.model, Whitened):
            self.model.whitening.widen(len(self.front.keep))
        return self

"""Everything that is fitted: front end, model and calibration."""

from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import as_fit_data
from stacnn.layers.calibration import Calibration
from stacnn.models.base import FitData, ScoresSequences
from stacnn.models.build import build_model
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.preprocessing.settings import Preprocessing

_VALUES_PER_BATCH = 200_000


@torch.no_grad()
def raw_scores(model: nn.Module, X: Tensor) -> Tensor:
    """Return the difference of the two logits, in batches small enough to stay in the cache."""
    size = max(1, _VALUES_PER_BATCH // (X.shape[1] * X.shape[2]))
    logits = torch.cat([model(batch) for batch in X.split(size)]) if len(X) else X.new_zeros(0, 2)
    return (logits[:, 1] - logits[:, 0]).float()


class Pipeline(nn.Module):
    """Maps preprocessed epochs (batch, channels, times), in SI units, to log-likelihood ratios."""

    def __init__(
        self,
        config: dict[str, Any],
        channels: Channels,
        settings: Preprocessing,
        keep: list[int] | None = None,
        *,
        model: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.config = config
        self.front = FrontEnd(channels, settings, keep)
        if model is None:
            model = build_model(
                config,
                n_channels=len(self.front.keep),
                n_times=settings.n_times,
                sfreq=settings.sfreq,
                tmin=settings.tmin,
                ch_names=self.front.ch_names,
            )
        self.model = model
        self.calibration = Calibration()
        self.eval()

    def forward(self, x: Tensor) -> Tensor:
        logits = self.model(self.front(x))
        return self.calibration((logits[:, 1] - logits[:, 0]).float())

    def score(self, X: np.ndarray) -> np.ndarray:
        return self.calibration(raw_scores(self.model, self.front.transform(X))).double().numpy()

    def probability(self, scores: np.ndarray) -> np.ndarray:
        return expit(scores + float(self.calibration.prior))

    @torch.no_grad()
    def sequence_evidence(
        self, X: np.ndarray, onsets: np.ndarray, codes: np.ndarray
    ) -> np.ndarray | None:
        """Return each symbol's evidence, if the model scores a selection as a whole."""
        if not isinstance(self.model, ScoresSequences):
            return None
        x = self.front.transform(X)
        scores = self.model.score_sequence(x, torch.tensor(onsets), torch.tensor(codes))
        if scores is None:
            return None
        return len(X) * float(self.calibration.sequence_gain) * scores.double().numpy()

    def fit_data(self, epochs: EpochSet) -> FitData:
        return as_fit_data(epochs, self.front.transform(epochs.X))

    def to_stored(self) -> dict[str, Any]:
        return {"model": self.config, "keep": self.front.keep, "state": dict(self.state_dict())}

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], channels: Channels, settings: Preprocessing
    ) -> "Pipeline":
        with torch.random.fork_rng(devices=[]):
            pipeline = cls(stored["model"], channels, settings, stored["keep"])
        pipeline.load_state_dict(stored["state"])
        return pipeline

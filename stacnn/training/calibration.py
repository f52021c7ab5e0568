"""Calibrating a fitted model by its scores on epochs that it has not seen."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import nn

from stacnn.data.epochs import EpochSet
from stacnn.data.fitdata import FitData
from stacnn.data.splits import has_every_class
from stacnn.data.store import in_pieces
from stacnn.layers.scores import against_rest, mean_auc, score_shape, to_logits
from stacnn.models.base import ScoresSequences
from stacnn.training.pipeline import Pipeline, raw_scores
from stacnn.utils.errors import StacnnError


@dataclass
class HeldOut:
    """Collects the score of each training epoch by a model that was fitted without it."""

    epochs: EpochSet
    data: FitData
    sequences: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # rows, scores

    def __post_init__(self) -> None:
        shape = len(self.data), *score_shape(self.epochs.n_classes)
        self.scores = np.full(shape, np.nan)  # NaN where an epoch was never held out

    @property
    def known(self) -> np.ndarray:
        """Tell for each epoch whether it has a score."""
        return np.isfinite(self.scores.reshape(len(self.scores), -1)).all(1)

    @torch.no_grad()
    def score(self, model: nn.Module, rows: np.ndarray) -> None:
        """Note the scores of these rows, by a model that was fitted without them."""
        for piece in in_pieces(self.epochs.store, rows):
            self.scores[piece] = raw_scores(model, self.data.X[piece]).numpy()
        if isinstance(model, ScoresSequences) and self.data.codes is not None:
            groups = self.data.groups.numpy()[rows]
            for own in (rows[groups == group] for group in np.unique(groups)):
                part = self.data[own]
                found = model.score_sequence(part.X, part.onsets, self.data.codes[own])
                if found is not None:
                    self.sequences.append((own, found.double().numpy()))


def calibrate(pipeline: Pipeline, held_out: HeldOut) -> tuple[float | None, list[str]]:
    """Make the pipeline's scores log-likelihood ratios; return the held-out AUC, and notes."""
    calibration, y = pipeline.calibration, held_out.epochs.y
    calibration.set_prior(y)
    auc, notes = None, []
    validated = has_every_class(y[held_out.known], pipeline.n_classes)
    if not validated:
        held_out.scores = raw_scores(pipeline.model, held_out.data.X).numpy()
        notes.append(
            "No validation part with every class was held out, so probabilities are calibrated "
            "on the training epochs themselves and will be too confident."
        )
    scores, known = held_out.scores, held_out.known
    if not (validated or known.all()):
        raise StacnnError(
            "The model's scores are not finite. Lower training.lr, or limit artefacts with "
            "data.clip=3."
        )
    calibration.fit(scores[known], y[known])
    if validated:
        calibrated = to_logits(calibration(torch.from_numpy(scores[known])))
        auc = float(mean_auc(against_rest(calibrated).numpy(), y[known]))
    if held_out.sequences and (codes := held_out.data.codes) is not None:
        ratios = calibration(torch.from_numpy(scores)).numpy()
        calibration.fit_sequences(
            [len(rows) * found for rows, found in held_out.sequences],
            [ratios[rows] @ codes[rows].numpy() for rows, _ in held_out.sequences],
        )
    return auc, notes

"""Fitting a pipeline to training epochs."""

import copy
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import has_both_classes
from stacnn.errors import StacnnError
from stacnn.models.abilities import StartsUntrained
from stacnn.models.base import ClosedForm, Ensemble
from stacnn.pipeline import Pipeline, raw_scores
from stacnn.training.context import FitContext
from stacnn.training.crossfit import CrossFit
from stacnn.training.recipe import Recipe
from stacnn.training.transfer import start_from

_TYPICAL_AMPLITUDE = 10  # in µV or the like


@dataclass
class Fit:
    pipeline: Pipeline
    validation_auc: float | None = None  # on held-out training epochs
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    histories: dict[str, list[dict[str, float]]] = field(default_factory=dict)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best that there was by then."""

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit


def fit_pipeline(
    epochs: EpochSet,
    model: dict[str, Any],
    recipe: Recipe,
    context: FitContext,
    *,
    keep: list[int] | None = None,
    init: Pipeline | None = None,
) -> Fit:
    """Fit the model of that config to labelled epochs, or take up a checkpoint of that fit."""
    if stored := context.load():
        pipeline = Pipeline.from_stored(stored.pop("pipeline"), epochs.channels, epochs.settings)
        pipeline.front.removed = stored.pop("removed")
        return Fit(pipeline, **stored)
    started = time.perf_counter()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        fit = Fit(Pipeline(model, epochs.channels, epochs.settings, keep))
        if len(epochs):
            _fit(fit, epochs, recipe, context, init)
        else:
            _start_untrained(fit.pipeline)
    fit.seconds = time.perf_counter() - started
    pipeline = fit.pipeline
    context.save(vars(fit) | {"pipeline": pipeline.to_stored(), "removed": pipeline.front.removed})
    return fit


def _fit(
    fit: Fit, epochs: EpochSet, recipe: Recipe, context: FitContext, init: Pipeline | None
) -> None:
    pipeline, share = fit.pipeline, 1.0
    recipe = _with_trainer_limits(recipe, context.trainer)
    if init is not None:
        fit.notes += start_from(init, pipeline)
        recipe, share = replace(recipe, lr=recipe.lr * recipe.fine_tune), recipe.fine_tune
    if recipe.shuffle_labels:
        epochs = shuffle_labels(epochs, np.random.default_rng(context.seed))
    pipeline.front.fit(epochs.X, context.seed)
    pipeline.calibration.set_prior(epochs.y)

    def look(held: np.ndarray | None, step: int) -> None:
        # A copy, so that looking changes neither the training nor its device.
        twin = copy.deepcopy(pipeline).cpu().eval()
        shown, part = (epochs, "training") if held is None else (epochs[held], "validation")
        context.watcher.look(context.name, twin, shown, part, step)

    crossfit = CrossFit(epochs, pipeline.fit_data(epochs), recipe, context, share, look)
    fit.histories = crossfit.histories
    try:
        crossfit.fit(pipeline.model)
    except KeyboardInterrupt:
        if isinstance(pipeline.model, (ClosedForm, Ensemble)):
            raise
        _calibrate(fit, crossfit)
        raise Interrupted(fit) from None
    _calibrate(fit, crossfit)


def shuffle_labels(epochs: EpochSet, random: np.random.Generator) -> EpochSet:
    """Shuffle the labels, and with them the stimulus codes, within each selection or recording."""
    order = np.arange(len(epochs))
    for rows in epochs.table.groupby(["recording", "trial"]).indices.values():
        order[rows] = random.permutation(rows)
    shuffled = {name: epochs.column(name)[order] for name in ("label", "code")}
    return replace(epochs, table=epochs.table.assign(**shuffled))


def _with_trainer_limits(recipe: Recipe, trainer: dict[str, Any]) -> Recipe:
    if trainer.get("max_epochs") not in (None, -1):
        recipe = replace(recipe, passes=trainer["max_epochs"])
    if trainer.get("max_steps") not in (None, -1):
        recipe = replace(recipe, steps=trainer["max_steps"], passes=None)
    return recipe


def _calibrate(fit: Fit, crossfit: CrossFit) -> None:
    calibration, y = fit.pipeline.calibration, crossfit.epochs.y
    scores, known = crossfit.scores, np.isfinite(crossfit.scores)
    if has_both_classes(y[known]):
        fit.validation_auc = float(roc_auc_score(y[known], scores[known]))
    else:
        scores, known = raw_scores(fit.pipeline.model, crossfit.data.X).numpy(), np.ones_like(known)
        fit.notes.append(
            "No validation part with both classes was held out, so probabilities are calibrated "
            "on the training epochs themselves and will be too confident."
        )
    if not np.isfinite(scores[known]).all():
        raise StacnnError(
            "The model's scores are not finite. Lower training.lr, or limit artefacts with "
            "data.clip=3."
        )
    calibration.fit(scores[known], y[known])
    if crossfit.sequences and (codes := crossfit.data.codes) is not None:
        ratios = calibration(torch.from_numpy(scores)).numpy()
        calibration.fit_sequences(
            [len(rows) * found for rows, found in crossfit.sequences],
            [ratios[rows] @ codes[rows].numpy() for rows, _ in crossfit.sequences],
        )


def _start_untrained(pipeline: Pipeline) -> None:
    if not isinstance(pipeline.model, StartsUntrained):
        raise StacnnError(
            f"model={pipeline.config['name']} cannot decode before it is trained. Set "
            "protocol.start to 1 or more, or use model=erpcca."
        )
    sizes = pipeline.front.channels.unit_sizes[pipeline.front.keep]
    pipeline.front.gain.copy_(torch.from_numpy(1 / (_TYPICAL_AMPLITUDE * sizes[:, None])))
    pipeline.model.start_untrained()

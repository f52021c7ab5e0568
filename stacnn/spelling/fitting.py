"""Making a fit into what a decoder holds: with its statistics, and with a start that is judged."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from stacnn.data.datamodule import ERPDataModule
from stacnn.layers.scores import mean_auc
from stacnn.models.abilities import StartsUntrained
from stacnn.models.description import ModelSpec
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.statistics import learn_statistics
from stacnn.spelling.transfer import check_can_inherit
from stacnn.training.context import FitContext
from stacnn.training.fine_tuning import JUDGING_FOLDS, with_folds
from stacnn.training.fit import Fit, Interrupted, fit_model
from stacnn.training.recipe import Recipe
from stacnn.utils import migrations
from stacnn.utils.config import model_config
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list

SpellingFit = Fit[SpellingPipeline]

_TYPICAL_AMPLITUDE = 10  # in µV or the like
# Over the root of the rarest class's size, this is about one standard error of the AUCs' gap.
_MARGIN = 0.15
_KEPT = ("validation_auc", "seconds", "notes", "histories")


def fit_pipeline(
    model: ModelSpec,
    data: ERPDataModule,
    recipe: Recipe,
    context: FitContext,
    *,
    init: SpellingPipeline | None = None,
    keep: list[int] | None = None,
    responses: bool = True,
) -> SpellingFit:
    """Build a model, fit it and `finish` it, unless a resumed run has done so before.

    `keep` are the channels to use. For the other arguments see `fit_model` and `finish`.
    """
    pipeline = SpellingPipeline.unfitted(model, data.train_epochs, context.seed, keep)
    if earlier := finished_before(pipeline, context):
        return earlier
    if init is not None:
        check_can_inherit(init, pipeline)
    fit = fit_model(pipeline, data, recipe, context, init)
    return finish(fit, model, data, recipe, context, init=init, responses=responses)


def finish(
    fit: SpellingFit,
    model: ModelSpec,
    data: ERPDataModule,
    recipe: Recipe,
    context: FitContext,
    *,
    init: SpellingPipeline | None,
    responses: bool,
) -> SpellingFit:
    """Add what spelling needs to a fit of `fit_model`, judge its start, and keep it for resuming.

    With `responses`, it gets the statistics with which it can adapt and serve as `init`. Without,
    it gets nothing at all, unless there are symbols to decode or a pool to blend with.
    """
    if responses or init is not None or data.epochs.decodable.any():
        add_statistics(fit, init, responses)
    fit.held_out = None  # it holds all the scaled epochs
    if init is not None and fit.pipeline.is_network and recipe.fall_back:
        try:
            fit = _better_fit(fit, model, data, recipe, context)
        except KeyboardInterrupt as interruption:
            raise Interrupted(fit) from interruption
    kept: dict[str, Any] = {key: getattr(fit, key) for key in _KEPT}
    kept |= {"pipeline": fit.pipeline.to_stored(), "removed": fit.pipeline.front.removed}
    context.save(kept | {"format": migrations.FORMAT})
    return fit


def finished_before(pipeline: SpellingPipeline, context: FitContext) -> SpellingFit | None:
    """Give an unfitted pipeline what `finish` kept under this fit's name, if there is any."""
    kept = context.load()
    if not kept:
        return None
    kept = migrations.upgrade_fit(kept)
    pipeline.load_stored(kept["pipeline"])
    pipeline.front.removed = kept["removed"]
    return Fit(pipeline, **{key: kept[key] for key in _KEPT})


def add_statistics(fit: SpellingFit, init: SpellingPipeline | None, responses: bool) -> None:
    """Learn how its held-out scores behave, and blend it with the discriminant of `init`'s pool."""
    pipeline, held_out = fit.pipeline, fit.held_out
    if held_out is None or pipeline.n_classes != 2:
        return
    rows, blended = learn_statistics(pipeline, held_out.epochs, held_out.scores, init, responses)
    if fit.validation_auc is not None and pipeline.discriminant is not None:
        fit.validation_auc = float(mean_auc(blended[:, None], held_out.epochs.y[rows]))


def check_starts_untrained(pipeline: SpellingPipeline) -> StartsUntrained:
    """Return its model, if that can decode before it has been fitted."""
    if not isinstance(pipeline.model, StartsUntrained):
        raise StacnnError(
            f"model={pipeline.config['name']} cannot decode before it is trained. Set "
            "protocol.start to 1 or more, or use model=erpcca."
        )
    return pipeline.model


def untrained(pipeline: SpellingPipeline) -> SpellingFit:
    """Let a model that can do so start from a generic response and a usual amplitude."""
    check_starts_untrained(pipeline).start_untrained()
    sizes = pipeline.front.channels.unit_sizes[pipeline.front.keep]
    pipeline.front.gain.copy_(torch.from_numpy(1 / (_TYPICAL_AMPLITUDE * sizes[:, None])))
    return Fit(pipeline)


def _better_fit(
    tuned: SpellingFit, model: ModelSpec, data: ERPDataModule, recipe: Recipe, context: FitContext
) -> SpellingFit:
    """Return the fine-tuned fit, unless the same network does clearly better from scratch.

    Training from scratch is slow, so it is tried only if `auto`, which is quick and seldom beaten
    on one calibration, does clearly better.
    """
    if tuned.validation_auc is None:
        tuned.notes.append("There are too few epochs to judge whether init= helps.")
        return tuned
    y, keep = data.train_epochs.y, tuned.pipeline.front.keep
    counts = np.bincount(y)
    bar = tuned.validation_auc + _MARGIN / np.sqrt(counts[counts > 0].min())
    recipe = with_folds(recipe, len(y))

    auto = ModelSpec.from_config(model_config("auto"))
    on_folds = replace(recipe, calibration_folds=recipe.calibration_folds or JUDGING_FOLDS)
    quick = fit_pipeline(auto, data, on_folds, context.within("auto"), responses=False)
    tuned.seconds += quick.seconds
    if quick.validation_auc is None:
        return tuned
    found = f"On held-out epochs, the start from init= has an AUC of {tuned.validation_auc:.3f}"
    beside_auto = f"{found}, and model=auto without it {quick.validation_auc:.3f}."
    if quick.validation_auc <= bar:
        tuned.notes.append(beside_auto)
        return tuned
    if as_list(recipe.freeze):
        tuned.notes.append(
            f"{beside_auto} It is kept, since training.freeze asks for its layers. Check that it "
            "suits this user."
        )
        return tuned

    fresh = fit_pipeline(model, data, recipe, context.within("from scratch"), keep=keep)
    tuned.seconds = fresh.seconds = tuned.seconds + fresh.seconds
    if fresh.validation_auc is None or fresh.validation_auc <= bar:
        tuned.notes.append(
            f"{found}. From scratch the network is not clearly better, but model=auto has "
            f"{quick.validation_auc:.3f}. Check that init= suits this user, or use model=auto."
        )
        return tuned
    fresh.notes.append(
        f"{found}, and the same network from scratch {fresh.validation_auc:.3f}. So init= does "
        "not suit this user and was not used; training.fall_back=false keeps it."
    )
    return fresh

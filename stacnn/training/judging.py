"""Judging a pretrained start by the user's own held-out scores."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stacnn.config.catalog import model_config
from stacnn.config.model import ModelSpec
from stacnn.config.recipe import Recipe
from stacnn.data.epochs import EpochSet
from stacnn.pipeline import Pipeline
from stacnn.utils.options import as_list

if TYPE_CHECKING:
    from stacnn.training.fit import Fit

_FOLDS = 3
_MOST_FOR_FOLDS = 4000  # epochs; of more, a validation part says enough
# Over the root of the rarest class's size, this is about one standard error of the AUCs' gap.
_MARGIN = 0.15
_VALIDATION_KEYS = {"calibration_folds", "validation_fraction", "refit", "monitor", "patience"}


def with_folds(recipe: Recipe, n_epochs: int) -> Recipe:
    """Have every epoch of a short calibration held out once; a validation part has too few."""
    chosen = recipe.calibration_folds or recipe.stated & _VALIDATION_KEYS
    if chosen or not recipe.fall_back or n_epochs > _MOST_FOR_FOLDS:
        return recipe
    return replace(recipe, calibration_folds=_FOLDS)


def better_fit(
    tuned: "Fit",
    blank: Pipeline,
    epochs: EpochSet,
    recipe: Recipe,
    fit_afresh: Callable[[ModelSpec | Pipeline, Recipe, str], "Fit"],
) -> "Fit":
    """Return the fine-tuned fit, unless the same network does clearly better from scratch.

    Training from scratch is slow, so it is tried only if `auto`, which is quick and seldom beaten
    on one calibration, does clearly better.
    """
    if (own := tuned.validation_auc) is None:
        tuned.notes.append("There are too few epochs to judge whether init= helps.")
        return tuned
    counts = np.bincount(epochs.y)
    bar = own + _MARGIN / np.sqrt(counts[counts > 0].min())
    folds = replace(recipe, calibration_folds=recipe.calibration_folds or _FOLDS)
    quick = fit_afresh(ModelSpec.from_config(model_config("auto")), folds, "auto").validation_auc
    if quick is None:
        return tuned
    found = f"On held-out epochs, the start from init= has an AUC of {own:.3f}"
    if quick <= bar:
        tuned.notes.append(f"{found}, and model=auto without it {quick:.3f}.")
        return tuned
    if as_list(recipe.freeze):
        tuned.notes.append(
            f"{found}, and model=auto without it {quick:.3f}. It is kept, since training.freeze "
            "asks for its layers. Check that it suits this user."
        )
        return tuned
    fresh = fit_afresh(blank, recipe, "from scratch")
    if (scratch := fresh.validation_auc) is None or scratch <= bar:
        tuned.notes.append(
            f"{found}. From scratch the network is not clearly better, but model=auto has "
            f"{quick:.3f}. Check that init= suits this user, or use model=auto."
        )
        return tuned
    fresh.notes.append(
        f"{found}, and the same network from scratch {scratch:.3f}. So init= does not suit this "
        "user and was not used; training.fall_back=false keeps it."
    )
    return fresh

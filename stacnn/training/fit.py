"""Fitting any model to a DataModule's training epochs, and calibrating it on held-out ones."""

import copy
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import nn

from stacnn.data.datamodule import ERPDataModule
from stacnn.data.epochs import EpochSet
from stacnn.data.fitdata import FitData
from stacnn.data.samples import epochs_in, even_sample
from stacnn.data.splits import Parts, calibration_splits, hold_out_validation
from stacnn.models.base import ClosedForm, Ensemble, Network
from stacnn.models.whitened import Whitened
from stacnn.training import fine_tuning
from stacnn.training.calibration import HeldOut, calibrate
from stacnn.training.context import FitContext
from stacnn.training.pipeline import Pipeline, raw_scores
from stacnn.training.recipe import Recipe
from stacnn.training.trainer import train_network

_FOLDS = 5
_REFIT_RATE = 0.3  # the share of the learning rate with which a network goes on with all epochs
_ENOUGH_FOR_A_FOLD = 8000  # epochs
_MOST_VALUES = 2**27  # in the epochs of a model that is fitted in one step

P = TypeVar("P", bound=Pipeline)


@dataclass
class Fit(Generic[P]):
    """A fitted pipeline, and what is known of it from its training epochs alone."""

    pipeline: P
    validation_auc: float | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    histories: dict[str, list[dict[str, float]]] = field(default_factory=dict)  # losses, by fit
    held_out: HeldOut | None = None  # the scores that calibrated it


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best that there was by then."""

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit


@dataclass
class _Training:
    """One call of `Trainer.fit`."""

    model: Whitened
    data: ERPDataModule
    recipe: Recipe
    context: FitContext
    share: float  # of the recipe's steps
    to_score: np.ndarray  # rows that it has not seen
    done: float = 1.0  # afterwards: the share of its steps that it took before it was stopped


def fit_model(
    pipeline: P,
    data: ERPDataModule,
    recipe: Recipe,
    context: FitContext,
    init: Pipeline | None = None,
) -> Fit[P]:
    """Fit an unfitted pipeline in place, and calibrate it by scores of epochs that it has not seen.

    Parameters
    ----------
    pipeline : Pipeline
        As `Pipeline.unfitted` gives it.
    data : ERPDataModule
        Whose fold's training epochs are used. It scales them and draws batches by the recipe.
    recipe, context
        How to fit, and where to log and save.
    init : Pipeline | None
        A pipeline of other people or days, from whose weights a network starts.

    Returns
    -------
    Fit
    """
    fit, started = Fit(pipeline), time.perf_counter()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        if init is not None:
            fit.notes += fine_tuning.start_from(init, pipeline)
        if pipeline.is_network:
            recipe = _recipe_for_network(fit, recipe, len(data.train_epochs), init is not None)
        data = _data_for(fit, data, recipe, context.seed)
        fit.held_out = held_out = HeldOut(data.parts.epochs, data.parts.data)

        if not isinstance(pipeline.model, Whitened):
            _fit_closed_form(pipeline.model, data.parts, recipe, context.seed, held_out)
        else:
            share = 1.0
            if init is not None:
                share, recipe = recipe.fine_tune, _start_fine_tuning(init, pipeline, data, recipe)
            for one in _trainings(pipeline.model, data, recipe, context, share):
                try:
                    history, one.done = train_network(
                        one.model, one.data, one.recipe, one.context, one.share
                    )
                except KeyboardInterrupt as interruption:
                    if one.model is pipeline.model:
                        held_out.score(one.model, one.to_score)
                    fit.validation_auc = calibrate(pipeline, held_out)[0]
                    raise Interrupted(fit) from interruption
                fit.histories[one.context.name] = history
                held_out.score(one.model, one.to_score)

        fit.validation_auc, notes = calibrate(pipeline, held_out)
    fit.notes += notes
    validated = any("val_loss" in row for rows in fit.histories.values() for row in rows)
    if context.lightning.stops_early and fit.histories and not validated:
        fit.notes.append("With no validation part to follow, training could not stop early.")
    fit.seconds = time.perf_counter() - started
    return fit


def closed_form_limit(epochs: EpochSet, recipe: Recipe) -> int:
    """Return the most epochs that a model in closed form is fitted to."""
    return recipe.sample_size or epochs_in(epochs, _MOST_VALUES)


def _data_for(fit: Fit, data: ERPDataModule, recipe: Recipe, seed: int) -> ERPDataModule:
    """Return the DataModule that follows this recipe, and give the pipeline its scaling."""
    pipeline, epochs = fit.pipeline, data.train_epochs
    options = recipe.data_options | {"seed": seed, "shuffle_labels": recipe.shuffle_labels}
    if not pipeline.is_network:
        options |= {"whiten_each": False, "sample_size": closed_form_limit(epochs, recipe)}
    if not pipeline.is_network or recipe.calibration_folds:
        options["validation_fraction"] = 0  # folds give the held-out scores
    data = data.for_fold(data.fold, channels=pipeline.front.keep, **options)
    pipeline.front = data.parts.front

    if len(data.parts.epochs) < len(epochs):
        fit.notes.append(
            f"The model was fitted to {len(data.parts.epochs):,} of the {len(epochs):,} epochs, "
            "evenly from everyone. training.sample_size sets that number."
        )
    if pipeline.front.personal is not None:
        fit.notes.append(
            "Each person is whitened by their own unlabelled signal; in a test, by that so far."
        )
    if epochs.settings.ica and not pipeline.front.removed:
        fit.notes.append("data.ica found no component to remove in the training epochs.")
    return data


# Networks


def _recipe_for_network(fit: Fit, recipe: Recipe, n_epochs: int, fine_tunes: bool) -> Recipe:
    """Train for longer on many epochs, and freeze layers only where they were trained before."""
    recipe = (
        fine_tuning.with_folds(recipe, n_epochs) if fine_tunes else replace(recipe, freeze=None)
    )
    if changes := recipe.changes_for(n_epochs):
        words = " ".join(f"training.{key}={value}" for key, value in changes.items())
        fit.notes.append(f"For {n_epochs:,} epochs, the recipe became {words}.")
    return replace(recipe, **changes)


def _start_fine_tuning(
    init: Pipeline, pipeline: Pipeline, data: ERPDataModule, recipe: Recipe
) -> Recipe:
    """Prepare a network that has the weights of `init`, and return the recipe to go on with."""
    for part in pipeline.model.modules():
        if isinstance(part, Network):
            part.pretrained = True
    recipe, parts = fine_tuning.gentler(recipe, pipeline), data.parts
    if fine_tuning.has_new_bridge(init, pipeline):
        sample = even_sample(parts.epochs, parts.train, _ENOUGH_FOR_A_FOLD)
        shrinkage = recipe.whiten if parts.front.personal is None else None
        fine_tuning.aim_bridge(pipeline, parts.data.X[sample], shrinkage)
    return recipe


def _trainings(
    model: Whitened,
    data: ERPDataModule,
    recipe: Recipe,
    context: FitContext,
    share: float,
) -> Iterator[_Training]:
    """Yield the trainings that fit a network and score held-out epochs, one after the other."""
    parts = data.parts
    rows = np.arange(len(parts.data))
    if len(parts.val):
        first = _Training(model, data, recipe, context.within("validated"), share, parts.val)
        yield first
        if recipe.refit:
            gentle = replace(recipe, lr=recipe.lr * _REFIT_RATE)
            context = replace(context.within("refit").without_figures(), seed=context.seed + 1)
            everything = data.with_rows(rows, rows[:0], seed=context.seed)
            share *= first.done * recipe.refit
            yield _Training(model, everything, gentle, context, share, rows[:0])
        return

    def on(own: np.ndarray) -> ERPDataModule:
        fraction = recipe.validation_fraction if context.lightning.stops_early else 0
        return data.with_rows(*hold_out_validation(parts.epochs, own, fraction))

    unfitted = copy.deepcopy(model)
    yield _Training(model, on(rows), recipe, context.within("all"), share, rows[:0])
    if recipe.calibration_folds:
        for number, (train, held) in enumerate(_folds(parts.epochs, recipe.calibration_folds), 1):
            within = context.within(f"calibration {number}").without_figures()
            yield _Training(copy.deepcopy(unfitted), on(train), recipe, within, share, held)


def _folds(epochs: EpochSet, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for train, held in calibration_splits(epochs, count):
        # A calibration has few parameters, and gains nothing from more epochs than these.
        yield train, even_sample(epochs, held, _ENOUGH_FOR_A_FOLD // 2)


# Models that are fitted in one step


@torch.no_grad()
def _fit_closed_form(
    model: nn.Module, parts: Parts, recipe: Recipe, seed: int, held_out: HeldOut
) -> None:
    data = held_out.data = parts.data[:]
    folds = [
        (even_sample(parts.epochs, train, _ENOUGH_FOR_A_FOLD), held)
        for train, held in _folds(parts.epochs, recipe.calibration_folds or _FOLDS)
    ]
    if isinstance(model, ClosedForm):
        _fit_with_folds(model, folds, seed, held_out)
        return

    assert isinstance(model, Ensemble)
    members = []
    for index, member in enumerate(model.members()):
        members.append(HeldOut(parts.epochs, replace(data, X=model.view(index, data.X))))
        _fit_with_folds(member, folds, seed + index, members[-1])
    _blend(model, members, held_out)


def _fit_with_folds(
    model: ClosedForm, folds: list[tuple[np.ndarray, np.ndarray]], seed: int, held_out: HeldOut
) -> None:
    """Fit it to all epochs, and a copy to each fold, which scores what that fold leaves out."""

    def fitted(one: ClosedForm, data: FitData) -> ClosedForm:
        torch.manual_seed(seed)
        one.fit(data)
        return one.eval()

    unfitted = copy.deepcopy(model)
    fitted(model, held_out.data)
    for train, held in folds:
        held_out.score(fitted(copy.deepcopy(unfitted), held_out.data[train]), held)


def _blend(ensemble: Ensemble, members: list[HeldOut], held_out: HeldOut) -> None:
    """Weigh the members by their held-out scores, or by their training scores if those are few."""
    y = held_out.data.y
    scores = torch.tensor(np.stack([one.scores for one in members], axis=-1), dtype=torch.float32)
    known = scores.isfinite().flatten(1).all(dim=1)
    if len(y[known].unique()) == held_out.epochs.n_classes:
        ensemble.combine(scores[known], y[known])
        held_out.scores[known.numpy()] = ensemble.blend(scores[known]).numpy()
    else:
        pairs = zip(ensemble.members(), members, strict=True)
        seen = [raw_scores(member, own.data.X) for member, own in pairs]
        ensemble.combine(torch.stack(seen, dim=-1), y)
    ensemble.eval()

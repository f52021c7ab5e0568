"""Fitting a pipeline of any model, with scores on epochs that it has not seen."""

import copy
import time
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import nn

from stacnn.config.model import ModelSpec
from stacnn.config.recipe import Recipe
from stacnn.data.epochs import EpochSet
from stacnn.data.samples import epochs_in, even_sample
from stacnn.data.scaled import needs_personal_scaling
from stacnn.data.splits import Parts, calibration_splits, hold_out_validation, split_and_scale
from stacnn.models.abilities import StartsUntrained
from stacnn.models.base import ClosedForm, Ensemble, Network
from stacnn.pipeline import Pipeline, raw_scores
from stacnn.pipeline.bridging import aim_bridge, forget_whitening, has_new_bridge
from stacnn.pipeline.calibrating import HeldOut, calibrate
from stacnn.pipeline.transfer import is_network, start_from
from stacnn.training.context import FitContext
from stacnn.training.judging import better_fit, with_folds
from stacnn.utils.errors import StacnnError

_TYPICAL_AMPLITUDE = 10  # in µV or the like
_FOLDS = 5
_REFIT_RATE = 0.3
_ENOUGH_FOR_A_FOLD = 8000  # epochs
_MOST_VALUES = 2**27  # in the epochs of a model that is fitted in one step

Histories = dict[str, list[dict[str, float]]]  # the losses of each training of a network


@dataclass
class Fit:
    pipeline: Pipeline
    validation_auc: float | None = None  # on held-out training epochs
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    histories: Histories = field(default_factory=dict)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best that there was by then."""

    def __init__(self, fit: Fit) -> None:
        super().__init__()
        self.fit = fit


def new_pipeline(
    model: ModelSpec, epochs: EpochSet, seed: int = 0, keep: list[int] | None = None
) -> Pipeline:
    """Build an unfitted pipeline for these epochs, whose first weights follow from the seed."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        pipeline = Pipeline(
            model.blueprint, epochs.channels, epochs.settings, keep, classes=epochs.classes
        )
    pipeline.config = model.stored
    return pipeline


def fit_pipeline(
    epochs: EpochSet,
    model: ModelSpec | Pipeline,
    recipe: Recipe,
    context: FitContext,
    *,
    init: Pipeline | None = None,
    statistics: bool = True,
) -> Fit:
    """Fit a model to labelled epochs, or take up a checkpoint of that fit.

    Parameters
    ----------
    epochs : EpochSet
        The training epochs. With none, the model starts untrained if it can.
    model : ModelSpec | Pipeline
        What to build, or what `new_pipeline` has built, which is then fitted in place.
    recipe, context
        How to fit, and where to log and save.
    init : Pipeline | None
        A pipeline of other people or days to start from.
    statistics : bool
        Keep statistics of the responses, with which the result can adapt and serve as `init`.
    """
    pipeline = new_pipeline(model, epochs, context.seed) if isinstance(model, ModelSpec) else model
    if stored := context.load():
        pipeline.load_stored(stored.pop("pipeline"))
        pipeline.front.removed = stored.pop("removed")
        return Fit(pipeline, **stored)
    fit, started = Fit(pipeline), time.perf_counter()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        if not len(epochs):
            _start_untrained(pipeline)
        elif init is not None and is_network(pipeline):
            fit = _fine_tune(fit, epochs, recipe, context, init)
        else:
            _fit(fit, epochs, recipe, context, init, statistics)
    pipeline = fit.pipeline
    fit.seconds = time.perf_counter() - started
    context.save(vars(fit) | {"pipeline": pipeline.to_stored(), "removed": pipeline.front.removed})
    return fit


def _fine_tune(
    fit: Fit, epochs: EpochSet, recipe: Recipe, context: FitContext, init: Pipeline
) -> Fit:
    """Go on from another's network. Where that hurts, return a fit from scratch instead."""
    blank, recipe = copy.deepcopy(fit.pipeline), with_folds(recipe, len(epochs))
    _fit(fit, epochs, recipe, context, init, statistics=True)
    if not recipe.fall_back:
        return fit

    def afresh(model: ModelSpec | Pipeline, recipe: Recipe, name: str) -> Fit:
        within, is_rival = context.within(name), model is blank
        within = within if is_rival else within.without_logs()
        return fit_pipeline(epochs, model, recipe, within, statistics=is_rival)

    try:
        return better_fit(fit, blank, epochs, recipe, afresh)
    except KeyboardInterrupt as interruption:
        raise Interrupted(fit) from interruption


def is_personal(pipeline: Pipeline, epochs: EpochSet, recipe: Recipe) -> bool:
    """Tell whether a fit to these epochs whitens each person by their own signal."""
    wanted = is_network(pipeline) and recipe.whiten_each and recipe.whiten is not None
    return needs_personal_scaling(epochs, wanted)


def closed_form_limit(epochs: EpochSet, recipe: Recipe) -> int:
    """Return the most epochs that a model in closed form is fitted to."""
    return recipe.sample_size or epochs_in(epochs, _MOST_VALUES)


def _suit_amount(fit: Fit, epochs: EpochSet, recipe: Recipe) -> tuple[EpochSet, Recipe]:
    """Train a network for longer on many epochs, and give any other model a sample of them."""
    if is_network(fit.pipeline):
        if changes := recipe.changes_for(len(epochs)):
            words = " ".join(f"training.{key}={value}" for key, value in changes.items())
            fit.notes.append(f"For {len(epochs):,} epochs, the recipe became {words}.")
        return epochs, replace(recipe, **changes)
    rows = even_sample(epochs, np.arange(len(epochs)), closed_form_limit(epochs, recipe))
    if len(rows) < len(epochs):
        fit.notes.append(
            f"The model was fitted to {len(rows):,} of the {len(epochs):,} epochs, evenly from "
            "everyone. training.sample_size sets that number."
        )
    return epochs[rows], recipe


def _fit(
    fit: Fit,
    epochs: EpochSet,
    recipe: Recipe,
    context: FitContext,
    init: Pipeline | None,
    statistics: bool,
) -> None:
    pipeline, share = fit.pipeline, 1.0
    epochs, recipe = _suit_amount(fit, epochs, recipe.within_limits(context.lightning))
    if is_personal(pipeline, epochs, recipe):
        pipeline.front.personal = 1.0 if recipe.whiten is None else recipe.whiten
        recipe = replace(recipe, whiten=None)
        fit.notes.append(
            "Each person is whitened by their own unlabelled signal; in a test, by that so far."
        )
    if init is not None:
        fit.notes += start_from(init, pipeline)
    if tunes := init is not None and is_network(pipeline):
        share, recipe = recipe.fine_tune, _for_fine_tuning(pipeline, recipe)
    else:
        recipe = replace(recipe, freeze=None)
    if recipe.shuffle_labels:
        epochs = shuffle_labels(epochs, np.random.default_rng(context.seed))
    validates = is_network(pipeline) and not recipe.calibration_folds
    parts = split_and_scale(
        epochs,
        pipeline.front,
        np.arange(len(epochs)),
        recipe.validation_fraction if validates else 0,
        context.seed,
        scale_on_both=context.scales_with_validation,
    )
    if not is_network(pipeline):
        parts = replace(parts, data=parts.data[:])
    if tunes and init is not None and has_new_bridge(init, pipeline):
        sample = even_sample(epochs, parts.train, _ENOUGH_FOR_A_FOLD)
        aim_bridge(pipeline, parts.data.X[sample], recipe.whiten)
    if epochs.settings.ica and not pipeline.front.removed:
        fit.notes.append("data.ica found no component to remove in the training epochs.")
    crossfit, interrupted = CrossFit(parts, recipe, context, share, fit.histories), False
    try:
        crossfit.fit(pipeline.model)
    except KeyboardInterrupt:
        if not is_network(pipeline):
            raise
        interrupted = True
    fit.validation_auc, notes = calibrate(pipeline, crossfit.held_out, init, statistics)
    fit.notes += notes
    if interrupted:
        raise Interrupted(fit)
    unvalidated = [rows for rows in fit.histories.values() if rows and "val_loss" not in rows[0]]
    if recipe.stops_early(context.lightning) and 0 < len(unvalidated) == len(fit.histories):
        fit.notes.append("With no validation part to follow, training could not stop early.")


def _for_fine_tuning(pipeline: Pipeline, recipe: Recipe) -> Recipe:
    if isinstance(pipeline.model, Network):
        pipeline.model.pretrained = True
    if pipeline.front.personal is not None:
        forget_whitening(pipeline)
    whitens = pipeline.config.get("bridge", {}).get("whitened", True)
    # A pretrained network may know more than a teacher of these few epochs.
    lr, whiten = recipe.lr * recipe.fine_tune, recipe.whiten if whitens else None
    return replace(recipe, lr=lr, teacher=0.0, whiten=whiten)


def shuffle_labels(epochs: EpochSet, random: np.random.Generator) -> EpochSet:
    """Shuffle the labels, and with them the stimulus codes, within each selection or recording."""
    order = np.arange(len(epochs))
    for rows in epochs.table.groupby(["recording", "trial"]).indices.values():
        order[rows] = random.permutation(rows)
    shuffled = {name: epochs.column(name)[order] for name in ("label", "code")}
    return replace(epochs, table=epochs.table.assign(**shuffled))


def check_starts_untrained(pipeline: Pipeline) -> StartsUntrained:
    if not isinstance(pipeline.model, StartsUntrained):
        raise StacnnError(
            f"model={pipeline.config['name']} cannot decode before it is trained. Set "
            "protocol.start to 1 or more, or use model=erpcca."
        )
    return pipeline.model


def _start_untrained(pipeline: Pipeline) -> None:
    check_starts_untrained(pipeline).start_untrained()
    sizes = pipeline.front.channels.unit_sizes[pipeline.front.keep]
    pipeline.front.gain.copy_(torch.from_numpy(1 / (_TYPICAL_AMPLITUDE * sizes[:, None])))


@dataclass
class CrossFit:
    """Fits one model to all of `parts`, and gets held-out scores on the way.

    A network gets them from its validation part. Any other model is fitted again on folds.
    """

    parts: Parts
    recipe: Recipe
    context: FitContext
    share: float = 1.0  # of the recipe's steps
    histories: Histories = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.held_out = HeldOut(self.parts.epochs, self.parts.data)
        self.rows = np.arange(len(self.parts.data))

    def fit(self, model: nn.Module) -> None:
        if isinstance(model, Ensemble):
            self._fit_members(model)
        elif isinstance(model, ClosedForm) or self.recipe.calibration_folds:
            self._fit_on_folds(model)
        elif len(self.parts.val):
            self._fit_with_validation(model)
        else:
            self._fit_once(model, self.rows, self.context.within("all"))

    def _fit_on_folds(self, model: nn.Module) -> None:
        unfitted = copy.deepcopy(model)
        self._fit_once(model, self.rows, self.context.within("all"))
        epochs = self.parts.epochs
        splits = calibration_splits(epochs, self.recipe.calibration_folds or _FOLDS)
        for number, (train, held) in enumerate(splits, 1):
            # A calibration has few parameters, and gains nothing from more epochs than these.
            held = even_sample(epochs, held, _ENOUGH_FOR_A_FOLD // 2)
            if isinstance(model, ClosedForm):
                train = even_sample(epochs, train, _ENOUGH_FOR_A_FOLD)
            partial_fit = copy.deepcopy(unfitted)
            context = self.context.within(f"calibration {number}").without_figures()
            self._fit_once(partial_fit, train, context)
            self.held_out.score(partial_fit, held)

    def _fit_once(self, model: nn.Module, rows: np.ndarray, context: FitContext) -> None:
        data = self.parts.data
        if isinstance(model, ClosedForm):
            torch.manual_seed(context.seed)
            with torch.no_grad():
                model.fit(data if len(rows) == len(data) else data[rows])
            model.eval()
            return
        stops = self.recipe.stops_early(context.lightning)
        fraction = self.recipe.validation_fraction if stops else 0
        train, val = hold_out_validation(self.parts.epochs, rows, fraction)
        self._train(model, train, val, self.recipe, context, self.share)

    def _fit_with_validation(self, network: nn.Module) -> None:
        recipe, train, val = self.recipe, self.parts.train, self.parts.val
        try:
            context = self.context.within("validated")
            done = self._train(network, train, val, recipe, context, self.share)
        except KeyboardInterrupt:
            self.held_out.score(network, val)
            raise
        self.held_out.score(network, val)
        if recipe.refit:
            gentle = replace(recipe, lr=recipe.lr * _REFIT_RATE)
            context = replace(self.context.within("refit").without_figures(), seed=context.seed + 1)
            share = self.share * done * recipe.refit
            self._train(network, self.rows, val[:0], gentle, context, share)

    def _train(
        self,
        network: nn.Module,
        train: np.ndarray,
        val: np.ndarray,
        recipe: Recipe,
        context: FitContext,
        share: float,
    ) -> float:
        """Train a network; return the share of its steps that it took before it was stopped."""
        # Here, so that a model in closed form never waits for Lightning to load.
        from stacnn.training.trainer import train_network

        parts = replace(self.parts, train=train, val=val)
        self.histories[context.name], done = train_network(network, parts, recipe, context, share)
        return done

    def _fit_members(self, ensemble: Ensemble) -> None:
        recipe = replace(self.recipe, calibration_folds=self.recipe.calibration_folds or _FOLDS)
        data, held_out, views = self.parts.data, [], []
        for index, member in enumerate(ensemble.members()):
            views.append(ensemble.view(index, data.X))
            parts = replace(self.parts, front=None, data=replace(data, X=views[-1]))
            context = self.context.within(f"member {index + 1}").without_figures()
            context = replace(context, seed=context.seed + index)
            fit = CrossFit(parts, recipe, context, self.share, self.histories)
            fit.fit(member)
            held_out.append(fit.held_out.scores)
        scores = torch.tensor(np.stack(held_out, axis=-1), dtype=torch.float32)
        known = scores.isfinite().flatten(1).all(dim=1)
        with torch.no_grad():
            if len(data.y[known].unique()) == self.parts.epochs.n_classes:
                ensemble.combine(scores[known], data.y[known])
                self.held_out.scores[known.numpy()] = ensemble.blend(scores[known]).numpy()
            else:
                pairs = zip(ensemble.members(), views, strict=True)
                seen = torch.stack([raw_scores(member, X) for member, X in pairs], dim=-1)
                ensemble.combine(seen, data.y)
        ensemble.eval()

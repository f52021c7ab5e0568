"""Fitting a pipeline of any model, with scores on epochs that it has not seen."""

import copy
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from sklearn.metrics import roc_auc_score
from torch import nn

from stacnn.common.errors import StacnnError
from stacnn.data.epochs import EpochSet
from stacnn.data.splits import Parts, Split, calibration_splits, has_both_classes, validation_split
from stacnn.models.abilities import StartsUntrained
from stacnn.models.base import ClosedForm, Ensemble, FitData, Network, ScoresSequences
from stacnn.pipeline import Pipeline, raw_scores
from stacnn.pipeline.statistics import learn_statistics
from stacnn.pipeline.transfer import is_network, start_from
from stacnn.preprocessing.frontend import FrontEnd
from stacnn.training.context import FitContext, target_of
from stacnn.training.recipe import Recipe

_TYPICAL_AMPLITUDE = 10  # in µV or the like
_FOLDS = 5
_REFIT_RATE = 0.3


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
    statistics: bool = True,
) -> Fit:
    """Fit the model of that config to labelled epochs, or take up a checkpoint of that fit.

    `statistics` of the responses let the result adapt, and serve as another fit's `init`.
    """
    if stored := context.load():
        pipeline = Pipeline.from_stored(stored.pop("pipeline"), epochs.channels, epochs.settings)
        pipeline.front.removed = stored.pop("removed")
        return Fit(pipeline, **stored)
    started = time.perf_counter()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(context.seed)
        fit = Fit(Pipeline(model, epochs.channels, epochs.settings, keep))
        if len(epochs):
            _fit(fit, epochs, recipe, context, init, statistics)
        else:
            _start_untrained(fit.pipeline)
    fit.seconds = time.perf_counter() - started
    pipeline = fit.pipeline
    context.save(vars(fit) | {"pipeline": pipeline.to_stored(), "removed": pipeline.front.removed})
    return fit


def _fit(
    fit: Fit,
    epochs: EpochSet,
    recipe: Recipe,
    context: FitContext,
    init: Pipeline | None,
    statistics: bool,
) -> None:
    pipeline, share = fit.pipeline, 1.0
    recipe = recipe.within_limits(context.trainer)
    if init is not None:
        fit.notes += start_from(init, pipeline)
    if init is not None and is_network(pipeline):
        share = recipe.fine_tune
        recipe = replace(recipe, lr=recipe.lr * share)
        if isinstance(pipeline.model, Network):
            pipeline.model.pretrained = True
    if recipe.shuffle_labels:
        epochs = shuffle_labels(epochs, np.random.default_rng(context.seed))
    pipeline.front.fit(epochs.X, context.seed)
    if epochs.settings.ica and not pipeline.front.removed:
        fit.notes.append("data.ica found no component to remove in the training epochs.")
    pipeline.calibration.set_prior(epochs.y)
    crossfit = CrossFit(epochs, pipeline.fit_data(epochs), pipeline.front, recipe, context, share)
    fit.histories = crossfit.histories
    try:
        crossfit.fit(pipeline.model)
    except KeyboardInterrupt:
        if not is_network(pipeline):
            raise
        calibrate(fit, crossfit, init, statistics)
        raise Interrupted(fit) from None
    calibrate(fit, crossfit, init, statistics)
    unvalidated = [rows for rows in fit.histories.values() if rows and "val_loss" not in rows[0]]
    if stops_early(recipe, context) and 0 < len(unvalidated) == len(fit.histories):
        fit.notes.append("With no validation part to follow, training could not stop early.")


def shuffle_labels(epochs: EpochSet, random: np.random.Generator) -> EpochSet:
    """Shuffle the labels, and with them the stimulus codes, within each selection or recording."""
    order = np.arange(len(epochs))
    for rows in epochs.table.groupby(["recording", "trial"]).indices.values():
        order[rows] = random.permutation(rows)
    shuffled = {name: epochs.column(name)[order] for name in ("label", "code")}
    return replace(epochs, table=epochs.table.assign(**shuffled))


def calibrate(
    fit: Fit, crossfit: "CrossFit", init: Pipeline | None = None, statistics: bool = True
) -> None:
    """Turn the model's scores into log-likelihood ratios, by those of the held-out epochs."""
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
    learn_statistics(fit.pipeline, crossfit.epochs, scores, init, statistics)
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


@dataclass
class CrossFit:
    """One model's fit. `scores` and `sequences` fill up with what held-out epochs give."""

    epochs: EpochSet
    data: FitData
    front: FrontEnd | None
    recipe: Recipe
    context: FitContext
    share: float = 1.0  # of the recipe's steps
    histories: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    sequences: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # rows, scores

    def __post_init__(self) -> None:
        self.scores = np.full(len(self.data), np.nan)

    def fit(self, model: nn.Module) -> None:
        if isinstance(model, Ensemble):
            self._fit_members(model)
        elif isinstance(model, ClosedForm) or self.recipe.calibration_folds:
            self._fit_on_folds(model)
        else:
            self._fit_with_validation(model)

    def _fit_on_folds(self, model: nn.Module) -> None:
        unfitted = copy.deepcopy(model)
        self._fit_once(model, np.arange(len(self.data)), self.context.within("all"))
        splits = calibration_splits(self.epochs, self.recipe.calibration_folds or _FOLDS)
        for number, (train, held) in enumerate(splits, 1):
            twin = copy.deepcopy(unfitted)
            self._fit_once(twin, train, self.context.within(f"calibration {number}").undrawn())
            self.score(twin, held)

    def _fit_once(self, model: nn.Module, rows: np.ndarray, context: FitContext) -> None:
        if isinstance(model, ClosedForm):
            torch.manual_seed(context.seed)
            with torch.no_grad():
                model.fit(self.data if len(rows) == len(self.data) else self.data[rows])
            model.eval()
            return
        train, val = rows, rows[:0]
        if stops_early(self.recipe, context) and (split := self._validation_split(rows)):
            train, val = split
        self._train(model, train, val, self.recipe, context, self.share)

    def _validation_split(self, rows: np.ndarray) -> Split | None:
        fraction = self.recipe.validation_fraction
        epochs = self.epochs if len(rows) == len(self.epochs) else self.epochs[rows]
        split = validation_split(epochs, fraction) if fraction else None
        return split and (rows[split[0]], rows[split[1]])

    def _fit_with_validation(self, network: nn.Module) -> None:
        recipe, rows = self.recipe, np.arange(len(self.data))
        if (split := self._validation_split(rows)) is None:
            self._fit_once(network, rows, self.context.within("all"))
            return
        train, held = split
        try:
            context = self.context.within("validated")
            done = self._train(network, train, held, recipe, context, self.share)
        except KeyboardInterrupt:
            self.score(network, held)
            raise
        self.score(network, held)
        if recipe.refit:
            gentle = replace(recipe, lr=recipe.lr * _REFIT_RATE)
            context = replace(self.context.within("refit").undrawn(), seed=self.context.seed + 1)
            self._train(network, rows, rows[:0], gentle, context, self.share * done * recipe.refit)

    def _train(
        self,
        network: nn.Module,
        train: np.ndarray,
        val: np.ndarray,
        recipe: Recipe,
        context: FitContext,
        share: float,
    ) -> float:
        """Return the share of its steps that the network took before it was stopped."""
        # Here, so that a model in closed form never waits for Lightning to load.
        from stacnn.training.trainer import train_network

        parts = Parts(self.epochs, self.front, self.data, train, val, val[:0])
        self.histories[context.name], done = train_network(network, parts, recipe, context, share)
        return done

    @torch.no_grad()
    def score(self, model: nn.Module, held: np.ndarray) -> None:
        self.scores[held] = raw_scores(model, self.data.X[held]).numpy()
        if isinstance(model, ScoresSequences) and self.data.codes is not None:
            groups = self.data.groups.numpy()[held]
            for rows in (held[groups == group] for group in np.unique(groups)):
                part = self.data[rows]
                found = model.score_sequence(part.X, part.onsets, self.data.codes[rows])
                if found is not None:
                    self.sequences.append((rows, found.double().numpy()))

    def _fit_members(self, ensemble: Ensemble) -> None:
        recipe = replace(self.recipe, calibration_folds=self.recipe.calibration_folds or _FOLDS)
        held_out, views = [], []
        for index, member in enumerate(ensemble.members()):
            data = replace(self.data, X=ensemble.view(index, self.data.X))
            context = self.context.within(f"member {index + 1}").undrawn()
            context = replace(context, seed=context.seed + index)
            fit = CrossFit(self.epochs, data, None, recipe, context, self.share, self.histories)
            fit.fit(member)
            held_out.append(fit.scores)
            views.append(data.X)
        scores = torch.tensor(np.stack(held_out, axis=1), dtype=torch.float32)
        known = scores.isfinite().all(dim=1)
        with torch.no_grad():
            if len(self.data.y[known].unique()) == 2:
                ensemble.combine(scores[known], self.data.y[known])
                self.scores[known.numpy()] = ensemble.blend(scores[known]).numpy()
            else:
                pairs = zip(ensemble.members(), views, strict=True)
                seen = torch.stack([raw_scores(member, X) for member, X in pairs], dim=1)
                ensemble.combine(seen, self.data.y)
        ensemble.eval()


def stops_early(recipe: Recipe, context: FitContext) -> bool:
    """Tell whether validation stopping was asked for, by any key."""
    stopping = context.callbacks.get("early_stopping") or {}
    stated = any(value is not None for key, value in stopping.items() if key != "_target_")
    others = [value for key, value in context.callbacks.items() if key != "early_stopping"]
    names = [str(target_of(config) or type(config)) for config in others]
    return bool(recipe.patience or stated or any("EarlyStopping" in name for name in names))

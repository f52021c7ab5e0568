"""Fitting a model of any kind, together with scores on epochs that it has not seen."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import torch
from torch import nn

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import calibration_splits, validation_split
from stacnn.models.base import ClosedForm, Ensemble, FitData, ScoresSequences
from stacnn.pipeline import raw_scores
from stacnn.training.context import FitContext
from stacnn.training.descent import descend
from stacnn.training.recipe import Recipe

_FOLDS = 5
_REFIT_RATE = 0.3


@dataclass
class CrossFit:
    """One model's fit. `scores` and `sequences` fill up with what held-out epochs give."""

    epochs: EpochSet
    data: FitData
    recipe: Recipe
    context: FitContext
    share: float = 1.0  # of the recipe's steps
    look: Callable[[np.ndarray | None, int], None] | None = None  # given validation rows and step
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
        self._fit_once(model, self.data, self.context.within("all"), main=True)
        splits = calibration_splits(self.epochs, self.recipe.calibration_folds or _FOLDS)
        for number, (train, held) in enumerate(splits, 1):
            twin = copy.deepcopy(unfitted)
            self._fit_once(twin, self.data[train], self.context.within(f"calibration {number}"))
            self._score(twin, held)

    def _fit_once(
        self, model: nn.Module, data: FitData, context: FitContext, main: bool = False
    ) -> None:
        if isinstance(model, ClosedForm):
            torch.manual_seed(context.seed)
            with torch.no_grad():
                model.fit(data)
            model.eval()
        else:
            self._descend(model, data, None, self.recipe, context, self.share, main)

    def _fit_with_validation(self, network: nn.Module) -> None:
        recipe, fraction = self.recipe, self.recipe.validation_fraction
        split = validation_split(self.epochs, fraction) if fraction else None
        if split is None:
            self._fit_once(network, self.data, self.context.within("all"), main=True)
            return
        train, held = split
        try:
            context = self.context.within("validated")
            self._descend(network, self.data[train], held, recipe, context, self.share, True)
        except KeyboardInterrupt:
            self._score(network, held)
            raise
        self._score(network, held)
        if recipe.refit:
            gentle = replace(recipe, lr=recipe.lr * _REFIT_RATE)
            context = replace(self.context.within("refit"), seed=self.context.seed + 1)
            self._descend(network, self.data, None, gentle, context, self.share * recipe.refit)

    def _descend(
        self,
        network: nn.Module,
        train: FitData,
        held: np.ndarray | None,
        recipe: Recipe,
        context: FitContext,
        share: float,
        main: bool = False,
    ) -> None:
        self.histories[context.name] = descend(
            network,
            train,
            None if held is None else self.data[held],
            recipe,
            context,
            sfreq=self.epochs.settings.sfreq,
            share=share,
            look=partial(self.look, held) if main and self.look else None,
        )

    @torch.no_grad()
    def _score(self, model: nn.Module, held: np.ndarray) -> None:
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
            context = self.context.within(f"member {index + 1}")
            context = replace(context, seed=context.seed + index)
            fit = CrossFit(self.epochs, data, recipe, context, self.share, None, self.histories)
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

"""Searching for settings inside each fold, with that fold's training epochs alone."""

import json
from collections import deque
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import TrialState
from rich.console import Console
from sklearn.model_selection import GroupKFold

from stacnn.data.splits import Fold
from stacnn.evaluation.metrics import epoch_metrics
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.splitting import groups_left_out
from stacnn.reporting.console import say
from stacnn.run.folds import Outcome, fit_and_test, plan_outcomes
from stacnn.run.plan import RunPlan, plan_run, with_init_network
from stacnn.run.spec import RunSpec, Search
from stacnn.spelling.symbols import score_epochs
from stacnn.training.context import FitContext
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError

Values = dict[str, Any]  # of the searched keys

_INNER_FOLDS = 3
_PREPROCESSINGS_KEPT = 4  # each holds all the epochs in memory


class NestedSearch:
    """Chooses the settings for each fold of a plan. A fold's test epochs play no part in it.

    The folds in `kept` make up one decoder, which has one preprocessing, so they choose together.
    """

    def __init__(
        self, plan: RunPlan, kept: list[Outcome], context: FitContext, console: Console
    ) -> None:
        assert plan.spec.search is not None
        self.plan, self.search, self.kept = plan, plan.spec.search, kept
        self.context, self.console = context.within("search"), console
        # By fold and trial: the score, or the reason for having none. A resumed run reads them.
        self.tried: dict[str, float | str | None] = self.context.load() or {}
        self.chosen: dict[str, pd.DataFrame] = {}
        self.preprocessed: deque[RunPlan] = deque(maxlen=_PREPROCESSINGS_KEPT)
        optuna.logging.set_verbosity(optuna.logging.ERROR)

    def settle(self, outcome: Outcome) -> RunPlan:
        """Search for this fold, note its trials in `outcome`, and return the plan to fit it by."""
        together = self.kept if outcome.is_decoder else [outcome]
        name = together[0].fold.name
        if name not in self.chosen:
            self.chosen[name] = self._run_trials(together)
        outcome.trials = trials = self.chosen[name]
        if not trials["chosen"].any():
            return self.plan
        [best] = trials[trials["chosen"]].to_dict("records")
        values = {key: best[key] for key in self.search.space}
        words = shell.join(f"{key}={value}" for key, value in values.items())
        say(self.console, f"Fold {outcome.fold.name} chose {words}")
        plan = self._plan_with(values)
        outcome.fold = _fold_in(plan, outcome)
        return plan

    def _run_trials(self, outcomes: list[Outcome]) -> pd.DataFrame:
        study = optuna.create_study(direction="maximize", sampler=self.search.new_sampler())
        grid, rows, errors = _whole_grid(self.search), [], []
        for values in grid:
            study.enqueue_trial(values)
        for number in range(len(grid) or self.search.n_trials):
            trial = study.ask(self.search.space)
            score = self._score_once(trial.params, outcomes)
            if isinstance(score, float):
                study.tell(trial, score)
            else:
                study.tell(trial, state=TrialState.FAIL)
            rows.append({"trial": number, **trial.params})
            errors.append(score if isinstance(score, str) else "")
        if all(errors):
            raise StacnnError(f"No trial of fold {outcomes[0].fold.name} finished. {errors[0]}")
        scores = pd.Series([trial.value for trial in study.trials], dtype=float)
        chosen = scores.index == (scores.idxmax() if scores.notna().any() else -1)
        # As objects, so that a whole number among fractions, or a null, stays what it is.
        table = pd.DataFrame(rows, dtype=object).astype({"trial": int})
        return table.assign(validation_auc=scores, chosen=chosen, error=errors)

    def _score_once(self, values: Values, outcomes: list[Outcome]) -> float | str | None:
        key = json.dumps([outcomes[0].fold.name, values], sort_keys=True)
        if key not in self.tried:
            try:
                plan = self._plan_with(values)
                aucs = [auc for one in outcomes for auc in _validate(plan, one) if auc is not None]
                self.tried[key] = float(np.mean(aucs)) if aucs else None
            except StacnnError as error:
                self.tried[key] = str(error)
            self.context.save(self.tried)
        return self.tried[key]

    def _plan_with(self, values: Values) -> RunPlan:
        # A trial is no run of its own, with a folder whose stored defaults it would take up.
        config = self.search.config_with(values) | {"resume": False}
        words = [*self.plan.spec.record.overrides, *(f"{k}={v}" for k, v in values.items())]
        trial = RunSpec.from_config(config, overrides=words)
        parts = {key: getattr(trial, key) for key in ("model", "training", "data", "lightning")}
        spec = with_init_network(
            replace(self.plan.spec, **parts, stated=trial.stated), self.plan.init
        )
        if spec.data == self.plan.spec.data:
            return replace(self.plan, spec=spec)
        known = next((plan for plan in self.preprocessed if plan.spec.data == spec.data), None)
        return replace(known or self._preprocess(spec), spec=spec)

    def _preprocess(self, spec: RunSpec) -> RunPlan:
        plan = plan_run(spec)
        ours, theirs = (one.epochs.table[["recording", "onset"]] for one in (self.plan, plan))
        if ours.shape != theirs.shape or not np.allclose(ours, theirs):
            raise StacnnError(
                "Its preprocessing drops other epochs, so its score could not be compared. Set "
                "data.reject=null, or give the searched data keys one value."
            )
        self.preprocessed.append(plan)
        return plan


def _fold_in(plan: RunPlan, outcome: Outcome) -> Fold:
    """Return the outcome's fold as another plan has it, whose preprocessing may differ."""
    return next(one.fold for one in plan_outcomes(plan)[0] if one.fold.name == outcome.fold.name)


def _validate(plan: RunPlan, outcome: Outcome) -> list[float | None]:
    """Return AUCs on parts of the fold's training epochs that a fit has not seen.

    Where the protocol tests on a new subject, day or run, so does the validation.
    """
    fold = _fold_in(plan, outcome)
    rows = fold.train
    if not len(rows):
        return []
    groups = groups_left_out(plan.protocol, fold.epochs, rows)
    if groups is None or len(set(groups)) < 2:
        # The refit follows validation, and cannot change its score.
        quick = replace(plan.spec, training=replace(plan.recipe, refit=0))
        trial = Outcome(outcome.subject, replace(fold, test=rows[:0]))
        fit_and_test(replace(plan, spec=quick), trial, plan.context(), tests=False)
        return [fit.validation_auc for fit in trial.fits.values()]
    cohort, aucs = Cohort(fold.epochs, rows, plan.spec.seed, np.zeros_like), []
    for train, held in GroupKFold(min(_INNER_FOLDS, len(set(groups)))).split(rows, groups=groups):
        trial = Outcome(outcome.subject, cohort.fold(fold.name, rows[train], rows[held]))
        fit_and_test(plan, trial, plan.context(), tests=False)
        scored = score_epochs(fold.epochs[rows[held]], trial.pipelines)
        aucs += [epoch_metrics(own)["auc"] for _, own in scored.groupby(groups[held])]
    return aucs


def _whole_grid(search: Search) -> list[Values]:
    """Return every combination if the trials suffice for all, since a sampler repeats itself."""
    choices: list[Any] = []
    for one in search.space.values():
        if isinstance(one, CategoricalDistribution):
            choices.append(one.choices)
        elif isinstance(one, IntDistribution):
            choices.append(range(one.low, one.high + 1, one.step))
        else:
            return []
    if prod(map(len, choices)) > search.n_trials:
        return []
    return [dict(zip(search.space, values, strict=True)) for values in product(*choices)]

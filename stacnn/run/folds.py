"""Fitting and testing the folds of a plan."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stacnn.data.datamodule import ERPDataModule
from stacnn.data.splits import Fold
from stacnn.evaluation.ranking import rank_channels
from stacnn.run.plan import RunPlan
from stacnn.run.replay import replay
from stacnn.spelling.fitting import (
    SpellingFit,
    add_statistics,
    finish,
    finished_before,
    fit_pipeline,
    untrained,
)
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.symbols import Selection, decode, score_epochs
from stacnn.spelling.transfer import knowing_nothing, take_over
from stacnn.training.context import FitContext
from stacnn.training.fit import Fit, Interrupted, fit_model


@dataclass
class Outcome:
    subject: str  # empty where subjects are pooled
    fold: Fold
    fits: dict[int, SpellingFit] = field(default_factory=dict)  # by stage
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    selections: list[Selection] = field(default_factory=list)
    is_decoder: bool = False
    played: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # rows, in a replay
    trials: pd.DataFrame | None = None  # of a nested search

    @property
    def pipelines(self) -> dict[int, SpellingPipeline]:
        return {stage: fit.pipeline for stage, fit in self.fits.items()}


def plan_outcomes(plan: RunPlan) -> tuple[list[Outcome], list[Outcome]]:
    """Return all that is to be fitted, and of those the ones that make up the decoder.

    The decoder is the tested model where there is just one, and else a fit to all the epochs.
    """
    outcomes, kept = [], []
    for subject, (cohort, folds) in plan.folds.items():
        own = [Outcome(subject, fold) for fold in folds]
        main = [outcome for outcome in own if outcome.fold.is_main]
        if len(main) > 1 or not (len(main[0].fold.train) or plan.replays):
            name, rows = f"{subject}/final".lstrip("/"), cohort.rows[cohort.column("label") >= 0]
            own.append(Outcome(subject, Fold(name, cohort.epochs, rows, rows[:0], is_main=False)))
            main = own[-1:]
        main[0].is_decoder = True
        outcomes += own
        kept += main
    return outcomes, kept


def fit_and_test(
    plan: RunPlan, outcome: Outcome, context: FitContext, tests: bool = True
) -> Outcome:
    """Fit a pipeline for each stage of a fold, and score its test epochs unless `tests` is false.

    It fills in `outcome`, which after Ctrl-C holds the fits that there were by then.
    """
    fold, model, recipe = outcome.fold, plan.spec.model, plan.recipe
    stages = np.unique(fold.epochs.column("stage")[np.r_[fold.train, fold.test]]).tolist()
    for stage in stages:
        data = plan.data.for_fold(fold, stage=stage)
        within = context.within(f"stage {stage}") if len(stages) > 1 else context
        init = plan.start_for(outcome.subject, stage)
        pipeline = plan.pipeline_for(
            data.train_epochs, context.seed, _keep(plan, data, within, init)
        )
        fit = _without_training(plan, pipeline, data, init) or finished_before(pipeline, within)
        if fit is None:
            responses = outcome.is_decoder or plan.adapt
            try:
                fit = fit_model(pipeline, data, recipe, within, init)
                fit = finish(fit, model, data, recipe, within, init=init, responses=responses)
            except Interrupted as interruption:
                outcome.fits[stage] = interruption.fit
                add_statistics(interruption.fit, init, responses)
                raise
        outcome.fits[stage] = fit
    if tests:
        _test_fold(plan, outcome)
    return outcome


def _keep(
    plan: RunPlan, data: ERPDataModule, context: FitContext, init: SpellingPipeline | None
) -> list[int] | None:
    """Return the best channels by a fit to all of them, if the fold is to use only so many."""
    if not data.fold.n_channels:
        return None
    ranking = context.within("ranking").without_logs()
    whole = fit_pipeline(plan.spec.model, data, plan.recipe, ranking, init=init, responses=False)
    return sorted(rank_channels(whole.pipeline, data.train_epochs)[: data.fold.n_channels])


def _without_training(
    plan: RunPlan, pipeline: SpellingPipeline, data: ERPDataModule, init: SpellingPipeline | None
) -> SpellingFit | None:
    """Return what decodes a fold that has no training epochs; None for any other fold."""
    if plan.starts_from_nothing:
        return Fit(knowing_nothing(pipeline))
    if len(data.train_epochs):
        return None
    if init is None:
        return untrained(pipeline)
    subjects = set(data.fold.epochs.column("subject")[data.fold.test])
    taken, notes = take_over(init, pipeline, subjects.pop() if len(subjects) == 1 else None)
    return Fit(taken, notes=notes)


def _test_fold(plan: RunPlan, outcome: Outcome) -> None:
    fold = outcome.fold
    if plan.replays:
        played = replay(plan, fold, outcome.pipelines)
        outcome.predictions = played.scored.assign(fold=fold.name)
        outcome.selections, outcome.played = played.selections, played.rows
        for stage, pipeline in played.pipelines.items():
            fit = outcome.fits[stage]
            fit.pipeline, fit.notes = pipeline, [*fit.notes, *played.notes]
    else:
        test = fold.epochs[fold.test]
        scored = score_epochs(test, outcome.pipelines)
        outcome.predictions = scored.assign(fold=fold.name).set_index(fold.test)
        if len(test) and test.decodable.any():
            outcome.selections = decode(test, scored["score"].to_numpy(), outcome.pipelines)

"""Fitting and testing the folds of a plan."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stacnn.evaluation.protocols.fold import Fold
from stacnn.evaluation.ranking import rank_channels
from stacnn.pipeline import Pipeline
from stacnn.pipeline.transfer import knowing_nothing, take_over
from stacnn.run.plan import RunPlan
from stacnn.run.replay import replay
from stacnn.spelling.symbols import Selection, decode, score_epochs
from stacnn.training.context import FitContext
from stacnn.training.fit import Fit, Interrupted, fit_pipeline


@dataclass
class Outcome:
    subject: str  # empty where subjects are pooled
    fold: Fold
    fits: dict[int, Fit] = field(default_factory=dict)  # by stage
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    selections: list[Selection] = field(default_factory=list)
    is_decoder: bool = False
    played: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # rows, in a replay
    trials: pd.DataFrame | None = None  # of a nested search

    @property
    def pipelines(self) -> dict[int, Pipeline]:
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


def run_fold(plan: RunPlan, outcome: Outcome, context: FitContext) -> None:
    """Fill in `outcome`. After Ctrl-C it holds the fits that there were by then."""
    fit_fold(plan, outcome, context)
    _test_fold(plan, outcome)


def fit_fold(plan: RunPlan, outcome: Outcome, context: FitContext) -> None:
    """Fit a pipeline for each stage to the fold's training epochs."""
    fold = outcome.fold
    stages = fold.epochs.column("stage")
    present = np.unique(stages[np.r_[fold.train, fold.test]]).tolist()
    for stage in present:
        train = fold.epochs[fold.train[stages[fold.train] == stage]]
        within = context.within(f"stage {stage}") if len(present) > 1 else context
        start, keep = plan.start_for(outcome.subject, stage), None
        if plan.starts_from_nothing:
            outcome.fits[stage] = Fit(knowing_nothing(plan.pipeline_for(train, context.seed)))
            continue
        if start is not None and not len(train):
            subjects = set(fold.epochs.column("subject")[fold.test])
            blank = plan.pipeline_for(train, context.seed)
            taken, notes = take_over(start, blank, subjects.pop() if len(subjects) == 1 else None)
            outcome.fits[stage] = Fit(taken, notes=notes)
            continue
        if fold.n_channels:
            ranking = within.within("ranking").without_logs()
            whole = fit_pipeline(train, plan.spec.model, plan.recipe, ranking, init=start).pipeline
            keep = sorted(rank_channels(whole, train)[: fold.n_channels])
        try:
            fit = fit_pipeline(
                train,
                plan.pipeline_for(train, context.seed, keep),
                plan.recipe,
                within,
                init=start,
                statistics=outcome.is_decoder or plan.adapt,
            )
        except Interrupted as interruption:
            outcome.fits[stage] = interruption.fit
            raise
        outcome.fits[stage] = fit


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

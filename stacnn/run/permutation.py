"""The chance level from rerunning the protocol on labels that mean nothing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from stacnn.data.epochs import EpochSet
from stacnn.evaluation.chance import against
from stacnn.evaluation.metrics import epoch_metrics
from stacnn.models.abilities import LeavesOneOut
from stacnn.run.folds import Outcome, run_fold
from stacnn.run.plan import RunPlan
from stacnn.training.fit import shuffle_labels


def refitted_chance(
    plan: RunPlan, kept: list[Outcome], metrics: dict[str, Any]
) -> dict[str, dict[str, float]]:
    """Give each selection a random symbol, as Reichert et al. do, or else shuffle the labels."""
    random, epochs = np.random.default_rng(plan.spec.seed), plan.epochs
    codes, trial = epochs.code_matrix(), epochs.column("trial")
    key = "auc" if codes is None else "symbol_accuracy"
    if metrics.get(key) is None:
        return {}
    null = []
    for _ in range(plan.protocol.refit_permutations):
        if codes is None:
            labels = shuffle_labels(epochs, random).y
            null.append(_rerun(plan, epochs.with_labels(labels))[0])
            continue
        targets = random.integers(codes.shape[1], size=trial.max() + 1)
        relabelled = epochs.with_labels(codes[np.arange(len(trial)), targets[trial]].astype(int))
        quick = _by_leaving_out(plan, kept, relabelled, targets)
        null.append(_rerun(plan, relabelled)[1] if quick is None else quick)
    return {key: against(metrics[key], null) | {"refitted": len(null)}}


def _rerun(plan: RunPlan, epochs: EpochSet) -> tuple[float, float]:
    outcomes = [
        Outcome(subject, replace(fold, epochs=epochs))
        for subject, (_, folds) in plan.folds.items()
        for fold in folds
        if fold.is_main
    ]
    for outcome in outcomes:
        run_fold(plan, outcome, plan.context())
    right = [one.decoded == one.target for outcome in outcomes for one in outcome.selections]
    auc = epoch_metrics(pd.concat([outcome.predictions for outcome in outcomes]))["auc"]
    return auc, float(np.mean(right)) if right else np.nan


@torch.no_grad()
def _by_leaving_out(
    plan: RunPlan, kept: list[Outcome], epochs: EpochSet, targets: np.ndarray
) -> float | None:
    """Return the symbol accuracy without refitting, where the model and the protocol allow it."""
    if plan.protocol.options.get("group") != "selection" or len(kept[0].fits) > 1:
        return None
    right = []
    for outcome in kept:
        [pipeline] = outcome.pipelines.values()
        if not isinstance(pipeline.model, LeavesOneOut):
            return None
        own = epochs[outcome.fold.train]
        decoded = pipeline.model.leave_one_out(pipeline.fit_data(own)).argmax(1).numpy()
        right.append(decoded == targets[pd.unique(own.column("trial"))])
    return float(np.concatenate(right).mean())

"""The chance level from rerunning the protocol on labels that mean nothing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import roc_auc_score

from stacnn.data.epochs import EpochSet
from stacnn.data.rebalancing import shuffle_labels
from stacnn.evaluation.chance import against
from stacnn.evaluation.metrics import epoch_metrics
from stacnn.io.recording import UNKNOWN
from stacnn.models.abilities import LeavesOneOut
from stacnn.run.folds import Outcome, fit_and_test
from stacnn.run.plan import RunPlan

Scores = dict[str, float | None]


def refitted_chance(
    plan: RunPlan, kept: list[Outcome], metrics: dict[str, Any]
) -> dict[str, dict[str, float]]:
    """Return the chance level of each score, from refits to labels that mean nothing.

    Each selection gets a random symbol, as in Reichert et al. Other labels are shuffled.
    """
    if metrics["auc"] is None and metrics.get("symbol_accuracy") is None:
        return {}
    random, epochs = np.random.default_rng(plan.spec.seed), plan.epochs
    codes, trial = epochs.code_matrix(), epochs.column("trial")
    observed, null = metrics, []
    if is_quick := codes is not None and _can_leave_out(plan, kept):
        # That AUC is of uncalibrated scores, and so is held against its like.
        observed = metrics | {"auc": _by_leaving_out(kept, epochs, None)["auc"]}
    for _ in range(plan.protocol.refit_permutations):
        if codes is None:
            null.append(_rerun(plan, epochs.with_labels(shuffle_labels(epochs, random).y)))
            continue
        targets = random.integers(codes.shape[1], size=trial.max() + 1)
        labels = codes[np.arange(len(trial)), targets[trial]].astype(int)
        permuted = epochs.with_labels(np.where(epochs.y == UNKNOWN, UNKNOWN, labels))
        null.append(
            _by_leaving_out(kept, permuted, targets) if is_quick else _rerun(plan, permuted)
        )
    found = {key: values.dropna() for key, values in pd.DataFrame(null, dtype=float).items()}
    return {
        str(key): against(observed[key], values) | {"refitted": len(values)}
        for key, values in found.items()
        if len(values) and observed.get(key) is not None
    }


def _rerun(plan: RunPlan, epochs: EpochSet) -> Scores:
    outcomes = [
        Outcome(subject, replace(fold, epochs=epochs))
        for subject, (_, folds) in plan.folds.items()
        for fold in folds
        if fold.is_main
    ]
    for outcome in outcomes:
        fit_and_test(plan, outcome, plan.context())
    scores = epoch_metrics(pd.concat([outcome.predictions for outcome in outcomes]))
    selections = [one for outcome in outcomes for one in outcome.selections]
    right = [one.decoded == one.target for one in selections if one.target is not None]
    return {
        "auc": scores["auc"],
        "balanced_accuracy": scores["balanced_accuracy"],
        "symbol_accuracy": float(np.mean(right)) if right else None,
    }


def _can_leave_out(plan: RunPlan, kept: list[Outcome]) -> bool:
    """Tell whether the model can leave out each selection by itself, faster than by refitting."""
    models = [pipeline.model for outcome in kept for pipeline in outcome.pipelines.values()]
    return (
        plan.protocol.options.get("group") == "selection"
        and len(models) == len(kept)
        and all(isinstance(model, LeavesOneOut) for model in models)
    )


@torch.no_grad()
def _by_leaving_out(kept: list[Outcome], epochs: EpochSet, targets: np.ndarray | None) -> Scores:
    right, labels, scores = [], [], []
    for outcome in kept:
        [pipeline] = outcome.pipelines.values()
        assert isinstance(pipeline.model, LeavesOneOut)
        own = epochs[outcome.fold.train]
        of_candidates, of_epochs = pipeline.model.held_out_scores(pipeline.fit_data(own))
        if targets is not None:
            right += list(
                of_candidates.argmax(1).numpy() == targets[pd.unique(own.column("trial"))]
            )
        labels.append(own.y)
        scores.append(of_epochs.numpy())
    auc = float(roc_auc_score(np.concatenate(labels), np.concatenate(scores)))
    return {"auc": auc, "symbol_accuracy": float(np.mean(right)) if right else None}

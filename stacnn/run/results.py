"""Gathering the outcomes of the folds into one result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stacnn.data.samples import epochs_in, even_sample
from stacnn.data.splits import has_every_class
from stacnn.evaluation.chance import chance_levels
from stacnn.evaluation.inspection import inspect_pipeline
from stacnn.evaluation.metrics import class_metrics, epoch_metrics, stopping_curves, symbol_metrics
from stacnn.evaluation.result import Inspection, RunResult
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.predictions import with_named_labels
from stacnn.spelling.symbols import Selection, selection_table, stops_of

_VALUES_TO_INSPECT = 2**23
_CURVE = ("auc", "balanced_accuracy", "symbol_accuracy", "itr", "n_epochs", "n_selections")


def collect(plan: RunPlan, outcomes: list[Outcome], kept: list[Outcome]) -> RunResult:
    spec, threshold, pause = plan.spec, plan.protocol.stop_threshold, plan.pause
    main = [outcome for outcome in outcomes if outcome.fold.is_main]
    _stop(main, plan)
    predictions, selections = _join(main)

    def scores(table: pd.DataFrame, decoded: list[Selection]) -> dict[str, Any]:
        figures = epoch_metrics(table) | symbol_metrics(
            decoded, pause, threshold, plan.language_name
        )
        stages = {str(stage): epoch_metrics(part) for stage, part in table.groupby("stage")}
        return figures | {"stages": stages}

    def by_subject(table: pd.DataFrame, decoded: list[Selection]) -> dict[str, dict[str, Any]]:
        return {
            str(subject): scores(own, [one for one in decoded if one.subject == subject])
            for subject, own in table.groupby("subject", sort=False)
        }

    fits = [fit for outcome in main for fit in outcome.fits.values()]
    validated = [fit.validation_auc for fit in fits if fit.validation_auc is not None]
    metrics: dict[str, Any] = scores(predictions, selections) | {
        **class_metrics(predictions),
        "model": spec.model.name,
        "data": plan.data.spec.source.name,
        "data_fingerprint": plan.fingerprint,
        "protocol": plan.protocol.name,
        "seed": spec.seed,
        "simulated": plan.epochs.simulated,
        "transductive": plan.epochs.settings.align,
        "validation_auc": float(np.mean(validated)) if validated else None,
        "fit_seconds": sum(fit.seconds for fit in fits),
        "chance": chance_levels(predictions, selections, plan.protocol.permutations, spec.seed),
        "subjects": by_subject(predictions, selections),
        "folds": {one.fold.name: scores(one.predictions, one.selections) for one in main},
    }
    for figures in metrics["folds"].values():
        del figures["stages"]
    if selections:
        curves = stopping_curves(selections, threshold, plan.language, spec.decision.rest)
        metrics["dynamic_stopping"] |= {"adapted": plan.adapt, "rest": spec.decision.rest, **curves}

    conditions: dict[tuple, list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.fold.condition:
            conditions.setdefault(tuple(outcome.fold.condition.items()), []).append(outcome)
    curve = [
        {"subject": subject, **dict(condition), **{k: figures[k] for k in _CURVE if k in figures}}
        for condition, group in conditions.items()
        for subject, figures in by_subject(*_join(group)).items()
    ]
    tables = dict(plan.tables)
    if curve:
        if all(isinstance(condition[0][1], int) for condition in conditions):
            curve.sort(key=lambda row: list(row.values())[1])
        metrics["curve"], tables["curve"] = curve, pd.DataFrame(curve)

    notes = [note for outcome in outcomes for fit in outcome.fits.values() for note in fit.notes]
    return RunResult(
        metrics=metrics,
        predictions=predictions.reset_index(drop=True),
        selections=_selection_table(selections, predictions, plan),
        sources=plan.summary.sources,
        dropped=with_named_labels(plan.summary.dropped, plan.epochs.classes),
        notes=list(dict.fromkeys([*plan.notes, *notes, *_remarks(predictions)])),
        inspections=[
            one for outcome in kept for one in _inspect(outcome, spec.output.report, plan.adapt)
        ],
        histories={
            name: pd.DataFrame(rows)
            for outcome in kept
            for fit in outcome.fits.values()
            for name, rows in fit.histories.items()
            if rows and "calibration" not in name
        },
        tables=tables,
        command=spec.record.command,
    )


def _stop(outcomes: list[Outcome], plan: RunPlan) -> None:
    """Stop the selections of all folds in their order in time, since a text runs across folds."""
    selections = _join(outcomes)[1]
    stops = stops_of(
        selections, plan.protocol.stop_threshold, plan.language, plan.spec.decision.rest
    )
    by_trial = {one.trial: stop for one, stop in zip(selections, stops, strict=True)}
    for outcome in outcomes:
        outcome.selections = [replace(s, stopped=by_trial[s.trial]) for s in outcome.selections]


def _join(outcomes: list[Outcome]) -> tuple[pd.DataFrame, list[Selection]]:
    selections = [selection for outcome in outcomes for selection in outcome.selections]
    predictions = pd.concat([outcome.predictions for outcome in outcomes])
    return predictions.sort_index(), sorted(selections, key=lambda selection: selection.trial)


def _selection_table(
    selections: list[Selection], predictions: pd.DataFrame, plan: RunPlan
) -> pd.DataFrame | None:
    if not selections:
        return None
    origin = predictions.groupby("trial")[["fold", "run"]].first()
    origin = origin.loc[[one.trial for one in selections]].reset_index(drop=True)
    table = selection_table(selections, plan.protocol.stop_threshold)
    return table.join(origin).assign(language=plan.language_name or "")


def _remarks(predictions: pd.DataFrame) -> list[str]:
    labelled = predictions[predictions["label"] >= 0]
    if predictions.empty:
        return ["Nothing was tested. To try the decoder, give it as init= for other people."]
    if labelled.empty:
        return ["The test data has no labels, so it is decoded but not scored."]
    classes = labelled.groupby("fold")["label"].nunique()
    if lone := list(classes.index[classes == 1]):
        return [f"The test of fold {', '.join(lone[:8])} holds only one class, and so has no AUC."]
    return []


def _inspect(outcome: Outcome, report: bool, adapted: bool) -> list[Inspection]:
    fold, found = outcome.fold, []
    stages = fold.epochs.column("stage")
    for stage, pipeline in outcome.pipelines.items():
        rows = fold.test[stages[fold.test] == stage]
        # Where a model is in use, it is what is shown, and it does not adapt.
        part = "replayed" if adapted and not pipeline.uses_model else "test"
        if not has_every_class(fold.epochs.y[rows], fold.epochs.n_classes, least=2):
            rows, part = fold.train[stages[fold.train] == stage], "training"
        if not has_every_class(fold.epochs.y[rows], fold.epochs.n_classes):
            continue
        rows = even_sample(fold.epochs, rows, epochs_in(fold.epochs, _VALUES_TO_INSPECT))
        if not pipeline.uses_model:
            unclipped = replace(fold.epochs.settings, clip=None)
            pipeline = SpellingPipeline(
                pipeline.config, fold.epochs.channels, unclipped, model=pipeline.discriminant
            )
        names = [f"subject {outcome.subject}"] if outcome.subject else []
        if len(outcome.fits) > 1:
            names.append(f"stage {stage}")
        found.append(
            inspect_pipeline(pipeline, fold.epochs[rows], ", ".join(names), part, tests=report)
        )
    return found

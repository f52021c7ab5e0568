"""Everything about a run that is settled, and checked, before any training."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stacnn.data.epochs import EpochSet, ReadSummary, count_reasons
from stacnn.data.load import make_epochs, read_settings
from stacnn.data.sources import load_eog_calibrations, load_recordings
from stacnn.data.splits import check_trainable
from stacnn.decoder import stored
from stacnn.errors import StacnnError, check_range
from stacnn.evaluation.eye_movement import deflection_table
from stacnn.evaluation.protocols import Protocol
from stacnn.evaluation.protocols.fold import Cohort, Fold
from stacnn.evaluation.ranking import rate_selections
from stacnn.evaluation.symbols import measure_pause
from stacnn.options import from_config
from stacnn.pipeline import Pipeline
from stacnn.training.context import FitContext
from stacnn.training.fit import fit_pipeline
from stacnn.training.recipe import Recipe
from stacnn.training.transfer import start_from


@dataclass
class RunPlan:
    config: dict[str, Any]
    recipe: Recipe
    protocol: Protocol
    epochs: EpochSet
    summary: ReadSummary
    init: stored.Contents | None
    notes: list[str]
    folds: dict[str, tuple[Cohort, list[Fold]]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def pause(self) -> float:
        stated = self.config["data"]["pause"]
        return measure_pause(self.epochs) if stated is None else float(stated)

    @property
    def fingerprint(self) -> str:
        """Names the signal and the labels, so that a run never resumes on other data."""
        table = self.epochs.table[["digest", "onset", "label", "code"]]
        return hashlib.sha256(table.to_numpy(dtype=float).tobytes()).hexdigest()

    def start_for(self, subject: str, stage: int) -> Pipeline | None:
        if self.init is None:
            return None
        by_subject = self.init.pipelines
        if (stages := by_subject.get("", by_subject.get(subject))) is None:
            raise StacnnError(
                f"init= holds a model for each of the subjects {', '.join(by_subject)}. Give one "
                "that was trained with protocol.subjects=pooled."
            )
        return stages.get(stage, stages[min(stages)])


def plan_run(config: dict[str, Any]) -> RunPlan:
    data = config["data"]
    settings = read_settings(data)
    recipe = from_config(Recipe, config["training"], "training")
    protocol = Protocol.from_config(config["protocol"])
    check_range("seed", config["seed"], 0, 2**32 - 1, integer=True)
    if data["pause"] is not None:
        check_range("data.pause", data["pause"], 0)
    if data["test_files"] and not protocol.uses_test_files:
        raise StacnnError(
            f"protocol={protocol.name} makes its own test sets, so it cannot use data.test_files. "
            "List all recordings in data.files, or use protocol=holdout."
        )
    init = None
    if config["init"] is not None:
        # The class that the user has just named is one that they trust.
        own_class = not config["model"]["_target_"].startswith("stacnn.models.")
        init = stored.read(Path(config["init"]).expanduser(), trust_code=own_class)

    recordings, notes = load_recordings(data)
    epochs, summary = make_epochs(recordings, settings, data["cache"])
    plan = RunPlan(config, recipe, protocol, epochs, summary, init, notes + summary.notes)
    everyone = _cohort(plan, epochs)
    if protocol.scheme == "eog_control":
        eyes = replace(settings, modality="eog", ica=False)
        eog = make_epochs(recordings, eyes, data["cache"])[0]
        everyone = replace(everyone, eog=_cohort(plan, eog))
        table = deflection_table(recordings, load_eog_calibrations(data, recordings))
        plan.tables |= {} if table is None else {"eog_deflection": table}
    has_both_parts = pd.concat([r.events["part"] == "test" for r in recordings]).nunique() == 2
    del recordings
    plan.folds = _plan(plan, everyone, has_both_parts or bool(data["test_files"]))
    _check_model(plan)
    plan.notes += _remarks(plan)
    return plan


def _plan(
    plan: RunPlan, everyone: Cohort, has_both_parts: bool
) -> dict[str, tuple[Cohort, list[Fold]]]:
    try:
        parts = set(everyone.column("part") == "test")
        # The holdout would otherwise divide what is left, and test on something else.
        if has_both_parts and plan.protocol.uses_test_files and len(parts) == 1:
            raise StacnnError(
                f"No epoch is left to {'train' if parts.pop() else 'test'} on. Check data.files, "
                "data.test_files and data.subject."
            )
        return plan.protocol.plan(everyone)
    except StacnnError as error:
        if len(dropped := plan.summary.dropped) < 0.1 * len(plan.epochs):
            raise
        raise StacnnError(f"{error} Many epochs were dropped: {count_reasons(dropped)}.") from error


def _cohort(plan: RunPlan, epochs: EpochSet) -> Cohort:
    seed = plan.config["seed"]

    def rate(rows: np.ndarray) -> np.ndarray:
        check_trainable(epochs, rows, rows, "The other subjects' data")
        context, train = FitContext.of(plan.config).unlogged(), epochs[rows]
        fit = fit_pipeline(train, plan.config["model"], plan.recipe, context)
        return rate_selections(fit.pipeline, train)

    return Cohort(epochs, np.arange(len(epochs)), seed, rate)


def _check_model(plan: RunPlan) -> None:
    epochs = plan.epochs
    pipeline = Pipeline(plan.config["model"], epochs.channels, epochs.settings)
    for subject, (_, folds) in plan.folds.items():
        if not len(folds[0].train):
            fit_pipeline(epochs[:0], plan.config["model"], plan.recipe, FitContext())
        if plan.init is None or (source := plan.start_for(subject, 1)) is None:
            continue
        start_from(source, pipeline)
        for fold in folds:
            if plan.init.share_seen(fold.epochs.column("digest")[fold.test]) > 0.01:
                raise StacnnError(
                    f"The decoder given as init= was trained on test epochs of fold {fold.name}, "
                    "which would flatter the result. Start from one that has not seen them."
                )


def _remarks(plan: RunPlan) -> list[str]:
    notes, table = [], plan.epochs.table
    folds = [fold for _, planned in plan.folds.values() for fold in planned]
    if purged := max(fold.purged for fold in folds):
        most = "Up to " if len(folds) > 1 else ""
        notes.append(
            f"{most}{purged} training epochs shared signal with the test and were left out."
        )
    if (subjects := table["subject"].nunique()) > 1 and "" in plan.folds:
        notes.append(f"Models are trained on subjects pooled ({subjects} in all).")
    if plan.epochs.untimed and plan.epochs.decodable.any():
        notes.append("The stored epochs do not say when they were recorded, so there is no ITR.")
    if plan.recipe.shuffle_labels:
        notes.append("The training labels were shuffled: this is a control and must be at chance.")
    if plan.init is not None and plan.init.simulated:
        notes.append("The network started from a decoder that was trained on simulated data.")
    return notes

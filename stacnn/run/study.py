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
from stacnn.decoder import stored
from stacnn.errors import StacnnError, check_range
from stacnn.evaluation.eye_movement import deflection_table
from stacnn.evaluation.protocols import Protocol
from stacnn.evaluation.protocols.fold import Cohort, Fold, check_trainable
from stacnn.evaluation.ranking import rate_selections
from stacnn.evaluation.symbols import measure_pause
from stacnn.options import from_config
from stacnn.training.context import FitContext
from stacnn.training.engine import make_trainer
from stacnn.training.fit import fit_pipeline
from stacnn.training.pipeline import Pipeline
from stacnn.training.recipe import Recipe
from stacnn.training.transfer import start_from


@dataclass
class Study:
    config: dict[str, Any]
    recipe: Recipe
    protocol: Protocol
    epochs: EpochSet
    summary: ReadSummary
    init: stored.Contents | None
    notes: list[str]
    plans: dict[str, tuple[Cohort, list[Fold]]] = field(default_factory=dict)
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


def prepare_study(config: dict[str, Any]) -> Study:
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
    make_trainer(config["trainer"], [])
    init = None
    if config["init"] is not None:
        # The class that the user has just named is one that they trust.
        own_class = not config["model"]["_target_"].startswith("stacnn.models.")
        init = stored.read(Path(config["init"]).expanduser(), trust_code=own_class)

    recordings, notes = load_recordings(data)
    epochs, summary = make_epochs(recordings, settings, data["cache"])
    study = Study(config, recipe, protocol, epochs, summary, init, notes + summary.notes)
    everyone = _cohort(study, epochs)
    if protocol.scheme == "eog_control":
        eyes = replace(settings, modality="eog", ica=False)
        eog = make_epochs(recordings, eyes, data["cache"])[0]
        everyone = replace(everyone, eog=_cohort(study, eog))
        table = deflection_table(recordings, load_eog_calibrations(data, recordings))
        study.tables |= {} if table is None else {"eog_deflection": table}
    has_both_parts = pd.concat([r.events["part"] == "test" for r in recordings]).nunique() == 2
    del recordings
    study.plans = _plan(study, everyone, has_both_parts or bool(data["test_files"]))
    _check_model(study)
    study.notes += _remarks(study)
    return study


def _plan(
    study: Study, everyone: Cohort, has_both_parts: bool
) -> dict[str, tuple[Cohort, list[Fold]]]:
    try:
        parts = set(everyone.column("part") == "test")
        # The holdout would otherwise divide what is left, and test on something else.
        if has_both_parts and study.protocol.uses_test_files and len(parts) == 1:
            raise StacnnError(
                f"No epoch is left to {'train' if parts.pop() else 'test'} on. Check data.files, "
                "data.test_files and data.subject."
            )
        return study.protocol.plan(everyone)
    except StacnnError as error:
        if len(dropped := study.summary.dropped) < 0.1 * len(study.epochs):
            raise
        raise StacnnError(f"{error} Many epochs were dropped: {count_reasons(dropped)}.") from error


def _cohort(study: Study, epochs: EpochSet) -> Cohort:
    seed = study.config["seed"]

    def rate(rows: np.ndarray) -> np.ndarray:
        check_trainable(epochs, rows, rows, "The other subjects' data")
        context, train = FitContext(seed, study.config["trainer"]), epochs[rows]
        fit = fit_pipeline(train, study.config["model"], study.recipe, context)
        return rate_selections(fit.pipeline, train)

    return Cohort(epochs, np.arange(len(epochs)), seed, rate)


def _check_model(study: Study) -> None:
    epochs = study.epochs
    pipeline = Pipeline(study.config["model"], epochs.channels, epochs.settings)
    for subject, (_, folds) in study.plans.items():
        if not len(folds[0].train):
            fit_pipeline(epochs[:0], study.config["model"], study.recipe, FitContext())
        if study.init is None or (source := study.start_for(subject, 1)) is None:
            continue
        start_from(source, pipeline)
        for fold in folds:
            if study.init.share_seen(fold.epochs.column("digest")[fold.test]) > 0.01:
                raise StacnnError(
                    f"The decoder given as init= was trained on test epochs of fold {fold.name}, "
                    "which would flatter the result. Start from one that has not seen them."
                )


def _remarks(study: Study) -> list[str]:
    notes, table = [], study.epochs.table
    folds = [fold for _, planned in study.plans.values() for fold in planned]
    if purged := max(fold.purged for fold in folds):
        most = "Up to " if len(folds) > 1 else ""
        notes.append(
            f"{most}{purged} training epochs shared signal with the test and were left out."
        )
    if (subjects := table["subject"].nunique()) > 1 and "" in study.plans:
        notes.append(f"Models are trained on subjects pooled ({subjects} in all).")
    if study.epochs.untimed and study.epochs.decodable.any():
        notes.append("The stored epochs do not say when they were recorded, so there is no ITR.")
    if study.recipe.shuffle_labels:
        notes.append("The training labels were shuffled: this is a control and must be at chance.")
    if study.init is not None and study.init.simulated:
        notes.append("The network started from a decoder that was trained on simulated data.")
    return notes

"""Everything about a run that is settled, and checked, before any training."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stacnn.common.errors import StacnnError, check_keys, check_range
from stacnn.common.options import check_flag, from_config
from stacnn.data.epochs import EpochSet, ReadSummary, count_reasons
from stacnn.data.load import make_epochs, read_settings
from stacnn.data.sources import load_eog_calibrations, load_recordings
from stacnn.data.splits import check_trainable
from stacnn.data.streamed import as_streamed
from stacnn.decision.language import Prior, as_prior, next_symbol
from stacnn.decoder import stored
from stacnn.evaluation.eye_movement import deflection_table
from stacnn.evaluation.protocols import Protocol
from stacnn.evaluation.protocols.fold import Cohort, Fold
from stacnn.evaluation.ranking import rate_selections
from stacnn.evaluation.symbols import measure_pause
from stacnn.models.abilities import StartsUntrained
from stacnn.pipeline import Pipeline
from stacnn.pipeline.transfer import ready_to_adapt, start_from, take_over
from stacnn.readers import ReadOptions
from stacnn.training.context import FitContext
from stacnn.training.fit import fit_pipeline
from stacnn.training.recipe import Recipe

_SIMULATED = "simulated "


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
    adapt: bool = False
    language: Prior | None = None

    @property
    def replays(self) -> bool:
        return self.protocol.scheme == "replay"

    @property
    def language_name(self) -> str | None:
        return self.language and str(getattr(self.language, "name", "the user's own"))

    @property
    def pause(self) -> float:
        stated = self.config["data"]["pause"]
        return measure_pause(self.epochs) if stated is None else float(stated)

    @property
    def fingerprint(self) -> str:
        """Names the signal and the labels, so that a run never resumes on other data.

        A simulated signal follows from the config, and its last bits differ between processors.
        """
        if self.epochs.simulated:
            return _SIMULATED + self._hash("label", "code")
        return self._hash("digest", "onset", "label", "code")

    def has_data(self, fingerprint: str) -> bool:
        """Tell whether a run with these settings and that stored fingerprint had the same data."""
        if self.epochs.simulated and not fingerprint.startswith(_SIMULATED):
            # The first release hashed a simulated signal too. With `prefer` it may have been real.
            data = self.config["data"]
            always = data["source"] == "simulated" and not data.get("prefer")
            return always or fingerprint == self._hash("digest", "onset", "label", "code")
        return fingerprint == self.fingerprint

    def _hash(self, *columns: str) -> str:
        table = self.epochs.table[list(columns)]
        return hashlib.sha256(table.to_numpy(dtype=float).tobytes()).hexdigest()

    def contents(
        self,
        rows: np.ndarray,
        pipelines: dict[str, dict[int, Pipeline]],
        learned: np.ndarray | None = None,
    ) -> stored.Contents:
        """Return the decoder of those pipelines; see `Contents.of`."""
        return stored.Contents.of(
            self.epochs,
            rows,
            pipelines,
            self.init,
            learned,
            reading=ReadOptions.from_config(self.config["data"]),
            recorded_sfreq=self.summary.sources["sfreq"][self.epochs.column("recording")[rows[0]]],
            stop_threshold=self.protocol.stop_threshold,
        )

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
    adapt, language = _read_decision(config.get("decision") or {}, protocol)
    if protocol.scheme == "replay" and settings.align:
        raise StacnnError(
            "data.align=true uses each whole recording, which a replay may not see. Leave it out: "
            "decision.adapt=true aligns by the signal so far."
        )
    init = None
    if config["init"] is not None:
        # The class that the user has just named is one that they trust.
        own_class = not config["model"]["_target_"].startswith("stacnn.models.")
        init = stored.read(Path(config["init"]).expanduser(), trust_code=own_class)

    recordings, notes = load_recordings(data)
    epochs, summary = make_epochs(recordings, settings, data["cache"])
    if (interval := data.get("interval")) is not None:
        epochs = replace(epochs, interval=float(interval))
    if protocol.scheme == "replay":
        epochs, summary = as_streamed(epochs, summary, recordings)
    plan = RunPlan(config, recipe, protocol, epochs, summary, init, notes + summary.notes)
    plan.adapt, plan.language = adapt, language
    _check_language(plan)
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


def _read_decision(config: dict[str, Any], protocol: Protocol) -> tuple[bool, Prior | None]:
    check_keys(config, ("adapt", "language"), "decision")
    check_flag("decision.adapt", adapt := config.get("adapt", False))
    if adapt and protocol.scheme != "replay":
        raise StacnnError(
            f"decision.adapt learns from selections as they come, which protocol={protocol.name} "
            "does not play. Use protocol=replay."
        )
    return adapt, as_prior(config.get("language"))


def _check_language(plan: RunPlan) -> None:
    if plan.language is None:
        return
    if not plan.epochs.decodable.any():
        raise StacnnError(
            "decision.language needs symbols, and these recordings have only labels. Describe the "
            "speller with data.layout or data.codes, or leave the language out."
        )
    for symbols in {book.symbols for book in plan.epochs.codebooks if book}:
        next_symbol(plan.language, (), symbols)


def _plan(
    plan: RunPlan, everyone: Cohort, has_both_parts: bool
) -> dict[str, tuple[Cohort, list[Fold]]]:
    try:
        parts = set(everyone.column("part") == "test")
        stated = plan.protocol.options.get("calibration") is not None
        divides = plan.protocol.uses_test_files and not stated
        # The holdout would otherwise divide what is left, and test on something else.
        if has_both_parts and divides and len(parts) == 1:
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
    starts_untrained = isinstance(pipeline.model, StartsUntrained)
    for subject, (_, folds) in plan.folds.items():
        untrained = not len(folds[0].train)
        if plan.init is None or (source := plan.start_for(subject, 1)) is None:
            if untrained and plan.replays and (plan.adapt or not starts_untrained):
                raise StacnnError(
                    "protocol.calibration=0 needs a decoder of other people or days to start from. "
                    "Give one as init=, or calibrate on a selection or more."
                )
            if untrained:
                fit_pipeline(epochs[:0], plan.config["model"], plan.recipe, FitContext())
            continue
        start_from(source, pipeline)
        if untrained:
            taken = take_over(source, pipeline, subject or None)[0]
            if plan.adapt:
                ready_to_adapt(taken)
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
    if plan.epochs.untimed and plan.epochs.decodable.any() and plan.epochs.interval is None:
        notes.append(
            "The stored epochs do not say when they were recorded, so there is no ITR. For one, "
            "give the seconds between stimuli as data.interval."
        )
    if plan.epochs.interval and not (plan.epochs.untimed or plan.epochs.simulated):
        notes.append("data.interval has no effect: the recordings have times of their own.")
    if plan.recipe.shuffle_labels and (plan.init or plan.adapt):
        notes.append("The training labels were shuffled, but init= and adaptation still teach.")
    elif plan.recipe.shuffle_labels:
        notes.append("The training labels were shuffled: this is a control and must be at chance.")
    if plan.init is not None and plan.init.simulated:
        notes.append("The model started from a decoder that was trained on simulated data.")
    return notes

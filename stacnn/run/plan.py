"""Everything about a run that is settled, and checked, before any training."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stacnn.data.datamodule import ERPDataModule
from stacnn.data.epochs import EpochSet, ReadSummary, count_reasons
from stacnn.data.load import Loaded, make_epochs
from stacnn.data.shelf import WithSignals
from stacnn.data.sources import load_eog_calibrations
from stacnn.data.splits import Fold, check_trainable
from stacnn.data.streamed import as_streamed
from stacnn.decoder import stored
from stacnn.decoder.language_model import run_prior, stored_names
from stacnn.evaluation.eye_movement import deflection_table
from stacnn.evaluation.protocols import check_protocol, plan_folds
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.settings import Protocol
from stacnn.evaluation.ranking import rate_selections
from stacnn.models.abilities import StartsUntrained
from stacnn.run.spec import RunSpec
from stacnn.spelling.fitting import check_starts_untrained, fit_pipeline
from stacnn.spelling.language import Prior, next_symbol
from stacnn.spelling.learner import check_can_start
from stacnn.spelling.pipeline import SpellingPipeline, check_can_rest
from stacnn.spelling.symbols import measure_pause
from stacnn.spelling.transfer import (
    check_can_inherit,
    knowing_nothing,
    ready_to_adapt,
    take_over,
)
from stacnn.training.context import FitContext
from stacnn.training.fine_tuning import shaped_like, start_from
from stacnn.training.freezing import frozen_layers
from stacnn.training.recipe import Recipe
from stacnn.utils.building import instantiate, targets_in
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list


@dataclass
class RunPlan:
    spec: RunSpec
    data: ERPDataModule
    epochs: EpochSet
    summary: ReadSummary
    fingerprint: str  # of the epochs as they were read
    init: stored.Contents | None
    language: Prior | None
    notes: list[str]
    folds: dict[str, tuple[Cohort, list[Fold]]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    reading_bytes: float = 0.0  # the most memory that the recordings took

    @property
    def recipe(self) -> Recipe:
        return self.spec.training

    @property
    def protocol(self) -> Protocol:
        return self.spec.protocol

    @property
    def adapt(self) -> bool:
        return self.spec.decision.adapt or self.starts_from_nothing

    @cached_property
    def starts_from_nothing(self) -> bool:
        """Whether each person is learned from their own unlabelled selections alone."""
        if not self.replays or self.protocol.calibration != 0 or self.init is not None:
            return False
        return self.spec.decision.adapt or not isinstance(self.sample.model, StartsUntrained)

    @property
    def replays(self) -> bool:
        return self.protocol.scheme == "replay"

    @property
    def language_name(self) -> str | None:
        return self.language and str(getattr(self.language, "name", "the user's own"))

    @property
    def pause(self) -> float:
        stated = self.data.spec.pause
        return measure_pause(self.epochs) if stated is None else float(stated)

    @cached_property
    def sample(self) -> SpellingPipeline:
        """An unfitted pipeline for the checks to look at. The first fit then takes it."""
        return SpellingPipeline.unfitted(self.spec.model, self.epochs, self.spec.seed)

    def pipeline_for(
        self, epochs: EpochSet, seed: int, keep: list[int] | None = None
    ) -> SpellingPipeline:
        """Return an unfitted pipeline for some of these epochs, which no other fit has."""
        is_alike = epochs.channels is self.epochs.channels and seed == self.spec.seed
        if is_alike and keep is None and "sample" in vars(self):
            return vars(self).pop("sample")
        return SpellingPipeline.unfitted(self.spec.model, epochs, seed, keep)

    def context(self, folder: Path | None = None) -> FitContext:
        """Return the surroundings of this run's fits. Without a folder, nothing is logged."""
        context = FitContext(self.spec.seed, self.spec.lightning, simulated=self.epochs.simulated)
        return replace(context, folder=folder) if folder else context.without_logs()

    def contents(
        self,
        rows: np.ndarray,
        pipelines: dict[str, dict[int, SpellingPipeline]],
        learned: np.ndarray | None = None,
    ) -> stored.Contents:
        """Return what a decoder of those pipelines holds; see `Contents.of`."""
        return stored.Contents.of(
            self.epochs,
            rows,
            pipelines,
            self.init,
            learned,
            reading=self.data.spec.source.reading,
            recorded_sfreq=self.summary.sources["sfreq"][self.epochs.column("recording")[rows[0]]],
            stop_threshold=self.protocol.stop_threshold,
            **stored_names(self.spec.decision),
        )

    def start_for(self, subject: str, stage: int) -> SpellingPipeline | None:
        if self.init is None:
            return None
        by_subject = self.init.pipelines
        if (stages := by_subject.get("", by_subject.get(subject))) is None:
            raise StacnnError(
                f"init= holds a model for each of the subjects {', '.join(by_subject)}. Give one "
                "that was trained with protocol.subjects=pooled."
            )
        return stages.get(stage, stages[min(stages)])


def plan_run(spec: RunSpec) -> RunPlan:
    """Read and preprocess, plan the folds, and check that the model can be fitted to them."""
    protocol = spec.protocol
    check_protocol(protocol)
    language = run_prior(spec.decision)
    init = None
    if spec.init is not None:
        # The user trusts the classes that they have just named, and no others.
        init = stored.read(spec.init, trusted=list(targets_in(spec.model.stored)))
        spec = with_init_network(spec, init)

    data = make_datamodule(spec)
    loaded = data.load()
    fingerprint, recordings = loaded.epochs.fingerprint, loaded.recordings
    if protocol.scheme == "replay":
        streamed, summary = as_streamed(loaded.epochs, loaded.summary, recordings, data.spec.cache)
        loaded = replace(loaded, epochs=streamed, summary=summary)
    notes = list(loaded.summary.notes)
    plan = RunPlan(spec, data, loaded.epochs, loaded.summary, fingerprint, init, language, notes)
    _check_decision(plan)
    everyone = _cohort(plan, plan.epochs)
    if protocol.scheme == "eog_control":
        eyes = replace(data.spec.preprocessing, modality="eog", ica=False)
        eog = make_epochs(recordings, eyes, data.spec.cache)[0]
        everyone = replace(everyone, eog=_cohort(plan, eog))
        calibrations = load_eog_calibrations(data.spec.source, recordings)
        table = deflection_table([*WithSignals(recordings)], calibrations)
        plan.tables |= {} if table is None else {"eog_deflection": table}
    recordings.clear()  # the continuous signal is by far the largest thing in memory
    plan.reading_bytes = loaded.reading_bytes
    plan.folds = _plan_folds(protocol, loaded, everyone)
    _check_model(plan)
    plan.notes += _remarks(plan)
    return plan


def make_datamodule(spec: RunSpec) -> ERPDataModule:
    """Instantiate the `data` config, with the recipe's way of drawing batches."""
    options = spec.training.data_options | {"seed": spec.seed} | spec.signals
    data = instantiate(spec.data, "data", **options)
    if not isinstance(data, ERPDataModule):
        raise StacnnError("data._target_ must name stacnn.ERPDataModule, or a subclass of it.")
    return data


def with_init_network(spec: RunSpec, init: stored.Contents | None) -> RunSpec:
    """Give a network the sizes and options of the one in `init`, except those that the user set."""
    if init is None:
        return spec
    source = next(one for stages in init.pipelines.values() for one in stages.values())
    if not source.is_network:
        return spec
    model = shaped_like(spec.model, source.config, spec.stated)
    record = replace(spec.record, values=spec.record.values | {"model": model.stored})
    return replace(spec, model=model, record=record)


def _check_decision(plan: RunPlan) -> None:
    if plan.spec.decision.rest and not plan.epochs.decodable.any():
        raise StacnnError(
            "decision.rest needs symbols, and these recordings have only labels. Describe the "
            "speller with data.layout or data.codes, or leave it out."
        )
    if plan.language is None:
        return
    if not plan.epochs.decodable.any():
        raise StacnnError(
            "decision.language needs symbols, as do language_model and earlier_texts, and these "
            "recordings have only labels. Describe the speller with data.layout or data.codes, or "
            "leave the language out."
        )
    for symbols in {book.symbols for book in plan.epochs.codebooks if book}:
        next_symbol(plan.language, (), symbols)


def _plan_folds(
    protocol: Protocol, loaded: Loaded, everyone: Cohort
) -> dict[str, tuple[Cohort, list[Fold]]]:
    try:
        if protocol.uses_test_files and protocol.calibration is None:
            loaded.check_both_parts()
        return plan_folds(protocol, everyone)
    except StacnnError as error:
        if len(dropped := loaded.summary.dropped) < 0.1 * len(loaded.epochs):
            raise
        raise StacnnError(f"{error} Many epochs were dropped: {count_reasons(dropped)}.") from error


def _cohort(plan: RunPlan, epochs: EpochSet) -> Cohort:
    def rate(rows: np.ndarray) -> np.ndarray:
        check_trainable(epochs, rows, rows, "The other subjects' data")
        train = epochs[rows]
        data = plan.data.for_fold(Fold.of_all(train))
        # DDP's processes start after the planning.
        context = replace(plan.context(), lightning=plan.context().lightning.on_one_device())
        fit = fit_pipeline(plan.spec.model, data, plan.recipe, context, responses=False)
        return rate_selections(fit.pipeline, train)

    return Cohort(epochs, np.arange(len(epochs)), plan.spec.seed, rate)


def _check_model(plan: RunPlan) -> None:
    # Trying a start changes the pipeline, and the sample must stay as it was built.
    pipeline = plan.sample if plan.init is None else copy.deepcopy(plan.sample)
    if plan.starts_from_nothing:
        _check_start(plan)
        return
    for subject, (_, folds) in plan.folds.items():
        untrained = not len(folds[0].train)
        if plan.init is None or (source := plan.start_for(subject, 1)) is None:
            if untrained:
                check_starts_untrained(pipeline)
            if untrained and plan.spec.decision.rest:
                check_can_rest([pipeline])
            continue
        check_can_inherit(source, pipeline)
        start_from(source, pipeline)
        if pipeline.is_network:
            frozen_layers(pipeline.model, as_list(plan.recipe.freeze))
        if untrained:
            taken = take_over(source, pipeline, subject or None)[0]
            if plan.adapt:
                ready_to_adapt(taken)
            if plan.spec.decision.rest:
                check_can_rest([taken])
        for fold in folds:
            if plan.init.share_seen(fold.epochs.column("digest")[fold.test]) > 0.01:
                raise StacnnError(
                    f"The decoder given as init= was trained on test epochs of fold {fold.name}, "
                    "which would flatter the result. Start from one that has not seen them."
                )


def _check_start(plan: RunPlan) -> None:
    knowing_nothing(plan.sample)
    for codebook in filter(None, plan.epochs.codebooks):
        check_can_start(codebook, len(np.unique(plan.epochs.column("stage"))))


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
    if plan.starts_from_nothing:
        notes.append(
            "With no calibration and no init=, a linear discriminant learns each person from their "
            f"own selections. Of model={plan.spec.model.name} only the preprocessing is used."
        )
    if plan.epochs.untimed - {*plan.epochs.intervals} and plan.epochs.decodable.any():
        notes.append(
            "The stored epochs do not say when they were recorded, so there is no ITR. For one, "
            "give the seconds between stimuli as data.interval."
        )
    if plan.epochs.intervals and not (plan.epochs.untimed or table["continuous"].all()):
        notes.append("data.interval has no effect: the recordings have times of their own.")
    if plan.recipe.shuffle_labels and (plan.init or plan.adapt):
        notes.append("The training labels were shuffled, but init= and adaptation still teach.")
    elif plan.recipe.shuffle_labels:
        notes.append("The training labels were shuffled: this is a control and must be at chance.")
    if "<" in (target := plan.spec.model.stored["_target_"]):
        notes.append(
            f"{target} cannot be imported by name, so another program cannot open decoder.pt. "
            "Define it at the top level of a module."
        )
    if plan.init is not None and plan.init.simulated:
        notes.append("The model started from a decoder that was trained on simulated data.")
    return notes

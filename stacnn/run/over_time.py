"""protocol=over_time: decoding each latency on a run's folds, and testing it against chance."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.stats import rankdata
from torch import nn

from stacnn.data.epochs import EpochSet
from stacnn.data.fitdata import FitData
from stacnn.data.rebalancing import shuffle_labels
from stacnn.evaluation import clusters
from stacnn.evaluation.clusters import ClusterTest
from stacnn.evaluation.over_time import TimeCourse, Windows, generalize, slide
from stacnn.io.recording import UNKNOWN
from stacnn.layers.scores import auc_of_ranks, mean_auc
from stacnn.models.base import Model
from stacnn.models.build import build_model
from stacnn.preprocessing.smearing import RESPONSE_SECONDS, VISIBLE_SHARE, onset_shift
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan
from stacnn.training.pipeline import Pipeline
from stacnn.utils.errors import StacnnError

_WAVE_SECONDS = 0.1
_FEWEST_PERMUTATIONS = 19  # for a p-value of 0.05


def check_over_time(plan: RunPlan) -> list[str]:
    """Refuse what cannot be decoded over time, before any training. Return notes."""
    windows, spec = windows_of(plan), plan.spec
    if plan.sample.is_network:
        latencies = len(windows.centres(plan.epochs.settings.times))
        folds = sum(len(own) for _, own in plan.folds.values())
        raise StacnnError(
            f"protocol=over_time fits a model for each latency and fold. For the network "
            f"{spec.model.name} that would cost {latencies} x {folds} = {latencies * folds:,} "
            f"trainings, up to {latencies} times as long as protocol=kfold. Use a model that is "
            "fitted in one step, such as model=shrinkage_lda, which takes seconds. To see which "
            "times a network needs, look at its attention and blanking curves."
        )
    if spec.init is not None or spec.search is not None:
        raise StacnnError(
            "protocol=over_time fits the same model afresh at each latency, so it takes neither "
            "init= nor a search. Leave that out."
        )
    window_model(plan, windows, plan.sample)
    notes = [_smear_note(plan, windows)]
    if (plan.protocol.refit_permutations or plan.protocol.permutations) < _FEWEST_PERMUTATIONS:
        notes.append(f"A significant cluster needs {_FEWEST_PERMUTATIONS} permutations or more.")
    return notes


def windows_of(plan: RunPlan) -> Windows:
    """Turn protocol.window and protocol.step into samples."""
    settings, options = plan.epochs.settings, plan.protocol.options
    parts = [part for part in plan.sample.model.modules() if isinstance(part, Model)]
    fewest = max((part.fewest_times for part in parts), default=1)
    if (window := options["window"]) is None:
        width = max(fewest, round(_WAVE_SECONDS * settings.sfreq)) if fewest > 1 else 1
    else:
        width = max(1, round(window * settings.sfreq))
    if not fewest <= width <= settings.n_times:
        raise StacnnError(
            f"protocol.window is {width} samples at {settings.sfreq:g} Hz. {plan.spec.model.name} "
            f"needs at least {fewest}, and an epoch has {settings.n_times}. Set it to between "
            f"{fewest / settings.sfreq:.3g} and {settings.n_times / settings.sfreq:.3g} seconds."
        )
    step = width // 2 if options["step"] is None else round(options["step"] * settings.sfreq)
    return Windows(width, max(1, step))


def window_model(plan: RunPlan, windows: Windows, pipeline: Pipeline) -> nn.Module:
    """Build the model for one window. It serves every latency, so it is told the middle one."""
    settings, names = plan.epochs.settings, pipeline.front.ch_names
    return build_model(
        plan.spec.model.blueprint,
        n_channels=len(names),
        n_times=windows.width,
        sfreq=settings.sfreq,
        tmin=float(settings.times[(settings.n_times - windows.width) // 2]),
        ch_names=names,
        n_classes=plan.epochs.n_classes,
    )


def _smear(plan: RunPlan, windows: Windows) -> float:
    settings = plan.epochs.settings
    by_filter = max(onset_shift(settings, rate) for rate in {*plan.summary.sources["sfreq"]})
    return by_filter + (windows.width - 1) / 2 / settings.sfreq


def _smear_note(plan: RunPlan, windows: Windows) -> str:
    settings, ms = plan.epochs.settings, round(1000 * _smear(plan, windows))
    cause = "filter and the window" if windows.width > 1 else "filter"
    shift = f"{ms} ms before" if ms >= 0 else f"{-ms} ms after"
    note = (
        f"Onsets are smeared by the {cause}: an abrupt response of {1000 * RESPONSE_SECONDS:.0f} "
        f"ms shows, with {VISIBLE_SHARE:.0%} of its size, from {shift} it begins."
        if ms
        else "The filter shows no response before it begins (a smear of 0 ms)."
    )
    if not settings.causal and (settings.l_freq or settings.h_freq):
        note += " The filter is zero-phase; with data.causal=true it adds nothing before the onset."
    if settings.l_freq and not settings.causal:
        note += " A lower data.l_freq smears less."
    if not plan.epochs.table["continuous"].all():
        note += " Whatever filtered the stored epochs adds to this."
    return note


@dataclass
class _Curves:
    """The AUC over time of some test epochs, and that of permuted labels, summed over folds."""

    auc: np.ndarray | float = 0.0
    null: np.ndarray | float = 0.0
    count: int = 0
    # For each fold, the share of its training epochs that this curve tests in other folds.
    reused: list[float] = field(default_factory=list)

    def add(self, auc: np.ndarray, null: np.ndarray, reused: float) -> None:
        if not np.isnan(auc).any():
            self.auc, self.null, self.count = self.auc + auc, self.null + null, self.count + 1
            self.reused.append(reused)

    @property
    def mean(self) -> np.ndarray:
        return np.divide(self.auc, self.count)

    def test(self, refitted: bool) -> ClusterTest:
        null = np.divide(self.null, self.count)
        return clusters.against_null(self.mean, null if refitted else _widen(null, self.reused))


def _widen(null: np.ndarray, reused: list[float]) -> np.ndarray:
    """Make up for permuting only test labels, which takes the folds to be independent.

    They are not: a chance likeness of two epochs counts once when the first is tested and the
    second trained on, and again the other way round. That doubles the variance of their mean.
    """
    return 0.5 + (null - 0.5) * np.sqrt(1 + np.mean(reused))


def decode_over_time(plan: RunPlan, outcomes: list[Outcome]) -> TimeCourse:
    """Decode each latency on these outcomes' folds, with the scaling that they have fitted."""
    epochs, protocol, windows = plan.epochs, plan.protocol, windows_of(plan)
    random, subjects = np.random.default_rng(plan.spec.seed), epochs.column("subject")
    # Within each test, so that every fold keeps its number of epochs in each class.
    relabellings = np.tile(epochs.y, (protocol.refit_permutations, 1))
    for _, _, test in _parts(outcomes):
        relabellings[:, test] = _permuted(epochs[test], len(relabellings), random)
    refits = len(relabellings) > 0
    everyone, by_subject, matrices = _Curves(), dict[str, _Curves](), []
    for pipeline, train, test in _parts(outcomes):
        model, X = window_model(plan, windows, pipeline), pipeline.front.transform(epochs[test].X)
        own = shuffle_labels(epochs[train], random) if plan.recipe.shuffle_labels else epochs[train]
        data, y = pipeline.fit_data(own), epochs.y[test]
        matrix, evidence = generalize(model, windows, data, X, y)
        matrices.append(matrix)

        names = list(dict.fromkeys(subjects[test]))
        groups = [np.ones(len(test), dtype=bool), *(subjects[test] == name for name in names)]
        if refits:
            labels = [(one[train], one[test]) for one in relabellings]
            nulls = _refitted(model, windows, data, X, labels, groups)
        else:
            permuted = _permuted(epochs[test], protocol.permutations, random)
            nulls = [auc_of_ranks(rankdata(evidence[g], axis=0), permuted[:, g]) for g in groups]
        everyone.add(matrix.diagonal(), nulls[0], 1.0)
        for name, rows, null in zip(names, groups[1:], nulls[1:], strict=True):
            auc, reused = mean_auc(evidence[rows], y[rows]), (subjects[train] == name).mean()
            by_subject.setdefault(name, _Curves()).add(auc, null, reused)
    if not everyone.count:
        raise StacnnError(
            "No fold's test has two classes, so there is no AUC over time. The classes may have "
            "been recorded one after the other: lower protocol.folds, or set protocol.group."
        )

    by_subject = {name: curves for name, curves in by_subject.items() if curves.count}
    times, generalization = windows.centres(epochs.settings.times), np.nanmean(matrices, axis=0)
    aucs = np.reshape([curves.mean for curves in by_subject.values()], (-1, len(times)))
    if len(by_subject) >= clusters.FEWEST_PEOPLE and protocol.permutations:
        # People who share models are as dependent as folds are; see `_widen`.
        widening = np.sqrt(2) if "" in plan.folds else 1.0
        kind = "people"
        found = clusters.over_people(aucs, protocol.permutations, plan.spec.seed, widening)
    else:
        kind = "labels" if refits or protocol.permutations else "nothing"
        found = everyone.test(refits)
    each = [curves.test(refits).significant for curves in by_subject.values()]
    return TimeCourse(
        times=times,
        generalization=generalization,
        auc=generalization.diagonal().copy(),
        significant=found.significant,
        p_values=found.p_values,
        chance=found.bound,
        test=kind,
        subjects=np.array(list(by_subject), dtype=str),
        auc_by_subject=aucs,
        significant_by_subject=np.array(each, dtype=bool).reshape(aucs.shape),
        window=windows.width / epochs.settings.sfreq,
        smear=_smear(plan, windows),
    )


def _parts(outcomes: list[Outcome]) -> Iterator[tuple[Pipeline, np.ndarray, np.ndarray]]:
    """Yield the pipeline, training rows and labelled test rows of each fold and stage."""
    for outcome in (outcome for outcome in outcomes if outcome.fold.is_main):
        fold = outcome.fold
        stages, labelled = fold.epochs.column("stage"), fold.epochs.y != UNKNOWN
        for stage, pipeline in outcome.pipelines.items():
            own = (stages == stage) & labelled
            if own[fold.test].any():
                yield pipeline, fold.train[own[fold.train]], fold.test[own[fold.test]]


def _permuted(epochs: EpochSet, count: int, random: np.random.Generator) -> np.ndarray:
    """Return labels (count, epochs), each shuffled within recordings and subjects."""
    labels = np.tile(epochs.y, (count, 1))
    for rows in epochs.table.groupby(["recording", "subject"]).indices.values():
        labels[:, rows] = random.permuted(labels[:, rows], axis=1)
    return labels


def _refitted(
    model: nn.Module,
    windows: Windows,
    data: FitData,
    X: torch.Tensor,
    labels: list[tuple[np.ndarray, np.ndarray]],
    groups: list[np.ndarray],
) -> list[np.ndarray]:
    """Return each group's curves (permutations, times), given permuted training and test labels."""
    curves = []
    for trained, tested in labels:
        evidence = slide(model, windows, replace(data, y=torch.from_numpy(trained)), X)
        curves.append([mean_auc(evidence[rows], tested[rows]) for rows in groups])
    return list(np.swapaxes(curves, 0, 1))

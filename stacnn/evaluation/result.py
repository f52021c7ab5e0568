"""What a run found, in the form that reports are made from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stacnn.evaluation.over_time import TimeCourse

CHANCE_LEVEL = 0.01  # the p-value above which a map is marked
_BEYOND_LUCK = 0.75  # an AUC that a model reaches on held-out epochs only by having learned


@dataclass
class Blanking:
    """The AUC that is left when ever more times, or channels, are set to the training mean."""

    ranked_by: str  # "attention" or "activation"
    shares: np.ndarray  # (steps,), of the times or channels, from 0
    aucs: np.ndarray  # (2, steps): blanking from the highest rank down, and from the lowest up

    @property
    def confirms_ranking(self) -> bool:
        """Whether blanking from the top costs more, on average over the curve."""
        return bool(self.aucs[0].mean() < self.aucs[1].mean())


@dataclass
class Inspection:
    """What one fitted model looks at. Class axes hold `classes`, or non-targets, then targets."""

    name: str  # such as "stage 2" or "subject 8"; empty where a run has one model
    epochs: str  # which epochs were looked at: "test", "validation", "training" or "replayed"
    simulated: bool
    times: np.ndarray  # (times,), seconds
    ch_names: list[str]
    ch_types: list[str]  # eeg, mag, grad or eog
    positions: np.ndarray  # (channels, 3), metres; NaN where the recording gives none
    units: list[str]  # of `erps`, for each channel: µV, fT, fT/cm or a.u.
    erps: np.ndarray  # (classes, channels, times)
    counts: tuple[int, ...]  # epochs in each class
    significant: np.ndarray | None = None  # (channels, times): the ERPs differ, after FDR
    temporal: np.ndarray | None = None  # attention, (classes, maps, times)
    spatial: np.ndarray | None = None  # attention, (classes, maps, channels)
    saliency: np.ndarray | None = None  # mean |d score / d input|, (classes, channels, times)
    filters: np.ndarray | None = None  # (components, channels), on the scaled signal
    patterns: np.ndarray | None = None  # (components, channels), in `units`
    waves: np.ndarray | None = None  # (components, times)
    removed_patterns: np.ndarray | None = None  # what ICA took out, (components, channels)
    removed_reasons: list[str] = field(default_factory=list)
    # The covariance of signal and standardised score, (channels, times), in `units`. More than two
    # classes have a score each, which makes it (classes, channels, times).
    activation: np.ndarray | None = None
    auc: float | None = None  # of the scores that the activation pattern is made from
    p_value: float | None = None  # of that AUC; None on epochs that were seen, which prove nothing
    learned: bool = False  # attention was learned under a budget
    classes_alike: bool = False  # a test found no difference between the classes in training
    blanking: dict[str, Blanking] = field(default_factory=dict)  # for "times" and "channels"
    classes: list[str] = field(default_factory=list)  # under data.classes

    @property
    def is_seen(self) -> bool:
        """Whether the model was trained on these epochs, or has adapted to them."""
        return self.epochs in ("training", "replayed")

    @property
    def scores_at_chance(self) -> bool:
        """Whether the scores fail to separate the classes of epochs that were held out."""
        return self.p_value is not None and self.p_value > CHANCE_LEVEL

    @property
    def trained_on_chance(self) -> bool:
        """Whether the training epochs had no class difference for attention to find.

        A filter fitted to noise can meet a real response by luck, so a held-out AUC a little above
        0.5 does not refute this.
        """
        return self.classes_alike and (self.is_seen or (self.auc or 0) < _BEYOND_LUCK)

    @property
    def at_chance(self) -> bool:
        """Whether the maps must not be read as a response."""
        return self.scores_at_chance or self.trained_on_chance


@dataclass
class RunResult:
    """`metrics` is the content of metrics.json, which docs/reports.md describes."""

    metrics: dict[str, Any]
    # A row per test epoch: the event table, with file, fold, score and probability.
    predictions: pd.DataFrame
    # A row per test selection: file, selection, target ("" if unknown), decoded, confidence,
    # subject, fold, ranking, and stopped_symbol and stopped_flashes under dynamic stopping.
    selections: pd.DataFrame | None
    # By recording: file, run, part, channels, sfreq, targets, nontargets, unlabelled, dropped.
    sources: pd.DataFrame
    dropped: pd.DataFrame  # a row per dropped epoch: file, run, onset, label, reason
    notes: list[str]
    inspections: list[Inspection]
    # For each fit of a network: step, train_loss and, if validated, val_loss and val_auc.
    histories: dict[str, pd.DataFrame]
    # The protocol's own tables by name. "curve" has subject, the protocol's condition (such as
    # training_selections or channels) as its second column, then auc, symbol_accuracy and so on.
    tables: dict[str, pd.DataFrame]
    command: str  # repeats the run
    # Tables that are too long for the terminal: "channels" by fold, and a search's "trials".
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    over_time: TimeCourse | None = None
    # The figures of each inspection that have been drawn so far, as PNG by name.
    images: dict[str, dict[str, bytes]] = field(default_factory=dict)

"""Protocols that test each epoch at most once, on a model of fixed training data."""

import numpy as np

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import Fold, blocks, check_trainable, holdout_split, units
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.settings import Protocol
from stacnn.io.recording import UNKNOWN
from stacnn.utils.config import group_config
from stacnn.utils.errors import StacnnError, check_choice, check_range

# For each thing to leave out: its column, and how a user says which epochs belong together.
_GROUPS = {
    "selection": ("trial", "Describe the speller with data.layout, or use protocol=kfold."),
    "run": ("recording", "Give several files, or use protocol=kfold."),
    "day": (
        "session",
        "Put each day's files in a folder of its own, and set data.day_from=folder.",
    ),
    "subject": (
        "subject",
        "List several in data.subject, or set data.subject_from=file or folder.",
    ),
    "source": ("source", "Name several in data.sources."),
}


def holdout(cohort: Cohort, train_fraction: float) -> list[Fold]:
    return [cohort.fold("0", *holdout_split(cohort.epochs, cohort.rows, train_fraction))]


def pretrain(cohort: Cohort) -> list[Fold]:
    """Train once on every labelled epoch, and test nothing."""
    rows = cohort.rows[cohort.column("label") != UNKNOWN]
    check_trainable(cohort.epochs, rows, cohort.rows, "The data")
    return [Fold("0", cohort.epochs, rows, rows[:0])]


def kfold(cohort: Cohort, folds: int) -> list[Fold]:
    check_range("protocol.folds", folds, 2, integer=True)
    subjects, block = cohort.column("subject"), np.empty(len(cohort.rows), dtype=int)
    for own in (subjects == subject for subject in np.unique(subjects)):
        unit = units(cohort.epochs, cohort.rows[own])
        if unit.max() + 1 < folds:
            kind = "selections" if cohort.epochs.has_selections else "epochs"
            raise StacnnError(
                f"{folds} folds need as many {kind}, and there are {unit.max() + 1}. "
                "Lower protocol.folds, or add recordings."
            )
        block[own] = blocks(unit, folds)
    rows = cohort.rows
    return [cohort.fold(str(k), rows[block != k], rows[block == k]) for k in range(folds)]


def leave_one_out(cohort: Cohort, group: str) -> list[Fold]:
    check_choice("protocol.group", group, _GROUPS)
    column, remedy = _GROUPS[group]
    rows = cohort.rows
    values = cohort.column(column) if column in cohort.epochs.table else np.zeros(len(rows))
    distinct = list(dict.fromkeys(values))
    if len(distinct) < 2 or (group == "selection" and not cohort.epochs.has_selections):
        found = "no selections" if distinct == [-1] else f"only one {group}"
        raise StacnnError(
            f"To leave one {group} out needs several, and the data has {found}. {remedy}"
        )
    names = distinct if group in ("day", "subject", "source") else range(len(distinct))
    return [
        cohort.fold(str(name), rows[values != value], rows[values == value])
        for name, value in zip(names, distinct, strict=True)
    ]


def over_time(
    cohort: Cohort, folds: int, group: str | None, window: float | None, step: float | None
) -> list[Fold]:
    """Return the folds of `kfold` or `leave_one_out`, on which a run then slides its window."""
    for key, seconds in {"window": window, "step": step}.items():
        if seconds is not None:
            check_range(f"protocol.{key} (in seconds)", seconds, 0, 60, exclusive=True)
    if group is None:
        return kfold(cohort, folds)
    if folds != group_config("protocol", "over_time")["folds"]:
        raise StacnnError(f"protocol.group={group} makes a fold of each. Leave out protocol.folds.")
    return leave_one_out(cohort, group)


def groups_left_out(protocol: Protocol, epochs: EpochSet, rows: np.ndarray) -> np.ndarray | None:
    """Return each row's subject, day or the like, if the protocol tests on a new one each time."""
    group = protocol.options.get("group") or "selection"
    return None if group == "selection" else epochs.column(_GROUPS[group][0])[rows]


def require_selections(cohort: Cohort, what: str) -> None:
    if not cohort.epochs.has_selections:
        raise StacnnError(
            f"{what} needs selections, and these recordings have only labels. Describe the "
            "speller with data.layout or data.codes, or use protocol=kfold."
        )

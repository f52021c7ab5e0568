"""Protocols that repeat a cross-validation on parts of the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stacnn.data.splits import Fold, units
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.splitting import kfold
from stacnn.io.recording import EVENT_DEFAULTS
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import as_list

_NOT_METADATA = {*EVENT_DEFAULTS, "onset", "digest", "recording", "continuous", "trial"} - {
    "session",
    "subject",
}


def _under(folds: list[Fold], prefix: str, is_main: bool, **changes: Any) -> list[Fold]:
    return [replace(f, name=f"{prefix}/{f.name}", is_main=is_main, **changes) for f in folds]


def channel_count(cohort: Cohort, folds: int, counts: list[int]) -> list[Fold]:
    total = len(cohort.epochs.channels.signal)
    for count in as_list(counts):
        check_range("A count in protocol.counts", count, 1, integer=True)
    base = kfold(cohort, folds)
    planned = _under(base, str(total), True, condition={"channels": total})
    for count in sorted({count for count in as_list(counts) if count < total}):
        planned += _under(base, str(count), False, condition={"channels": count}, n_channels=count)
    return planned


def subsets(cohort: Cohort, column: str, folds: int | None, draws: int) -> list[Fold]:
    """Cross-validate within each value of a column, on as many selections as the rarest has."""
    table = cohort.epochs.table
    check_choice("protocol.column", column, [name for name in table if name not in _NOT_METADATA])
    check_range("protocol.draws", draws, 1, integer=True)
    unit, values = units(cohort.epochs, cohort.rows), pd.Series(cohort.column(column))
    if (values.groupby(unit).nunique() > 1).any():
        raise StacnnError(
            f"protocol.column={column} changes within a selection, so selections cannot be sorted "
            "by it. Choose another column."
        )
    by_unit = values.groupby(unit).first()
    members = by_unit.groupby(by_unit).indices
    if len(members) < 2:
        raise StacnnError(f"protocol.column={column} has only one value. Choose another column.")

    size, random = min(map(len, members.values())), np.random.default_rng(cohort.seed)
    planned = _under(kfold(cohort, folds or len(by_unit)), "all", True, condition={column: "all"})
    for value, own in members.items():
        for draw in range(draws if len(own) > size else 1):
            drawn = np.isin(unit, random.choice(own, size, replace=False))
            within = kfold(replace(cohort, rows=cohort.rows[drawn]), folds or size)
            planned += _under(within, f"{value}/{draw}", False, condition={column: str(value)})
    return planned


def eog_control(cohort: Cohort, folds: int) -> list[Fold]:
    """If the eye channels decode as well as the brain's, the decoder may be reading the eyes."""
    assert cohort.eog is not None
    return _under(kfold(cohort, folds), "brain", True, condition={"signal": "brain"}) + _under(
        kfold(cohort.eog, folds), "eog", False, condition={"signal": "eog"}
    )

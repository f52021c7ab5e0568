"""Protocols: each divides a cohort's epochs into folds, or says why it cannot."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stacnn.data.splits import Fold
from stacnn.evaluation.protocols import controls, growing, splitting
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.settings import Protocol
from stacnn.utils.building import parameters
from stacnn.utils.errors import StacnnError, check_choice, check_keys

_SCHEMES: dict[str, Callable[..., list[Fold]]] = {
    "holdout": splitting.holdout,
    "kfold": splitting.kfold,
    "leave_one_out": splitting.leave_one_out,
    "over_time": splitting.over_time,
    "pretrain": splitting.pretrain,
    "online": growing.online,
    "replay": growing.replay,
    "learning_curve": growing.learning_curve,
    "transfer": growing.transfer,
    "channels": controls.channel_count,
    "subsets": controls.subsets,
    "eog_control": controls.eog_control,
}
_ENOUGH_FOR_OWN_MODEL = 100  # epochs


def check_protocol(protocol: Protocol) -> None:
    check_choice("protocol.scheme", protocol.scheme, _SCHEMES)
    accepted = list(parameters(_SCHEMES[protocol.scheme]))[1:]
    check_keys(protocol.options, accepted, "protocol", of=protocol.name)


def plan_folds(protocol: Protocol, everyone: Cohort) -> dict[str, tuple[Cohort, list[Fold]]]:
    """Return the folds of each subject who gets models of their own; pooled ones are ""."""
    scheme = _SCHEMES[protocol.scheme]
    if _pools(protocol, everyone):
        return {"": (everyone, scheme(everyone, **protocol.options))}
    plans = {}
    for subject in dict.fromkeys(everyone.column("subject")):
        cohort = replace(_of(everyone, subject), eog=everyone.eog and _of(everyone.eog, subject))
        try:
            folds = scheme(cohort, **protocol.options)
        except StacnnError as error:
            raise StacnnError(f"Subject {subject}: {error}") from error
        plans[subject] = cohort, [replace(f, name=f"{subject}/{f.name}") for f in folds]
    return plans


def _pools(protocol: Protocol, everyone: Cohort) -> bool:
    people = everyone.epochs.people[everyone.rows]
    counts = np.unique(people, return_counts=True)[1]
    across = protocol.scheme in ("transfer", "pretrain")
    across = across or protocol.options.get("group") in ("subject", "source")
    if across or len(counts) == 1 or protocol.subjects == "pooled":
        return True
    tested = everyone.column("part") == "test"
    sources = everyone.epochs.sources[everyone.rows]
    divided = np.isin(sources, sources[tested])  # any other source is divided by time
    sides = [set(everyone.column("subject")[side & divided]) for side in (tested, ~tested)]
    apart = protocol.uses_test_files and tested.any() and sides[0] != sides[1]
    apart = apart and protocol.calibration is None
    if protocol.subjects == "auto":
        if protocol.scheme == "replay":
            return bool(apart)
        return bool(apart or counts.min() < _ENOUGH_FOR_OWN_MODEL)
    if apart:
        raise StacnnError(
            f"protocol.subjects=each needs training and test data of every subject, and "
            f"{', '.join(sorted(sides[0] ^ sides[1]))} lack one. Use protocol.subjects=pooled."
        )
    return False


def _of(cohort: Cohort, subject: str) -> Cohort:
    return replace(cohort, rows=cohort.rows[cohort.column("subject") == subject])

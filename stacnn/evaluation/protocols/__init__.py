"""Protocols: each divides a cohort's epochs into folds, or says why it cannot."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from stacnn.common.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.common.options import from_config
from stacnn.evaluation.protocols import controls, growing, splitting
from stacnn.evaluation.protocols.fold import Cohort, Fold

_SCHEMES: dict[str, Callable[..., list[Fold]]] = {
    "holdout": splitting.holdout,
    "kfold": splitting.kfold,
    "leave_one_out": splitting.leave_one_out,
    "online": growing.online,
    "replay": growing.replay,
    "learning_curve": growing.learning_curve,
    "transfer": growing.transfer,
    "channels": controls.channel_count,
    "subsets": controls.subsets,
    "eog_control": controls.eog_control,
}
_ENOUGH_FOR_OWN_MODEL = 100  # epochs


@dataclass(frozen=True)
class Protocol:
    """conf/protocol/base.yaml explains the fields; `options` holds the scheme's own keys."""

    name: str
    scheme: str
    subjects: str
    stop_threshold: float
    permutations: int
    refit_permutations: int
    options: dict[str, Any]

    def __post_init__(self) -> None:
        check_choice("protocol.scheme", self.scheme, _SCHEMES)
        check_choice("protocol.subjects", self.subjects, ("auto", "each", "pooled"))
        check_range("protocol.stop_threshold", self.stop_threshold, 0, 1)
        for key in ("permutations", "refit_permutations"):
            check_range(f"protocol.{key}", getattr(self, key), 0, integer=True)
        accepted = list(inspect.signature(_SCHEMES[self.scheme]).parameters)[1:]
        check_keys(self.options, accepted, "protocol", of=self.name)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Protocol":
        common = {field.name for field in fields(cls)}
        options = {key: value for key, value in config.items() if key not in common}
        return from_config(cls, {**config, "options": options}, "protocol", ignore_others=True)

    @property
    def uses_test_files(self) -> bool:
        return "train_fraction" in self.options

    def plan(self, everyone: Cohort) -> dict[str, tuple[Cohort, list[Fold]]]:
        """Return the folds of each subject who gets models of their own; pooled ones are ""."""
        scheme = _SCHEMES[self.scheme]
        if self._pools(everyone):
            return {"": (everyone, scheme(everyone, **self.options))}
        plans = {}
        for subject in dict.fromkeys(everyone.column("subject")):
            cohort = replace(
                _of(everyone, subject), eog=everyone.eog and _of(everyone.eog, subject)
            )
            try:
                folds = scheme(cohort, **self.options)
            except StacnnError as error:
                raise StacnnError(f"Subject {subject}: {error}") from error
            plans[subject] = cohort, [replace(f, name=f"{subject}/{f.name}") for f in folds]
        return plans

    def _pools(self, everyone: Cohort) -> bool:
        subjects, counts = np.unique(everyone.column("subject"), return_counts=True)
        across = self.scheme == "transfer" or self.options.get("group") == "subject"
        if across or len(subjects) == 1 or self.subjects == "pooled":
            return True
        tested = everyone.column("part") == "test"
        sides = [set(everyone.column("subject")[side]) for side in (tested, ~tested)]
        apart = self.uses_test_files and tested.any() and sides[0] != sides[1]
        apart = apart and self.options.get("calibration") is None
        if self.subjects == "auto":
            if self.scheme == "replay":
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

"""The `protocol` group: how epochs are divided into training and test."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from stacnn.utils.errors import check_choice, check_range
from stacnn.utils.options import from_config


@dataclass(frozen=True)
class Protocol:
    """conf/protocol/ explains each key. `options` are the arguments of the scheme's function."""

    name: str
    scheme: str
    subjects: str
    stop_threshold: float
    permutations: int
    refit_permutations: int
    options: dict[str, Any]
    # Two of the options, which the rest of a run asks about. None where the scheme has none.
    train_fraction: float | None = None
    calibration: int | None = None
    n_jobs: int = 1

    def __post_init__(self) -> None:
        check_choice("protocol.subjects", self.subjects, ("auto", "each", "pooled"))
        check_range("protocol.stop_threshold", self.stop_threshold, 0, 1)
        for key in ("permutations", "refit_permutations"):
            check_range(f"protocol.{key}", getattr(self, key), 0, integer=True)
        if self.n_jobs != -1:
            check_range("protocol.n_jobs (or -1 for all cores)", self.n_jobs, 1, integer=True)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        common = {field.name for field in fields(cls)} - {"train_fraction", "calibration"}
        options = {key: value for key, value in config.items() if key not in common}
        return from_config(cls, {**config, "options": options}, "protocol", ignore_others=True)

    @property
    def uses_test_files(self) -> bool:
        return "train_fraction" in self.options

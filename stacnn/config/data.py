"""The `data` group: where recordings come from, and how they become epochs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Self

from stacnn.common.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.common.needs import Need
from stacnn.common.options import as_list, from_config
from stacnn.preprocessing.settings import Preprocessing
from stacnn.readers import ReadOptions

_NO_KEYS = {"reading", "preprocessing", "signals", "test_signals"}


@dataclass(frozen=True)
class Source:
    """Which recordings to take, and how to read them. conf/data/base.yaml explains each key."""

    name: str = "recordings"
    source: str = "files"
    files: Any = None
    test_files: Any = None
    subject: Any = None
    root: Annotated[str, Need.PUBLIC_DATA] = "data"
    dataset: str | None = None
    subject_from: Annotated[str | None, Need.RECORDED] = None
    day_from: Annotated[str | None, Need.RECORDED] = None
    prefer: Annotated[str | None, Need.SIMULATION] = None
    simulation: Annotated[dict[str, Any] | None, Need.SIMULATION] = None  # arguments of `simulate`
    eog_calibration: Annotated[str | None, Need.EOG_CONTROL] = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    # MNE objects that a program gives in place of files, and of test_files.
    signals: tuple[Any, ...] = field(default=(), compare=False)
    test_signals: tuple[Any, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        check_choice("data.source", self.source, ("files", "simulated", "public", "moabb"))
        for key in ("subject_from", "day_from"):
            check_choice(f"data.{key}", getattr(self, key), (None, "file", "folder"))
        if self.source != "files" and (self.files or self.test_files):
            raise StacnnError(
                f"data={self.name} reads no files of yours. Add data=recordings, or keep this "
                "config's preprocessing with data.source=files."
            )
        if self.source == "simulated" and self.simulation is None:
            raise StacnnError("data.source=simulated needs a paradigm, such as data=matrix.")

    @property
    def has_test_part(self) -> bool:
        """Whether the user has set recordings apart for the test."""
        return bool(self.test_files or self.test_signals)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        reading = {"reading": ReadOptions.from_config(config)}
        return from_config(cls, {**config, **reading}, "data", ignore_others=True)


@dataclass(frozen=True)
class DataSpec:
    """All that decides which epochs there are."""

    source: Source
    preprocessing: Preprocessing
    pause: Annotated[float | None, Need.SYMBOLS] = None
    cache: Any = False

    def __post_init__(self) -> None:
        if self.pause is not None:
            check_range("data.pause", self.pause, 0)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Share the group's flat keys out among the parts."""
        parts = (Source, ReadOptions, Preprocessing, cls)
        known = {one.name for part in parts for one in fields(part)} - _NO_KEYS
        check_keys(config, sorted(known), "data")
        preprocessing = from_config(Preprocessing, config, "data", ignore_others=True)
        return cls(Source.from_config(config), preprocessing, config["pause"], config["cache"])

    def with_signals(self, signals: Any, test_signals: Any = None) -> Self:
        """Take one or several MNE objects in place of `files`, and of `test_files`."""
        keys = ("source", "files", "test_files", "subject", "root", "prefer", "simulation")
        for key in (*keys, "subject_from", "day_from"):
            if getattr(self.source, key) != getattr(Source(), key):
                raise StacnnError(
                    f"The epochs that you gave are the data, so no files are read and data.{key} "
                    "cannot be used. Leave it out."
                )
        if not (given := tuple(as_list(signals))):
            raise StacnnError("There are no epochs to train on. Give MNE's Epochs or Raw.")
        source = replace(self.source, signals=given, test_signals=tuple(as_list(test_signals)))
        return replace(self, source=source)

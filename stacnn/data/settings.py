"""The `data` group: where recordings come from, and how they become epochs."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from stacnn.io import ReadOptions
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.utils.options import as_list, from_config

_NO_KEYS = {"reading", "preprocessing", "signals", "test_signals"}
_OF_SOME_CONFIGS = {"simulation", "dataset"}
NETWORK_CLIP = 3.0  # what `data.clip=auto` is for a network


@dataclass(frozen=True)
class Source:
    """Which recordings to take, and how to read them. conf/data/base.yaml explains each key."""

    name: str = "recordings"
    source: str = "files"
    files: Any = None
    test_files: Any = None
    subject: Any = None
    root: str = "data"
    dataset: str | None = None
    subject_from: str | None = None
    day_from: str | None = None
    prefer: str | None = None
    simulation: dict[str, Any] | None = None  # arguments of `simulate`
    eog_calibration: str | None = None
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
    pause: float | None = None
    cache: Any = False
    sources: dict[str, Source] = field(default_factory=dict)  # `source` then holds their defaults

    def __post_init__(self) -> None:
        self.preprocessing.check_window()
        if self.pause is not None:
            check_range("data.pause", self.pause, 0)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Share the group's flat keys out among the parts."""
        check_keys(config, sorted({"_target_", *_data_keys()}), "data")
        if config["clip"] == "auto":
            config = {**config, "clip": NETWORK_CLIP}
        preprocessing = from_config(Preprocessing, config, "data", ignore_others=True)
        source, sources = Source.from_config(config), _read_sources(config)
        return cls(source, preprocessing, config["pause"], config["cache"], sources)

    @property
    def has_test_part(self) -> bool:
        """Whether the user has set recordings apart for the test."""
        return any(one.has_test_part for one in (self.source, *self.sources.values()))

    def with_signals(self, signals: Any, test_signals: Any = None) -> Self:
        """Take one or several MNE objects in place of `files`, and of `test_files`."""
        if self.sources:
            raise StacnnError("The epochs that you gave are the data. Leave out data.sources.")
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


def lacks_keys(config: Mapping[str, Any]) -> bool:
    """Tell whether these are only some keys of a data config."""
    return not _data_keys() - _OF_SOME_CONFIGS <= config.keys()


def _data_keys() -> set[str]:
    parts = (Source, ReadOptions, Preprocessing, DataSpec)
    return {one.name for part in parts for one in fields(part)} - _NO_KEYS


@contextmanager
def about_source(name: str) -> Iterator[None]:
    """Say in an error which source it is about, and where that source's keys are."""
    try:
        yield
    except StacnnError as error:
        own = "|".join(_source_keys())
        text = re.sub(rf"(?<![\w/.-])data\.({own})\b", rf"data.sources.{name}.\1", str(error))
        raise StacnnError(f"Source {name}: {text}") from error


def _source_keys() -> list[str]:
    return sorted({one.name for part in (Source, ReadOptions) for one in fields(part)} - _NO_KEYS)


def _read_sources(config: Mapping[str, Any]) -> dict[str, Source]:
    """Read `data.sources`. A key that a source leaves out has the value that it has in `data`."""
    if not (given := config.get("sources")):
        return {}
    if not isinstance(given, Mapping):
        raise StacnnError(
            "data.sources must give each source a name and its keys, as in "
            f"{{lab_a: {{files: a/}}, lab_b: {{files: b/, target: 2}}}}; got {given!r}."
        )
    if stray := [key for key in ("files", "test_files") if config.get(key)]:
        raise StacnnError(
            f"data.sources and data.{stray[0]} cannot be used together. Make those files a source "
            "too, or set data.sources=null."
        )
    sources = {}
    for name, keys in given.items():
        if keys is None:
            continue  # as on the command line, to leave one out
        if not re.fullmatch(r"[\w -]+", name := str(name)) or not isinstance(keys, Mapping):
            raise StacnnError(
                f"data.sources.{name} must have a plain name and hold keys, as in "
                f"lab_a: {{files: recordings/}}; got {keys!r}."
            )
        if common := [one.name for one in fields(Preprocessing) if one.name in keys]:
            raise StacnnError(
                f"data.sources.{name}.{common[0]} cannot be set for one source, since all become "
                f"epochs of one kind. Set data.{common[0]}. Each source's own rate and window are "
                "read from its files."
            )
        check_keys(keys, _source_keys(), f"data.sources.{name}")
        with about_source(name):
            sources[name] = Source.from_config({**config, "name": name, **keys})
    return sources

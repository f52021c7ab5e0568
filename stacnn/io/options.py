"""The settings that say how to read a file and what its markers mean."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import as_list

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
SPELLING_HAS_TWO_CLASSES = (
    "Spelling has two classes, since a flash either lights the attended symbol or does not. "
    "Leave out data.classes."
)
_CODE_ORDERS = ("rows_first", "columns_first", "single")
_SPELLED_OUT = {"V": "volt", "mV": "millivolt", "uV": "microvolt", "nV": "nanovolt"}


def unit_named(text: object) -> str | None:
    """Return the key of VOLTS for a spelling such as "µV" or "microvolts"."""
    word = str(text).strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    word = "uv" if word == "muv" else word
    return next((key for key, name in _SPELLED_OUT.items() if word in (key.lower(), name)), None)


@dataclass(frozen=True)
class ReadOptions:
    """The reading and symbol keys of the data config, as plain values.

    Parameters
    ----------
    target, nontarget : str | int | list | None
        The markers of each class, where the file has no labels.
    events : str | None
        A table that replaces the recording's events; `*` stands for the recording's name.
    event_unit : {"s", "ms", "us", "samples"} | None
        The unit of that table's onsets.
    offset : float
        Seconds added to every onset.
    stim_channel : str | None
        The channel that holds the events.
    marker_column : str | int | None
        The column that holds the markers, by name or position from 1.
    stream : str | int | None
        The signal of an XDF file, by name, source_id or number from 1.
    unit : {"V", "mV", "uV", "nV"} | None
        The unit of the stored numbers.
    file_sfreq : float | None
        The sampling rate in Hz, where the file lacks it or is wrong.
    time_unit : {"s", "ms", "us"} | None
        The unit of a signal table's time column.
    encoding : str | None
        The code page of text that is not Unicode.
    layout : list | None
        A speller's symbols, row by row.
    code_order : {"rows_first", "columns_first", "single"} | None
        What the codes of `layout` light.
    codes : dict | None
        The symbols that each marker lights, in place of `layout`.
    repetitions : int | None
        Rounds of flashes in a selection, where no pause parts the selections.
    onset_column : str | int | None
        The column of the event table that holds the onsets, by name or position from 1.
    trigger_mask : int | None
        The bits of a trigger that are stimulus codes.
    interval : float | None
        Seconds between stimuli, for epochs stored without times.
    rename : list | dict | None
        New channel names: a list by position, or a mapping from the file's names.
    classes : "all" | list | dict | None
        Any number of classes, in place of `target` and `nontarget`: one for each marker, one for
        each listed marker, or a mapping from a class's name to its markers.
    """

    target: Any = None
    nontarget: Any = None
    events: str | None = None
    event_unit: str | None = None
    offset: float = 0.0
    stim_channel: str | None = None
    marker_column: str | int | None = None
    stream: str | int | None = None
    unit: str | None = None
    file_sfreq: float | None = None
    time_unit: str | None = None
    encoding: str | None = None
    layout: Any = None
    code_order: str | None = None
    codes: Any = None
    repetitions: int | None = None
    onset_column: str | int | None = None
    trigger_mask: int | None = None
    interval: float | None = None
    rename: Any = None
    classes: Any = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _plain(getattr(self, field.name)))
        check_range("data.offset (in seconds)", self.offset, -10, 10)
        if self.code_order is not None:
            check_choice("data.code_order", self.code_order, _CODE_ORDERS)
        if self.unit is not None:
            object.__setattr__(self, "unit", unit_named(self.unit) or self.unit)
            check_choice("data.unit", self.unit, VOLTS)
        if self.time_unit is not None:
            check_choice("data.time_unit", self.time_unit, SECONDS)
        if self.event_unit is not None:
            check_choice("data.event_unit", self.event_unit, [*SECONDS, "samples"])
        if self.file_sfreq is not None:
            check_range("data.file_sfreq", self.file_sfreq, 1, 1e6)
        if self.repetitions is not None:
            check_range("data.repetitions", self.repetitions, 1, integer=True)
        if self.trigger_mask is not None:
            check_range("data.trigger_mask", self.trigger_mask, 1, integer=True)
        if self.interval is not None:
            check_range("data.interval (in seconds)", self.interval, 0, 60, exclusive=True)
        if self.events is not None and not isinstance(self.events, str):
            raise StacnnError(
                f"data.events must be one path; got {self.events!r}. For a table beside each "
                "recording, write * for the recording's name: data.events='*_events.csv'."
            )
        for option in ("target", "nontarget"):
            if any(isinstance(item, list | dict) for item in as_list(getattr(self, option))):
                raise StacnnError(f"data.{option} must be a marker or a list of them, like [1,2].")
        if self.classes is not None:
            self._check_classes()
        if self.rename is not None:
            _check_rename(self.rename)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, TypeError):
                raise StacnnError(
                    f"data.encoding={self.encoding} is unknown. Give a name such as cp1252."
                ) from None

    def _check_classes(self) -> None:
        if self.target is not None or self.nontarget is not None:
            raise StacnnError(
                "data.classes takes the place of data.target and data.nontarget. Give one or the "
                "other."
            )
        if any(value is not None for value in (self.layout, self.codes, self.code_order)):
            raise StacnnError(f"The data config describes a speller. {SPELLING_HAS_TWO_CLASSES}")
        if self.classes == "all":
            return
        markers = self._class_markers
        names = self.classes if isinstance(self.classes, list | dict) else []
        well_formed = all(isinstance(m, str | int | float) and str(m).strip() for m in markers)
        if isinstance(names, dict):
            well_formed = well_formed and all(as_list(own) for own in names.values())
        if len(names) < 2 or not well_formed:
            raise StacnnError(
                "data.classes must be all, a list of two or more markers like [face,house,word], "
                "or a mapping from names to markers like {face:[1,2],house:3}; got "
                f"{self.classes!r}."
            )
        for given in ([*map(str, markers)], [*map(str, names)]):
            if twice := [one for one in given if given.count(one) > 1]:
                raise StacnnError(f"data.classes names {twice[0]} twice. Give it to one class.")

    @property
    def _class_markers(self) -> list[Any]:
        if isinstance(self.classes, dict):
            return [marker for own in self.classes.values() for marker in as_list(own)]
        return self.classes if isinstance(self.classes, list) else []

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "ReadOptions":
        """Take the keys that concern reading and ignore the others."""
        given = {field.name: config.get(field.name) for field in fields(cls)}
        return cls(**{key: value for key, value in given.items() if value is not None})

    @property
    def marker_names(self) -> list[str]:
        """The markers that the options name."""
        codes = list(self.codes) if isinstance(self.codes, dict) else []
        labels = *as_list(self.target), *as_list(self.nontarget), *self._class_markers
        return [str(name) for name in (*labels, *codes)]

    def for_other_files(self) -> "ReadOptions":
        """Forget an event table that belongs to one particular recording."""
        return self if "*" in (self.events or "*") else replace(self, events=None)

    def volts(self, stated: object = None) -> float:
        """Volts per stored number: by data.unit, else the file's word, else microvolts."""
        return VOLTS[self.unit or unit_named(stated) or "uV"]


def _check_rename(rename: Any) -> None:
    names = list(rename.values()) if isinstance(rename, dict) else rename
    if not isinstance(names, list) or not all(
        isinstance(name, str | int) and str(name).strip() for name in names
    ):
        raise StacnnError(
            "data.rename must be a list of names by position, like [Fz,Cz,Pz], or a mapping from "
            f"old names to new ones, like {{Ch1:Fz,Ch2:Cz}}; got {rename!r}."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value

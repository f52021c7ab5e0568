"""Events from a table of their own."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import mne
import numpy as np
import pandas as pd

from stacnn.io.events.columns import adopt_columns
from stacnn.io.events.cuts import mark_spans
from stacnn.io.events.onsets import NOT_ONSETS, find_onsets, may_be_onsets
from stacnn.io.layouts import BCIPY_COLUMNS, BCIPY_TYPES
from stacnn.io.marker_values import marker_names
from stacnn.io.options import SECONDS, ReadOptions
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.io.tables.cells import time_unit_in, to_numbers, words_of
from stacnn.io.tables.columns import FLAG, MARKER, names_markers
from stacnn.io.tables.text import Table, read_table
from stacnn.utils.errors import StacnnError

_MARKER_NAMES = (r"markers?", r"trial type", r"type|description|value|name", MARKER, FLAG)
_LABELS = {"1": 1, "true": 1, "yes": 1, "target": 1, "0": 0, "false": 0, "no": 0, "nontarget": 0}


def event_file_for(recording: Path, spec: str) -> Path:
    """Resolve data.events, in which * stands for the recording's name without its suffix."""
    name = Path(os.path.expanduser(spec.replace("*", recording.stem)))  # noqa: PTH111
    places = [recording.parent / name, name] if "*" in spec else [name, recording.parent / name]
    for table in places:
        if table.is_file() and table.resolve() != recording.resolve():
            return table
    raise StacnnError(
        f"data.events: there is no table {name} for {recording.name}, neither in the working "
        "folder nor beside the recording. In data.events, * stands for the recording's name."
    )


def check_event_tables(paths: Sequence[Path], options: ReadOptions) -> None:
    """Refuse to give several recordings the events of one."""
    if options.events is None or "*" in options.events:
        return
    tables = [event_file_for(path, options.events).resolve() for path in dict.fromkeys(paths)]
    for table in {table for table in tables if tables.count(table) > 1}:
        if _column(read_table(table, options.encoding), ["file( ?name)?"]) is None:
            raise StacnnError(
                f"data.events names one table, {table.name}, for {tables.count(table)} recordings. "
                "Write * for each recording's name, as in data.events='*_events.csv', or give "
                "the table a column 'file'."
            )


def read_event_file(path: Path, recording: Recording, options: ReadOptions) -> None:
    """Replace the recording's events by the table's."""
    if isinstance(recording.signal, mne.BaseEpochs):
        raise StacnnError(f"{recording.name} is already cut into epochs; drop data.events.")
    table = read_table(path, options.encoding, options.marker_names)
    origin = None if any(table.names) else _name_columns(table, options)
    if (file := _column(table, ["file( ?name)?"])) is not None:
        own = Path(recording.file)
        names = [PureWindowsPath(name).name for name in marker_names(table.cells.pop(file))]
        table.cells = table.cells[np.isin(names, [own.name, own.stem])]
    if table.cells.empty:
        raise StacnnError(f"{path} lists no events for {recording.name}. Check data.events.")
    onsets = find_onsets(table, recording, options, origin)
    table.cells = table.cells.iloc[onsets.rows].drop(columns=onsets.column)

    events = _describe(table, onsets.seconds, options.marker_column)
    if (duration := _column(table, ["duration( .*)?"])) is not None:
        unit = time_unit_in(table.names[duration]) or onsets.unit
        scale = SECONDS.get(unit, 1 / recording.signal.info["sfreq"])
        durations = to_numbers(table.cells[duration])[0] * scale
        mark_spans(recording, onsets.seconds, durations, events["marker"])
    for column in ("subject", "session"):
        if (events[column] == "").all() and recording.events[column].nunique() == 1:
            events[column] = recording.events[column].iloc[0]
    recording.events = events
    recording.notes += table.notes


def _column(table: Table, patterns: Sequence[str | re.Pattern[str]]) -> int | None:
    for pattern in patterns:
        for column in table.cells:
            named = re.fullmatch(pattern, words_of(table.names[column]))
            if named and table.cells[column].notna().any():
                return int(column)
    return None


def _name_columns(table: Table, options: ReadOptions) -> float | None:
    """Name a table without a header. Return the time of the first sample, if it gives one."""
    columns = list(table.cells)
    if len(columns) == 3 and table.cells[columns[1]].isin(BCIPY_TYPES).mean() > 0.8:
        for column, name in zip(columns, BCIPY_COLUMNS, strict=True):
            table.names[column] = name
        labels, types, times = (table.cells[column] for column in columns)
        # Other devices have offsets of their own, such as starting_offset_EYETRACKER.
        offsets = times[
            (types == "offset") & ~labels.astype(str).str.match(r"starting_offset_(?!EEG)")
        ]
        table.cells = table.cells[types != "offset"]
        return -float(to_numbers(offsets)[0][0]) if len(offsets) else None
    whole = all(table.cells[column].dtype.kind == "i" for column in columns)
    if len(columns) == 3 and whole and not table.cells[columns[1]].any():  # as MNE writes them
        table.names[columns[0]], table.names[columns[2]] = "sample", "marker"
        return None
    if options.onset_column is not None:
        times = [table.find(options.onset_column, "data.onset_column")]
    else:
        times = [column for column in columns if may_be_onsets(table, column)] or columns[:1]
    markers = [c for c in columns if c not in times and _may_be_markers(table, c)]
    if markers:
        table.names[markers[-1]] = "marker"
    if len(times) == 1:
        table.names[times[0]] = "onset"
    return None


def _may_be_markers(table: Table, column: int) -> bool:
    """Durations, times and row numbers name no events."""
    numbers = to_numbers(table.cells[column])[0]
    numbers = numbers[np.isfinite(numbers)]
    counts_rows = len(numbers) > 3 and (np.diff(numbers) > 0).all()
    timed = NOT_ONSETS.search(words_of(table.names[column]))
    return not (timed or counts_rows or (numbers % 1).any())


def _describe(table: Table, onsets: np.ndarray, chosen: str | int | None) -> pd.DataFrame:
    events = event_table(onsets)
    table.names = [re.sub(r"[^ -~]", "", n) if names_markers(n) else n for n in table.names]
    marker = _column(table, _MARKER_NAMES)
    if chosen is not None:
        marker = table.find(chosen, "data.marker_column")
    elif marker is None and table.cells.shape[1] == 1:
        marker = next((c for c in table.cells if _may_be_markers(table, c)), None)
    if marker is not None and marker in table.cells:
        events["marker"] = table.markers(marker).tolist()
    elif table.cells.shape[1]:
        titles = ", ".join(table.title(column) for column in table.cells)
        raise StacnnError(
            f"Which of the columns {titles} of {table.path} names the events? "
            "Give it as data.marker_column, or add a column 'marker'."
        )
    others = {}
    for column, cells in table.cells.items():
        word = words_of(table.names[column])
        said = [re.sub(r"[-_ ]", "", name.lower()) for name in marker_names(cells)]
        labels = [_LABELS.get(name, UNKNOWN) for name in said]
        if FLAG.fullmatch(word) and set(said) <= {"", *_LABELS} and 0 in labels:
            events["label"] = labels
        elif word and column != marker:
            numbers, wrong = to_numbers(cells)
            keep = len(wrong) or cells.dtype.kind in "iub"
            others["value" if word in ("value", "marker value") else table.names[column]] = (
                cells.to_numpy() if keep else numbers
            )
    adopt_columns(events, pd.DataFrame(others))
    return events

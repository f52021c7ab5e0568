"""Events from a table of their own."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import mne
import numpy as np
import pandas as pd

from stacnn.errors import StacnnError
from stacnn.readers.clock import TimedRecording
from stacnn.readers.events.columns import adopt_columns
from stacnn.readers.events.markers import marker_names
from stacnn.readers.options import SECONDS, ReadOptions
from stacnn.readers.tables.cells import clock_seconds, time_unit_in, to_numbers, words_of
from stacnn.readers.tables.columns import FLAG, MARKER, TIME
from stacnn.readers.tables.text import Table, read_table
from stacnn.recording import UNKNOWN, Recording, event_table

_ONSET_NAMES = (
    r"(stim\w* |event )?onsets?( .*)?",
    TIME,
    r"(latency|start)( .*)?",
    r"samples?( .*)?",
)
_MARKER_NAMES = (r"markers?", r"trial type", r"type|description|value|name", MARKER, FLAG)
_LABELS = {"1": 1, "true": 1, "yes": 1, "target": 1, "0": 0, "false": 0, "no": 0, "nontarget": 0}
_SHORTEST_INTERVAL = 0.015  # seconds; no display shows stimuli faster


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
    table = read_table(path, options.encoding)
    if not any(table.names):
        _name_columns(table)
    if (file := _column(table, ["file( ?name)?"])) is not None:
        own = Path(recording.file)
        names = [PureWindowsPath(name).name for name in marker_names(table.cells.pop(file))]
        table.cells = table.cells[np.isin(names, [own.name, own.stem])]
    time = _column(table, _ONSET_NAMES)
    if time is None:
        raise StacnnError(
            f"{path} has the columns {table.names}, and none is called onset, time, latency or "
            "sample. Rename the one that says when each event happened."
        )
    dates = clock_seconds(table.cells[time])
    moments = table.numbers(time) if dates is None else dates
    order = np.argsort(moments, kind="stable")
    order = order[np.abs(moments[order]) < 1e20]
    if not len(order):
        raise StacnnError(f"{path} lists no events for {recording.name}. Check data.events.")
    if len(order) < len(moments):
        table.notes.append(f"{len(moments) - len(order)} rows of {path.name} have no onset.")
    unit = "s" if dates is not None else options.event_unit or time_unit_in(table.names[time])
    onsets = _onsets(table, recording, moments[order], unit)
    table.cells = table.cells.iloc[order].drop(columns=time)

    events = _describe(table, onsets, options.marker_column)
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


def _name_columns(table: Table) -> None:
    """A table without a header is (onset, marker), or MNE's (sample, previous value, marker)."""
    columns = list(table.cells)
    from_mne = len(columns) == 3 and all(table.cells[c].dtype.kind == "i" for c in columns)
    table.names[columns[-1]] = "marker"
    table.names[columns[0]] = (
        "sample" if from_mne and not table.cells[columns[1]].any() else "onset"
    )


def _onsets(
    table: Table, recording: Recording, moments: np.ndarray, unit: str | None
) -> np.ndarray:
    """Return seconds of signal. A unit that is not stated must be the only one that fits."""
    sfreq, duration = recording.signal.info["sfreq"], recording.signal.duration
    readings = {}
    for name in [unit] if unit else ["s", "ms", "samples"]:
        onsets = moments / sfreq if name == "samples" else moments * SECONDS[name]
        if name != "samples" and isinstance(recording, TimedRecording):
            stamps = recording.timing.times
            on_clock = np.mean((onsets >= stamps[0]) & (onsets <= stamps[-1])) >= 0.5
            if on_clock and stamps[0] > 1 / sfreq and onsets[-1] <= duration:
                table.notes.append(
                    f"The onsets in {table.path.name} are read on the recording's own clock, "
                    f"which starts at {stamps[0]:g} s, and not from its first sample."
                )
            onsets = recording.timing.place(onsets if on_clock else onsets + stamps[0], sfreq)
        inside = np.mean((onsets >= 0) & (onsets <= duration))
        intervals = np.diff(np.unique(onsets))
        spaced = not len(intervals) or np.percentile(intervals, 75) >= _SHORTEST_INTERVAL
        whole = name != "samples" or (moments == np.rint(moments)).all()
        if (inside > 0) if unit else (inside >= 0.5 and spaced and whole):
            readings[name] = onsets
    if "s" in readings or len(readings) == 1 or (readings and sfreq == 1000):
        name = next(iter(readings))
        if not unit and name != "s":
            table.notes.append(f"The onsets in {table.path.name} fit only as {name}.")
        return readings[name]
    problem = "could be milliseconds or samples" if readings else "do not fit it"
    raise StacnnError(
        f"{recording.name} lasts {duration:.1f} s, and the onsets in {table.path}, from "
        f"{moments[0]:.12g} to {moments[-1]:.12g}, {problem}. They must count from the start of "
        "the recording; give their unit as data.event_unit (s, ms, us or samples)."
    )


def _describe(table: Table, onsets: np.ndarray, chosen: str | int | None) -> pd.DataFrame:
    events = event_table(onsets)
    marker = _column(table, _MARKER_NAMES)
    if chosen is not None:
        marker = table.find(chosen, "data.marker_column")
    elif marker is None and table.cells.shape[1] == 1:
        marker = table.cells.columns[0]
    if marker in table.cells:
        events["marker"] = marker_names(table.cells[marker])
    elif table.cells.shape[1]:
        titles = ", ".join(table.title(column) for column in table.cells)
        raise StacnnError(
            f"Which of the columns {titles} of {table.path} names the events? "
            "Give it as data.marker_column."
        )
    others = {}
    for column, cells in table.cells.items():
        word = words_of(table.names[column])
        said = [re.sub(r"[-_ ]", "", name.lower()) for name in marker_names(cells)]
        labels = [_LABELS.get(name, UNKNOWN) for name in said]
        if FLAG.fullmatch(word) and set(said) <= {"", *_LABELS} and {0, 1} <= set(labels):
            events["label"] = labels
        elif word and column != marker:
            numbers, wrong = to_numbers(cells)
            keep = len(wrong) or cells.dtype.kind in "iub"
            others["value" if word == "value" else table.names[column]] = (
                cells.to_numpy() if keep else numbers
            )
    adopt_columns(events, pd.DataFrame(others))
    return events

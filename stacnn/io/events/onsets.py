"""Which column of an event table holds the onsets, in what unit and on what clock.

Of several time columns, those named for an end, a response, a fixation or instructions are passed
over, as are those that do not fit the recording, and a name with "onset" goes first. If the rest
disagree, the user must choose. The unit is the header's, else seconds if those fit the recording,
else the only other one that fits.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from stacnn.io.clock import TimedRecording, unix_unit
from stacnn.io.options import SECONDS, ReadOptions
from stacnn.io.recording import Recording
from stacnn.io.tables.cells import clock_seconds, time_unit_in, to_numbers, words_of
from stacnn.io.tables.columns import TIME
from stacnn.io.tables.text import Table
from stacnn.utils.errors import StacnnError

_TIMES = re.compile(
    rf"{TIME.pattern}|(latency|start|samples?)( .*)?|.*\b(onsets?|time|time ?stamp|started)\b.*"
)
NOT_ONSETS = re.compile(
    r"\b(end(ed)?|stop(ped)?|offset|duration|rt|reaction|resp(onse)?|key|mouse|fix(ation)?|cross"
    r"|feedback|instr(uctions?)?|blank|isi|iti|rate)\b"
)
_SHORTEST_INTERVAL = 0.015  # seconds; no display shows stimuli faster


@dataclass
class Onsets:
    column: int
    rows: np.ndarray  # those that have an onset, in order of time
    seconds: np.ndarray  # of signal, for each of these rows
    unit: str
    notes: list[str] = field(default_factory=list)


def find_onsets(
    table: Table, recording: Recording, options: ReadOptions, origin: float | None = None
) -> Onsets:
    """Read the onsets; ask which column only if several fit the recording and disagree.

    `origin` is the time of the recording's first sample, where the table states it.
    """
    if options.onset_column is not None:
        columns = [table.find(options.onset_column, "data.onset_column")]
    else:
        columns = _candidates(table)
    fitting, errors = [], []
    for column in columns:
        try:
            fitting.append(_read(table, column, recording, options.event_unit, origin))
        except StacnnError as error:
            errors.append(error)
    # A column that is called onset says what it is, even where it is faulty.
    called = [column for column in columns if "onset" in words_of(table.names[column])]
    best = [onsets for onsets in fitting if onsets.column in (called or columns)]
    if not best:
        raise errors[0]
    chosen, tolerance = best[0], 1.5 / recording.signal.info["sfreq"]
    if rivals := [other for other in best[1:] if _distance(chosen, other) > tolerance]:
        titles = [table.title(onsets.column) for onsets in (chosen, *rivals)]
        raise StacnnError(
            f"{table.path} has times in the columns {', '.join(titles[:-1])} and {titles[-1]}, "
            f"which differ by up to {max(_distance(chosen, r) for r in rivals):.3f} s. Give the "
            "one that says when each stimulus appeared as data.onset_column."
        )
    table.notes += chosen.notes
    name = table.names[chosen.column]
    if options.onset_column is None and (
        len(best) < len(columns)
        or not re.match(rf"onset|latency|sample|{TIME.pattern}$", words_of(name))
    ):
        table.notes.append(
            f"The onsets are those in column {table.title(chosen.column)} of {table.path.name}; "
            "data.onset_column chooses another."
        )
    if name.endswith(".started"):
        table.notes.append(
            "PsychoPy counts from the start of its experiment, which is taken to be the first "
            "sample. If it is not, give the difference as data.offset, or use the triggers."
        )
    return chosen


def may_be_onsets(table: Table, column: int) -> bool:
    """Onsets rise from row to row, and unlike row numbers not by one."""
    dates = clock_seconds(table.cells[column])
    values = to_numbers(table.cells[column])[0] if dates is None else dates
    rises = np.diff(values[np.isfinite(values)])
    counts = (rises == 1).all() and np.nanmin(values, initial=2) in (0, 1)
    return bool(len(rises) and (rises > 0).mean() > 0.8 and not counts)


def _candidates(table: Table) -> list[int]:
    words = {column: words_of(table.names[column]) for column in table.cells}
    filled = {
        column: int(table.cells[column].count())
        for column, word in words.items()
        if (_TIMES.fullmatch(word) and not NOT_ONSETS.search(word))
        or (not word and may_be_onsets(table, column))
    }
    if any(words[column] for column in filled):
        filled = {column: count for column, count in filled.items() if words[column]}
    columns = [column for column, count in filled.items() if 2 * count > max(filled.values())]
    if not columns:
        titles = ", ".join(table.title(column) for column in table.cells)
        raise StacnnError(
            f"{table.path} has the columns {titles}, and none is called onset, time, latency or "
            "sample. Give the one that says when each event happened as data.onset_column."
        )
    # A column called time or latency may hold reaction times. A table may also be in any order.
    rising = [c for c in columns if may_be_onsets(table, c) or words[c] == "onset"]
    return sorted(rising or columns, key=lambda c: ("onset" not in words[c], "sample" in words[c]))


def _distance(one: Onsets, other: Onsets) -> float:
    _, here, there = np.intersect1d(one.rows, other.rows, return_indices=True)
    return float(np.abs(one.seconds[here] - other.seconds[there]).max()) if len(here) else np.inf


def _read(
    table: Table, column: int, recording: Recording, unit: str | None, origin: float | None
) -> Onsets:
    """A unit that is not stated must be the only one that fits."""
    name = table.path.name
    dates = table.dates(column) if column in table.cells else np.empty(0)
    moments = table.numbers(column) if dates is None else dates
    rows = np.argsort(moments, kind="stable")
    rows = rows[np.abs(moments[rows]) < 1e20]
    if not len(rows):
        raise StacnnError(
            f"Column {table.title(column)} of {table.path} is empty. Check data.events and "
            "data.onset_column."
        )
    n_without, moments = len(moments) - len(rows), moments[rows]
    unit = "s" if dates is not None else unit or time_unit_in(table.names[column])
    sfreq, duration = recording.signal.info["sfreq"], recording.signal.duration
    readings = {}
    possible = ["s", "ms", "samples"]
    if unix_unit(moments) == 1e-6:
        possible.append("us")
    for tried in [unit] if unit else possible:
        notes = [f"{name} has no onset in {n_without} of its rows."] if n_without else []
        if tried == "samples":
            seconds = moments / sfreq
        else:
            seconds = _placed(moments * SECONDS[tried], recording, origin, name, notes)
        inside = np.mean((seconds >= 0) & (seconds <= duration))
        intervals = np.diff(np.unique(seconds))
        spaced = not len(intervals) or np.percentile(intervals, 75) >= _SHORTEST_INTERVAL
        whole = tried != "samples" or (moments == np.rint(moments)).all()
        if (inside > 0) if unit else (inside >= 0.5 and spaced and whole):
            if not unit and tried != "s":
                notes.append(f"The onsets in {name} fit only as {tried}.")
            readings[tried] = Onsets(column, rows, seconds, tried, notes)
    if "s" in readings or len(readings) == 1 or (readings and sfreq == 1000):
        return next(iter(readings.values()))
    problem = "could be milliseconds or samples" if readings else "do not fit it"
    remedy = (
        "They are on a clock that the recording does not have; give a column that counts from "
        "its start as data.onset_column."
        if not readings and (dates is not None or unix_unit(moments))
        else "They must count from the start of the recording; give their unit as "
        "data.event_unit (s, ms, us or samples), or another column as data.onset_column."
    )
    raise StacnnError(
        f"{recording.name} lasts {duration:.1f} s, and the onsets in column {table.title(column)} "
        f"of {table.path}, from {moments[0]:.12g} to {moments[-1]:.12g}, {problem}. {remedy}"
    )


def _placed(
    times: np.ndarray, recording: Recording, origin: float | None, name: str, notes: list[str]
) -> np.ndarray:
    """Turn times on any of the recording's clocks, or from its start, into seconds of signal."""
    if not isinstance(recording, TimedRecording):
        return times - (origin or 0)
    sfreq = recording.signal.info["sfreq"]
    for timing in (recording.timing, *recording.other_clocks):
        first, last = timing.times[0], timing.times.max()
        if origin is not None and abs(origin - first) > 0.1:
            continue
        if np.mean((times >= first) & (times <= last)) >= 0.5:
            if first > 1.5 / sfreq and times[-1] <= recording.signal.duration and origin is None:
                notes.append(
                    f"The onsets in {name} are read on the recording's own clock, which starts at "
                    f"{first:g} s, and not from its first sample."
                )
            return timing.place(times, sfreq)
    return recording.timing.place(times - (origin or 0) + recording.timing.times[0], sfreq)

"""A text table with a row for each sample, as Muse, OpenBCI and OpenViBE recorders write."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from stacnn.errors import StacnnError
from stacnn.readers import clock
from stacnn.readers.channels import make_raw
from stacnn.readers.detection import first_bytes
from stacnn.readers.events.markers import marker_name
from stacnn.readers.options import SECONDS, ReadOptions, unit_named
from stacnn.readers.tables.cells import clock_seconds, time_unit_in, words_of
from stacnn.readers.tables.columns import Roles, column_roles
from stacnn.readers.tables.text import Table, decode, parse_table, read_table
from stacnn.recording import Recording, event_table

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?: ?[(\[]hz[)\]])?[\s=:,;]+(\d+(?:\.\d+)?) ?(k?)",
    re.IGNORECASE,
)
_EVENT_HEADERS = {"onset", "latency", "duration", "trial type", "decoded", "fold"}


def looks_like_signal(path: Path) -> bool:
    """Tell a recording from the notes, electrode lists and event tables that lie beside it."""
    count = 2**18
    head = first_bytes(path, count)
    try:
        table = parse_table(path, decode(head)[0].rpartition("\n")[0] + "\n")
    except StacnnError:
        return False
    if len(table.cells) < 20 and len(head) < count:
        return False
    words = {words_of(name) for name in table.names}
    if words & _EVENT_HEADERS or any(word.startswith("onset") for word in words):
        return False
    roles = column_roles(table)
    timed = roles.time is not None and len(roles.channels) > 1
    return bool(roles.channels) and (timed or len(head) == count or len(table.cells) > 400)


def read_signal_table(path: Path, options: ReadOptions) -> list[Recording]:
    table = read_table(path, options.encoding)
    chosen = options.stim_channel if options.marker_column is None else options.marker_column
    roles = column_roles(table, None if options.events else chosen)
    if not roles.channels:
        raise StacnnError(f"{path} has no signal columns. A table of events goes in data.events.")
    data = np.array([table.numbers(column) for column in roles.channels])
    is_sample = ~np.isnan(data).all(axis=0)  # some recorders give a marker a row of its own
    if is_sample.sum() < 3:
        raise StacnnError(f"{path} holds {is_sample.sum()} samples. Is it truncated?")
    stated = options.file_sfreq or _stated_rate(table)
    times = _timestamps(table, roles, is_sample, options, stated)
    if times is None:
        # Without a clock, a row without numbers still stands for a sample.
        is_sample[:] = True
    timing = None if times is None else clock.fit_clock(times, None, stated)
    sfreq = _rate(table, timing, stated)

    names, units = zip(*(_name_and_unit(table.names[c]) for c in roles.channels), strict=True)
    volts = np.array([options.volts(unit) for unit in units])
    raw = make_raw(path, data[:, is_sample], sfreq, volts, names)
    if options.events:
        roles.markers.clear()
    events = _events(table, roles, np.maximum(np.cumsum(is_sample) - 1, 0) / sfreq)
    if timing is None:
        return [Recording(str(path), raw, events, notes=table.notes)]
    events["session"] = clock.day_of(timing.times[0])
    return [clock.TimedRecording(str(path), raw, events, notes=table.notes, timing=timing)]


def _name_and_unit(header: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(.+?)[ _]*[(\[_ ](\w+)[)\]]?", header)
    return (found[1], found[2]) if found and unit_named(found[2]) else (header, None)


def _stated_rate(table: Table) -> float | None:
    found = _STATED_RATE.search(table.preamble)
    return float(found[1]) * (1000 if found[2] else 1) or None if found else None


def _timestamps(
    table: Table, roles: Roles, is_sample: np.ndarray, options: ReadOptions, rate: float | None
) -> np.ndarray | None:
    """Return each sample's time in seconds, or None where the table has no usable clock."""
    if roles.time is None:
        return None
    dates = clock_seconds(table.cells[roles.time])
    times = (table.numbers(roles.time) if dates is None else dates)[is_sample]
    known = np.flatnonzero(np.abs(times) < 1e20)
    if len(known) < 3:
        return None
    rows = np.arange(len(times))
    beyond = (rows - np.clip(rows, known[0], known[-1])) * np.ptp(times[known]) / np.ptp(known)
    times = np.interp(rows, known, times[known]) + beyond
    step = clock.typical_step(times)
    if step < 0:
        raise StacnnError(f"{table.path}: time runs backwards. Sort the rows by time.")
    if step == 0:
        return None
    unit = "s" if dates is not None else options.time_unit or time_unit_in(table.names[roles.time])
    if unit in SECONDS:
        return times * SECONDS[unit]
    if (step == 1 and times[0] < 1e11) or unit == "samples":
        if rate:
            return times / rate
        raise StacnnError(
            f"{table.path}: column {table.title(roles.time)} rises by 1 a row, so it may count "
            "milliseconds or samples. Set data.time_unit=ms, or give the rate as data.file_sfreq."
        )
    # Only one unit puts the rate between 20 Hz and 20 kHz.
    return times * SECONDS["s" if step <= 0.05 else "ms" if step <= 50 else "us"]


def _rate(table: Table, timing: clock.Timing | None, stated: float | None) -> float:
    measured = None if timing is None else timing.rate
    if stated and measured and abs(measured / stated - 1) > 0.05:
        table.notes.append(f"The rate is taken as {stated:g} Hz; the timestamps say {measured:g}.")
    if rate := stated or measured:
        return rate
    raise StacnnError(
        f"{table.path} has no column of rising times and does not state its sampling rate. "
        "Give it in Hz as data.file_sfreq."
    )


def _events(table: Table, roles: Roles, onsets: np.ndarray) -> pd.DataFrame:
    if not roles.markers:
        return event_table([])
    if len(roles.markers) > 1:
        titles = ", ".join(table.title(column) for column in roles.markers)
        raise StacnnError(
            f"{table.path} has markers in the columns {titles}. Choose with data.marker_column."
        )
    (column,) = roles.markers
    indices, spellings = pd.factorize(table.cells[column])
    names = np.array([*(marker_name(value) for value in spellings), ""], dtype=object)[indices]
    # Zero means "no event", unless it is rare and empty cells have that meaning.
    if (names == "0").mean() > 0.1 or not (names == "").any():
        names[names == "0"] = ""
    rows = np.flatnonzero((names != "") & np.r_[True, names[1:] != names[:-1]])
    # OpenViBE joins the markers of one sample with colons.
    joined = words_of(table.names[column]) == "event id"
    markers = [names[row].split(":") if joined else [names[row]] for row in rows]
    rows = np.repeat(rows, [len(group) for group in markers])
    events = event_table(onsets[rows], marker=[marker for group in markers for marker in group])
    if roles.flag is not None and (targets := table.numbers(roles.flag)[rows] == 1).any():
        events["label"] = targets.astype(int)
    return events

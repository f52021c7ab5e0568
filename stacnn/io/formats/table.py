"""A text table with a row for each sample, as Muse, OpenBCI and OpenViBE recorders write.

The rate is the one stated above the header, else that of the line fitted to the timestamps. A
marker in a sample's row stays with that sample, and one that is held over several rows is one.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from stacnn.io import clock
from stacnn.io.channels import make_raw
from stacnn.io.detection import first_bytes
from stacnn.io.events.cuts import mark_pauses
from stacnn.io.events.lines import codes_of
from stacnn.io.options import SECONDS, ReadOptions, unit_named
from stacnn.io.recording import Recording, event_table
from stacnn.io.tables.cells import time_unit_in, to_numbers, words_of
from stacnn.io.tables.columns import Roles, column_roles
from stacnn.io.tables.text import Table, decode, parse_table, read_table
from stacnn.utils.errors import StacnnError

_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bs?rate|\bsfreq|\bfs|\btime(?=:\d+hz))"
    r"(?: ?[(\[]hz[)\]])?[\s=:,;]+(?:eeg_)?(\d+(?:\.\d+)?) ?(k?)",
    re.IGNORECASE,
)
_EVENT_HEADERS = {"onset", "latency", "duration", "trial type", "decoded", "fold"}
_SLOWEST_EEG = 20  # Hz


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
    if words & _EVENT_HEADERS or any(re.search(r"^onset| started$", word) for word in words):
        return False
    roles = column_roles(table)
    timed = bool(roles.clocks) and len(roles.channels) > 1
    return bool(roles.channels) and (timed or len(head) == count or len(table.cells) > 400)


def read_signal_table(path: Path, options: ReadOptions) -> list[Recording]:
    table = read_table(path, options.encoding, options.marker_names)
    chosen = options.stim_channel if options.marker_column is None else options.marker_column
    roles = column_roles(table, None if options.events else chosen)
    if not roles.channels:
        raise StacnnError(f"{path} has no signal columns. A table of events goes in data.events.")
    if options.events:
        roles.markers.clear()
    types = [*roles.channels.values()]
    sensors = np.array(types) == "misc"
    sensors &= not sensors.all()
    data = np.array(
        [
            to_numbers(table.cells[column])[0] if sensor else table.numbers(column)
            for column, sensor in zip(roles.channels, sensors, strict=True)
        ]
    )
    # Some recorders give a marker, or a reading of another sensor, a row of its own.
    is_sample = ~np.isnan(data[~sensors]).all(axis=0)
    if is_sample.sum() < 3:
        raise StacnnError(f"{path} holds {is_sample.sum()} samples. Is it truncated?")
    stated = options.file_sfreq or _stated_rate(table)
    stamps = _timestamps(table, roles.clocks[:1], is_sample, options, stated or roles.sfreq)
    counters = [table.numbers(column) for column in roles.counters]
    if stamps is None:  # without a clock, a row without numbers still stands for a sample
        is_sample |= np.isfinite(counters[0]) if counters else True
    positions = clock.find_counter(counter[is_sample] for counter in counters)
    timing = None if stamps is None else clock.fit_clock(stamps[is_sample], positions, stated)
    sfreq = _rate(table, roles, timing, stated)

    names, units = zip(*(_name_and_unit(table.names[c]) for c in roles.channels), strict=True)
    volts = np.array([options.volts(unit or roles.unit) for unit in units])
    raw = make_raw(path, data[:, is_sample], sfreq, volts, names, types)
    onsets = np.maximum(np.cumsum(is_sample) - 1, 0) / sfreq
    if stamps is not None and timing is not None:
        # A marker's own timestamp is more exact than its place among samples that come in bursts.
        own = ~is_sample & np.isfinite(stamps) & (np.diff(stamps, prepend=np.nan) != 0)
        placed = timing.place(stamps[own], sfreq)
        onsets[own] = np.where(np.abs(placed - onsets[own]) < 2, placed, onsets[own])
    events = _events(table, roles, onsets, sfreq)
    notes = table.notes + roles.notes
    if timing is None and positions is not None:
        timing = clock.counted_clock(positions, sfreq)
    recording = Recording(str(path), raw, events, notes=notes)
    if timing is not None:
        events["session"] = clock.day_of(timing.times[0])
        recording = clock.TimedRecording(str(path), raw, events, notes=notes, timing=timing)
        clock.report_timing(recording)
    for column in roles.markers:
        if (levels := _levels(table, column)) is not None:
            mark_pauses(recording, table.names[column], levels[is_sample])
    if not isinstance(recording, clock.TimedRecording):
        return [recording]
    for column in roles.clocks[1:] if options.events else ():
        with suppress(StacnnError):  # a spare clock that is unreadable does no harm
            spare = _timestamps(table, [column], is_sample, ReadOptions(), None)
            if spare is not None:
                recording.other_clocks.append(clock.fit_clock(spare[is_sample], positions, sfreq))
    return [recording]


def _name_and_unit(header: str) -> tuple[str, str | None]:
    found = re.fullmatch(r"(.+?)[ _]*[(\[_ ](\w+)[)\]]?", header)
    return (found[1], found[2]) if found and unit_named(found[2]) else (header, None)


def _stated_rate(table: Table) -> float | None:
    found = _STATED_RATE.search(table.preamble)
    return float(found[1]) * (1000 if found[2] else 1) or None if found else None


def _timestamps(
    table: Table, clocks: list[int], is_sample: np.ndarray, options: ReadOptions, rate: float | None
) -> np.ndarray | None:
    """Return each row's time in seconds, or None where the table has no usable clock."""
    if not clocks:
        return None
    (column,) = clocks
    dates = table.dates(column)
    times = table.numbers(column) if dates is None else dates
    times = np.where(np.abs(times) < 1e20, times, np.nan)
    known = times[is_sample & np.isfinite(times)]
    if len(known) < 3:
        return None
    step = clock.typical_step(times[is_sample])
    if step < 0:
        raise StacnnError(f"{table.path}: time runs backwards. Sort the rows by time.")
    if step == 0:
        return None
    unit = "s" if dates is not None else options.time_unit or time_unit_in(table.names[column])
    if unit in SECONDS:
        return times * SECONDS[unit]
    if (step == 1 and known[0] < 1e11) or unit == "samples":
        if rate:
            return times / rate
        raise StacnnError(
            f"{table.path}: column {table.title(column)} rises by 1 a row, so it may count "
            "milliseconds or samples. Set data.time_unit=ms, or give the rate as data.file_sfreq."
        )
    # Only one unit puts the rate between 20 Hz and 20 kHz.
    return times * next((unit for unit in SECONDS.values() if step * unit <= 0.05), 1e-9)


def _rate(table: Table, roles: Roles, timing: clock.Timing | None, stated: float | None) -> float:
    measured = None if timing is None else timing.rate
    if measured and measured < _SLOWEST_EEG and roles.if_slow:
        raise StacnnError(
            f"{table.path} has {measured:g} samples a second, too few for an ERP. {roles.if_slow}"
        )
    if stated and measured and abs(measured / stated - 1) > 0.05:
        table.notes.append(f"The rate is taken as {stated:g} Hz; the timestamps say {measured:g}.")
    if rate := stated or measured or roles.sfreq:
        return rate
    raise StacnnError(
        f"{table.path} has no column of rising times and does not state its sampling rate. "
        "Give it in Hz as data.file_sfreq."
    )


def _levels(table: Table, column: int) -> np.ndarray | None:
    """Return a marker column as a sampled trigger line, if nearly every row has a whole number."""
    values = pd.Series(to_numbers(table.cells[column])[0])
    filled = values.ffill().bfill().to_numpy()
    if values.isna().mean() < 0.1 and (np.abs(filled) < 2**32).all() and not (filled % 1).any():
        return filled.astype(np.int64)
    return None


def _events(table: Table, roles: Roles, onsets: np.ndarray, sfreq: float) -> pd.DataFrame:
    if not roles.markers:
        return event_table([])
    if len(roles.markers) > 1:
        titles = ", ".join(table.title(column) for column in roles.markers)
        raise StacnnError(
            f"{table.path} has markers in the columns {titles}. Choose with data.marker_column."
        )
    (column,) = roles.markers
    names = table.markers(column)
    if (levels := _levels(table, column)) is not None:
        codes = codes_of(levels, sfreq, name=table.names[column])
        changed = (codes != levels) & np.isfinite(to_numbers(table.cells[column])[0])
        names[changed] = codes[changed].astype(str)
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

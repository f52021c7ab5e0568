"""Telling which columns of a signal table are the time, the markers and the channels."""

import re
from dataclasses import dataclass

import numpy as np

from stacnn.readers.tables.cells import clock_seconds, to_numbers, words_of
from stacnn.readers.tables.text import Table

TIME = re.compile(
    r"(lsl |unix |elapsed |original |date ?)?(time ?(stamp)?s?|t|ts|sec(ond)?s?|ms|millis(econds)?"
    r"|zeit|temps|tiempo|tempo)( .*)?"
)
MARKER = re.compile(
    r"(markers?|mrk|trig(gers?)?|trg|events?|sti|stim(ulus|ulation)?|status|annotations?|labels?"
    r"|class|condition|code|flash|elements)( ?(channel|code|id|value|name|type))? ?\d*"
)
FLAG = re.compile(r"(is ?)?target|stimulus ?type|label")
_ABOUT_EVENTS = re.compile(r"event (date|duration)|marker (index|hardware)")
_ABOUT_ROWS = re.compile(
    r"(subject|participant|session|run|block|trial|selection|repetition)( id)?"
)


@dataclass
class Roles:
    time: int | None
    markers: list[int]
    flag: int | None  # 1 while a target is shown
    channels: list[int]


def column_roles(table: Table, marker_column: str | int | None = None) -> Roles:
    words = {column: words_of(table.names[column]) for column in table.cells}
    values = {column: to_numbers(table.cells[column])[0] for column in table.cells}
    chosen = None if marker_column is None else table.find(marker_column, "data.marker_column")
    times = [column for column, word in words.items() if TIME.fullmatch(word)]
    if not times:
        times = [c for c in list(words)[:2] if not words[c] and _is_clock(table, c, values[c])]
    times.sort(key=lambda column: np.isnan(values[column]).all())
    flags = [
        column
        for column, word in words.items()
        if FLAG.fullmatch(word) and set(np.unique(np.nan_to_num(values[column]))) <= {0, 1}
    ]
    named = [c for c, word in words.items() if MARKER.fullmatch(word) or c in flags or c == chosen]
    rest = [
        column
        for column, word in words.items()
        if column not in (*times, *named)
        and not (_ABOUT_EVENTS.fullmatch(word) or _ABOUT_ROWS.fullmatch(word))
        and not _is_counter(values[column])
    ]
    sparse = [c for c in rest if _is_sparse(table, c, values[c])]
    active = [c for c in named if _is_active(table, c, values[c])]
    if not named:
        active = [c for c in sparse if not words[c] or c == rest[-1]]
    channels = [
        column
        for column in rest
        if column not in active
        and (words[column] or np.nan_to_num(values[column]).any() or column != rest[-1])
        and not _is_text(table, column, values[column])
    ]
    markers = [c for c in active if c not in flags] or active
    if chosen is not None:
        markers = [chosen] if chosen in words else []
    flag = next((column for column in flags if column not in markers), None)
    return Roles(times[0] if times else None, markers, flag, channels)


def _is_text(table: Table, column: int, values: np.ndarray) -> bool:
    """Numbers that are spelt oddly are no text: reading the column will name them."""
    cells = table.cells[column].dropna()
    if 2 * np.isfinite(values).sum() >= len(cells):
        return False
    return cells.head(100).astype(str).str.fullmatch(r"\W*[\d.,]+\W*\w{0,2}").mean() < 0.5


def _is_counter(values: np.ndarray) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return len(values) > 2 and bool((np.diff(values) == 1).mean() > 0.9)


def _is_clock(table: Table, column: int, values: np.ndarray) -> bool:
    if clock_seconds(table.cells[column]) is not None:
        return True
    rising = len(values) > 2 and (values[1:] >= values[:-1]).mean() > 0.99
    return bool(rising and values[-1] > values[0] and not _is_counter(values))


def _is_active(table: Table, column: int, values: np.ndarray) -> bool:
    return bool((table.cells[column].notna().to_numpy() & (values != 0)).any())


def _is_sparse(table: Table, column: int, values: np.ndarray) -> bool:
    """Markers are whole numbers or words that are absent from most rows or seldom change."""
    numbers = np.nan_to_num(values)
    steady = (numbers[1:] != numbers[:-1]).sum() < 0.25 * len(numbers)
    idle = (numbers == 0).mean() > 0.1
    whole = (numbers == np.rint(numbers)).all()
    return bool(steady and idle and whole and _is_active(table, column, values))

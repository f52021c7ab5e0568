"""Telling which columns of a signal table are the time, the markers and the channels."""

import re
from dataclasses import dataclass, field

import numpy as np

from stacnn.io.behaviour import Kind, bare_layout, kind_of, other_sensors
from stacnn.io.channels import channel_types, names_electrode
from stacnn.io.layouts import BareLayout, matches, named_layout
from stacnn.io.tables.cells import clock_seconds, to_numbers, words_of
from stacnn.io.tables.text import Table

TIME = re.compile(
    r"(lsl |unix |elapsed |original |date ?)?(time ?(stamp)?s?|t|ts|sec(ond)?s?|ms|millis(econds)?"
    r"|zeit|temps|tiempo|tempo)( (?!\d+$).*)?"
)
MARKER = re.compile(
    r"(markers?|mrk|trig(gers?)?|trg|events?|sti|stim(ulus|ulation)?|status|annotations?|labels?"
    r"|class|condition|code|flash|elements)( ?(channel|code|id|value|name|type))? ?\d*"
)
FLAG = re.compile(r"(is ?)?target|stimulus ?type|label")
_ABOUT_EVENTS = re.compile(r"event (date|duration)|(eeg )?marker ?(index|hardware)")
_ABOUT_ROWS = re.compile(
    r"(subject|participant|session|run|block|trial|selection|repetition|epoch)( id)?"
)
_INPUT = r"(eeg|exg|e|ch|chan|electrode)?(channel)?\d+"
_STATED_CHANNELS = re.compile(r"OpenBCI.*Number of channels = (\d+)", re.DOTALL)


@dataclass
class Roles:
    """What a table's columns are for, and what else its layout tells."""

    clocks: list[int]  # the best first
    counters: list[int]
    markers: list[int]
    channels: dict[int, str]  # their MNE types
    flag: int | None = None  # 1 while a target is shown
    sfreq: float | None = None
    unit: str | None = None
    if_slow: str = ""
    notes: list[str] = field(default_factory=list)


def column_roles(table: Table, marker_column: str | int | None = None) -> Roles:
    """Go by a vendor's layout, else by the columns' names, else by how they behave."""
    dates = {column: clock_seconds(cells) for column, cells in table.cells.items()}
    values = {c: to_numbers(table.cells[c])[0] if d is None else d for c, d in dates.items()}
    kinds = {c: kind_of(values[c]) if dates[c] is None else Kind.CLOCK for c in values}
    chosen = None if marker_column is None else table.find(marker_column, "data.marker_column")
    layout = None if any(table.names) else _bare_layout(table, values, kinds)
    roles = _by_position(layout, [*values]) if layout else _by_name(table, values, kinds, chosen)
    if chosen is not None:
        roles.markers = [chosen] if chosen in values else []
        roles.channels.pop(chosen, None)
        roles.flag = None if roles.flag == chosen else roles.flag
    # A clock that counts samples, or that has no date, serves only where there is no other.
    roles.clocks.sort(
        key=lambda c: (
            kinds[c] in (Kind.SPARSE, Kind.CONSTANT),
            kinds[c] == Kind.COUNTER,
            dates[c] is not None and np.nanmax(values[c]) < 9e8,
        )
    )
    return roles


def _bare_layout(
    table: Table, values: dict[int, np.ndarray], kinds: dict[int, Kind]
) -> BareLayout | None:
    stated = _STATED_CHANNELS.search(table.preamble)
    if stated and 0 < (count := int(stated[1])) < len(kinds):
        first, *others = kinds.values()
        rest = "".join("t" if kind == Kind.CLOCK else "-" for kind in others[count:])
        # Its auxiliary columns serve as trigger inputs, so those with pulses are left to be judged.
        if first == Kind.COUNTER and Kind.PULSES not in others[count:]:
            return BareLayout("OpenBCI", "c" + "e" * count + rest)
    layout = bare_layout([*values.values()], [*kinds.values()])
    if layout and "m" not in layout.columns and Kind.PULSES in kinds.values():
        return None
    return layout


def _by_position(layout: BareLayout, columns: list[int]) -> Roles:
    def having(roles: str) -> list[int]:
        return [c for c, role in zip(columns, layout.columns, strict=True) if role in roles]

    eeg = having("e")
    channels = {column: "eeg" if column in eeg else "misc" for column in having("e-")}
    note = (
        f"The table has no header and was read in the layout of {layout.vendor}: columns "
        f"{eeg[0] + 1} to {eeg[-1] + 1} are the EEG, and the others were left out of it."
    )
    roles = Roles(having("t"), having("c"), having("m"), channels, notes=[note])
    roles.sfreq, roles.unit = layout.sfreq, layout.unit
    return roles


def _by_name(
    table: Table, values: dict[int, np.ndarray], kinds: dict[int, Kind], chosen: int | None
) -> Roles:
    words = {column: words_of(table.names[column]) for column in values}
    types = dict(zip(values, channel_types([table.names[c] for c in values]), strict=True))
    layout = named_layout(table.names)
    electrodes = [
        column
        for column, name in ((column, table.names[column]) for column in values)
        if types[column] == "eeg" and (layout is not None or names_electrode(name))
    ]

    clocks = [column for column, word in words.items() if TIME.fullmatch(word)]
    free = [c for c in values if c not in (*clocks, *electrodes, chosen)]
    clocks += [c for c in free if kinds[c] == Kind.CLOCK and not MARKER.fullmatch(words[c])]
    counters = [c for c in free if kinds[c] == Kind.COUNTER and not _ABOUT_ROWS.fullmatch(words[c])]
    if not clocks:  # whole milliseconds rise like a counter
        clocks = [c for c in counters[:1] if not words[c] and _counts_milliseconds(values[c])]
    flags = [
        column
        for column, word in words.items()
        if FLAG.fullmatch(word) and set(np.unique(np.nan_to_num(values[column]))) <= {0, 1}
    ]
    own = [c for c in values if layout and matches(layout.marker, table.names[c])]
    named = [c for c in values if names_markers(table.names[c]) or c in (*flags, *own, chosen)]
    rest = [
        column
        for column, word in words.items()
        if column not in (*clocks, *counters, *named)
        and not (_ABOUT_EVENTS.fullmatch(word) or _ABOUT_ROWS.fullmatch(word))
    ]
    roles = Roles(clocks, [c for c in counters if c not in named], [], {})
    if layout:
        roles.sfreq, roles.if_slow = layout.sfreq, layout.if_slow

    active = [c for c in named if _is_active(table, c, values[c], kinds[c])]
    if own:  # the vendor's further marker columns describe the same events
        active = [
            c for c in active if c in own or not matches("marker(type|value.*)", table.names[c])
        ]
    if not named:
        unknown = [c for c in rest if types[c] == "eeg" or (layout and not words[c])]
        placed = [c for c in unknown if c not in electrodes and (not words[c] or c == rest[-1])]
        active = [c for c in placed if _could_be_markers(table, c, values[c], kinds[c])]
        if len(active) == 1 and (words[active[0]] or not any(table.names)):
            roles.notes.append(
                f"Column {table.title(active[0])} behaves like markers and was read so. If it is "
                "something else, give data.marker_column or data.events."
            )
    roles.markers = [column for column in active if column not in flags] or active
    roles.flag = next((column for column in flags if column not in roles.markers), None)
    roles.channels = {
        column: types[column]
        for column in rest
        if column not in active
        and (words[column] or np.nan_to_num(values[column]).any() or column != rest[-1])
        and not _is_text(table, column, values[column])
    }
    _leave_out_by_behaviour(table, roles, values, kinds, electrodes)
    return roles


def _leave_out_by_behaviour(
    table: Table,
    roles: Roles,
    values: dict[int, np.ndarray],
    kinds: dict[int, Kind],
    electrodes: list[int],
) -> None:
    eeg = [column for column, kind in roles.channels.items() if kind == "eeg"]
    signals = {column: values[column] for column in eeg if kinds[column] == Kind.SIGNAL}
    if not signals:  # nothing to compare with: coarse or repeated samples may be all that there is
        return
    kinds = kinds | other_sensors(signals, electrodes)
    # An amplifier's input that is switched off is a flat EEG channel, and is reported as that.
    off = [c for c in eeg if kinds[c] == Kind.CONSTANT and matches(_INPUT, table.names[c])]
    odd = [c for c in eeg if c not in (*electrodes, *off) and kinds[c] != Kind.SIGNAL]
    roles.channels |= dict.fromkeys(odd, "misc")
    used = [
        c
        for c in dict.fromkeys([*roles.clocks, *roles.counters])
        if not table.names[c] or channel_types([table.names[c]]) == ["eeg"]
        if not TIME.fullmatch(words_of(table.names[c])) and (c or not any(table.names))
    ]
    if odd or used:
        listed = ", ".join(f"{table.title(c)} ({kinds[c]})" for c in sorted([*odd, *used]))
        remedy = " To use one all the same, name its channel in data.channels." if odd else ""
        roles.notes.append(
            f"These columns do not behave like EEG and were left out of it: {listed}.{remedy}"
        )


def _counts_milliseconds(values: np.ndarray) -> bool:
    rises = np.diff(values[np.isfinite(values)])
    return bool((rises >= 0).all() and np.median(rises) > 1)


def names_markers(name: str) -> bool:
    """A stray byte in the header must not hide the column."""
    spellings = (name, re.sub(r"[^ -~]", "", name))
    return any(MARKER.fullmatch(words_of(spelling)) for spelling in spellings)


def _is_text(table: Table, column: int, values: np.ndarray) -> bool:
    """Numbers that are spelt oddly are no text: reading the column will name them."""
    cells = table.cells[column].dropna()
    if 2 * np.isfinite(values).sum() >= len(cells):
        return False
    return cells.head(100).astype(str).str.fullmatch(r"\W*[\d.,]+\W*\w{0,2}").mean() < 0.5


def _is_active(table: Table, column: int, values: np.ndarray, kind: Kind) -> bool:
    filled = table.cells[column].notna().to_numpy() & (values != 0)
    return bool(filled.any()) and (kind != Kind.CONSTANT or not filled.all())


def _could_be_markers(table: Table, column: int, values: np.ndarray, kind: Kind) -> bool:
    """A line that is only on or off is a sensor's flag, unless a recorder appended it unnamed."""
    cells = table.cells[column]
    said = cells[cells.notna().to_numpy() & (values != 0)]
    worded = 0 < len(said) < 0.9 * len(cells) and _is_text(table, column, values)
    appended = any(table.names) and not table.names[column]
    return (kind == Kind.PULSES or worded) and len(said) > 1 and (said.nunique() > 1 or appended)

"""Stimulus codes, selections and repetitions, for a format's speller or a user's own."""

from math import isqrt
from typing import Any

import numpy as np
import pandas as pd

from stacnn.io.events.markers import (
    list_markers,
    marker_name,
    marker_names,
    marker_number,
    match,
)
from stacnn.io.options import ReadOptions
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.paradigms.codebook import Codebook, places_of
from stacnn.paradigms.selections import number_repetitions, split_at_pauses
from stacnn.utils.errors import StacnnError

_SIMULTANEOUS = 0.005  # seconds


def flash_table(
    onsets: np.ndarray, codes: np.ndarray, is_target: np.ndarray | None, **columns: Any
) -> pd.DataFrame:
    """Build a speller's events. A run in which no flash is a target has no labels."""
    labels = is_target.astype(int) if is_target is not None and is_target.any() else UNKNOWN
    codes = codes.astype(int)
    return event_table(onsets, marker=marker_names(codes), code=codes, label=labels, **columns)


def apply_codebook(recording: Recording, options: ReadOptions) -> None:
    """Put the user's speller in place of the format's, and give each flash its code."""
    events = recording.events
    if options.codes is None and options.layout is None and options.code_order is None:
        return
    own = events["code"].to_numpy()
    if options.codes is not None:
        recording.codebook, code_of = codebook_from_codes(options)
        named = events if (own == UNKNOWN).all() else pd.DataFrame({"marker": marker_names(own)})
        codes = np.full(len(events), UNKNOWN)
        for marker, code in code_of.items():
            codes[match(named, marker, "data.codes")] = code
    else:
        recording.codebook = _from_layout(recording.codebook, options)
        numbers = [marker_number(marker) for marker in events["marker"]]
        known = recording.codebook.members
        codes = np.array([number if number in known else UNKNOWN for number in numbers])
        codes = codes if (own == UNKNOWN).all() else own
    option = "data.layout" if options.codes is None else "data.codes"
    if (codes == UNKNOWN).all():
        raise StacnnError(
            f"No marker in {recording.name} is one of the {len(recording.codebook.members)} "
            f"stimulus codes of {option}. Its markers are {list_markers(events)}. A layout numbers "
            "its stimuli from 1; data.codes ties any marker to its symbols."
        )
    if unused := sorted(set(recording.codebook.members) - set(codes)):
        recording.notes.append(f"The codes {unused} of {option} never occur.")
    events["code"] = codes


def labels_of_flashes(
    recording: Recording, labels: np.ndarray, coded: np.ndarray, fill: bool
) -> np.ndarray:
    """Hand labels that are markers of their own to the flash that they accompany.

    With `fill`, flashes left over are non-targets, provided that only targets are marked.
    """
    onsets = recording.events["onset"].to_numpy()
    flashes, loose = np.flatnonzero(coded), np.flatnonzero(~coded & (labels != UNKNOWN))
    labels = labels.copy()
    if len(loose) and (labels[flashes] == UNKNOWN).all():
        times = onsets[flashes]
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, onsets[loose])
        reach = max(np.median(np.diff(times)) / 2, _SIMULTANEOUS) if len(times) > 1 else np.inf
        close = np.abs(times[nearest] - onsets[loose]) <= reach
        if close.mean() < 0.5:
            raise StacnnError(
                f"In {recording.name}, {list_markers(recording.events.iloc[loose])} neither are "
                "stimulus codes nor come with one. If they are flashes, list them in data.codes."
            )
        labels[flashes[nearest[close]]] = labels[loose[close]]
    if fill and set(labels[flashes]) == {1, UNKNOWN}:
        labels[coded & (labels == UNKNOWN)] = 0
    return labels


def number_selections(recording: Recording, options: ReadOptions) -> None:
    """Fill in the selections and repetitions that the format left open, and check them."""
    events, codebook = recording.events, recording.codebook
    if codebook is None or (events["code"] == UNKNOWN).any():
        return
    try:
        codebook.matrix(events["code"].unique())
    except StacnnError as error:
        raise StacnnError(f"{recording.name}: {error}") from None
    n_codes = events["code"].nunique()
    if (events["selection"] == UNKNOWN).all():
        events["selection"] = find_selections(
            events["onset"].to_numpy(), n_codes, options.repetitions
        )
    if (events["repetition"] == UNKNOWN).all():
        events["repetition"] = number_repetitions(events["selection"].to_numpy(), n_codes)
    if (events["label"] != UNKNOWN).all() and (events["stage"] == 1).all():
        _check_labels(recording, codebook)


def find_selections(onsets: np.ndarray, n_codes: int, repetitions: int | None = None) -> np.ndarray:
    """Number the selections by their length if it is known, else by the pauses between them."""
    if repetitions:
        return np.arange(len(onsets)) // (repetitions * n_codes)
    selections = split_at_pauses(onsets)
    if not len(onsets) or np.median(np.bincount(selections)) > n_codes:
        return selections
    # Some spellers also rest after each repetition, though not for as long.
    intervals = np.diff(onsets)
    pauses = intervals[np.diff(selections) > 0]
    if not len(pauses):
        return selections
    longer = np.r_[0, np.cumsum(intervals > 1.5 * np.percentile(pauses, 25))]
    sizes = np.bincount(longer)
    return longer if len(sizes) > 1 and len(set(sizes[:-1])) == 1 else selections


def _check_labels(recording: Recording, codebook: Codebook) -> None:
    """Remark on selections whose targets are those of no symbol."""
    fits = [
        (codebook.matrix(group["code"]) == group[["label"]].to_numpy()).all(axis=0).any()
        for _, group in recording.events.groupby("selection")
    ]
    if not all(fits):
        recording.notes.append(
            f"In {fits.count(False)} of {len(fits)} selections the targets spell no one symbol. "
            "Check data.layout, data.code_order and data.codes; if no pause parts the "
            "selections, give data.repetitions."
        )


def _symbols(row: Any) -> list[str]:
    """A row is a list of symbols, or a string of one-character symbols."""
    if isinstance(row, float | bool | dict) or row is None:
        raise StacnnError(
            f"A row of data.layout or data.codes was read as {row}. Put it in quotes."
        )
    return [str(symbol) for symbol in (row if isinstance(row, list) else str(row))]


def _rows(layout: Any) -> list[list[str]]:
    rows = layout.split("/") if isinstance(layout, str) else layout
    if not isinstance(rows, list) or sum(len(_symbols(row)) for row in rows) < 2:
        raise StacnnError(f"data.layout must list rows of symbols, like [ABC,DEF]; got {layout!r}.")
    return [_symbols(row) for row in rows]


def _from_layout(own: Codebook | None, options: ReadOptions) -> Codebook:
    """What the user leaves open, the symbols or their order, stays as the format has it."""
    if options.layout is None:
        side = isqrt(len(own.symbols)) if own else 0
        if own is None or side**2 != len(own.symbols):
            raise StacnnError("data.code_order needs data.layout, the rows of symbols: [ABC,DEF].")
        rows = [list(own.symbols[start : start + side]) for start in range(0, side**2, side)]
    else:
        rows = _rows(options.layout)
    symbols = tuple(symbol for row in rows for symbol in row)
    if options.code_order is None and own and len(own.symbols) == len(symbols):
        return Codebook(symbols, own.members, own.places)
    is_line = len(rows) in (1, len(symbols))
    return Codebook.from_layout(rows, options.code_order or ("single" if is_line else "rows_first"))


def described_codebook(options: ReadOptions) -> Codebook:
    """Return the speller that `layout`, `code_order` and `codes` describe without a recording."""
    return _from_layout(None, options) if options.codes is None else codebook_from_codes(options)[0]


def codebook_from_codes(options: ReadOptions) -> tuple[Codebook, dict[str, int]]:
    """Return the codebook and each marker's code. Markers that light the same symbols share one."""
    given = dict(enumerate(options.codes, 1)) if isinstance(options.codes, list) else options.codes
    if not isinstance(given, dict) or not given:
        raise StacnnError(
            f"data.codes must give each marker its symbols, like {{1:AB,2:CD}}; got {given!r}."
        )
    lit = {marker_name(marker): _symbols(row) for marker, row in given.items()}
    rows = list(lit.values()) if options.layout is None else _rows(options.layout)
    symbols = tuple(dict.fromkeys(symbol for row in rows for symbol in row))
    if strangers := sorted({symbol for row in lit.values() for symbol in row} - set(symbols)):
        raise StacnnError(f"data.codes lights {strangers}, which data.layout does not hold.")
    numbered = all(marker.isdecimal() for marker in lit)
    code_of_members: dict[tuple[int, ...], int] = {}
    code_of = {}
    for position, (marker, row) in enumerate(lit.items(), 1):
        members = tuple(sorted(symbols.index(symbol) for symbol in set(row)))
        code_of[marker] = code_of_members.setdefault(members, int(marker) if numbered else position)
    laid_out = options.layout is not None and sum(map(len, rows)) == len(symbols)
    members_of = {code: lit for lit, code in code_of_members.items()}
    codebook = Codebook(symbols, members_of, places_of(rows) if laid_out else None)
    _require_distinct(codebook)
    return codebook, code_of


def _require_distinct(codebook: Codebook) -> None:
    seen: dict[bytes, str] = {}
    for symbol, flashes in zip(codebook.symbols, codebook.matrix(codebook.members).T, strict=True):
        if (other := seen.setdefault(flashes.tobytes(), symbol)) != symbol:
            raise StacnnError(
                f"By data.codes, {other!r} and {symbol!r} always flash together and cannot be told "
                "apart. Each character is a symbol; put words in lists: {1:[yes],2:[no]}."
            )


def number_through_runs(runs: list[Recording], options: ReadOptions) -> list[Recording]:
    """Find the selections that are still open, and count on from one run to the next."""
    first = 0
    for run in runs:
        events = run.events
        if events.empty or (events["code"] == UNKNOWN).any():
            continue
        selections = events["selection"].to_numpy()
        if (selections == UNKNOWN).all():
            onsets, n_codes = events["onset"].to_numpy(), events["code"].nunique()
            selections = find_selections(onsets, n_codes, options.repetitions)
        events["selection"] = first + np.unique(selections, return_inverse=True)[1]
        first = events["selection"].max() + 1
    return runs

"""What the markers of a stimulus program mean to a decoder."""

import pandas as pd

from stacnn.common.options import as_list
from stacnn.paradigms.codebook import Codebook
from stacnn.readers import ReadOptions
from stacnn.readers.events.markers import (
    BOOKKEEPING,
    labels_from_names,
    marker_name,
    marker_number,
    match,
)
from stacnn.readers.events.spellers import apply_codebook
from stacnn.readers.formats.live import CONTROLS
from stacnn.readers.recording import UNKNOWN, Recording, event_table

_LONGEST = 200  # characters


def tidy(marker: object) -> str:
    """Spell 7, 7.0, "7" and "S  7" alike, and the controls in lower case."""
    name = marker_name(marker)[:_LONGEST]
    if (number := marker_number(name)) is not None:
        return str(number)
    return name.lower() if name.lower() in CONTROLS else name


def marker_codes(codebook: Codebook | None, reading: ReadOptions) -> dict[str, int]:
    """Return the code of each marker: its number, or the name that `data.codes` gave it."""
    codes = {str(code): code for code in codebook.members} if codebook else {}
    if codes and isinstance(reading.codes, dict):
        names = [marker_name(name) for name in reading.codes]
        named = Recording("data.codes", None, event_table(range(len(names)), marker=names))
        apply_codebook(named, reading)
        if codebook == named.codebook:  # and not another screen's
            codes |= dict(zip(map(tidy, names), named.events["code"].tolist(), strict=True))
    return codes


def is_label(name: str) -> bool:
    """Tell whether a marker says "target" or "nontarget" of the flash that it comes with."""
    return bool(labels_from_names([name, "target", "nontarget"])[0] != UNKNOWN)


def is_stimulus(name: str, reading: ReadOptions) -> bool:
    """For a paradigm without symbols: is this a marker of the kind that the decoder learned?"""
    if BOOKKEEPING.match(name):
        return False
    if reading.target is None or reading.nontarget is None:
        return True
    events = pd.DataFrame({"marker": [name]})
    wanted = [*as_list(reading.target), *as_list(reading.nontarget)]
    return any(match(events, one, "data.target")[0] for one in wanted)

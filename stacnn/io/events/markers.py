"""Markers: what their names mean, and matching what a user calls them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from stacnn.io.marker_values import marker_name, marker_names
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.utils.errors import StacnnError

# Markers of a cut. Where types are numbers, EEGLAB and ERPLAB write -99, and GDF 32766.
BREAK = re.compile(
    r"(\w+/)?(bad |edge )?boundary$|new segment|dc correction|bad_acq_skip|(-99|32766)$",
    re.IGNORECASE,
)
# Annotations that describe the recording and stand for no stimulus.
BOOKKEEPING = re.compile(rf"{BREAK.pattern}|(bad|edge)(\b|_)|time 0|syncstatus", re.IGNORECASE)
_MOST_LISTED = 30


def marker_number(marker: str) -> int | None:
    """Return the number of "7" or of BrainVision's "Stimulus/S  7"."""
    found = re.fullmatch(r"(?:stimulus/)?(?:s *)?(-?\d{1,10})", marker, re.IGNORECASE)
    return int(found[1]) if found else None


def labels_from_names(markers: Iterable[str]) -> np.ndarray:
    """Label the markers that are called target and non-target, if no class has another name."""
    markers = list(markers)
    words = [re.sub(r"[\W_]", "", marker.rpartition("/")[2]).lower() for marker in markers]
    known = {"target": 1, "nontarget": 0}
    labels = np.array([known.get(word, UNKNOWN) for word in words], dtype=int)
    if 0 in labels and 1 not in labels:  # a run without targets, unless they go by another name
        others = Counter(np.array(markers)[labels == UNKNOWN])
        if all(n == 1 or BOOKKEEPING.match(name) for name, n in others.items()):
            return labels
    return labels if {0, 1} <= set(labels) else np.full(len(labels), UNKNOWN)


def natural_key(text: object) -> list[Any]:
    """Sort run2 before run10."""
    parts = re.split(r"([0-9]{1,18})", str(text).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def list_markers(events: pd.DataFrame) -> str:
    counts = events["marker"].value_counts()
    shown = sorted(counts.index[:_MOST_LISTED], key=natural_key)
    listed = ", ".join(f"{name!r} ({counts[name]} times)" for name in shown)
    rest = len(counts) - len(shown)
    return f"{listed} and {rest} rarer ones" if rest else listed or "none"


def match(events: pd.DataFrame, wanted: Any, option: str) -> np.ndarray:
    """Mark the events that `wanted` names, by the strictest reading that finds any."""
    name = marker_name(wanted)
    word, number = _squeeze(name), marker_number(name)
    readings: list[Callable[[str], bool]] = [
        lambda marker: marker == name,
        lambda marker: _squeeze(marker) == word,
        lambda marker: number is not None and marker_number(marker) == number,
        lambda marker: f"/{word}/" in f"/{_squeeze(marker)}/",
        lambda marker: fnmatchcase(_squeeze(marker), word),
    ]
    markers = events["marker"].unique().tolist()
    for reading in readings:
        if found := [marker for marker in markers if reading(marker)]:
            return events["marker"].isin(found).to_numpy()
    if "value" in events:
        values = marker_names(events["value"])
        # mne-bids calls a trial type with several values "type/value".
        for names in (values, list(map("/".join, zip(events["marker"], values, strict=True)))):
            if name in names:
                return np.array(names) == name
        if (fitting := np.array([fnmatchcase(_squeeze(value), word) for value in values])).any():
            return fitting
    # "Number_02" may stand for "OVTK_StimulationId_Number_02", but "target" never for "non-target".
    ending = re.compile(
        rf"(?<!no)(?<!non)(?<!not)[_ :.]{'0*' * name.isdigit()}{re.escape(name)}$", re.I
    )
    found = [marker for marker in markers if ending.search(marker)]
    if len(found) > 1:
        raise StacnnError(f"{option}={name} could mean any of {found}. Give the whole name.")
    return events["marker"].isin(found).to_numpy()


def require_one_channel(recording: Recording, matched: np.ndarray, option: str, item: Any) -> None:
    """Refuse a bare code that several trigger channels send, as a response box may."""
    markers = set(recording.events["marker"][matched])
    if len(channels := [n for n in recording.signal.ch_names if f"{n}/{item}" in markers]) > 1:
        raise StacnnError(
            f"In {recording.name}, the channels {' and '.join(channels)} all send {item}. Choose "
            f"one with data.stim_channel, or write {option}='{channels[0]}/{item}'."
        )


def may_be_stimuli(events: pd.DataFrame) -> np.ndarray:
    """Mark the events that do not merely describe the recording."""
    return np.array([not BOOKKEEPING.match(marker) for marker in events["marker"]], dtype=bool)


def _squeeze(text: str) -> str:
    return "".join(text.casefold().split())

"""What a recording of the live loop holds beyond BrainVision.

The samples are unfiltered float32, with voltages in µV. The header's comment has a line of JSON:
the channels' `types`, the `codebook`, the `codes` of the markers, their `stages`, `simulated` and
the `bads`. The types of marker are:

Stimulus     A marker as received, without the offset.
Details      Further columns of the stimulus before it.
Control      selection, end or cancel, whether sent or inferred.
Ignored      One that came too late, or during a gap.
Decision     What was typed.
New Segment  A gap.
"""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from stacnn.io.events.markers import marker_number
from stacnn.io.guards import library_errors
from stacnn.io.marker_values import marker_name
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.paradigms.codebook import Codebook
from stacnn.utils.migrations import upgrade_live_header

# Markers that steer the loop: the next selection begins, its flashes have run out, it is void.
SELECTION, END, CANCEL = CONTROLS = ("selection", "end", "cancel")
HEADER_LINE = "stacnn="  # in the header's comment, followed by JSON
# Marker types. Those of other types are for people to read.
STIMULUS, CONTROL, DETAILS = "Stimulus", "Control", "Details"


def describe_live(recording: Recording, path: Path) -> None:
    """Give a recording that the live loop wrote its channel types, codes, labels and selections."""
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    stated = [line.removeprefix(HEADER_LINE) for line in lines if line.startswith(HEADER_LINE)]
    if not stated:
        return
    with library_errors(path, "a recording of the live loop"):
        about = upgrade_live_header(json.loads(stated[0]))
        _retype(recording.signal, about["types"])
        recording.codebook = about["codebook"] and Codebook.from_dict(about["codebook"])
        recording.simulated = about["simulated"]
        recording.signal.info["bads"] = about["bads"]
        _describe_events(recording, about["codes"], about["stages"])
        _flag_cancelled(recording.events, about["marks_ends"])


def _retype(raw: mne.io.BaseRaw, types: list[str]) -> None:
    changes = dict(zip(raw.ch_names, types, strict=True))
    raw.set_channel_types(changes, on_unit_change="ignore", verbose="error")


def _describe_events(recording: Recording, codes: dict[str, int], stages: dict[str, int]) -> None:
    events = recording.events
    parts = [marker.partition("/") for marker in events["marker"]]
    kinds, texts = (np.array([part[at] for part in parts], dtype=object) for at in (0, 2))
    own = np.isin(kinds, [STIMULUS, CONTROL])
    numbers = map(marker_number, texts[own])
    stimuli = events[own].reset_index(drop=True)
    stimuli["marker"] = [
        marker_name(text if number is None else number)
        for text, number in zip(texts[own], numbers, strict=True)
    ]
    stimuli["code"] = np.array([codes.get(name, UNKNOWN) for name in stimuli["marker"]], dtype=int)
    stimuli["stage"] = np.array([stages.get(str(code), 1) for code in stimuli["code"]], dtype=int)
    if (coded := (stimuli["code"] != UNKNOWN).to_numpy()).any():
        begins = stimuli["onset"][stimuli["marker"] == SELECTION].to_numpy()
        passed = np.searchsorted(begins, stimuli["onset"][coded], side="right")
        stimuli.loc[coded, "selection"] = np.unique(passed, return_inverse=True)[1]

    # Details follow their stimulus, on the same sample.
    rows = np.cumsum(own) - 1
    for row, text in zip(rows[kinds == DETAILS], texts[kinds == DETAILS], strict=True):
        for column, value in (pair.split("=") for pair in text.split()):
            if column not in stimuli:
                stimuli[column] = UNKNOWN
            stimuli.loc[row, column] = int(value)
    recording.events = stimuli


def _flag_cancelled(events: pd.DataFrame, marks_ends: bool) -> None:
    """Add the column `cancelled`, if a selection was cut short, so that it gives no epoch.

    With `marks_ends`, a selection that lacks its end was cut short too, as by a crash.
    """
    selections = (events["marker"] == SELECTION).cumsum()
    endings = events["marker"].where(events["marker"].isin([END, CANCEL]))
    ending = endings.groupby(selections).transform("first")
    cancelled = (ending != END) if marks_ends else (ending == CANCEL)
    if "quiet" in events:  # the speller's page only listened for its user to wake
        cancelled |= events["quiet"] > 0
    if (cancelled & (events["code"] != UNKNOWN)).any():
        events["cancelled"] = cancelled.astype(int)

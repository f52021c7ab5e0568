"""BCI2000's stimulus states, in its own files or exported as channels, as in bigP3BCI."""

import re
from collections.abc import Callable

import mne
import numpy as np
import pandas as pd

from stacnn.io.events.spellers import find_selections, flash_table
from stacnn.io.marker_values import edges, marker_names
from stacnn.io.recording import UNKNOWN, event_table
from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.selections import number_repetitions

_STATE = re.compile(
    r"Stimulus(Begin|Type|Code|Time)(Res)?|PhaseInSequence|Flashing|Selected(Target|Row|Column)"
    r"|CurrentTarget|DisplayResults|FakeFeedback|Running|Recording|SourceTime"
    r"|ET(Left|Right)\w+",  # an eye tracker's
    re.IGNORECASE,
)
_SYMBOL = re.compile(
    r"(?!EEG_)(.*)_(\d+)_(\d+)"
)  # 1 while the symbol at this row and column is lit
_FLASH_STATES = ("StimulusCode", "StimulusBegin", "StimulusType", "Flashing", "PhaseInSequence")

State = Callable[[str], np.ndarray | None]


def flashes_in_states(state: State, sfreq: float, by_phase: bool = True) -> pd.DataFrame:
    """Find the flashes; `state` returns a state's value at each sample, or None if it is absent."""
    codes, begins, types = (state(f"Stimulus{name}") for name in ("Code", "Begin", "Type"))
    if codes is not None and codes.any():
        starts = edges(codes)
        # With no dark time between flashes, only StimulusBegin shows that a code comes twice.
        if begins is not None:
            starts = np.union1d(starts, edges(begins * (codes > 0)))
        events = flash_table(
            starts / sfreq, codes[starts], None if types is None else types[starts] > 0
        )
    elif begins is not None and types is not None:
        starts = edges(begins)
        events = flash_table(starts / sfreq, np.full(len(starts), UNKNOWN), types[starts] > 0)
        events["marker"] = marker_names(types[starts])
    else:
        return event_table([])
    if by_phase and (phases := state("PhaseInSequence")) is not None:
        sequences = np.searchsorted(edges(phases == 2), starts, side="right")
        if sequences.any():
            events["selection"] = np.unique(sequences, return_inverse=True)[1]
    return events


def has_states(raw: mne.io.BaseRaw) -> bool:
    """Tell whether a signal's channels include the states that describe flashes."""
    return any(name.lower() in ("stimulusbegin", "stimulustype") for name in raw.ch_names)


def set_states_apart(raw: mne.io.BaseRaw) -> None:
    """Type the states as misc. Where electrodes are called EEG_Cz, nothing else is EEG."""
    electrodes = {name: name[4:] for name in raw.ch_names if re.match(r"(?i)EEG_.", name)}
    others = [
        name
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if _STATE.fullmatch(name)
        or _SYMBOL.fullmatch(name)
        or (electrodes and kind == "eeg" and name not in electrodes)
    ]
    raw.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore", verbose="error")
    if not set(electrodes.values()) & set(raw.ch_names):
        raw.rename_channels(electrodes, verbose="error")


def speller_in_channels(
    raw: mne.io.BaseRaw, levels: Callable[[str], np.ndarray], repetitions: int | None
) -> tuple[pd.DataFrame, Codebook | None]:
    """Return the flashes and, if each symbol has a channel, what every flash lights.

    `levels` returns a channel as whole numbers.
    """
    names, sfreq = {name.lower(): name for name in raw.ch_names}, raw.info["sfreq"]
    states = {name: levels(names[name.lower()]) for name in _FLASH_STATES if name.lower() in names}
    shown = states.get("StimulusBegin", states.get("Flashing"))
    if shown is not None and shown.any():  # an export may hold the code through the dark time
        states["StimulusBegin"] = shown
        states["StimulusCode"] = states.get("StimulusCode", 0) * (shown > 0)
    events = flashes_in_states(states.get, sfreq)
    cells = [cell for name in raw.ch_names if (cell := _SYMBOL.fullmatch(name))]
    if len(cells) < 2 or events.empty:
        return events, None
    cells.sort(key=lambda cell: (int(cell[2]), int(cell[3])))
    onsets, stated = events["onset"].to_numpy(), events["code"].to_numpy()
    starts = np.rint(onsets * sfreq).astype(int)
    lit = np.column_stack([levels(cell[0])[starts] > 0 for cell in cells])
    if not lit.any():
        return events, None
    groups, which = np.unique(lit, axis=0, return_inverse=True)
    pairs = set(zip(stated.tolist(), which.ravel().tolist(), strict=True))
    n_codes = len(set(stated)) if UNKNOWN not in stated else len(groups)
    if UNKNOWN in stated or len(pairs) > n_codes:
        # A checkerboard speller draws new groups for each repetition, under the same codes.
        events["code"] = which.ravel() + 1
        pairs = {(group + 1, group) for group in range(len(groups))}
    if (events["selection"] == UNKNOWN).all():
        events["selection"] = find_selections(onsets, n_codes, repetitions)
    events["repetition"] = number_repetitions(events["selection"].to_numpy(), n_codes)
    members = {int(code): tuple(np.flatnonzero(groups[g]).tolist()) for code, g in sorted(pairs)}
    places = tuple((int(cell[2]), int(cell[3])) for cell in cells)
    return events, Codebook(tuple(cell[1] or " " for cell in cells), members, places)

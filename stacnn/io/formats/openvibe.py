"""The markers of OpenViBE's P300 speller, in whatever format they were saved."""

import re

import numpy as np

from stacnn.io.events.markers import marker_number
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook

_TRIAL_START, _FLASH_ON, _GROUP_0, _TARGET, _NONTARGET = 32773, 32779, 33024, 33285, 33286
_NAMED = {
    "TrialStart": _TRIAL_START,
    "VisualStimulationStart": _FLASH_ON,
    "Target": _TARGET,
    "NonTarget": _NONTARGET,
}
_GRID = (*STANDARD_MATRIX[:-1], "567890")
_LEAD, _LAG = 0.25, 0.01  # seconds by which a flash's other markers may come before or after it


def describe_flashes(recording: Recording) -> None:
    """Give each flash-on marker, the true onset, the group and label that announce it."""
    events = recording.events
    ids = np.array([_identifier(marker) for marker in events["marker"]], dtype=int)
    flashes = np.flatnonzero(ids == _FLASH_ON)
    if not len(flashes):
        return
    onsets = events["onset"].to_numpy()
    times = onsets[flashes]
    earliest = np.maximum(times - _LEAD, np.r_[-np.inf, times[:-1] + _LAG])

    def announced(wanted: np.ndarray) -> np.ndarray:
        at, values = np.r_[-np.inf, onsets[wanted]], np.r_[UNKNOWN, ids[wanted]]
        last = np.searchsorted(at, times + _LAG, side="right") - 1
        return np.where(at[last] > earliest, values[last], UNKNOWN)

    kinds = announced((ids == _TARGET) | (ids == _NONTARGET))
    events.loc[flashes, "label"] = np.select(
        [kinds == _TARGET, kinds == _NONTARGET], [1, 0], UNKNOWN
    )
    groups = announced((ids > _GROUP_0) & (ids < _GROUP_0 + 256))
    flashes, codes = flashes[groups != UNKNOWN], groups[groups != UNKNOWN] - _GROUP_0
    events.loc[flashes, "code"] = codes
    trials = np.searchsorted(onsets[ids == _TRIAL_START], onsets[flashes], side="right")
    if trials.any():
        events.loc[flashes, "selection"] = np.unique(trials, return_inverse=True)[1]
    if set(codes) == set(range(1, 13)):
        recording.codebook = Codebook.from_layout(_GRID, "rows_first")
        recording.notes.append(
            "The file does not name its symbols: unless data.layout is given, they are taken to "
            f"be {'/'.join(_GRID)}, rows first."
        )


def _identifier(marker: str) -> int:
    if named := re.search(r"OVTK_StimulationId_(?:Label_([0-9A-F]{2})|(\w+))$", marker):
        return _GROUP_0 + int(named[1], 16) if named[1] else _NAMED.get(named[2], UNKNOWN)
    return marker_number(marker) or UNKNOWN

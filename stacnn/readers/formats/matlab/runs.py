"""What the speller layouts share."""

import re
from pathlib import Path

import numpy as np

from stacnn.readers.events.spellers import find_selections
from stacnn.readers.options import ReadOptions
from stacnn.recording import UNKNOWN, Recording


def subject_in(path: Path, pattern: str) -> str:
    found = re.match(pattern, path.stem, re.IGNORECASE)
    return found[1].lstrip("0") if found else ""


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

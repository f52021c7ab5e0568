"""One stretch of signal with its events: what readers and simulations hand on."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import pandas as pd

from stacnn.paradigms.codebook import Codebook

UNKNOWN = -1
TWO_CLASSES = ("nontarget", "target")  # the names of the labels where data.classes gives none
SOLE_SUBJECT = "1"  # in results, where the recordings name no one

# Every event table has these columns. Further columns are metadata and travel with the epochs.
EVENT_DEFAULTS: dict[str, Any] = {
    "marker": "",  # the event's name or number in the file
    "label": UNKNOWN,  # 1 target, 0 non-target; or the place of the class in `Recording.classes`
    "code": UNKNOWN,  # the stimulus, a key of the codebook
    "selection": UNKNOWN,  # counts from 0 through a file, across its runs
    "repetition": UNKNOWN,  # counts from 0 within a selection
    "stage": 1,  # each stage gets a model of its own
    "subject": "",
    "session": "",  # the recording day
    "part": "",  # "train" or "test", where the data set defines a split
}


def event_table(onset: Any, **columns: Any) -> pd.DataFrame:
    """Build an event table from onsets in seconds; columns left out take their defaults."""
    onsets = np.asarray(onset, dtype=float)
    return pd.DataFrame({"onset": onsets, **EVENT_DEFAULTS, **columns}, index=range(len(onsets)))


def epochs_array(data: np.ndarray, info: mne.Info, tmin: float) -> mne.EpochsArray:
    # Given a tmin halfway between two samples, MNE makes one time too few or too many.
    on_grid = round(tmin * info["sfreq"]) / info["sfreq"]
    return mne.EpochsArray(data, info, tmin=on_grid, proj=False, verbose="error")


@dataclass
class Recording:
    """A run of EEG or MEG.

    Parameters
    ----------
    file : str
        Where it came from, for messages and results.
    signal : mne.io.Raw | mne.Epochs
        Loaded and in SI units. Channels that carry no brain signal have a type other than eeg,
        mag and grad.
    events : DataFrame
        A row for each event, as `event_table` builds it. Onsets are seconds from the first sample
        and ascend. For a signal that is already cut into epochs, row i belongs to epoch i, and
        epochs whose true times are unknown get onsets that lay them end to end.
    run : str
        Tells apart the runs of one file.
    codebook : Codebook | None
        The symbols that each code lights, for a speller.
    gaps : list of float
        Seconds at which the signal breaks off; no epoch spans one.
    notes : list of str
        What the user should know about the file.
    simulated : bool
        Whether the signal was made up, which reports then say.
    classes : tuple of str
        The name of each label under `data.classes`; empty for targets and non-targets.
    source : str
        Its name in `data.sources`; empty where a run has none.
    """

    file: str
    signal: mne.io.BaseRaw | mne.BaseEpochs
    events: pd.DataFrame
    run: str = ""
    codebook: Codebook | None = None
    gaps: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    simulated: bool = False
    classes: tuple[str, ...] = ()
    source: str = ""

    @property
    def name(self) -> str:
        return f"{self.file} ({self.run})" if self.run else self.file

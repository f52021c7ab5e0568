"""EEGLAB data sets, continuous or epoched."""

import os
from pathlib import Path
from typing import Any

import mne
import numpy as np

from stacnn.errors import StacnnError
from stacnn.readers.events.markers import marker_names
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.formats.mne_formats import read_with
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    eeg = next(iter(file.structs("EEG")), file)
    if not eeg.has("nbchan", "srate"):
        return []
    epoched = eeg.has("trials") and eeg.number("trials") > 1
    reader = mne.read_epochs_eeglab if epoched else mne.io.read_raw_eeglab
    _require_data_file(file.path, eeg.fields.get("data"))
    recording = read_with(
        file.path, options, "EEGLAB", lambda: reader(file.path, verbose="warning")
    )
    if epoched:
        # MNE names an epoch after every event within it, so a neighbour would pass as its own.
        own = [_time_locking_event(epoch) for epoch in eeg.structs("epoch")]
        if len(own) == len(recording.events):
            recording.events["marker"] = own
        recording.events.pop("value")  # MNE's numbering, which the file does not have
    return [recording]


def _require_data_file(path: Path, data: Any) -> None:
    if not isinstance(data, str) or path.with_suffix(".fdt").is_file():
        return
    if not os.path.isfile(path.parent / data):  # noqa: PTH113 (pathlib raises for long names)
        raise StacnnError(
            f"{path} needs its companion file {data}, which is missing. Put it in the same folder."
        )


def _time_locking_event(epoch: Struct) -> str:
    if not epoch.has("eventtype", "eventlatency"):
        return ""
    names = marker_names(epoch.texts("eventtype"))
    try:
        distances = np.abs(np.array(epoch.texts("eventlatency"), dtype=float))
        return "/".join(dict.fromkeys(np.array(names)[distances == distances.min()]))
    except (ValueError, IndexError):
        raise epoch.unexpected("an epoch's event types and latencies do not pair up") from None

"""FieldTrip's raw structure: one trial is a continuous signal, and several are epochs."""

from typing import Any

import mne
import numpy as np

from stacnn.errors import import_extra
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.formats.mne_formats import read_with
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    for name in file.fields:
        structs = file.structs(name)
        if len(structs) == 1 and structs[0].has("trial", "time", "label"):
            return [_run(structs[0], name, options)]
    return []


def _run(struct: Struct, name: str, options: ReadOptions) -> Recording:
    import_extra("pymatreader", "matlab", f"Reading {struct.path} (FieldTrip)")

    def load() -> Any:
        continuous = np.ndim(struct.fields["time"][0]) == 0
        reader = mne.io.read_raw_fieldtrip if continuous else mne.read_epochs_fieldtrip
        signal = reader(struct.path, info=None, data_name=name)
        # Without an Info, MNE knows only a few makers' channel names and calls the rest misc.
        unknown = [signal.ch_names[i] for i in mne.pick_types(signal.info, misc=True)]
        signal.set_channel_types(dict.fromkeys(unknown, "eeg"), on_unit_change="ignore")
        return signal

    return read_with(struct.path, options, "FieldTrip", load)

"""BNCI 013-2015: error potentials, in blocks with a GDF-like header. An error is the target."""

import numpy as np

from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import marker_names
from stacnn.readers.formats.matlab.runs import subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import UNKNOWN, Recording, event_table

_ERROR, _CORRECT = (6, 9), (5, 10)


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    blocks = [block for block in file.structs("run") if block.has("eeg", "header")]
    return [_run(block, str(number), options) for number, block in enumerate(blocks, 1)]


def _run(block: Struct, name: str, options: ReadOptions) -> Recording:
    signal, header = block.array("eeg", 2), block.struct("header")
    sfreq = options.file_sfreq or header.number("SampleRate")
    names = header.texts("Label")
    if len(names) == signal.shape[1] + 1:  # the status channel has a label and no column
        names.pop()
    raw = make_raw(block.path, signal.T, sfreq, options.volts(), names)
    starts = header.struct("EVENT").onsets("POS", len(signal))
    types = header.struct("EVENT").integers("TYP", len(starts))
    events = event_table(
        starts / sfreq,
        marker=marker_names(types),
        label=np.select([np.isin(types, _ERROR), np.isin(types, _CORRECT)], [1, 0], UNKNOWN),
        subject=subject_in(block.path, r"Subject(\d+)_s\d$"),
        session=subject_in(block.path, r"Subject\d+_s(\d)$"),
    )
    return Recording(str(block.path), raw, events, run=name)

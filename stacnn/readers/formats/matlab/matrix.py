"""BNCI 008-2014 and 009-2014: matrix spellers whose y and y_stim have a value for each sample."""

import re

import numpy as np

from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import edges
from stacnn.readers.events.spellers import flash_table
from stacnn.readers.formats.matlab.runs import number_through_runs, subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording

_CALIBRATION_SYMBOLS = 15  # of the 35 in 008-2014


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    structs = [struct for struct in file.structs("data") if struct.has("X", "y", "y_stim")]
    runs = number_through_runs([_run(struct, options) for struct in structs], options)
    if len(runs) > 1:
        for number, run in enumerate(runs, 1):
            run.run = run.events["session"] = str(number)
    elif runs and (events := runs[0].events)["selection"].nunique() == 35:
        events["part"] = np.where(events["selection"] < _CALIBRATION_SYMBOLS, "train", "test")
    return runs


def _run(struct: Struct, options: ReadOptions) -> Recording:
    signal, sfreq = struct.array("X", 2), options.file_sfreq or 256.0
    raw = make_raw(struct.path, signal.T, sfreq, options.volts(), struct.texts("channels"))
    codes, classes = (struct.integers(name, len(signal)) for name in ("y_stim", "y"))
    starts = edges(codes)
    if not set(codes) <= set(range(13)) or not set(classes[starts]) <= {1, 2}:
        raise struct.unexpected("flashes must have y_stim 1 to 12 and y 1 or 2")
    subject = subject_in(struct.path, r"A(\d+)S?$")
    events = flash_table(starts / sfreq, codes[starts], classes[starts] == 2, subject=subject)
    if struct.has("trial"):
        symbols = np.searchsorted(struct.integers("trial") - 1, starts, side="right")
        if len(starts) and not (np.bincount(symbols) % 12).any():  # whole repetitions
            events["selection"] = symbols

    first = struct.texts("classes_stim")[:1] if struct.has("classes_stim") else []
    named = re.search(r"row|col", "".join(first).lower())
    order = "columns_first" if named and named[0] == "col" else "rows_first"
    notes = (
        [] if named else ["The file does not say whether codes 1-6 are rows; they are taken so."]
    )
    codebook = Codebook.from_layout(STANDARD_MATRIX, order)
    return Recording(str(struct.path), raw, events, codebook=codebook, notes=notes)

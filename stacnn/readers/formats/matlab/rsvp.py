"""BNCI 010-2015: an RSVP speller whose trial, y and y_stim have a value for each stimulus."""

import re

import numpy as np

from stacnn.paradigms.codebook import Codebook
from stacnn.readers.channels import make_raw
from stacnn.readers.events.spellers import flash_table
from stacnn.readers.formats.matlab.runs import number_through_runs, subject_in
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import UNKNOWN, Recording

_SYMBOLS, _REPETITIONS = 30, 10


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    runs = [
        _run(struct, options)
        for struct in file.structs("data")
        if struct.has("X", "y", "y_stim", "trial", "fs")
        and np.size(struct.fields["y"]) == np.size(struct.fields["trial"])
    ]
    for number, run in enumerate(runs, 1) if len(runs) > 1 else ():
        run.run = str(number)
        run.events["part"] = "train" if number == 1 else "test"
    return number_through_runs(runs, options)


def _run(struct: Struct, options: ReadOptions) -> Recording:
    signal, sfreq = struct.array("X", 2), options.file_sfreq or struct.number("fs")
    raw = make_raw(struct.path, signal.T, sfreq, options.volts(), struct.texts("channels"))
    starts = struct.onsets("trial", len(signal))
    classes, codes = (struct.integers(name, len(starts)) for name in ("y", "y_stim"))
    names = struct.texts("classes") if struct.has("classes") else ["target", "nontarget"]
    names = [re.sub(r"[\W_]", "", name).lower() for name in names]
    if "target" not in names or not set(classes) <= {1, 2}:
        raise struct.unexpected("y must be 1 or 2, and classes must name the target")
    is_target = classes == names.index("target") + 1
    if len(starts) and is_target.mean() > 0.5:
        raise struct.unexpected("by its classes, most stimuli would be targets")
    subject = subject_in(struct.path, r"RSVP_VP([a-z]+)$")
    events = flash_table(starts / sfreq, codes, is_target, subject=subject)
    run = Recording(str(struct.path), raw, events)
    if set(codes) != set(range(1, _SYMBOLS + 1)):
        events["code"] = UNKNOWN
        run.notes.append("y_stim does not number 30 symbols; describe them with data.codes.")
        return run
    run.codebook = Codebook.from_layout([[f"<{n}>" for n in range(1, _SYMBOLS + 1)]], "single")
    run.notes.append("Symbols go by number; name them with data.layout, as one row.")
    length = _SYMBOLS * (options.repetitions or _REPETITIONS)
    if len(starts) % length == 0:
        events["selection"] = np.arange(len(starts)) // length
    return run

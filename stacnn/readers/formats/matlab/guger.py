"""BNCI 003-2015: a struct s<N> whose train and test are (time, 8 channels, code, target)."""

import re

from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.readers.channels import make_raw
from stacnn.readers.events.markers import edges
from stacnn.readers.events.spellers import flash_table
from stacnn.readers.formats.matlab.runs import number_through_runs
from stacnn.readers.formats.matlab.structs import Struct
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording

_CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


def read_runs(file: Struct, options: ReadOptions) -> list[Recording]:
    runs = [
        _run(struct, part, name[1:], options)
        for name in file.fields
        if re.fullmatch(r"s\d+", name)
        for struct in file.structs(name)
        for part in ("train", "test")
        if struct.has(part)
    ]
    return number_through_runs(runs, options)


def _run(struct: Struct, part: str, subject: str, options: ReadOptions) -> Recording:
    rows = struct.array(part, 2, length=11)
    sfreq = options.file_sfreq or 256.0
    raw = make_raw(struct.path, rows[1:9], sfreq, options.volts(), _CHANNELS)
    codes = struct.whole("the row of flash codes", rows[9])
    if codes.min() < 0 or codes.max() > 36:
        raise struct.unexpected("its flash codes are not 1 to 12 or 1 to 36")
    starts = edges(codes)
    events = flash_table(
        starts / sfreq, codes[starts], rows[10, starts] == 1, subject=subject, part=part
    )
    order = "single" if codes.max() > 12 else "columns_first"
    codebook = Codebook.from_layout(STANDARD_MATRIX, order)
    return Recording(str(struct.path), raw, events, run=part, codebook=codebook)

"""Calling MNE's readers, and the rarer formats for which they need no help."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import mne
import numpy as np

from stacnn.io.formats.native import as_recording
from stacnn.io.guards import check_fits, damaged, library_errors
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording

_LOG = "warning"
_PACKAGES = {
    **dict.fromkeys((".cdt", ".dap", ".dat"), "curryreader"),
    **{".mff": "mffpy", ".nedf": "defusedxml", ".mefd": "pymef"},
}
NOT_UNICODE = "The annotations are not Unicode"
# MNE's warnings that bear on decoding; the others are about names, dates and positions.
_REMARKS = {
    NOT_UNICODE: f"{NOT_UNICODE} and were read as Windows-1252. If names look wrong, give their "
    "code page as data.encoding.",
    r"Number of records from the header": "The file is shorter or longer than its header says: "
    "it is truncated, or the recording was not stopped properly.",
    r"Invalid tag with only|tag directory missing": "The file is truncated.",
    r"Omitted \d+ annotation": "Some markers lie beyond the end of the signal and were left out: "
    "the file may be truncated.",
    r"Channel names are not unique": "Some channels share a name and were numbered.",
}


def read_other(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a format that MNE tells by its suffix."""
    suffix = path.suffix.lower()

    def load() -> mne.io.BaseRaw:
        if suffix in _PACKAGES:  # MNE may fail in other ways before it misses the package
            import_module(_PACKAGES[suffix])
        # Where a suffix has two readers, mne.io.read_raw hides why each failed.
        reader = mne.io.read_raw_curry if suffix == ".dat" else mne.io.read_raw
        return reader(path, verbose=_LOG)

    return [read_with(path, options, f"a {suffix} recording", load)]


def read_with(path: Path, options: ReadOptions, kind: str, load: Callable[[], Any]) -> Recording:
    """Call one of MNE's readers, keeping the warnings that matter as notes."""
    with library_errors(path, kind) as caught, mne.utils.catch_logging():
        signal = load()
        signal.get_channel_types()  # raises for a damaged channel description
        if isinstance(signal, mne.io.BaseRaw):
            check_fits(path, signal.n_times * len(signal.ch_names))
            signal.load_data(verbose=_LOG)
    if len(signal) < 1 or not np.isfinite(signal.info["sfreq"]):
        raise damaged(path, "it holds no signal")
    recording = as_recording(signal, options, str(path))
    said = " ".join(str(warning.message) for warning in caught)
    recording.notes += [note for pattern, note in _REMARKS.items() if re.search(pattern, said)]
    return recording

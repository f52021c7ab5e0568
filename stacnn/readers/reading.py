"""Reading any recording: the format's reader, then what all formats share."""

import re
from collections.abc import Callable
from pathlib import Path

import mne

from stacnn.errors import StacnnError
from stacnn.readers.companions import main_file, missing_main_file
from stacnn.readers.detection import format_of
from stacnn.readers.events.files import event_file_for, read_event_file
from stacnn.readers.formats import mne_formats
from stacnn.readers.formats.bci2000 import read_bci2000
from stacnn.readers.formats.bids import apply_sidecars
from stacnn.readers.formats.brainvision import read_brainvision
from stacnn.readers.formats.edf import read_edf
from stacnn.readers.formats.matlab import read_matlab
from stacnn.readers.formats.native import as_recording
from stacnn.readers.formats.npz import read_npz
from stacnn.readers.formats.openvibe import describe_flashes
from stacnn.readers.formats.xdf import read_xdf
from stacnn.readers.options import ReadOptions
from stacnn.readers.tables.signal import read_signal_table
from stacnn.readers.units import correct_units
from stacnn.recording import Recording

_READERS: dict[str, Callable[[Path, ReadOptions], list[Recording]]] = {
    "bci2000": read_bci2000,
    "brainvision": read_brainvision,
    "edf": read_edf,
    "fif": mne_formats.read_fif,
    "matlab": read_matlab,
    "npz": read_npz,
    "other": mne_formats.read_other,
    "text": read_signal_table,
    "xdf": read_xdf,
}
_IN_PATH = {
    "subject": r"(?:^|[_ ])(?:sub-([a-z0-9]+)|(?:subject|participant)[-_ ]?(\d+))",
    "session": r"(?:^|[_ ])(?:ses-([a-z0-9]+)|(?:session|day)[-_ ]?(\d+))",
}


def read(path: Path | str, options: ReadOptions | None = None) -> list[Recording]:
    """Return the runs in a file, each with all its markers."""
    path, options = main_file(Path(path)), options or ReadOptions()
    kind = format_of(path)
    if kind in (None, "other", "text") and (error := missing_main_file(path)):
        raise error
    if kind is None:
        empty = path.is_file() and not path.stat().st_size
        raise StacnnError(
            f"{path} is empty. Copy or export it again."
            if empty
            else f"{path} is damaged, or in no format that stacnn reads. Export it as EDF, BDF, "
            "BrainVision, EEGLAB, FIF, XDF or CSV."
        )
    recordings = _READERS[kind](path, options)
    if options.events is not None and len(recordings) > 1:
        raise StacnnError(f"{path} holds several runs with their own events; drop data.events.")
    for recording in recordings:
        apply_sidecars(recording, path, options)
        _finish(recording, path, options)
        _name_from_path(recording, path)
    return recordings


def from_mne(
    signal: mne.io.BaseRaw | mne.BaseEpochs,
    options: ReadOptions | None = None,
    name: str = "MNE object",
) -> Recording:
    """Return a recording that holds a copy of `signal`."""
    if not isinstance(signal, mne.io.BaseRaw | mne.BaseEpochs):
        raise StacnnError(f"Expected MNE's Raw or Epochs; got {type(signal).__name__}.")
    options = options or ReadOptions()
    with mne.use_log_level("error"):
        recording = as_recording(signal.copy().load_data(), options, name)
    _finish(recording, Path(name), options)
    return recording


def _finish(recording: Recording, path: Path, options: ReadOptions) -> None:
    if options.events is not None:
        read_event_file(event_file_for(path, options.events), recording, options)
    recording.events = recording.events.sort_values("onset", kind="stable", ignore_index=True)
    describe_flashes(recording)
    correct_units(recording, options.unit)


def _name_from_path(recording: Recording, path: Path) -> None:
    """Take the subject and the day from names like sub-01 or session2, before the file's date."""
    for column, pattern in _IN_PATH.items():
        stated = recording.events[column]
        if not stated.astype(str).str.fullmatch(r"|\d{4}-\d\d-\d\d").all() or stated.nunique() > 1:
            continue
        for part in path.absolute().parts[:-5:-1]:
            if found := re.search(pattern, part, re.IGNORECASE):
                recording.events[column] = found[1] or found[2].lstrip("0") or "0"
                break

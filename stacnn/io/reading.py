"""Reading any recording: the format's reader, then what all formats share."""

import re
from collections.abc import Callable
from pathlib import Path

import mne

from stacnn.io.channels import rename_channels
from stacnn.io.companions import main_file, missing_main_file
from stacnn.io.detection import format_of
from stacnn.io.events.cuts import mark_cuts
from stacnn.io.events.files import event_file_for, read_event_file
from stacnn.io.events.triggers import apply_mask, drop_transitions, mask_advice
from stacnn.io.formats import mne_formats
from stacnn.io.formats.bci2000 import read_bci2000
from stacnn.io.formats.bids import apply_sidecars
from stacnn.io.formats.brainvision import read_brainvision
from stacnn.io.formats.cnt import read_cnt
from stacnn.io.formats.edf import read_edf
from stacnn.io.formats.fif import first_part, read_fif
from stacnn.io.formats.matlab import read_matlab
from stacnn.io.formats.native import as_recording
from stacnn.io.formats.npz import read_npz
from stacnn.io.formats.openvibe import describe_flashes
from stacnn.io.formats.table import read_signal_table
from stacnn.io.formats.xdf import read_xdf
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.io.units import correct_units
from stacnn.utils.errors import StacnnError

_READERS: dict[str, Callable[[Path, ReadOptions], list[Recording]]] = {
    "bci2000": read_bci2000,
    "brainvision": read_brainvision,
    "cnt": read_cnt,
    "edf": read_edf,
    "fif": read_fif,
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
    """Read a file in any known format.

    Parameters
    ----------
    path : Path | str
        The recording, or any of its companion files. The content tells the format.
    options : ReadOptions | None
        What the file leaves open, such as the channel or table that holds its events.

    Returns
    -------
    list of Recording
        The runs in the file, in SI units, each with all its markers and with notes for the user.

    Raises
    ------
    StacnnError
        If the file is damaged or ambiguous; the message gives the remedy.
    """
    path, options = first_part(main_file(Path(path))), options or ReadOptions()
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
    """Make a recording of an MNE object, which stays unchanged.

    Parameters
    ----------
    signal : mne.io.Raw | mne.Epochs
        The signal, with its events as annotations, a trigger channel or the epochs' own.
    options : ReadOptions | None
        Where the events are, if not there.
    name : str
        What messages call the recording.

    Returns
    -------
    Recording
        A loaded copy of `signal` and a table of all its markers.
    """
    if not isinstance(signal, mne.io.BaseRaw | mne.BaseEpochs):
        raise StacnnError(f"Expected MNE's Raw or Epochs; got {type(signal).__name__}.")
    options = options or ReadOptions()
    with mne.use_log_level("error"):
        recording = as_recording(signal.copy().load_data(), options, name)
    _finish(recording, Path(name), options)
    return recording


def _finish(recording: Recording, path: Path, options: ReadOptions) -> None:
    if options.rename:
        rename_channels(recording, options.rename)
    if options.events is not None:
        read_event_file(event_file_for(path, options.events), recording, options)
    recording.events = recording.events.sort_values("onset", kind="stable", ignore_index=True)
    if options.trigger_mask is not None:
        apply_mask(recording, options.trigger_mask)
    elif advice := mask_advice(recording.events):
        recording.notes.append(advice)
    if isinstance(recording.signal, mne.io.BaseRaw):
        mark_cuts(recording)
        if options.events is None:
            drop_transitions(recording)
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

"""EEGLAB's data sets, which MNE parses."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from stacnn.io.detection import first_bytes
from stacnn.io.formats.matlab.structs import Struct
from stacnn.io.formats.mne_formats import read_with
from stacnn.io.marker_values import marker_names
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError


def read_eeglab(file: Struct, options: ReadOptions) -> list[Recording]:
    """An EEGLAB data set, continuous or epoched."""
    variable, eeg = _eeglab_set(file)
    if not eeg.has("nbchan", "srate"):
        return []
    epoched = eeg.has("trials") and eeg.number("trials") > 1
    reader = mne.read_epochs_eeglab if epoched else mne.io.read_raw_eeglab
    data_file = _data_file(file.path, eeg.fields.get("data"))

    def load() -> Any:
        if not file.has("ALLEEG"):
            return reader(file.path, verbose="warning")
        with TemporaryDirectory() as folder:
            copy = _save_alone(file.path, variable, data_file, Path(folder))
            return reader(copy, verbose="warning").load_data()

    recording = read_with(file.path, options, "EEGLAB", load)
    if epoched:
        # MNE names an epoch after every event within it, so a neighbour would pass as its own.
        own = [_time_locking_event(epoch) for epoch in eeg.structs("epoch")]
        if len(own) == len(recording.events):
            recording.events["marker"] = own
        recording.events.pop("value")  # MNE's numbering, which the file does not have
    return [recording]


def _eeglab_set(file: Struct) -> tuple[str, Struct]:
    """Find the one data set: in EEG, in ALLEEG, or spread over the file's own variables."""
    found = {}
    for variable in ("EEG", "ALLEEG"):
        sets = [eeg for eeg in file.structs(variable) if eeg.has("nbchan", "srate")]
        # From version 7.3, an array of structs loads as one struct of lists.
        count = sum(np.size(np.array(eeg.fields["srate"], dtype=object)) for eeg in sets)
        if count > 1:
            raise StacnnError(
                f"{file.path} holds several EEGLAB data sets ({count} in {variable}). Save them "
                f"separately, one to a file, with pop_saveset({variable}(k)) in EEGLAB."
            )
        if count:
            found[variable] = next(eeg for eeg in sets if np.size(eeg.fields["srate"]))
    return next(iter(found.items()), ("", file))


def _save_alone(path: Path, variable: str, data_file: Path | None, folder: Path) -> Path:
    """MNE refuses any file with an ALLEEG, so copy the data set out of a saved workspace."""
    from scipy.io import loadmat, savemat

    if not variable or first_bytes(path).startswith(b"MATLAB 7.3"):
        raise StacnnError(
            f"{path} is a saved EEGLAB workspace. Save its data set separately, with pop_saveset."
        )
    with path.open("rb") as stream:
        sets = loadmat(stream, variable_names=[variable])[variable].ravel()
    sets = np.concatenate([eeg.ravel() for eeg in sets]) if sets.dtype == object else sets
    eeg = sets[[np.size(rate) > 0 for rate in sets["srate"]]]
    if data_file:
        eeg["data"][0] = str(data_file.absolute())
    savemat(folder / "alone.set", {"EEG": eeg}, appendmat=False, long_field_names=True)
    return folder / "alone.set"


def _data_file(path: Path, data: Any) -> Path | None:
    if not isinstance(data, str):
        return None
    for candidate in (path.parent / data, path.with_suffix(".fdt")):
        if os.path.isfile(candidate):  # noqa: PTH113 (pathlib raises for long names)
            return candidate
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

"""The formats that MNE parses: EDF, BDF, GDF, BrainVision, EEGLAB, FIF and the rest."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from stacnn.errors import StacnnError
from stacnn.readers.companions import brainvision_parts
from stacnn.readers.guards import check_fits, damaged, library_errors
from stacnn.readers.native import as_recording
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording

_LOG = "warning"
# MNE's warnings that bear on decoding; the others are about names, dates and positions.
_REMARKS = {
    r"Number of records from the header": "The file is shorter or longer than its header says: "
    "it is truncated, or the recording was not stopped properly.",
    r"Invalid tag with only|tag directory missing": "The file is truncated.",
    r"Omitted \d+ annotation": "Some markers lie beyond the end of the signal and were left out: "
    "the file may be truncated.",
    r"Channel names are not unique": "Some channels share a name and were numbered.",
}


def read_fif(path: Path, options: ReadOptions) -> list[Recording]:
    def load() -> Any:
        try:
            return mne.io.read_raw_fif(path, allow_maxshield="yes", verbose=_LOG)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        return mne.read_epochs(path, verbose=_LOG)

    return _read(path, options, "continuous or epoched FIF", load)


def read_edf(path: Path, options: ReadOptions) -> list[Recording]:
    """Read EDF, BDF or GDF, whatever the file is called."""
    with path.open("rb") as stream:
        head = stream.read(256)
        kind = "gdf" if head.startswith(b"GDF") else "bdf" if head[0] == 255 else "edf"
        reader = getattr(mne.io, f"read_raw_{kind}")
        settings: dict[str, Any] = {"verbose": _LOG}
        if kind != "gdf":
            settings["infer_types"] = True

        def load(**more: Any) -> Any:
            if path.suffix.lower() == f".{kind}":
                return reader(path, **settings, **more)
            stream.seek(0)
            return reader(stream, preload=True, **settings, **more)

        def load_any_encoding() -> Any:
            try:
                return load(
                    **({"encoding": options.encoding} if options.encoding and kind != "gdf" else {})
                )
            except Exception as error:  # MNE raises a bare Exception for this
                if "invalid byte" not in str(error):
                    raise
            return load(encoding="latin1")

        recordings = _read(path, options, kind.upper(), load_any_encoding)
    if head[192:197] in (b"EDF+D", b"BDF+D"):
        recordings[0].notes.append(
            "The file is marked as discontinuous, and MNE joins its records as if it were not. "
            "If recording was paused, later markers are misplaced: export each part on its own."
        )
    return recordings


def read_brainvision(path: Path, options: ReadOptions) -> list[Recording]:
    for part in brainvision_parts(path):
        if not part.is_file():
            raise StacnnError(
                f"{path} needs its companion file {part.name}, which is missing. Put it in the "
                "same folder; if the files were renamed, mend their names in the header."
            )
    return _read(
        path, options, "BrainVision", lambda: mne.io.read_raw_brainvision(path, verbose=_LOG)
    )


def read_eeglab(path: Path, options: ReadOptions) -> list[Recording]:
    def load() -> Any:
        try:
            return mne.io.read_raw_eeglab(path, verbose=_LOG)
        except TypeError as error:
            if "trials" not in str(error):
                raise
        return mne.read_epochs_eeglab(path, verbose=_LOG)

    recordings = _read(path, options, "EEGLAB", load)
    if isinstance(recordings[0].signal, mne.BaseEpochs):
        recordings[0].events.pop("value")  # MNE's own numbering, which the file does not have
    return recordings


def read_other(path: Path, options: ReadOptions) -> list[Recording]:
    kind = f"a {path.suffix} recording"
    return _read(path, options, kind, lambda: mne.io.read_raw(path, verbose=_LOG))


def _read(path: Path, options: ReadOptions, kind: str, load: Callable[[], Any]) -> list[Recording]:
    with library_errors(path, kind) as caught, mne.utils.catch_logging():
        signal = load()
        if isinstance(signal, mne.io.BaseRaw):
            check_fits(path, signal.n_times * len(signal.ch_names))
            signal.load_data(verbose=_LOG)
    if len(signal) < 1 or not np.isfinite(signal.info["sfreq"]):
        raise damaged(path, "it holds no signal")
    recording = as_recording(signal, options, str(path))
    said = " ".join(str(warning.message) for warning in caught)
    recording.notes += [note for pattern, note in _REMARKS.items() if re.search(pattern, said)]
    return [recording]

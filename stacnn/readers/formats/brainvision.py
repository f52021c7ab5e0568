"""BrainVision: a header that names a data file and a marker file."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

from stacnn.errors import StacnnError
from stacnn.readers.companions import brainvision_parts
from stacnn.readers.formats.mne_formats import read_with
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording


def read_brainvision(path: Path, options: ReadOptions) -> list[Recording]:
    parts = brainvision_parts(path)
    for name, part in parts.items():
        if not os.path.isfile(part):  # noqa: PTH113 (pathlib raises for names that are too long)
            raise StacnnError(
                f"{path} needs its companion file {name}, which is missing. "
                "Put it in the same folder."
            )
    renamed = {name: part for name, part in parts.items() if name != part.name}

    def load() -> mne.io.BaseRaw:
        if path.suffix in (".vhdr", ".ahdr") and not renamed:
            return mne.io.read_raw_brainvision(path, verbose="warning")
        # MNE needs the suffix, and the names that the header gives.
        with TemporaryDirectory() as folder:
            for name, part in parts.items():
                shutil.copyfile(part, Path(folder, name))
            header = shutil.copyfile(path, Path(folder, f"{path.stem}.vhdr"))
            return mne.io.read_raw_brainvision(header, preload=True, verbose="warning")

    recording = read_with(path, options, "BrainVision", load)
    recording.notes += [
        f"The header names {name}; {part.name} was read in its place."
        for name, part in renamed.items()
    ]
    return [recording]

"""The BNCI Horizon 2020 data sets that have a reader of their own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from stacnn.io import ReadOptions, read
from stacnn.io.datasets.download import download
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.files import user_path
from stacnn.utils.options import as_list

_GRAZ = "https://lampx.tugraz.at/~bci/database"


@dataclass(frozen=True)
class _DataSet:
    address: str
    files: Sequence[str]  # each subject's; two files are the training day and the test day
    n_subjects: int
    ids: Sequence[str] = ()  # where subjects go by name


_DATA_SETS = {
    "bnci2014_008": _DataSet(f"{_GRAZ}/008-2014", ["A{number:02}.mat"], 8),
    "bnci2014_009": _DataSet(f"{_GRAZ}/009-2014", ["A{number:02}S.mat"], 10),
    "bnci2015_003": _DataSet(f"{_GRAZ}/003-2015", ["s{number}.mat"], 10),
    "bnci2015_010": _DataSet(
        "http://doc.ml.tu-berlin.de/bbci/BNCIHorizon2020-RSVP",
        ["RSVP_VP{id}.mat"],
        12,
        ("fat", "gcb", "gcc", "gcd", "gce", "gcf", "gcg", "gch", "iay", "icn", "icr", "pia"),
    ),
    "bnci2015_013": _DataSet(
        f"{_GRAZ}/013-2015", ["Subject{number:02}_s1.mat", "Subject{number:02}_s2.mat"], 6
    ),
    "bnci2020_002": _DataSet(
        "http://bnci-horizon-2020.eu/database/data-sets/002-2020", ["P{number:02}.mat"], 18
    ),
}


def load_public(
    name: str, subjects: Any, root: Path | str, options: ReadOptions | None = None
) -> list[Recording]:
    """Read a data set of BNCI Horizon 2020, downloading the files that `root` lacks.

    Parameters
    ----------
    name : str
        The data set, such as ``"bnci2015_003"``.
    subjects : int | str | list | None
        Subjects by number from 1, or by name where they have one; None is all.
    root : Path | str
        The folder that holds the files, itself or in a subfolder `name`.
    options : ReadOptions | None
        Overrides for what the reader assumes, such as `code_order`.

    Returns
    -------
    list of Recording
        Every run, with its subject, labels and stimulus codes.
    """
    check_choice("data.name", name, _DATA_SETS)
    recordings = []
    for subject, files in _files_by_subject(name, subjects).items():
        for index, file in enumerate(files):
            for recording in read(_obtain(name, file, user_path(root), options), options):
                recording.events["subject"] = subject
                if len(files) == 2:
                    recording.events["part"] = ("train", "test")[index]
                recordings.append(recording)
    return recordings


def is_at_hand(name: str, subjects: Any, root: Path | str) -> bool:
    """Tell whether `load_public`, given the same arguments, would need no download."""
    check_choice("data.prefer", name, _DATA_SETS)
    wanted = _files_by_subject(name, subjects).values()
    return all(_find(name, file, user_path(root)) for files in wanted for file in files)


def _files_by_subject(name: str, subjects: Any) -> dict[str, list[str]]:
    data_set, files = _DATA_SETS[name], {}
    numbers = [_number(name, subject) for subject in as_list(subjects)]
    for number in numbers or range(1, data_set.n_subjects + 1):
        subject = data_set.ids[number - 1] if data_set.ids else str(number)
        files[subject] = [pattern.format(number=number, id=subject) for pattern in data_set.files]
    return files


def _number(name: str, subject: Any) -> int:
    data_set, text = _DATA_SETS[name], str(subject)
    if text in data_set.ids:
        return data_set.ids.index(text) + 1
    if text.isdecimal() and 1 <= int(text) <= data_set.n_subjects:
        return int(text)
    named = f", or one of {', '.join(data_set.ids)}" if data_set.ids else ""
    raise StacnnError(
        f"data.subject must be 1 to {data_set.n_subjects}{named} for {name}; got {subject!r}."
    )


def _find(name: str, file: str, root: Path) -> Path | None:
    return next((path for path in (root / file, root / name / file) if path.is_file()), None)


def _obtain(name: str, file: str, root: Path, options: ReadOptions | None) -> Path:
    if path := _find(name, file, root):
        return path
    mirror = os.environ.get("STACNN_MIRROR")
    address = f"{mirror.rstrip('/')}/{name}" if mirror else _DATA_SETS[name].address
    destination = root / file if root.name == name else root / name / file
    download(f"{address}/{file}", destination, check=partial(read, options=options))
    return destination

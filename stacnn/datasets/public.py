"""The BNCI Horizon 2020 data sets that have a reader of their own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stacnn.datasets.download import download
from stacnn.errors import StacnnError, check_choice
from stacnn.options import as_list
from stacnn.readers import ReadOptions, read
from stacnn.recording import Recording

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
    """Read the subjects' files (None: all subjects), downloading those that `root` lacks."""
    check_choice("data.name", name, _DATA_SETS)
    data_set = _DATA_SETS[name]
    numbers = [_number(name, subject) for subject in as_list(subjects)]
    recordings = []
    for number in dict.fromkeys(numbers or range(1, data_set.n_subjects + 1)):
        subject = data_set.ids[number - 1] if data_set.ids else str(number)
        for index, pattern in enumerate(data_set.files):
            path = _obtain(name, pattern.format(number=number, id=subject), Path(root).expanduser())
            for recording in read(path, options):
                recording.events["subject"] = subject
                if len(data_set.files) == 2:
                    recording.events["part"] = ("train", "test")[index]
                recordings.append(recording)
    return recordings


def is_at_hand(name: str, subjects: Any, root: Path | str) -> bool:
    """Tell whether `load_public` would need no download."""
    check_choice("data.prefer", name, _DATA_SETS)
    data_set, root = _DATA_SETS[name], Path(root).expanduser()
    numbers = [_number(name, subject) for subject in as_list(subjects)]
    files = [
        pattern.format(number=number, id=data_set.ids[number - 1] if data_set.ids else "")
        for number in numbers or range(1, data_set.n_subjects + 1)
        for pattern in data_set.files
    ]
    return all((root / file).is_file() or (root / name / file).is_file() for file in files)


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


def _obtain(name: str, file: str, root: Path) -> Path:
    for path in (root / file, root / name / file):
        if path.is_file():
            return path
    mirror = os.environ.get("STACNN_MIRROR")
    address = f"{mirror.rstrip('/')}/{name}" if mirror else _DATA_SETS[name].address
    destination = root / file if root.name == name else root / name / file
    download(f"{address}/{file}", destination, check=read)
    return destination

"""From a path, folder, glob or list to the recordings that it means.

A list keeps its order. Folders are searched to any depth and, like globs, sorted naturally, without
companion files, event tables, notes and hidden files, and without what BIDS keeps beside the data.
"""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from stacnn.io.companions import main_file
from stacnn.io.detection import first_bytes, format_of
from stacnn.io.events.markers import natural_key
from stacnn.io.formats.fif import first_part
from stacnn.io.formats.table import looks_like_signal
from stacnn.utils.errors import StacnnError, suggest

# A file with such a suffix is kept even if it is unreadable, so that the user hears of it.
_RECORDING_SUFFIXES = (
    ".cnt",
    ".edf",
    ".bdf",
    ".gdf",
    ".vhdr",
    ".set",
    ".fif",
    ".xdf",
    ".mat",
    ".npz",
)
_NOT_RECORDINGS = re.compile(
    r"[-_](ave|cov|eve|ica|trans|fwd|inv|proj|src|bem|annot)\.fif(\.gz)?$|^attention\.npz$"
    r"|_(electrodes|channels|scans|sessions|physio|stim)\.tsv(\.gz)?$"
    r"|^sub-.+_(acq-(crosstalk|calibration)_meg|markers)\.\w+$"
    r"|\.(pt|zip|xlsx|docx|pptx|ods|odt|jsonl?|ya?ml|html|md|py|m|log|bin|data|avg)$",
    re.IGNORECASE,
)
_BIDS_EXTRAS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype", "sub-emptyroom")


def find_files(spec: Any, option: str) -> list[Path]:
    """List the recordings that a user names, without their companion files.

    Parameters
    ----------
    spec : path-like | list of path-like
        Files, folders or globs. A list keeps its order; folders and globs are sorted naturally.
    option : str
        What messages call `spec`, such as ``"data.files"``.

    Returns
    -------
    list of Path
        Each recording once, by the file that `read` opens.
    """
    several = isinstance(spec, Iterable) and not isinstance(spec, str)
    items = [str(item) for item in (spec if several else [spec]) if item is not None]
    if not items or not all(items):
        raise StacnnError(f"{option} is empty. Give a path, folder, glob or list of recordings.")
    unique: dict[Path, Path] = {}
    for item in items:
        for path in _expand(Path(os.path.expanduser(item)), option):  # noqa: PTH111
            unique.setdefault(path.resolve(), path)
    return list(unique.values())


def _expand(path: Path, option: str) -> list[Path]:
    if os.path.exists(path):  # noqa: PTH110 (pathlib raises for names that are too long)
        if not path.is_dir() or format_of(path):
            return [first_part(main_file(path))]
        matches = [path]
    else:
        # Brackets are more often part of a name than a character class, so try that first.
        patterns = (str(path).replace("[", "[[]"), _escape_folder(path), str(path))
        found = (glob.glob(pattern, recursive=True) for pattern in patterns)  # noqa: PTH207
        matches = [Path(name) for name in next(filter(None, found), [])]
    if not matches:
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []  # noqa: PTH112, PTH208
        problem = "matches no file" if re.search(r"[*?]", str(path)) else "does not exist"
        raise StacnnError(
            f"{option}: {path} {problem} (the working folder is {Path.cwd()})."
            f"{suggest(path.name, beside)}"
        )
    files = {first_part(main_file(file)) for match in matches for file in _walk(match)}
    recordings = sorted(filter(_is_recording, files), key=lambda p: (natural_key(p), p))
    if not recordings:
        raise StacnnError(
            f"{option}: {path} holds no recording among its {len(files)} files. "
            "Name a file itself to learn why it is not read."
        )
    return recordings


def _escape_folder(path: Path) -> str:
    folder = next((parent for parent in path.parents if os.path.isdir(parent)), Path())  # noqa: PTH112
    return str(Path(glob.escape(str(folder))) / path.relative_to(folder))


def _walk(path: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    if not path.is_dir():
        yield from [path] if path.is_file() else []
    elif format_of(path):
        yield path
    elif path.resolve() not in above:  # a link may lead back up
        skipped = _BIDS_EXTRAS if (path / "dataset_description.json").exists() else ()
        for child in path.glob("*"):
            if not child.name.startswith((".", "~$")) and child.name not in skipped:
                yield from _walk(child, (*above, path.resolve()))


def _is_cut_table(path: Path) -> bool:
    """A recorder that died at once leaves a header and next to no rows."""
    head = first_bytes(path).lower()
    return path.suffix.lower() == ".csv" and head.startswith(b"time") and head.count(b"\n") < 3


def _is_recording(path: Path) -> bool:
    if _NOT_RECORDINGS.search(path.name):
        return False
    if path.suffix.lower() in _RECORDING_SUFFIXES:
        return True
    kind = format_of(path)
    if kind == "text":
        return looks_like_signal(path) or _is_cut_table(path)
    return kind is not None or path.suffix.lower() in (".dat", ".csv", ".fdt")

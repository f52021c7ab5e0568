"""FIF, continuous or epoched, in one file or split into several."""

import gzip
import re
import struct
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from stacnn.io.formats.mne_formats import read_with
from stacnn.io.guards import damaged, library_errors
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError

_BIDS_PART = re.compile(r"(.+_split-)(\d+)(_[^_]+\.fif(?:\.gz)?)")
_NEUROMAG_PART = re.compile(r"(.+)-[1-9]\d*(\.fif(?:\.gz)?)")
_TAG = struct.Struct(">iIii")  # kind, type, size of the content, place of the next tag
_LINK_TAGS = (FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME)


def read_fif(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a recording from its first part, with all the parts that follow."""
    if (named := _BIDS_PART.fullmatch(path.name)) and int(named[2]) > 1:
        raise StacnnError(
            f"{path} is a later part of a split recording whose first part, "
            f"{_bids_part(path, 1).name}, is missing. Put it in the same folder."
        )
    parts = _parts(path)

    def load() -> Any:
        try:
            return _join(parts)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
        return mne.read_epochs(path, verbose="warning")

    return [read_with(path, options, "continuous or epoched FIF", load)]


def first_part(path: Path) -> Path:
    """Return the file at which a split recording begins; any other path is its own."""
    if named := _BIDS_PART.fullmatch(path.name):
        first = _bids_part(path, 1)
        return first if first.is_file() else path
    if named := _NEUROMAG_PART.fullmatch(path.name):
        # run-2.fif may as well be a recording of its own, so ask run.fif.
        first = path.with_name(named[1] + named[2])
        try:
            return first if first.is_file() and path in _parts(first) else path
        except StacnnError:
            return path
    return path


def _bids_part(path: Path, number: int) -> Path:
    return path.with_name(
        _BIDS_PART.sub(lambda name: f"{name[1]}{number:0{len(name[2])}}{name[3]}", path.name)
    )


def _parts(first: Path) -> list[Path]:
    """Follow the links from part to part; renamed parts are found by their numbers."""
    parts, is_bids = [first], _BIDS_PART.fullmatch(first.name)
    for number in count(1):
        stated = _next_name(parts[-1])
        if is_bids:
            numbered = _bids_part(first, int(is_bids[2]) + number)
        else:
            numbered = first.with_name(re.sub(r"(\.fif(\.gz)?)$", rf"-{number}\1", first.name))
        if stated is None and not (is_bids and numbered.is_file()):
            break
        linked = first.parent / (stated or numbered.name)
        if linked in parts:
            raise damaged(parts[-1], f"it names {linked.name} as its own continuation")
        found = [part for part in (linked, numbered) if part not in parts and _is_file(part)]
        if not found:
            raise StacnnError(
                f"{first} is split, and its part {linked.name} is missing. "
                "Put it in the same folder."
            )
        parts.append(found[0])
    return parts


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a damaged link may be too long for a name
        return False


def _next_name(path: Path) -> str | None:
    """Return the name of the next part, which is empty if only its number is stored."""
    name, leads_on = None, False
    with library_errors(path, "FIF"):
        for kind, content in _links(path):
            if kind == FIFF.FIFF_REF_ROLE:
                leads_on = int.from_bytes(content, "big") == FIFF.FIFFV_ROLE_NEXT_FILE
                name = "" if leads_on else name
            elif leads_on:
                name = re.split(r"[/\\]", content.decode("latin-1"))[-1]
    return name


def _links(path: Path) -> Iterator[tuple[int, bytes]]:
    """Walk all tags and yield those that link files. MNE would follow a loop for ever."""
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        position, seen = 0, set()
        while position >= 0:
            stream.seek(position)
            if len(head := stream.read(_TAG.size)) < _TAG.size:
                return
            kind, _, size, following = _TAG.unpack(head)
            if size < 0 or position in seen:
                raise damaged(path, f"its tag at byte {position} leads back to an earlier one")
            seen.add(position)
            if kind in _LINK_TAGS:
                yield kind, stream.read(min(size, 1024))
            position = following or position + _TAG.size + size


def _join(parts: list[Path]) -> mne.io.BaseRaw:
    def read_from(part: Path) -> mne.io.BaseRaw:
        return mne.io.read_raw_fif(
            part, allow_maxshield="yes", on_split_missing="ignore", verbose="warning"
        )

    raw = read_from(parts[0])
    while len(raw.filenames) < len(parts):  # MNE stops at a link that renaming has broken
        part = parts[len(raw.filenames)]
        rest, end = read_from(part), raw.first_time + raw.duration
        if rest.first_samp != raw.last_samp + 1:
            raise StacnnError(
                f"{part} does not begin where the part before it ends. If it is a recording of "
                "its own, rename it; otherwise a part is missing."
            )
        raw.append(rest)
        marks = raw.annotations
        at_seam = np.flatnonzero(np.abs(marks.onset - end) < 0.5 / raw.info["sfreq"])
        # A marker on the seam is kept by both parts.
        names = ["BAD boundary", "EDGE boundary", *marks.description[at_seam]]
        marks.delete([row for n, row in enumerate(at_seam, 2) if names[n] in names[:n]])
    return raw

"""Recordings that consist of several files."""

import os
import re
from pathlib import Path, PureWindowsPath

from stacnn.errors import StacnnError
from stacnn.readers.detection import first_bytes
from stacnn.readers.formats.fif import first_part
from stacnn.readers.tables.text import decode

_MAIN_SUFFIX = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".seg": ".vhdr", ".fdt": ".set"}
_BRAINVISION_PART = rb"(?im)^(?:Data|Marker)File *= *([^\s\0][^\r\n\0]*)"
_BIDS_NAME = re.compile(r"(sub-.+)_(eeg|meg|ieeg)\.\w+(\.gz)?")


def main_file(path: Path) -> Path:
    """Return the file to open for a data or marker file; any other path is its own."""
    suffix = _MAIN_SUFFIX.get(path.suffix.lower())
    for spelling in (suffix, suffix.upper()) if suffix else ():
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    if suffix == ".vhdr":
        for header in sorted(path.parent.glob("*.vhdr")):
            if path in brainvision_parts(header).values():
                return header
    return first_part(path)


def missing_main_file(path: Path) -> StacnnError | None:
    if path.suffix.lower() not in (".eeg", ".vmrk", ".fdt") or path.with_suffix(".21E").exists():
        return None
    header = path.with_suffix(_MAIN_SUFFIX[path.suffix.lower()]).name
    return StacnnError(
        f"{path} is one part of a recording whose header, {header}, is missing. "
        "Put it in the same folder."
    )


def brainvision_parts(header: Path) -> dict[str, Path]:
    """Map each name in the header to its file, which may have been renamed with the header."""
    parts = {}
    for stated in re.findall(_BRAINVISION_PART, first_bytes(header, 8192)):
        text = decode(stated)[0].strip().replace("$b", header.stem)
        named = header.parent / PureWindowsPath(text).name
        renamed = header.with_name(header.stem + named.suffix)
        moved = not os.path.isfile(named) and os.path.isfile(renamed)  # noqa: PTH113
        parts[named.name] = renamed if moved else named
    return parts


def bids_sidecar(path: Path, kind: str) -> Path | None:
    """Find the events or channels table of a BIDS recording, also where it is inherited."""
    if not (name := _BIDS_NAME.fullmatch(path.name)):
        return None
    entities = set(name[1].split("_"))
    for folder in path.absolute().parents[:4]:
        tables = [
            table
            for table in [*folder.glob(f"*_{kind}.tsv"), *folder.glob(f"{kind}.tsv")]
            if set(table.name.split("_")[:-1]) <= entities
            and (table.name != f"{kind}.tsv" or (folder / "dataset_description.json").exists())
        ]
        if tables:
            return max(tables, key=lambda table: (table.name.count("_"), len(table.name)))
        if (folder / "dataset_description.json").exists():
            break
    return None

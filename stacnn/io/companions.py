"""Recordings that consist of several files."""

import os
import re
from pathlib import Path, PureWindowsPath

from stacnn.io.detection import first_bytes
from stacnn.io.tables.text import decode
from stacnn.utils.errors import StacnnError

_MAIN_SUFFIX = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".seg": ".vhdr", ".fdt": ".set"}
_BRAINVISION_PART = re.compile(r"(?i)[\r\n][ \t]*(Data|Marker)File *= *([^\s\0][^\r\n\0]*)")
_BIDS_NAME = re.compile(r"(sub-.+)_(eeg|meg|ieeg)\.\w+(\.gz)?")


def main_file(path: Path) -> Path:
    """Return the file to open for a data or marker file; any other path is its own."""
    suffix = _MAIN_SUFFIX.get(path.suffix.lower())
    for spelling in (suffix, suffix.upper()) if suffix else ():
        if path.with_suffix(spelling).is_file():
            return path.with_suffix(spelling)
    if suffix == ".vhdr":
        for header in sorted(path.parent.glob("*.vhdr")):
            if any(path == part for _, part in brainvision_parts(header).values()):
                return header
    return path


def missing_main_file(path: Path) -> StacnnError | None:
    if path.suffix.lower() not in (".eeg", ".vmrk", ".fdt") or path.with_suffix(".21E").exists():
        return None
    header = path.with_suffix(_MAIN_SUFFIX[path.suffix.lower()]).name
    return StacnnError(
        f"{path} is one part of a recording whose header, {header}, is missing. "
        "Put it in the same folder."
    )


def brainvision_parts(header: Path, encoding: str | None = None) -> dict[str, tuple[str, Path]]:
    """Give the stated name and the file of "data" and "marker", which may have been renamed."""
    parts = {}
    for role, stated in _BRAINVISION_PART.findall(decode(first_bytes(header, 8192), encoding)[0]):
        name = PureWindowsPath(stated.strip().replace("$b", header.stem)).name
        places = [header.parent / name, header.with_name(header.stem + Path(name).suffix)]
        found = next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113
        if found is None:  # Windows, where the files were made, ignores case
            wanted = [place.name.casefold() for place in places]
            alike = (file for file in header.parent.iterdir() if file.name.casefold() in wanted)
            found = min(alike, key=lambda file: wanted.index(file.name.casefold()), default=None)
        parts[role.lower()] = name, found or places[0]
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

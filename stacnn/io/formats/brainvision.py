"""BrainVision: a header that names a data file and a marker file.

MNE reads the core of the format. It is handed a copy of the header in that core, and a converted
data file where the original is text, big-endian, unsigned or padded.
"""

import codecs
import configparser
import os
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from stacnn.io.companions import brainvision_parts
from stacnn.io.formats.live import describe_live
from stacnn.io.formats.mne_formats import read_with
from stacnn.io.guards import check_fits, damaged
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.io.tables.text import decode
from stacnn.utils.errors import StacnnError

_CORE_TYPES = {"INT_16": "i2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_TYPES = _CORE_TYPES | {"INT_8": "i1", "UINT_16": "u2", "IEEE_FLOAT_64": "f8"}
_SECTIONS = ("Common Infos", "Binary Infos", "Ascii Infos", "Channel Infos", "Coordinates")
# The micro sign as any code page, or a wrong conversion between two, leaves it.
_MICROVOLT = re.compile(r"([^\0-\x7f]{1,3}|[?u])[Vv]")

_Header = configparser.ConfigParser


def read_brainvision(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a recording from its header, in any code page, sample type and orientation."""
    parts, notes = brainvision_parts(path, options.encoding), []
    for name, part in parts.values():
        if not os.path.isfile(part):  # noqa: PTH113 (pathlib raises for names that are too long)
            raise StacnnError(
                f"{path} needs its companion file {name}, which is missing. "
                "Put it in the same folder."
            )
        if name != part.name:
            notes.append(f"The header names {name}; {part.name} was read in its place.")
    if "data" not in parts:
        raise damaged(path, "it names no DataFile")

    def load() -> mne.io.BaseRaw:
        header = _parse(path, _text(path, options, notes))
        markers = _text(parts["marker"][1], options, notes) if "marker" in parts else ""
        with TemporaryDirectory() as folder:
            data = _core_data(header, parts["data"][1], Path(folder, "core.eeg"), notes)
            suffix = ".ahdr" if path.suffix.lower() == ".ahdr" else ".vhdr"
            return _read_core(Path(folder, f"core{suffix}"), header, data, markers)

    recording = read_with(path, options, "BrainVision", load)
    recording.notes += notes
    describe_live(recording, path)
    return [recording]


def _text(path: Path, options: ReadOptions, notes: list[str]) -> str:
    """Decode by data.encoding, else by a named code page; "ANSI" is whichever Windows used."""
    content, encoding = path.read_bytes(), options.encoding
    if not encoding and (stated := re.search(rb"(?im)^Codepage *= *([\w-]+)", content)):
        try:
            encoding = codecs.lookup(stated[1].decode()).name
        except LookupError:
            encoding = None
        encoding = None if encoding in ("utf-8", "mbcs", "ascii") else encoding
    text, guessed = decode(content, encoding)
    text = text.strip("\ufeff\x1a").replace("\xa0", " ")
    if not text.strip():
        notes.append(f"{path.name} is empty. Copy or export it again.")
    lines = [line.strip() for line in re.split(r"\r\n|\r|\n", text)]
    names = " ".join(line for line in lines if re.match(r"(Ch|Mk)\d", line))
    if guessed and re.search(r"[^\0-\x7fµ°]", names):
        notes.append(
            f"{path.name} is not Unicode, and its code page was guessed. If names look wrong, "
            "give it as data.encoding."
        )
    return "\n".join(lines) + "\n"


def _parse(path: Path, text: str) -> _Header:
    """Keep the sections that describe the signal; the free text after them often upsets MNE."""
    header = _Header(interpolation=None)
    header.read_dict({name: {} for name in _SECTIONS})
    section = ""
    for line in text.partition("[Comment]")[0].split("\n"):
        key, equals, value = line.partition("=")
        if line.startswith("["):
            section = line.strip("[]").title()
        elif section in _SECTIONS and equals and not line.startswith(";"):
            header[section][key.strip()] = value.strip()
    if not header["Common Infos"].get("DataType", "TIMEDOMAIN").upper().startswith("TIMEDOMAIN"):
        raise StacnnError(f"{path} holds spectra and no signal. Export it in the time domain.")
    if header["Common Infos"].getint("NumberOfChannels", 0) not in range(1, 100_000):
        raise damaged(path, "its NumberOfChannels is missing or impossible")
    channels = header["Channel Infos"]
    for key, entry in channels.items():
        fields = [field.strip() for field in entry.split(",")]
        if len(fields) > 3 and _MICROVOLT.fullmatch(fields[3]):
            fields[3] = "µV"
        channels[key] = ",".join(fields + [""] * (3 - len(fields)))
    # MNE takes a channel at the origin for no EEG, which is wrong if none has a position.
    if not any(re.search("[1-9]", place) for place in header["Coordinates"].values()):
        header.remove_section("Coordinates")
    return header


def _core_data(header: _Header, data: Path, converted: Path, notes: list[str]) -> Path:
    """Return a data file that MNE reads rightly, and make the header describe it."""
    common, binary = header["Common Infos"], header["Binary Infos"]
    n_channels, stated = int(common["NumberOfChannels"]), common.getint("DataPoints", 0)
    by_channel = common.get("DataOrientation", "MULTIPLEXED").upper() == "VECTORIZED"
    check_fits(data, data.stat().st_size / 4)
    if common.get("DataFormat", "BINARY" if binary else "ASCII").upper() == "ASCII":
        values, is_core = _ascii_values(header, data, by_channel), False
    else:
        values, is_core = _binary_values(binary, data)
    n_samples = len(values) // n_channels
    if by_channel and stated and n_samples < stated:
        raise damaged(data, f"it holds {n_samples} of {stated} samples a channel")
    if n_samples < stated:
        notes.append(f"{data.name} is truncated: it holds {n_samples} of {stated} samples.")
    if by_channel and stated and n_samples > stated:
        n_samples, is_core = stated, False
    common.update(DataFormat="BINARY", DataPoints=str(n_samples))
    common["DataOrientation"] = "VECTORIZED" if by_channel else "MULTIPLEXED"
    if is_core:
        return data
    whole = values.dtype.kind in "iu"
    binary["BinaryFormat"] = "INT_32" if whole else "IEEE_FLOAT_32"
    values[: n_samples * n_channels].astype("<i4" if whole else "<f4").tofile(converted)
    return converted


def _binary_values(binary: configparser.SectionProxy, data: Path) -> tuple[np.ndarray, bool]:
    """Map the stored numbers, and tell whether MNE can read them as they lie."""
    name = binary["BinaryFormat"] = binary.get("BinaryFormat", "INT_16").upper()
    if name not in _TYPES:
        raise NotImplementedError(f"its samples are {name}")
    big_endian = binary.get("UseBigEndianOrder", "NO").upper() == "YES"
    dtype = np.dtype((">" if big_endian else "<") + _TYPES[name])
    offset, trailer = binary.getint("DataOffset", 0), binary.getint("TrailerSize", 0)
    if binary.getint("SegmentHeaderSize", 0) or binary.getint("ChannelOffset", 0):
        raise NotImplementedError("its segments or channels have headers of their own")
    count = (data.stat().st_size - offset - trailer) // dtype.itemsize
    if count < 1:
        raise damaged(data, "it holds no signal")
    is_core = name in _CORE_TYPES and not (big_endian or offset or trailer)
    return np.memmap(data, dtype, "r", offset, (count,)), is_core


def _ascii_values(header: _Header, data: Path, by_channel: bool) -> np.ndarray:
    """Return the numbers in the file's order: a line is a channel, or a sample."""
    layout, n_channels = header["Ascii Infos"], header.getint("Common Infos", "NumberOfChannels")
    first, skipped = layout.getint("SkipLines", 0), layout.getint("SkipColumns", 0)
    names = [entry.split(",")[0] for entry in header["Channel Infos"].values()]
    spaced = tuple(sorted((name for name in names if " " in name), key=len, reverse=True))
    comma = " " if layout.get("DecimalSymbol", ".") == "." else "."
    rows = []
    lines = re.split(r"\r\n|\r|\n", decode(data.read_bytes())[0].rstrip("\x1a"))
    for number, line in enumerate(lines[first:], first + 1):
        if by_channel and skipped and line.lstrip().startswith(spaced):
            name = next(name for name in spaced if line.lstrip().startswith(name))
            line = line.replace(name, "name", 1)
        if cells := line.replace(";", " ").replace(",", comma).split()[skipped:]:
            try:
                rows.append(np.array(cells, dtype=np.float32))
            except ValueError as error:
                raise StacnnError(
                    f"{data}, line {number}: {str(error)[:80]}. Check SkipLines, SkipColumns and "
                    "DecimalSymbol in its header."
                ) from None
    if not by_channel and len(rows) > 1 and len(rows[-1]) < len(rows[-2]):
        rows.pop()  # cut off while it was written
    lengths = {len(row) for row in rows}
    if len(lengths) != 1 or (len(rows) if by_channel else len(rows[0])) != n_channels:
        raise StacnnError(
            f"{data} has {len(rows)} lines of {' or '.join(map(str, sorted(lengths)[:3])) or 0} "
            f"numbers, which are not {n_channels} whole channels. It is truncated, or SkipLines, "
            "SkipColumns, DecimalSymbol or DataOrientation in its header is wrong."
        )
    stated = header.getint("Common Infos", "DataPoints", fallback=0)
    return np.concatenate([row[: stated or None] for row in rows] if by_channel else rows)


def _read_core(path: Path, header: _Header, data: Path, markers: str) -> mne.io.BaseRaw:
    marker_file = path.with_suffix(".vmrk")
    markers = re.sub(r"(?im)^Codepage *=.*", "Codepage=UTF-8", markers)
    header["Common Infos"].update(Codepage="UTF-8", DataFile=str(data.absolute()))
    header["Common Infos"]["MarkerFile"] = marker_file.name if markers else ""
    with path.open("w", encoding="utf-8") as stream:
        stream.write("Brain Vision Data Exchange Header File Version 1.0\n")
        header.write(stream, space_around_delimiters=False)
    # MNE looks for the date in the machine's code page, so that pass gets ASCII only.
    marker_file.write_text(markers, encoding="ascii", errors="replace")
    raw = mne.io.read_raw_brainvision(path, verbose="warning")
    if not markers.isascii():
        marker_file.write_text(markers, encoding="utf-8")
        raw.set_annotations(mne.read_annotations(marker_file, raw.info["sfreq"]))
    check_fits(data, raw.n_times * len(raw.ch_names))
    return raw.load_data(verbose="warning")

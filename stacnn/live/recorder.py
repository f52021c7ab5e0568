"""A recording that is whole at every moment: BrainVision, whose files only ever grow."""

import json
import os
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from stacnn.io.formats.live import HEADER_LINE
from stacnn.live.signal import VOLTAGE_TYPES, SignalInfo
from stacnn.paradigms.codebook import Codebook
from stacnn.utils.files import user_path, write_text


class Recorder:
    """Writes signal, markers and messages straight to the operating system, with no buffer.

    A write that fails, as on a full disk, ends the recording and not the session: `error` then
    holds the cause, and the files hold what came before.

    Parameters
    ----------
    folder : path
    info : SignalInfo
    name : str
        The files are `name-001.vhdr`, `.eeg`, `.vmrk` and `.jsonl`, or the next free number.
    codebook : Codebook, optional
    codes : mapping of str to int, optional
        The stimulus code of each marker. By default a marker is its code.
    stages : mapping of int to int, optional
        The stage of each code.
    simulated : bool
    bads : sequence of str
        Channels that are recorded, but that nothing should be trained on.
    marks_ends : bool
        Every finished selection will get the marker "end", so one without it was cut short.

    Attributes
    ----------
    path : Path
        The header, which MNE and `data.files` open.
    """

    def __init__(
        self,
        folder: Path | str,
        info: SignalInfo,
        *,
        name: str = "live",
        codebook: Codebook | None = None,
        codes: Mapping[str, int] | None = None,
        stages: Mapping[int, int] | None = None,
        simulated: bool = False,
        bads: Sequence[str] = (),
        marks_ends: bool = False,
    ) -> None:
        self.path = _reserve(user_path(folder), name)
        self.error: OSError | None = None
        self._info, self._n_markers, self._n_samples = info, 0, 0
        self._ahead: list[tuple[int, str]] = []  # markers whose sample is yet to be written
        own = {str(code): code for code in codebook.members} if codebook else {}
        about = {
            "types": list(info.ch_types),
            "codebook": codebook and codebook.to_dict(),
            "codes": own if codes is None else dict(codes),
            "stages": dict(stages or {}),
            "simulated": simulated,
            "bads": list(bads),
            "marks_ends": marks_ends,
        }
        self._files = {
            suffix: self.path.with_suffix(suffix).open("ab", buffering=0)
            for suffix in (".eeg", ".vmrk", ".jsonl")
        }
        self._write(".vmrk", _marker_header(self.path).encode())
        self.mark_gap()
        self.path.write_text(_header(self.path, info, about), encoding="utf-8")

    def write(self, samples: np.ndarray) -> None:
        """Append (channels, samples) in SI units."""
        self._write(".eeg", self._info.compact(samples).T.astype("<f4").tobytes())
        self._n_samples += samples.shape[1]
        self._write_markers()

    def mark(self, kind: str, text: str, sample: int, date: str = "") -> None:
        """Add a marker of a BrainVision type at a sample that counts from 0."""
        if kind == "Stimulus" and text.isdecimal():
            text = f"S{text:>3}"
        self._ahead.append((sample, f"{kind},{_field(text)},{sample + 1},1,0{date}"))
        self._write_markers()

    def mark_gap(self) -> None:
        """Say that the next sample does not follow the last."""
        self.mark("New Segment", "", self._n_samples, f",{datetime.now(UTC):%Y%m%d%H%M%S%f}")

    def log(self, message: Mapping[str, Any]) -> None:
        """Add a line to the log of rankings, decisions and notices."""
        self._write(".jsonl", f"{json.dumps(message)}\n".encode())

    def close(self) -> None:
        """Flush the files to the disk. A recording without a sample is removed."""
        files, self._files = self._files, {}
        for file in files.values():
            with file:
                if not self.error:
                    os.fsync(file.fileno())
        if files and not self._n_samples:
            for suffix in (*files, ".vhdr"):
                self.path.with_suffix(suffix).unlink()

    def _write_markers(self) -> None:
        for sample, line in self._ahead:
            if sample < self._n_samples:
                self._n_markers += 1
                self._write(".vmrk", f"Mk{self._n_markers}={line}\n".encode())
        self._ahead = [entry for entry in self._ahead if entry[0] >= self._n_samples]

    def _write(self, suffix: str, content: bytes) -> None:
        if self.error:
            return
        file, written = self._files[suffix], 0
        try:
            while written < len(content):
                written += file.write(content[written:])
        except OSError as error:
            self.error = error
            if written:  # half a marker would make the file unreadable
                file.truncate(file.tell() - written)


def mark_bad_channels(path: Path, names: Sequence[str]) -> None:
    """Replace the bad channels in the header of a recording that a `Recorder` wrote."""
    before, _, about = path.read_text(encoding="utf-8").rpartition(f"\n{HEADER_LINE}")
    changed = json.loads(about) | {"bads": list(names)}
    write_text(path, f"{before}\n{HEADER_LINE}{json.dumps(changed)}\n")


def _reserve(folder: Path, name: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        stem = f"{name}-{number:03}"
        if not any(path.stem == stem for path in folder.iterdir()):
            try:
                (folder / f"{stem}.eeg").touch(exist_ok=False)
            except FileExistsError:  # another process was quicker
                continue
            break
    return folder / f"{stem}.vhdr"


def _field(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", r"\1")


def _marker_header(path: Path) -> str:
    return (
        "Brain Vision Data Exchange Marker File, Version 1.0\n\n"
        f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n\n[Marker Infos]\n"
    )


def _header(path: Path, info: SignalInfo, about: dict[str, Any]) -> str:
    channels = [
        f"Ch{number}={_field(name)},,1,{'µV' if kind in VOLTAGE_TYPES else 'n/a'}"
        for number, (name, kind) in enumerate(zip(info.ch_names, info.ch_types, strict=True), 1)
    ]
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "\n[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={path.stem}.eeg",
        f"MarkerFile={path.stem}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / info.sfreq!r}",
        "\n[Binary Infos]",
        "BinaryFormat=IEEE_FLOAT_32",
        "\n[Channel Infos]",
        *channels,
        "\n[Comment]",
        HEADER_LINE + json.dumps(about),
    ]
    return "\n".join(lines) + "\n"

"""BCI2000 .dat files. MNE's reader drops their gains, channel names and speller states."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from stacnn.io.channels import make_raw
from stacnn.io.events.states import flashes_in_states
from stacnn.io.guards import check_fits, damaged
from stacnn.io.marker_values import edges, marker_names
from stacnn.io.options import VOLTS, ReadOptions, unit_named
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.paradigms.codebook import Codebook
from stacnn.utils.errors import check_choice

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(\D*)")
_CLOSING = {"{": "}", "[": "]"}


class _Header:
    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        first = dict(re.findall(r"(\w+)= *(\S+)", content[:400].decode("latin-1").split("\n")[0]))
        sizes = [first.get(key, "") for key in ("HeaderLen", "SourceCh")]
        sizes.append(first.get("StatevectorLen", first.get("StateVectorLength", "")))
        if not all(size.isdecimal() and int(size) for size in sizes):
            raise damaged(path, "its first line lacks HeaderLen, SourceCh or StatevectorLen")
        self.length, self.n_channels, self.state_bytes = map(int, sizes)
        if self.length + self.n_channels + self.state_bytes > len(content):
            raise damaged(path, "it ends before its first sample")
        if (sample_type := first.get("DataFormat", "int16")) not in _SAMPLE_TYPES:
            raise damaged(path, f"its DataFormat {sample_type!r} is unknown")
        self.dtype = np.dtype(_SAMPLE_TYPES[sample_type])
        self.states: dict[str, tuple[int, int]] = {}  # first bit, number of bits
        self.parameters: dict[str, list[str]] = {}
        for line in content[: self.length].decode("latin-1").split("\n")[1:]:
            if state := re.fullmatch(r"(\w+) (\d{1,2}) \d+ (\d{1,9}) (\d)", line.strip()):
                self.states[state[1]] = (8 * int(state[3]) + int(state[4]), int(state[2]))
            elif len(words := line.partition(" //")[0].split()) > 3 and words[2].endswith("="):
                self.parameters[words[2][:-1]] = words[3:]

    def text(self, name: str) -> str:
        return _unescape(self.parameters.get(name, [""])[0])

    def items(self, name: str) -> list[str]:
        count, words = _dimension(self.parameters.get(name, []))
        return [_unescape(word) for word in words[:count]]

    def quantity(self, name: str, word: str) -> tuple[float, str]:
        """Split "256Hz" into its number and its unit."""
        found = _QUANTITY.fullmatch(word)
        if not found or not np.isfinite(float(found[1])):
            raise damaged(self.path, f"its {name} is {word!r} and not a number")
        return float(found[1]), found[2]

    def per_channel(self, name: str) -> list[tuple[float, str]]:
        words = self.items(name)[: self.n_channels]
        if len(words) < self.n_channels:
            raise damaged(self.path, f"its {name} has fewer values than there are channels")
        return [self.quantity(name, word) for word in words]


def read_bci2000(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a run with its gains, its flashes and, for a plain matrix, its symbols."""
    check_fits(path, path.stat().st_size / 2)
    content = path.read_bytes()
    header = _Header(path, content)
    signal_bytes = header.n_channels * header.dtype.itemsize
    width = signal_bytes + header.state_bytes
    n_samples, rest = divmod(len(content) - header.length, width)
    frames = np.frombuffer(content, np.uint8, n_samples * width, header.length).reshape(-1, width)
    stored = frames[:, :signal_bytes].copy().view(header.dtype).T

    sfreq = options.file_sfreq
    if sfreq is None:
        sfreq, unit = header.quantity("SamplingRate", header.text("SamplingRate"))
        sfreq *= 1000 if unit.lower() == "khz" else 1
    offsets = np.array([number for number, _ in header.per_channel("SourceChOffset")])
    gains = [n * VOLTS[unit_named(unit) or "uV"] for n, unit in header.per_channel("SourceChGain")]
    names = (header.items("ChannelNames") + [""] * header.n_channels)[: header.n_channels]
    with np.errstate(invalid="ignore"):
        raw = make_raw(path, stored - offsets[:, None], sfreq, np.array(gains), names)

    events = _events(header, frames[:, signal_bytes:], sfreq, options.stim_channel)
    events["session"] = _day(header.text("StorageTime"))
    recording = Recording(str(path), raw, events)
    if rest:
        recording.notes.append(
            f"The file is truncated: it ends mid-sample at {raw.duration:.1f} s."
        )
    if (events["code"] != UNKNOWN).any():
        recording.codebook = _codebook(header, recording)
    return [recording]


def _state(header: _Header, vectors: np.ndarray, name: str) -> np.ndarray | None:
    if name not in header.states:
        return None
    start, length = header.states[name]
    if not 0 < length <= 32 or start + length > 8 * vectors.shape[1]:
        raise damaged(header.path, f"its state {name} lies outside the state vector")
    span = vectors[:, start // 8 : (start + length + 7) // 8].astype(np.int64)
    packed = (span << 8 * np.arange(span.shape[1])).sum(axis=1)
    return (packed >> start % 8) & ((1 << length) - 1)


def _events(header: _Header, vectors: np.ndarray, sfreq: float, state: str | None) -> pd.DataFrame:
    if state in (None, "StimulusCode"):
        by_phase = "TargetDefinitions" in header.parameters
        return flashes_in_states(partial(_state, header, vectors), sfreq, by_phase)
    check_choice("data.stim_channel", state, header.states)
    codes = np.asarray(_state(header, vectors, str(state)))
    starts = edges(codes)
    return event_table(starts / sfreq, marker=marker_names(codes[starts]))


def _codebook(header: _Header, recording: Recording) -> Codebook | None:
    if "TargetDefinitions" not in header.parameters:
        return None
    n_symbols, words = _dimension(header.parameters["TargetDefinitions"])
    n_fields, words = _dimension(words)
    # Older versions store the size as a number and newer ones as a list, one item a menu.
    sizes = [
        words[1] if len(words) > 1 and words[0] == "1" else words[0]
        for words in (header.parameters.get(f"NumMatrix{n}", [""]) for n in ("Rows", "Columns"))
    ]
    n_rows, n_columns = (int(size) if size.isdecimal() else 0 for size in sizes)
    cells = words[: n_symbols * n_fields]
    if (
        not 0 < n_rows * n_columns == n_symbols
        or not 0 < len(cells) == n_symbols * n_fields
        or "{" in cells
        or recording.events["code"].max() > n_rows + n_columns
    ):
        recording.notes.append(
            "The speller is not one plain matrix; describe it with data.layout or data.codes."
        )
        return None
    symbols = [_unescape(cell) or " " for cell in cells[::n_fields]]
    rows = [symbols[start : start + n_columns] for start in range(0, n_symbols, n_columns)]
    return Codebook.from_layout(rows, "rows_first")


def _dimension(words: list[str]) -> tuple[int, list[str]]:
    """Take a size off the front: a number, or labels in braces."""
    if words and _CLOSING.get(words[0]) in words:
        end = words.index(_CLOSING[words[0]])
        return end - 1, words[end + 1 :]
    return (int(words[0]), words[1:]) if words and words[0].isdecimal() else (0, [])


def _unescape(word: str) -> str:
    if word in ("%", "%0", "%00"):
        return ""
    return unquote(word.replace("%%", "%25"), encoding="latin-1")


def _day(stamp: str) -> str:
    for layout in ("%Y-%m-%dT%H:%M:%S", "%a %b %d %H:%M:%S %Y"):
        try:
            return datetime.strptime(stamp.strip(), layout).date().isoformat()
        except ValueError:
            continue
    return ""

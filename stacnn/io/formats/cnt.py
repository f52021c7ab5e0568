"""The two formats called CNT: Neuroscan's, whose header omits the sample width, and ANT Neuro's."""

import shutil
import struct
from functools import partial
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from stacnn.io.detection import first_bytes
from stacnn.io.formats.mne_formats import read_with
from stacnn.io.guards import damaged
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.io.tables.text import decode
from stacnn.utils.errors import StacnnError

# Places and sizes in Neuroscan's header, in bytes.
_SETUP, _ELECTRODE, _LABEL = 900, 75, 10
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENT_TABLE_AT = 370, 864, 886
_TEXTS = slice(21, 247)  # the patient, the session and its date
_OVERFLOW = 2e9  # in a larger file, the place of the event table is unreliable
_TABLE_HEAD, _EVENT = 9, np.dtype([("codes", "V4"), ("place", "<i4"), ("response", "V11")])
_CUTS = (0xB, 0xE)  # a DC reset, and a pause
_JUDGED_SAMPLES = 20_000


def read_cnt(path: Path, options: ReadOptions) -> list[Recording]:
    """Read a continuous recording of Neuroscan or ANT Neuro."""
    if first_bytes(path, 4) in (b"RIFF", b"RF64"):
        load = partial(mne.io.read_raw_ant, path, verbose="warning")
        return [read_with(path, options, "ANT Neuro CNT", load)]
    if path.suffix.lower() in (".eeg", ".avg"):
        raise StacnnError(
            f"{path} holds Neuroscan's epochs or their average. Give the continuous .cnt file."
        )
    return [read_with(path, options, "Neuroscan CNT", partial(_neuroscan, path, options))]


def _neuroscan(path: Path, options: ReadOptions) -> mne.io.BaseRaw:
    size, head = path.stat().st_size, first_bytes(path, _SETUP)
    if len(head) < _SETUP:
        raise damaged(path, "it ends within its header")
    (n_channels,) = struct.unpack_from("<H", head, _N_CHANNELS_AT)
    (n_samples,) = struct.unpack_from("<i", head, _N_SAMPLES_AT)
    (table,) = struct.unpack_from("<I", head, _EVENT_TABLE_AT)
    start, is_small = _SETUP + _ELECTRODE * n_channels, size < _OVERFLOW
    if not n_channels or start >= size or (is_small and not start < table < size):
        raise damaged(path, "it ends before its event table")
    # The header's count of samples is often 0, or reckoned for the wrong width.
    stated = [w for w in (2, 4) if w * n_channels * n_samples == table - start]
    width = _sample_width(path, start, min(table, size), n_channels)
    width = stated[0] if stated == [4] or (stated and n_channels < 3) else width

    head = first_bytes(path, start)
    labels = [head[at : at + _LABEL].split(b"\0")[0] for at in range(_SETUP, start, _ELECTRODE)]
    with TemporaryDirectory() as folder:
        is_ascii = (head[_TEXTS] + b"".join(labels)).isascii()
        source = path if is_ascii else _ascii_copy(path, head, Path(folder))
        raw = mne.io.read_raw_cnt(
            source,
            data_format=f"int{8 * width}",
            recompute_n_samples=is_small or None,
            preload=not is_ascii,
            verbose="warning",
        )
    names = [decode(label, options.encoding)[0] for label in labels]
    if not is_ascii and len(set(names)) == len(names):
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    table = table if is_small else start + width * n_channels * n_samples
    _correct_onsets(raw, path, table, ceil(start / (width * n_channels)))
    _mark_cuts(raw, path, table, start, width * n_channels)
    return raw


def _mark_cuts(raw: mne.io.BaseRaw, path: Path, table: int, start: int, frame: int) -> None:
    """Add the pauses and DC resets, which an event's fourth byte flags and MNE passes over."""
    kind, size = struct.unpack("<Bi", np.fromfile(path, "u1", 5, offset=table).tobytes())
    entry = 8 if kind == 1 else _EVENT.itemsize
    content = np.fromfile(path, "u1", min(size, path.stat().st_size), offset=table + _TABLE_HEAD)
    rows = content[: len(content) // entry * entry].reshape(-1, entry)
    places = rows[np.isin(rows[:, 3] >> 4, _CUTS), 4:8].copy().view("<i4")[:, 0]
    samples = places if kind == 3 else (places - start) // frame
    for onset in samples / raw.info["sfreq"]:
        marks = raw.annotations
        near = np.abs(marks.onset - onset) < 1.5 / raw.info["sfreq"]
        marks.delete(np.flatnonzero(near & (marks.description == "0")))
        marks.append(onset, 0, "boundary")


def _correct_onsets(raw: mne.io.BaseRaw, path: Path, table: int, header_samples: int) -> None:
    """A table of type 3 counts samples, from which MNE still subtracts the header's length."""
    onsets, sfreq = raw.annotations.onset, raw.info["sfreq"]
    if not len(onsets) or np.fromfile(path, "u1", 1, offset=table)[0] != 3:
        return
    n_clipped = int((onsets == 0).sum())
    onsets += header_samples / sfreq
    first = np.fromfile(path, _EVENT, n_clipped, offset=table + _TABLE_HEAD)
    onsets[:n_clipped] = np.maximum(first["place"] - 1, 0) / sfreq


def _sample_width(path: Path, start: int, end: int, n_channels: int) -> int:
    """Tell 32-bit samples by their upper halves, which hardly move beside the lower ones."""
    frame = 4 * n_channels
    n_frames = ((end if end > start else path.stat().st_size) - start) // frame
    if n_frames < 2:
        return 2
    count = min(n_frames, _JUDGED_SAMPLES)
    middle = start + (n_frames - count) // 2 * frame
    halves = np.fromfile(path, "<i2", 2 * n_channels * count, offset=middle).reshape(count, -1, 2)
    lower, upper = halves[..., 0], halves[..., 1]
    only_signs = lower.any() and np.mean(upper == lower >> 15) > 0.99
    return 4 if only_signs or upper.std(axis=0).sum() < 0.02 * lower.std(axis=0).sum() else 2


def _ascii_copy(path: Path, head: bytes, folder: Path) -> Path:
    """MNE gives up on an accent in the patient's name or in a label."""
    plain, to_ascii = bytearray(head), bytes(range(128)) + b"?" * 128
    labels = [slice(at, at + _LABEL) for at in range(_SETUP, len(head), _ELECTRODE)]
    for text in (_TEXTS, *labels):
        plain[text] = plain[text].translate(to_ascii)
    copy = Path(shutil.copyfile(path, folder / "ascii.cnt"))
    with copy.open("r+b") as stream:
        stream.write(plain)
    return copy

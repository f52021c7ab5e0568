"""EDF, BDF and GDF. MNE parses them; this adds what it leaves out."""

import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np
import pandas as pd

from stacnn.io.detection import first_bytes
from stacnn.io.formats.mne_formats import NOT_UNICODE, read_with
from stacnn.io.guards import check_fits, damaged
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording
from stacnn.io.tables.text import decode

_TRIGGER_BITS = 0xFFFF  # of a BDF; those above count only in BioSemi's Status channel
_ANNOTATION = re.compile(rb"([-+][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)\x14\0")
_SIGNAL_FIELDS = {  # each one's width in bytes
    **{"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8},
    **{"digital_low": 8, "digital_high": 8, "filters": 80, "count": 8},
}
_BIGP3BCI_NAME = re.compile(r"([A-Z]\d?_\d+)_SE0*(\d+)_")


def read_edf(path: Path, options: ReadOptions) -> list[Recording]:
    """Read EDF, BDF or GDF, whichever the first bytes say."""
    with path.open("rb") as stream:
        head = stream.read(256)
        kind = "gdf" if head.startswith(b"GDF") else "bdf" if head.startswith(b"\xff") else "edf"
        if kind == "gdf":
            _check_gdf_size(path, head)

        def load() -> mne.io.BaseRaw:
            signals = pd.DataFrame() if kind == "gdf" else _signal_table(path)
            stim = False if _has_scaled_trigger(signals, kind) else "auto"
            # MNE goes by the suffix unless it is handed an open file.
            raw = _open(path if path.suffix.lower() == f".{kind}" else stream, kind, stim, options)
            if kind == "bdf" and "stim" in raw and "status" not in map(str.lower, raw.ch_names):
                raw.apply_function(lambda x: x % (_TRIGGER_BITS + 1), "stim", verbose="error")
            if head[192:197] in (b"EDF+D", b"BDF+D"):
                _mark_pauses(raw, path, signals, 3 if kind == "bdf" else 2, options.encoding)
            return raw

        recording = read_with(path, options, kind.upper(), load)
    if recording.gaps and head[196:197] == b"D":  # the late markers were put back
        recording.notes = [note for note in recording.notes if "beyond the end" not in note]
    if named := _BIGP3BCI_NAME.match(path.name):
        recording.events[["subject", "session"]] = named[1], named[2]
    return [recording]


def _signal_table(path: Path) -> pd.DataFrame:
    """Return what the header says of each signal; NaN where a number is unreadable."""
    n_signals = int(first_bytes(path, 256)[252:].strip(b"\0"))
    text = first_bytes(path, 256 * (n_signals + 1)).decode("latin-1").replace("\0", " ")
    columns, start = {}, 256
    for field, width in _SIGNAL_FIELDS.items():
        cells = pd.Series([text[start + width * i :][:width].strip() for i in range(n_signals)])
        columns[field] = pd.to_numeric(cells, "coerce") if width == 8 else cells
        start += width * n_signals
    return pd.DataFrame(columns)


def _has_scaled_trigger(signals: pd.DataFrame, kind: str) -> bool:
    """MNE cuts off a trigger's decimals, so a 2 that an exporter stored as 1.99998 would be 1."""
    if signals.empty:
        return False
    rows = signals[signals["label"].str.fullmatch(r"(?i)(stim )?(status|trigger)")]
    steps = (rows["high"] - rows["low"]) / (rows["digital_high"] - rows["digital_low"])
    # BioSemi's Status is a word of bits, whatever range it states.
    scaled = (steps < 1) & ((kind == "edf") | (rows["low"] >= 0))
    fastest = signals["count"][~signals["label"].str.contains("Annotations")].max()
    return bool(scaled.any() and (rows["count"] == fastest).all())


def _open(
    source: Path | BinaryIO, kind: str, stim: str | bool, options: ReadOptions
) -> mne.io.BaseRaw:
    def attempt(**settings: Any) -> mne.io.BaseRaw:
        if not isinstance(source, Path):
            source.seek(0)
        reader = getattr(mne.io, f"read_raw_{kind}")
        raw = reader(source, preload=not isinstance(source, Path), verbose="warning", **settings)
        check_fits(getattr(source, "name", ""), raw.n_times * len(raw.ch_names))
        return raw.load_data(verbose="warning")

    if kind == "gdf":
        return attempt()
    try:
        return attempt(infer_types=True, stim_channel=stim, encoding=options.encoding or "utf8")
    except Exception as error:  # MNE raises a bare Exception for annotations that are not UTF-8
        if "invalid byte" not in str(error):
            raise
    warnings.warn(NOT_UNICODE, stacklevel=1)
    raw = attempt(infer_types=True, stim_channel=stim, encoding="latin1")
    stored = set(raw.annotations.description)
    raw.annotations.rename({name: decode(name.encode("latin-1"))[0] for name in stored})
    return raw


def _mark_pauses(
    raw: mne.io.BaseRaw,
    path: Path,
    signals: pd.DataFrame,
    bytes_per_sample: int,
    encoding: str | None,
) -> None:
    """MNE joins the records of a paused recording, but leaves its markers at their clock times."""
    content = path.read_bytes()
    n_signals, record_length = len(signals), float(content[244:252])
    bounds = np.r_[0, np.cumsum(signals["count"].astype(int))] * bytes_per_sample
    rows = np.flatnonzero(signals["label"].str.contains("Annotations"))
    texts = [slice(*bounds[row : row + 2]) for row in rows]
    starts, markers = [], []
    for at in range(256 * (n_signals + 1), len(content) - bounds[-1] + 1, bounds[-1]):
        record = content[at : at + bounds[-1]]
        found = [entry for text in texts for entry in _ANNOTATION.findall(record[text])]
        starts.append(float(found[0][0]))  # a record's first entry is its own time
        markers += [
            (float(onset), float(duration or 0), decode(name, encoding)[0])
            for onset, duration, names in found
            for name in names.split(b"\x14")
            if name
        ]
    pauses = np.flatnonzero(np.diff(starts) > record_length + 0.5 / raw.info["sfreq"]) + 1
    if not len(pauses):
        return
    moved = [(float(index * record_length), 0.0, "EDGE boundary") for index in pauses]
    for onset, duration, name in markers:
        index = max(int(np.searchsorted(starts, onset, side="right")) - 1, 0)
        if 0 <= onset - starts[index] < record_length:
            moved.append((index * record_length + onset - starts[index], duration, name))
    raw.set_annotations(mne.Annotations(*zip(*moved, strict=True)), emit_warning=False)


def _check_gdf_size(path: Path, head: bytes) -> None:
    """Refuse a header whose sizes exceed the file: MNE would loop over them for hours."""
    width = 4 if head[4:5] == b"1" else 2
    n_signals = int.from_bytes(head[252 : 252 + width], "little")
    if 256 * (n_signals + 1) > path.stat().st_size:
        raise damaged(path, f"its header announces {n_signals} channels and ends before them")

"""Epoch arrays in a NumPy archive: X, y, sfreq, tmin, ch_names, unit."""

import math
import zipfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from stacnn.io.channels import make_info, to_volts
from stacnn.io.events.columns import adopt_columns
from stacnn.io.formats.native import end_to_end
from stacnn.io.guards import check_fits, damaged, library_errors
from stacnn.io.marker_values import marker_names
from stacnn.io.options import ReadOptions, unit_named
from stacnn.io.recording import Recording, epochs_array, event_table
from stacnn.utils.errors import StacnnError

_LAYOUT = "X (epochs, channels, times), y, sfreq, tmin, ch_names and unit"
_FIXED = ("X", "y", "sfreq", "tmin", "ch_names", "unit")
_HEADER_2 = np.lib.format.read_array_header_2_0


def read_npz(path: Path, options: ReadOptions) -> list[Recording]:
    arrays = _load(path)
    data = arrays.get("X", np.empty(0))
    if data.ndim != 3 or data.dtype.kind not in "fiu" or not data.size:
        found = ", ".join(f"{key} {value.shape}" for key, value in arrays.items())
        raise StacnnError(f"{path} must hold {_LAYOUT}; it holds {found or 'nothing'}.")
    notes = []
    if "sfreq" not in arrays and options.file_sfreq is None:
        raise StacnnError(f"{path} holds no sfreq. Add it, or give the rate as data.file_sfreq.")
    if "tmin" not in arrays:
        notes.append("The file holds no tmin, so its epochs are taken to start at the stimulus.")
    sfreq = options.file_sfreq or _number(path, arrays, "sfreq")
    tmin = _number(path, arrays, "tmin") if "tmin" in arrays else 0.0
    if abs(tmin) > 30:
        raise StacnnError(f"{path}: tmin is {tmin:g}. Store it in seconds, not milliseconds.")
    unit = "".join(_texts(arrays["unit"])) if "unit" in arrays else "uV"
    if not (options.unit or unit_named(unit)):
        raise StacnnError(f"{path}: the unit {unit!r} is not V, mV, uV or nV. Set data.unit.")
    names = _texts(arrays["ch_names"]) if "ch_names" in arrays else None
    info = make_info(path, data.shape[1], sfreq, names)
    data = to_volts(data, info, options.volts(unit))
    epochs = epochs_array(data, info, tmin)

    markers = marker_names(_texts(arrays["y"])) if "y" in arrays else [""] * len(data)
    if len(markers) != len(data):
        raise StacnnError(f"{path}: y has {len(markers)} values for the {len(data)} epochs of X.")
    events = event_table(end_to_end(epochs), marker=markers)
    # A speller's file in which no flash is a target has no labels.
    no_targets = set(markers) in ({"0"}, {"False"}) and "code" not in arrays
    if no_targets or set(markers) in ({"0", "1"}, {"-1", "1"}, {"False", "True"}):
        events["label"] = events["marker"].isin(["1", "True"]).astype(int)
    columns = {
        key: _texts(value) if value.dtype.kind in "SU" else value
        for key, value in arrays.items()
        if key not in _FIXED and value.shape == (len(data),) and value.dtype.kind in "biufSU"
    }
    if "subject" in arrays and arrays["subject"].size == 1:
        columns["subject"] = _texts(arrays["subject"]) * len(data)
    adopt_columns(events, pd.DataFrame(columns))
    whole = Recording(str(path), epochs, events, notes=notes)
    # A table of events describes the file as a whole.
    return [whole] if options.events is not None else _split_into_runs(whole)


def _split_into_runs(whole: Recording) -> list[Recording]:
    events = whole.events
    if "file_run" not in events:
        return [whole]
    named = events.assign(run=marker_names(events["file_run"]))
    groups = named.groupby(["subject", "session", "run"], sort=False).indices.values()
    with mne.use_log_level("error"):
        return [
            replace(
                whole,
                signal=whole.signal[rows],
                events=events.iloc[rows].reset_index(drop=True),
                run=f"run {named['run'].iloc[rows[0]]}",
                notes=[] if rows[0] else whole.notes,
            )
            for rows in sorted(groups, key=min)
        ]


def _load(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with library_errors(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        check_fits(path, sum(member.file_size for member in archive.infolist()) / 4)
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            key = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else _HEADER_2
                shape, _, dtype = header(stream)
                if dtype.hasobject:
                    raise StacnnError(
                        f"{path}: {key} holds pickled Python objects, which could run code and are "
                        f"never loaded. Save it as numbers or text: np.array({key}, dtype=str)."
                    )
                if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
                    raise damaged(path, f"{key} is shorter than its shape {shape}")
                stream.seek(0)
                arrays[key] = np.lib.format.read_array(stream, allow_pickle=False)
    return arrays


def _number(path: Path, arrays: dict[str, np.ndarray], key: str) -> float:
    value = arrays[key]
    if value.size != 1 or value.dtype.kind not in "fiu" or not np.isfinite(value).all():
        raise StacnnError(f"{path}: {key} must be one number; got {value!r}.")
    return float(value.item())


def _texts(values: np.ndarray) -> list[str]:
    items = values.ravel().tolist()
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in items]

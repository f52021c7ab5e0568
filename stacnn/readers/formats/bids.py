"""The tables that BIDS keeps beside a recording."""

from dataclasses import replace
from pathlib import Path

import mne
import pandas as pd

from stacnn.readers.companions import bids_sidecar
from stacnn.readers.events.files import read_event_file
from stacnn.readers.guards import library_errors
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording

_TYPES = {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"}


def apply_sidecars(recording: Recording, path: Path, options: ReadOptions) -> None:
    """Let channels.tsv and events.tsv overrule the data file, as the standard asks."""
    if table := bids_sidecar(path, "channels"):
        _apply_channels(recording, table)
    continuous = isinstance(recording.signal, mne.io.BaseRaw)
    chosen = options.events is not None or options.stim_channel is not None
    table = bids_sidecar(path, "events") if continuous and not chosen else None
    if table and len(table.read_bytes().strip().splitlines()) > 1:
        read_event_file(table, recording, replace(options, event_unit="s"))


def _apply_channels(recording: Recording, table: Path) -> None:
    signal = recording.signal
    with library_errors(table, "a BIDS channel table"):
        rows = pd.read_csv(table, sep="\t", dtype=str, encoding_errors="replace").fillna("")
        stated = dict(zip(rows["name"], rows["type"].str.upper(), strict=True))
    changes = {
        name: _TYPES.get(stated[name], "misc")
        for name, kind in zip(signal.ch_names, signal.get_channel_types(), strict=True)
        if kind == "eeg" and stated.get(name, "") not in ("", "EEG", "ECOG", "SEEG", "DBS")
    }
    signal.set_channel_types(changes, on_unit_change="ignore", verbose="error")
    if "status" in rows:
        bad = {*rows["name"][rows["status"].str.lower() == "bad"], *signal.info["bads"]}
        signal.info["bads"] = [name for name in signal.ch_names if name in bad]

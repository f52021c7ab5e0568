"""The tables that BIDS keeps beside a recording, read as mne-bids reads them.

Tables beside a recording, or inherited from a folder above, overrule the data file, as in mne-bids.
Markers match by trial_type, value or trial_type/value. Rows that begin with BAD replace the data
file's bad spans. A channel that is typed EEG but named like HEOG stays out of the EEG.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from stacnn.io.channels import channel_types
from stacnn.io.companions import bids_sidecar
from stacnn.io.events.cuts import mark_spans
from stacnn.io.events.files import read_event_file
from stacnn.io.formats.native import as_recording
from stacnn.io.guards import library_errors
from stacnn.io.options import ReadOptions
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.io.tables.cells import to_numbers, words_of
from stacnn.io.tables.text import decode, read_table
from stacnn.utils.electrodes import electrode_key
from stacnn.utils.errors import StacnnError

_TYPES = {
    **dict.fromkeys(("EEG", "ECOG", "SEEG", "DBS"), "eeg"),
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    **{"ECG": "ecg", "EMG": "emg", "TRIG": "stim"},
}
_KNOWN_TYPE = re.compile(
    "|".join(_TYPES) + r"|(MEG|NIRS)\w*|MISC|REF|AUDIO|EYEGAZE|PUPIL|GSR|PPG|RESP|TEMP|SYSCLOCK"
    r"|ADC|DAC|HLU|FITERR|PD|OTHER|ACCEL|ANGACCEL|GYRO|MAGN|ORNT|POS|VEL|LATENCY|N/A|"
)
# MNE takes these off the front of an EDF label, and channels.tsv keeps them.
_TYPE_PREFIX = re.compile(
    r"^(eeg|seeg|ecog|dbs|eog|ecg|emg|bio|resp|temp|misc|sao2|stim) +|^eeg_", re.IGNORECASE
)
_EDF_LABEL_LENGTH = 16


def apply_sidecars(recording: Recording, path: Path, options: ReadOptions) -> None:
    """Let channels.tsv and events.tsv overrule the data file, as the standard asks."""
    signal = recording.signal
    triggers = _trigger_channels(signal)
    if table := bids_sidecar(path, "channels"):
        _apply_channels(recording, table, options)
    if not isinstance(signal, mne.io.BaseRaw):
        return
    stored_by_mne = recording.events.empty or len(signal.annotations)
    if stored_by_mne and _trigger_channels(signal) != triggers:
        recording.events = as_recording(signal.copy(), options, recording.file).events
    table = bids_sidecar(path, "events")
    if not table or len(_lines(table, options)) < 2:
        return
    parsed = read_table(table, options.encoding)
    columns = {
        words_of(parsed.names[column]): cells
        for column, cells in parsed.cells.items()
        if cells.notna().any()
    }
    _apply_spans(recording, columns)
    if options.events is None and options.stim_channel is None:
        _apply_events(recording, table, columns, options)


def _apply_events(
    recording: Recording, table: Path, columns: dict[str, pd.Series], options: ReadOptions
) -> None:
    settings: dict[str, Any] = {"event_unit": "s"}
    if options.onset_column is None and "onset" in columns:
        settings["onset_column"] = int(str(columns["onset"].name)) + 1
    if options.marker_column is None and "stim type" in columns and "trial type" not in columns:
        settings["marker_column"] = int(str(columns["stim type"].name)) + 1  # its former name
    read_event_file(table, recording, replace(options, **settings))
    events = recording.events
    # A row of n/a is no event, and would otherwise pass for a kind of non-target.
    named = (events["marker"] != "") | (events["label"] != UNKNOWN) | (events["code"] != UNKNOWN)
    if "value" in events:
        named |= events["value"].notna()
    if named.any():
        recording.events = events[named].reset_index(drop=True)


def _trigger_channels(signal: mne.io.BaseRaw | mne.BaseEpochs) -> list[int]:
    return mne.pick_types(signal.info, stim=True, exclude=()).tolist()


def _lines(table: Path, options: ReadOptions) -> list[str]:
    with library_errors(table, "a BIDS table"):
        text = decode(table.read_bytes(), options.encoding)[0]
    return [line for line in re.split(r"[\r\n]+", text) if line.strip(" \t,;\0\x1a")]


def _apply_spans(recording: Recording, columns: dict[str, pd.Series]) -> None:
    """Bad spans and breaks hold whichever column or channel the stimuli are taken from."""
    named = [columns[key] for key in ("trial type", "stim type", "value") if key in columns]
    if "onset" not in columns or not named:
        return
    names = named[0].astype(object)
    for other in named[1:]:
        names = names.where(names.notna(), other)
    onsets = to_numbers(columns["onset"])[0]
    durations = to_numbers(columns["duration"])[0] if "duration" in columns else 0 * onsets
    # The table is where a data set's curators add and withdraw marks; lost samples stay lost.
    own = recording.signal.annotations
    withdrawn = [re.match(r"(?i)bad(?!_acq_skip| boundary)", name) for name in own.description]
    own.delete(np.flatnonzero([bool(found) for found in withdrawn]))
    mark_spans(recording, onsets, durations, names.fillna("").astype(str).str.strip())


def _apply_channels(recording: Recording, table: Path, options: ReadOptions) -> None:
    signal, rows = recording.signal, _channel_rows(table, options)
    rows["channel"] = _match(rows["name"].tolist(), signal.ch_names)
    stated = rows["type"].str.normalize("NFKC").str.upper().str.rstrip(".")
    if unknown := sorted(word for word in set(stated) if not _KNOWN_TYPE.fullmatch(word)):
        recording.notes.append(
            f"{table.name} has the types {', '.join(unknown)}, which BIDS does not know; those "
            "channels are not taken for EEG."
        )
    is_bad = rows["status"].str.lower() == "bad" if "status" in rows else stated.isin([])
    lost = rows["channel"].isna() & (is_bad | ~stated.isin(["EEG", "TRIG", "", "N/A"]))
    if lost.any():
        recording.notes.append(
            f"{table.name} calls {', '.join(rows['name'][lost])} bad or other than EEG, but the "
            "recording has no such channel. Check the names, or leave channels out with "
            "data.exclude."
        )
    own = dict(zip(signal.ch_names, signal.get_channel_types(), strict=True))
    by_name = dict(zip(signal.ch_names, channel_types(signal.ch_names), strict=True))
    changes = {}
    for name, word in zip(rows["channel"], stated, strict=True):
        kind = _TYPES.get(word, "misc")
        if name not in own or word in ("", "N/A") or word.startswith(("MEG", "HLU")):
            continue
        # Converters write EEG for a channel whose type nobody set, even if it is called HEOG.
        if kind == "eeg" and (by_name[name] != "eeg" or own[name] == "stim"):
            continue
        if kind != own[name] and (kind != "misc" or own[name] in ("eeg", "mag", "grad", "eog")):
            changes[name] = kind
    with library_errors(table, "a BIDS channel table"):
        signal.set_channel_types(changes, on_unit_change="ignore", verbose="error")
    if "status" in rows:
        good = set(rows["channel"][rows["status"].str.lower() == "good"])
        bad = {*rows["channel"][is_bad], *(set(signal.info["bads"]) - good)}
        signal.info["bads"] = [name for name in signal.ch_names if name in bad]


def _channel_rows(table: Path, options: ReadOptions) -> pd.DataFrame:
    lines = _lines(table, options)
    for start, line in enumerate(lines):
        for delimiter in ("\t", ",", ";", "|"):
            if {"name", "type"} <= {cell.strip(' "').lower() for cell in line.split(delimiter)}:
                with library_errors(table, "a BIDS channel table"):
                    rows = pd.read_csv(
                        io.StringIO("\n".join(lines[start:])),
                        sep=delimiter,
                        dtype=str,
                        index_col=False,
                        keep_default_na=False,
                        skipinitialspace=True,
                    )
                rows.columns = rows.columns.str.strip().str.lower()
                return rows.fillna("").apply(lambda cells: cells.str.strip())
    raise StacnnError(
        f"{table} lacks the columns name and type, parted by tabs, which BIDS requires. "
        "Correct or remove it."
    )


def _match(stated: list[str], names: list[str]) -> list[str | None]:
    """Find each row's channel, which reading may have shortened, numbered or left unprefixed."""

    def bare(name: str) -> str:
        return electrode_key(_TYPE_PREFIX.sub("", name.strip()))

    def spellings(row: str) -> list[str]:
        return [bare(row), bare(row[:_EDF_LABEL_LENGTH])]

    if len(stated) == len(names) and all(
        {bare(name), bare(re.sub(r"(-\d+| \(\d+\))$", "", name))} & set(spellings(row))
        for row, name in zip(stated, names, strict=True)
    ):
        return list(names)
    free = {bare(name): name for name in names if name not in stated}
    return [
        row if row in names else next((free[key] for key in spellings(row) if key in free), None)
        for row in stated
    ]

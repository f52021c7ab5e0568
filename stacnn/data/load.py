"""From recordings and a `data` config to epochs."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import mne
import numpy as np

from stacnn.common.errors import check_keys
from stacnn.common.options import from_config
from stacnn.data.cache import cache_folder
from stacnn.data.epochs import EpochSet, ReadSummary, gather
from stacnn.preprocessing.channels import check_excluded, choose_channels
from stacnn.preprocessing.prepare import fit_window
from stacnn.preprocessing.settings import Preprocessing
from stacnn.readers import ReadOptions, from_mne, select_events
from stacnn.readers.recording import SOLE_SUBJECT, Recording

_SOURCE_KEYS = (
    *("name", "source", "files", "test_files", "subject", "root", "subject_from", "day_from"),
    *("prefer", "eog_calibration", "simulation", "dataset", "pause", "cache"),
)
_TARGET_MAJORITY = 0.6
_SIZE_MISMATCH = 30


def read_settings(config: Mapping[str, Any]) -> Preprocessing:
    known = [*_SOURCE_KEYS, *(f.name for f in (*fields(Preprocessing), *fields(ReadOptions)))]
    check_keys(config, known, "data")
    return from_config(Preprocessing, config, "data", ignore_others=True)


def recording_of(signal: Any, config: Mapping[str, Any], name: str) -> Recording:
    """Return the stimuli of an MNE object. Epochs that are cut and no targets are non-targets."""
    options = ReadOptions.from_config(config)
    if isinstance(signal, mne.BaseEpochs) and options.target is not None:
        options = replace(
            options, nontarget="*" if options.nontarget is None else options.nontarget
        )
    recording = select_events(from_mne(signal, options, name), options)
    recording.events["subject"] = recording.events["subject"].replace("", SOLE_SUBJECT)
    return recording


def make_epochs(
    recordings: list[Recording], settings: Preprocessing, cache: object = False
) -> tuple[EpochSet, ReadSummary]:
    check_excluded(recordings, settings)
    settings, window_notes = fit_window(recordings, settings)
    training = [rec for rec in recordings if (rec.events["part"] != "test").any()] or recordings
    channels, channel_notes = choose_channels(training, settings)
    epochs, summary = gather(recordings, channels, settings, cache_folder(cache))
    notes = [*window_notes, *channel_notes, *summary.notes, *_doubts(epochs, recordings)]
    return epochs, replace(summary, notes=list(dict.fromkeys(notes)))


def typical_size(epochs: EpochSet) -> float:
    """Return the median absolute value of the signal, in µV or the like."""
    sample = np.abs(epochs.X[:: 1 + len(epochs) // 50]) / epochs.channels.unit_sizes[:, None]
    return float(np.median(sample[sample > 0])) if sample.any() else 0.0


def size_mismatch(size: float, usual: float) -> str | None:
    """Describe a difference in amplitude that is too large to come from the brain."""
    if not size or not usual or max(size / usual, usual / size) < _SIZE_MISMATCH:
        return None
    return f"{max(size / usual, usual / size):,.0f} times {'larger' if size > usual else 'smaller'}"


def _doubts(epochs: EpochSet, recordings: list[Recording]) -> list[str]:
    notes = []
    labels = epochs.y[(epochs.y >= 0) & (epochs.column("part") != "test")]
    if len(labels) and labels.mean() > _TARGET_MAJORITY:
        notes.append(
            f"Targets are the majority ({labels.mean():.0%} of the epochs), though they are "
            "usually rare. Check that data.target and data.nontarget are not swapped."
        )
    if len(rates := sorted({recording.signal.info["sfreq"] for recording in recordings})) > 1:
        listed = ", ".join(f"{rate:g}" for rate in rates)
        notes.append(f"The rates differ ({listed} Hz); all become {epochs.settings.sfreq:g} Hz.")
    groups = epochs.table.groupby("recording").indices
    sizes = {i: typical_size(epochs[rows[:: 1 + len(rows) // 50]]) for i, rows in groups.items()}
    first = min(sizes)
    for index, size in sizes.items():
        if mismatch := size_mismatch(size, sizes[first]):
            notes.append(
                f"The signal of {recordings[index].name} is {mismatch} than that of "
                f"{recordings[first].name}. Export both in one unit, or set data.align=true."
            )
    if epochs.settings.align:
        notes.append("Euclidean alignment used the test signal, without its labels (transductive).")
    return notes

"""FieldTrip's structures: one trial is a continuous signal, and several are epochs."""

from typing import Any

import mne
import numpy as np

from stacnn.io.channels import channel_types, make_info
from stacnn.io.formats.matlab.structs import Struct
from stacnn.io.formats.native import as_recording, end_to_end
from stacnn.io.guards import library_errors
from stacnn.io.marker_values import marker_names
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording, epochs_array, event_table
from stacnn.utils.errors import StacnnError

_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
# As in MNE, an axial gradiometer counts as a magnetometer, since its unit is the tesla.
_MEG_TYPES = {"megplanar": "grad", "meg": "mag", "ref": "ref_meg"}


def read_fieldtrip(file: Struct, options: ReadOptions) -> list[Recording]:
    """Read raw data, or time-locked data with its trials kept."""
    found = [
        name
        for name in file.fields
        if len(structs := file.structs(name)) == 1 and structs[0].has("trial", "time", "label")
    ]
    if not found:
        return []
    with library_errors(file.path, "FieldTrip"):
        recording = _recording(file.struct(found[0]), options)
    if found[1:]:
        recording.notes.append(
            f"Of the FieldTrip structures {', '.join(found)}, only {found[0]} is read. Save each "
            "of the others in a file of its own."
        )
    return [recording]


def _recording(data: Struct, options: ReadOptions) -> Recording:
    names, time = data.texts("label"), data.fields["time"]
    if np.ndim(time[0]):
        times = [np.asarray(own, dtype=float) for own in time]
        trials = list(data.fields["trial"])
    else:
        trials = list(np.reshape(data.fields["trial"], (-1, len(names), len(time))))
        times = [np.asarray(time, dtype=float)] * len(trials)
    trials = [np.atleast_2d(trial) for trial in trials]
    if [trial.shape for trial in trials] != [(len(names), len(own)) for own in times]:
        raise data.unexpected("the sizes of trial do not agree with label and time")
    sfreq = options.file_sfreq or round((len(times[0]) - 1) / np.ptp(times[0]), 4)
    if options.file_sfreq is None and data.has("fsample"):
        stated = float(np.ravel(data.fields["fsample"])[0])
        sfreq = stated if abs(stated / sfreq - 1) < 0.01 else sfreq
    info = _info(data, names, sfreq)
    voltages = np.isin(info.get_channel_types(), ("eeg", "eog", "ecg", "emg"))
    scale = np.where(voltages, options.volts("V"), 1.0)[:, None]
    if len(trials) == 1:
        raw = mne.io.RawArray(trials[0] * scale, info, verbose="error")
        return as_recording(raw, options, str(data.path))

    firsts = np.array([round(own[0] * sfreq) for own in times])
    lengths = np.array([len(own) for own in times])
    start, stop = firsts.max(), (firsts + lengths).min()
    if stop - start < 2:
        raise StacnnError(
            f"The trials of {data.path} share no span of time. Cut them around their stimuli, "
            "with ft_redefinetrial."
        )
    shared = [trial[:, start - at : stop - at] for trial, at in zip(trials, firsts, strict=True)]
    epochs = epochs_array(np.array(shared) * scale, info, start / sfreq)
    recording = Recording(str(data.path), epochs, event_table(end_to_end(epochs), marker="1"))
    if (lengths > stop - start).any():
        recording.notes.append(
            f"The trials differ in length or start. The span that all share is used: "
            f"{epochs.tmin:.3g} to {epochs.tmax:.3g} s."
        )
    places = _numbers(data.fields.get("sampleinfo"), len(trials))
    if places.shape[1] == 2 and (places[:, 1] - places[:, 0] + 1 == lengths).all():
        stimuli = places[:, 0] - 1 - firsts
        if (np.diff(stimuli) > 0).all():  # else they were appended from several recordings
            recording.events["onset"] = stimuli / sfreq
    _take_trialinfo(recording, data, options.marker_column)
    return recording


def _numbers(value: Any, n_rows: int) -> np.ndarray:
    """Return a field as a matrix, which has no columns if it is absent or holds no numbers."""
    array = np.asarray(value if isinstance(value, np.ndarray) else "")
    fits = array.dtype.kind in "fiub" and array.shape[:1] == (n_rows,)
    return array.reshape(n_rows, -1).astype(float) if fits else np.empty((n_rows, 0))


def _take_trialinfo(recording: Recording, data: Struct, chosen: str | int | None) -> None:
    """Take the markers from one column, and keep the others as metadata."""
    columns = _numbers(data.fields.get("trialinfo"), len(recording.events)).T
    numbers = [str(number) for number in range(1, len(columns) + 1)]
    if chosen is not None and str(chosen) not in numbers:
        raise StacnnError(
            f"data.marker_column is {chosen}, but the trialinfo of {data.path} has "
            f"{len(columns)} columns of numbers. Give a position from 1."
        )
    for number, column in zip(numbers, columns, strict=True):
        if number == str(chosen or 1):
            recording.events["marker"] = marker_names(column)
        else:
            recording.events[f"trialinfo_{number}"] = column
    if not len(columns):
        recording.notes.append("The trials have no markers: trialinfo is no matrix of numbers.")
    elif chosen is None and len(columns) > 1:
        recording.notes.append(
            f"trialinfo has {len(columns)} columns, and the first is taken for the markers. "
            "Choose another with data.marker_column."
        )


def _info(data: Struct, names: list[str], sfreq: float) -> mne.Info:
    """Take MEG types and positions from grad and elec, which are both optional."""
    types = dict(zip(names, channel_types(names), strict=True))
    positions: dict[str, np.ndarray] = {}
    for sensors in (*data.structs("hdr"), *data.structs("elec"), *data.structs("grad")):
        labels = sensors.texts("label") if sensors.has("label") else []
        stated = sensors.texts("chantype") if sensors.has("chantype") else []
        for label, word in zip(labels, stated, strict=False):
            if kind := next((_MEG_TYPES[k] for k in _MEG_TYPES if word.startswith(k)), None):
                types[label] = "eeg" if word == "ref" else kind
        places = _numbers(sensors.fields.get("chanpos"), len(labels))
        if places.shape[1] == 3:
            unit = _METRES.get(str(sensors.fields.get("unit")), np.nan)
            positions |= dict(zip(labels, places * unit, strict=True))
    info = make_info(data.path, len(names), sfreq, names, [types[name] for name in names])
    for name, channel in zip(names, info["chs"], strict=True):
        channel["loc"][:3] = positions.get(name, np.nan)
    return info

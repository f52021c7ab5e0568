"""Turning whatever a decoder is given into recordings."""

from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import mne

from stacnn.data.arrays import as_signal, with_events
from stacnn.data.channels import find_names
from stacnn.decoder.stored import Contents
from stacnn.errors import StacnnError
from stacnn.options import as_list, from_config
from stacnn.paradigms.selections import number_repetitions, split_at_pauses
from stacnn.readers import (
    ReadOptions,
    check_event_tables,
    find_files,
    from_mne,
    read,
    select_events,
)
from stacnn.recording import Recording


@dataclass(frozen=True)
class Described:
    """What the caller says about a signal that is not a file."""

    onsets: Any = None
    codes: Any = None
    sfreq: float | None = None
    ch_names: Any = None
    tmin: float | None = None


def as_recordings(
    source: Any, contents: Contents, described: Described, reading: dict[str, Any]
) -> list[Recording]:
    options = from_config(ReadOptions, asdict(contents.reading) | reading, "data")
    is_mne = isinstance(source, (mne.io.BaseRaw, mne.BaseEpochs))
    if all(isinstance(item, (str, PathLike)) for item in as_list(source)):
        if any(value is not None for value in vars(described).values()):
            raise StacnnError(f"{', '.join(vars(described))} describe arrays, not files.")
        paths = find_files(source, "The recording")
        check_event_tables(paths, options)
        found = [recording for path in paths for recording in read(path, options)]
    elif is_mne and described.onsets is None and described.codes is None:
        found = [from_mne(source, replace(options, events=reading.get("events")))]
        if isinstance(source, mne.BaseEpochs):
            return [_every_epoch(found[0], contents, options)]
    else:
        scale = ReadOptions(unit=reading.get("unit") or "V").volts()
        return [_with_given_events(source, is_mne, contents, described, scale, options.offset)]
    return [_stimuli(recording, contents, options) for recording in found]


def _stimuli(recording: Recording, contents: Contents, options: ReadOptions) -> Recording:
    if recording.codebook is None and (recording.events["code"] >= 0).any():
        recording.codebook = contents.codebook
    return select_events(recording, options, need_labels=False)


def _every_epoch(recording: Recording, contents: Contents, options: ReadOptions) -> Recording:
    """Score all that the caller has cut, even where the markers are not those of training."""
    try:
        chosen = _stimuli(recording, contents, options)
    except StacnnError:
        return recording
    return chosen if len(chosen.events) == len(recording.events) else recording


def _with_given_events(
    source: Any, is_mne: bool, contents: Contents, given: Described, scale: float, offset: float
) -> Recording:
    if is_mne:
        signal = source if source.preload else source.copy().load_data()
    else:
        channels = contents.channels
        names = channels.needed if given.ch_names is None else list(map(str, given.ch_names))
        found = find_names(names, channels.names)
        types = ["eeg" if index is None else channels.types[index] for index in found]
        tmin = contents.settings.span[0] if given.tmin is None else given.tmin
        signal = as_signal(
            source, given.sfreq or contents.recorded_sfreq, names, types, tmin, scale
        )
    name = "MNE object" if is_mne else "array"
    recording = with_events(signal, name, given.onsets, code=given.codes)
    events = recording.events
    if isinstance(signal, mne.io.BaseRaw):
        events["onset"] += offset
    if given.codes is not None:
        if contents.codebook is None:
            raise StacnnError(
                "This decoder knows no symbols, so it cannot use codes. Train it on a speller, "
                "described with data.layout or data.codes if the files do not describe it."
            )
        recording.codebook = contents.codebook
        events["selection"] = split_at_pauses(events["onset"].to_numpy())
        events["repetition"] = number_repetitions(
            events["selection"].to_numpy(), events["code"].nunique()
        )
    return recording

"""Turning whatever a decoder is given into recordings."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import mne
import numpy as np

from stacnn.data.arrays import as_numbers, as_signal, with_events
from stacnn.decoder.stored import Contents
from stacnn.io import (
    ReadOptions,
    check_event_tables,
    find_files,
    from_mne,
    read,
    select_events,
)
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import as_list, from_config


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
        # The other stored options describe the files of training.
        kept = {"offset": options.offset, "repetitions": options.repetitions}
        options = from_config(ReadOptions, kept | reading, "data")
        recording = with_given_events(source, contents, described, options)
        if isinstance(recording.signal, mne.BaseEpochs) and not is_mne and described.tmin is None:
            options = replace(options, offset=0.0)  # they start where the decoder's window does
        return [replace(select_events(recording, options, need_labels=False), notes=[])]
    return [_stimuli(recording, contents, options) for recording in found]


def _stimuli(recording: Recording, contents: Contents, options: ReadOptions) -> Recording:
    events = recording.events
    if (events["code"] != UNKNOWN).any():
        recording.codebook = recording.codebook or contents.codebook
    elif isinstance(recording.signal, mne.BaseEpochs) and events["marker"].nunique() == 1:
        # Epochs that were cut without markers all have the same one, which is no stimulus code.
        options = replace(options, layout=None, codes=None, code_order=None)
    return select_events(recording, options, need_labels=False)


def _every_epoch(recording: Recording, contents: Contents, options: ReadOptions) -> Recording:
    """Score all that the caller has cut, even where the markers are not those of training."""
    with suppress(StacnnError):
        chosen = _stimuli(recording, contents, options)
        if len(chosen.events) == len(recording.events):
            return chosen
    unmarked = recording.events.assign(marker="", code=UNKNOWN, label=UNKNOWN)
    bare = replace(recording, events=unmarked, codebook=None)
    return select_events(bare, ReadOptions(offset=options.offset), need_labels=False)


def with_given_events(
    source: Any, contents: Contents, given: Described, options: ReadOptions
) -> Recording:
    scale, name = ReadOptions(unit=options.unit or "V").volts(), "MNE object"
    if isinstance(source, (mne.io.BaseRaw, mne.BaseEpochs)):
        signal = source if source.preload and scale == 1 else source.copy().load_data()
        if scale != 1:
            signal.apply_function(lambda x: x * scale, picks="all", verbose="error")
    else:
        signal, name = _from_array(source, contents, given, scale), "array"
    if given.codes is None:
        return with_events(signal, name, given.onsets)
    if contents.codebook is None and options.layout is None and options.codes is None:
        raise StacnnError(
            "This decoder knows no symbols, so it cannot use codes. Train it on a speller, "
            "described with data.layout or data.codes if the files do not describe it."
        )
    codes = as_numbers(given.codes, "codes")
    if not (np.isfinite(codes) & (codes >= 0) & (codes == codes.round())).all():
        raise StacnnError("codes must be whole numbers from 0 up, one for each stimulus.")
    recording = with_events(signal, name, given.onsets, code=codes.astype(int))
    return replace(recording, codebook=contents.codebook)


def _from_array(
    values: Any, contents: Contents, given: Described, scale: float
) -> mne.io.BaseRaw | mne.BaseEpochs:
    channels = contents.channels
    names = channels.needed if given.ch_names is None else list(map(str, given.ch_names))
    found = find_names(names, channels.names)
    types = ["eeg" if index is None else channels.types[index] for index in found]
    sfreq = contents.recorded_sfreq if given.sfreq is None else given.sfreq
    tmin = contents.settings.span[0] if given.tmin is None else given.tmin
    return as_signal(values, sfreq, names, types, tmin, scale)

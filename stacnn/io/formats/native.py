"""MNE's objects as recordings: their annotations, stimulus channels and breaks."""

from functools import partial

import mne
import numpy as np
import pandas as pd

from stacnn.io.channels import retype
from stacnn.io.events.columns import adopt_columns
from stacnn.io.events.cuts import first_after, mark_pauses
from stacnn.io.events.lines import as_levels, codes_of
from stacnn.io.events.markers import BREAK, marker_number
from stacnn.io.events.states import has_states, set_states_apart, speller_in_channels
from stacnn.io.marker_values import edges, marker_names
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording, event_table
from stacnn.utils.errors import StacnnError, check_choice

_SUM_CHANNELS = ("STI101", "STI 014")  # these add up the single trigger lines


def as_recording(
    signal: mne.io.BaseRaw | mne.BaseEpochs, options: ReadOptions, name: str
) -> Recording:
    """Wrap a loaded signal, which the recording may change from here on."""
    with_states = isinstance(signal, mne.io.BaseRaw) and has_states(signal)
    if with_states:
        set_states_apart(signal)
    retype(signal)
    if isinstance(signal, mne.BaseEpochs):
        recording = Recording(name, signal, _epoch_events(signal))
    else:
        recording = _continuous(signal, options, name)
    if with_states and options.stim_channel is None:
        flashes, codebook = speller_in_channels(
            signal, partial(_levels, signal), options.repetitions
        )
        if len(flashes):
            recording.events, recording.codebook = flashes, codebook
    if (date := signal.info["meas_date"]) and (recording.events["session"] == "").all():
        recording.events["session"] = date.date().isoformat()
    return recording


def end_to_end(epochs: mne.BaseEpochs) -> np.ndarray:
    return np.arange(len(epochs)) * len(epochs.times) / epochs.info["sfreq"] - min(epochs.tmin, 0)


def _epoch_events(epochs: mne.BaseEpochs) -> pd.DataFrame:
    samples, values = epochs.events[:, 0], epochs.events[:, 2]
    # Event samples keep the rate of the continuous signal, which MNE offers under no public name.
    onsets = samples / float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    if len(samples) < 2 or np.diff(samples).min() <= 0 or np.median(np.diff(samples)) <= 1:
        onsets = end_to_end(epochs)
    names = {value: name for name, value in epochs.event_id.items()}
    markers = marker_names(names.get(value, value) for value in values)
    events = event_table(onsets, marker=markers, value=values)
    if epochs.metadata is not None:
        adopt_columns(events, epochs.metadata)
    return events


def _continuous(raw: mne.io.BaseRaw, options: ReadOptions, name: str) -> Recording:
    onsets = raw.annotations.onset - raw.first_time
    markers = marker_names(raw.annotations.description)
    found = list(zip(onsets.tolist(), markers, strict=True))
    gaps = {first_after(time, raw) for time, marker in found if BREAK.match(marker)}
    if options.stim_channel is not None:
        check_choice("data.stim_channel", str(options.stim_channel), raw.ch_names)
        channel = str(options.stim_channel)
        raw.set_channel_types({channel: "stim"}, on_unit_change="ignore", verbose="error")
        found = []
    sfreq = raw.info["sfreq"]
    # Converters often write each event twice: as an annotation and in the channel.
    mask = options.trigger_mask or -1
    annotated = {(round(time * sfreq), (marker_number(name) or 0) & mask) for time, name in found}
    notes: list[str] = []
    lines = _trigger_lines(raw, options.stim_channel)
    for sample, marker in _line_events(lines, sfreq, options, notes):
        if annotated.isdisjoint((sample + lag, marker_number(marker)) for lag in (-1, 0, 1)):
            found.append((sample / sfreq, marker))
    events = event_table([time for time, _ in found], marker=[marker for _, marker in found])
    inside = sorted(gap for gap in gaps if 0 < gap < raw.duration)
    recording = Recording(name, raw, events, gaps=inside, notes=notes)
    for channel, levels in lines.items():
        mark_pauses(recording, channel, levels)
    return recording


def _trigger_lines(raw: mne.io.BaseRaw, chosen: str | None) -> dict[str, np.ndarray]:
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, stim=True, exclude=())]
    names = [str(chosen)] if chosen else [n for n in _SUM_CHANNELS if n in names][:1] or names
    return {name: as_levels(raw.get_data([raw.ch_names.index(name)])[0]) for name in names}


def _line_events(
    lines: dict[str, np.ndarray], sfreq: float, options: ReadOptions, notes: list[str]
) -> list[tuple[int, str]]:
    """Return (sample, marker) for each code that begins on a trigger line."""
    steps = {}
    for name, levels in lines.items():
        codes = _without_stuck_bits(codes_of(levels, sfreq, options.trigger_mask, name), levels)
        starts = edges(codes)
        if codes[0] and np.mean(codes == 0) < 0.5:  # the level that it starts at is no event
            starts = starts[1:]
        if len(starts) > max(len(codes) / 4, 10):
            problem = f"Channel {name} changes on most samples, so it holds no event codes."
            if options.stim_channel:
                raise StacnnError(f"{problem} Give another data.stim_channel, or data.events.")
            notes.append(problem)
        elif len(starts):
            steps[name] = (starts, codes[starts])
    return [
        (int(sample), f"{name}/{value}" if len(steps) > 1 else str(value))
        for name, (starts, values) in steps.items()
        for sample, value in zip(starts, values, strict=True)
    ]


def _without_stuck_bits(codes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Clear the unconnected lines above the first eight, which stay high in all `levels`."""
    return codes & ~(np.bitwise_and.reduce(levels) & ~0xFF) if codes.min() >= 0 else codes


def _levels(raw: mne.io.BaseRaw, name: str) -> np.ndarray:
    levels = as_levels(raw.get_data([raw.ch_names.index(name)])[0])
    return _without_stuck_bits(levels, levels)

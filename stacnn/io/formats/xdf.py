"""XDF files from Lab Streaming Layer: one signal stream, and the markers of all others."""

import logging
import re
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stacnn.io import clock
from stacnn.io.behaviour import Kind, bare_layout, kind_of
from stacnn.io.channels import make_raw, names_electrode, stream_channel_types
from stacnn.io.events.streams import find_markers, holds_markers, marker_channels, row_names
from stacnn.io.formats.native import as_recording
from stacnn.io.guards import damaged, library_errors
from stacnn.io.options import ReadOptions
from stacnn.io.recording import Recording, event_table
from stacnn.utils.errors import StacnnError, import_extra, suggest

Stream = dict[str, Any]
_RESPONSES = re.compile(r"button|key|mouse|respon|input", re.IGNORECASE)


def read_xdf(path: Path, options: ReadOptions) -> list[Recording]:
    streams, notes = _load(path)
    signal = _signal_stream(path, streams, options.stream)
    data = np.asarray(signal["time_series"]).T
    channels = _channels(signal, len(data))
    names = [_text(channel, "label") for channel in channels]
    types = stream_channel_types(names, [_text(channel, "type") for channel in channels])
    counters = _retype_by_behaviour(data, names, types, notes)
    stamps = np.asarray(signal["time_stamps"], dtype=float)
    if clock.typical_step(stamps) <= 0:
        raise damaged(path, "the signal's timestamps do not rise")
    timing = clock.fit_clock(stamps, clock.find_counter(counters), _rate(signal) or None)
    sfreq = options.file_sfreq or _rate(signal) or timing.rate
    if options.file_sfreq is None and timing.departure(sfreq) > 0.02:
        notes.append(
            f"The stream claims {sfreq:g} Hz but ran at {timing.rate:g} Hz, which is used."
        )
        sfreq = timing.rate
    volts = np.array([options.volts(_text(channel, "unit")) for channel in channels])
    raw = make_raw(path, data, sfreq, volts, names, types)
    marker_streams = list(filter(_is_markers, streams))
    chosen = [s for s in marker_streams if _text(s["info"], "name") == options.stim_channel]
    own = as_recording(raw, replace(options, stim_channel=None) if chosen else options, str(path))

    sources = [] if chosen else [("trigger channel", own.events[["onset", "marker"]].copy())]
    if (chosen or options.stim_channel is None) and options.events is None:
        n_own = sum(len(table) for _, table in sources)
        found = _stream_markers(path, chosen or marker_streams, signal, n_own, options, notes)
        for name, table in found:
            onsets = timing.place(table["onset"].to_numpy(), sfreq)
            sources.append((name, table.assign(onset=onsets)))
    events = _merged(sources, notes)
    recording = clock.TimedRecording(str(path), raw, events, notes=notes + own.notes, timing=timing)
    clock.report_timing(recording)
    recording.gaps = sorted({*recording.gaps, *own.gaps})
    return [recording]


def _merged(sources: list[tuple[str, pd.DataFrame]], notes: list[str]) -> pd.DataFrame:
    """Join the markers of all sources, and keep apart those that two send in the same period."""
    sources = [(name, table) for name, table in sources if len(table)]
    sources.sort(key=lambda source: (bool(_RESPONSES.search(source[0])), -len(source[1])))
    for index, (name, table) in enumerate(sources):
        first, last = table["onset"].min(), table["onset"].max()
        for other, earlier in sources[:index]:
            shared = table["marker"].isin(earlier["marker"])
            overlap = first < earlier["onset"].max() and last > earlier["onset"].min()
            if overlap and shared.any():
                example = table["marker"][shared].iloc[0]
                table.loc[shared, "marker"] = f"{name}/" + table["marker"][shared]
                notes.append(
                    f"Both {other!r} and the stream {name!r} send the marker {example}. Plain "
                    f"markers mean the first, and the second's are named like {name}/{example}. "
                    "To read only one, give its name as data.stim_channel."
                )
    if not sources:
        return event_table([])
    joined = pd.concat([table for _, table in sources], ignore_index=True)
    return event_table(**joined)


def _retype_by_behaviour(
    data: np.ndarray, names: list[str], types: list[str], notes: list[str]
) -> list[np.ndarray]:
    """Take what is no EEG out of `types`, where no label says so; return the sample counters."""
    kinds = [
        Kind.SIGNAL if names_electrode(name) or kind == "stim" else kind_of(row.astype(float))
        for name, kind, row in zip(names, types, data, strict=True)
    ]
    if not any(names) and (layout := bare_layout([*data.astype(float)], kinds)):
        odd = [index for index, role in enumerate(layout.columns) if role != "e"]
    else:
        odd = [index for index, kind in enumerate(kinds) if kind != Kind.SIGNAL]
    odd = [index for index in odd if types[index] == "eeg"]
    if 0 < len(odd) < types.count("eeg"):
        for index in odd:
            types[index] = "misc"
        listed = ", ".join(names[index] or str(index + 1) for index in odd)
        notes.append(f"These channels do not behave like EEG and were left out of it: {listed}.")
    return [
        row.astype(float) for row, kind in zip(data, kinds, strict=True) if kind == Kind.COUNTER
    ]


def _stream_markers(
    path: Path,
    streams: list[Stream],
    signal: Stream,
    n_own: int,
    options: ReadOptions,
    notes: list[str],
) -> list[tuple[str, pd.DataFrame]]:
    """Return the name and the markers of each stream that shares the signal's clock."""
    first, last = np.min(signal["time_stamps"]), np.max(signal["time_stamps"])
    known: set[tuple[float, str]] = set()
    found, astray = [], []
    for stream in streams:
        markers, name = _markers(stream, options, notes), _text(stream["info"], "name")
        moments = markers["onset"].to_numpy()
        inside = (moments >= first - 1) & (moments <= last + 1)
        if len(markers) and not inside.any():
            problem = (
                f"marker stream {name!r} ({moments.min():.1f} to {moments.max():.1f} s) does not "
                f"overlap the signal ({first:.1f} to {last:.1f} s): it is on another clock, or "
                "was recorded at another time"
            )
            astray.append((len(markers), problem))
            continue
        hosts = {_text(either["info"], "hostname") for either in (stream, signal)}
        if len(hosts - {""}) > 1 and not all(
            len(s.get("clock_times", [0])) for s in (stream, signal)
        ):
            notes.append(
                f"Marker stream {name!r} comes from another computer than the signal, and the "
                "file lacks the offsets between their clocks. The onsets may all be shifted."
            )
        elif 2 * inside.sum() < len(inside):
            notes.append(
                f"Only {inside.sum()} of the {len(inside)} markers of stream {name!r} fall within "
                "the signal. If both ran throughout, they are on different clocks."
            )
        keys = list(zip(moments.round(3).tolist(), markers["marker"], strict=True))
        fresh = np.array([key not in known for key in keys], dtype=bool)  # else recorded twice
        found.append((name, markers[fresh].copy()))
        known.update(keys)
    for count, problem in astray:
        if count > len(known) + n_own:
            raise StacnnError(
                f"{path}: the {problem}. Stamp markers with LSL's local_clock(), choose the signal "
                "that they belong to with data.stream, or give their onsets in data.events."
            )
        notes.append(f"The {problem}. Its markers were left out.")
    return found


def _load(path: Path) -> tuple[list[Stream], list[str]]:
    pyxdf = import_extra("pyxdf", "xdf", f"Reading {path}")
    # pyxdf logs damage and reads on, so its log is the only sign of a truncated file.
    logger, log = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(log)
    try:
        with library_errors(path, "XDF"):
            streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
            streams = [stream for stream in streams if len(stream["time_stamps"])]
            for stream in streams:
                if not np.isfinite([_rate(stream), *stream["time_stamps"]]).all():
                    raise ValueError("its timestamps are not numbers")
    finally:
        logger.removeHandler(log)
        logger.propagate = propagate
    hurt = any(record.levelno >= logging.ERROR for record in log.buffer)
    if hurt or not any("footer" in stream for stream in streams):
        return streams, ["The file is truncated or damaged; what could be read of it is used."]
    return streams, []


def _signal_stream(path: Path, streams: list[Stream], wanted: str | int | None) -> Stream:
    signals = [
        stream
        for stream in streams
        if not _is_markers(stream)
        and (_rate(stream) > 0 or _is_eeg(stream))
        and len(stream["time_stamps"]) > 2
    ]
    if not signals:
        raise StacnnError(f"{path} holds no signal: it is truncated, or no EEG was recorded.")
    signals.sort(key=lambda stream: stream["info"]["stream_id"])
    names, sources = ([_text(s["info"], key) for s in signals] for key in ("name", "source_id"))
    numbers = [str(number) for number in range(1, len(signals) + 1)]
    if wanted is None:
        fitting, problem = [*filter(_is_eeg, signals)] or signals, "several signals"
    else:
        keys = next((keys for keys in (names, sources, numbers) if str(wanted) in keys), names)
        fitting = [stream for stream, key in zip(signals, keys, strict=True) if key == str(wanted)]
        problem = f"{len(fitting) or 'no'} signals called {wanted}"
    if len(fitting) == 1:
        return fitting[0]
    listed = "; ".join(
        f"number {number}, {name!r} ({f'source_id {source}, ' if source else ''}"
        f"{_text(stream['info'], 'channel_count')} channels at {_rate(stream):g} Hz, "
        f"{stream['time_stamps'][0]:.0f} to {stream['time_stamps'][-1]:.0f} s)"
        for number, name, source, stream in zip(numbers, names, sources, signals, strict=True)
    )
    raise StacnnError(
        f"{path} holds {problem}. It has {listed}. Choose one with data.stream, by its name, "
        f"source_id or number.{'' if fitting else suggest(wanted, [*names, *sources])}"
    )


def _is_eeg(stream: Stream) -> bool:
    return _text(stream["info"], "type").lower() == "eeg"


def _is_markers(stream: Stream) -> bool:
    keys = ("name", "type", "channel_count", "channel_format")
    name, kind, count, stored_as = (_text(stream["info"], key) for key in keys)
    return holds_markers(name, kind, int(count), _rate(stream), stored_as == "string")


def _markers(stream: Stream, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Return each marker with its timestamp as `onset`, and as `value` all that came with it."""
    series = stream["time_series"]
    rows = series if isinstance(series, np.ndarray) else np.array(series, dtype=object)
    labels = [_text(channel, "label") for channel in _channels(stream, rows.shape[1])]
    picks = marker_channels(rows, labels, options.marker_column, "data.marker_column")
    moments = np.asarray(stream["time_stamps"])
    found = find_markers(rows[:, picks], moments, _rate(stream), options.trigger_mask)
    markers = pd.DataFrame({"onset": found.times, "marker": found.names})
    if len(picks) < len(labels):
        markers["value"] = row_names(rows[found.samples])
        if options.marker_column is None:
            listed = ", ".join(labels[at] or str(at + 1) for at in picks)
            notes.append(
                f"The markers of stream {_text(stream['info'], 'name')!r} are read from its "
                f"channel {listed}. Choose another with data.marker_column."
            )
    return markers


def _channels(stream: Stream, count: int) -> list[Any]:
    described = _child(_child(stream["info"], "desc"), "channels")
    channels = (described.get("channel") if isinstance(described, dict) else None) or []
    return channels if len(channels) == count else [{}] * count


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _child(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _text(node: Any, key: str) -> str:
    return str(_child(node, key) or "").strip()

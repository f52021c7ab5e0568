"""XDF files from Lab Streaming Layer: one signal stream, and the markers of all others."""

import logging
import re
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stacnn.common.errors import StacnnError, import_extra, suggest
from stacnn.readers import clock
from stacnn.readers.behaviour import Kind, bare_layout, kind_of
from stacnn.readers.channels import channel_types, make_raw, names_electrode
from stacnn.readers.events.markers import marker_names
from stacnn.readers.formats.native import as_recording
from stacnn.readers.guards import damaged, library_errors
from stacnn.readers.options import ReadOptions
from stacnn.readers.recording import Recording, event_table

Stream = dict[str, Any]
_TYPES = {"eeg": "eeg", "": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim"}
_FASTEST_STIMULI = 0.03  # seconds apart


def read_xdf(path: Path, options: ReadOptions) -> list[Recording]:
    streams, notes = _load(path)
    signal = _signal_stream(path, streams, options.stream)
    data = np.asarray(signal["time_series"]).T
    channels = _channels(signal, len(data))
    names = [_text(channel, "label") for channel in channels]
    types = [
        _TYPES.get(_text(channel, "type").lower(), "misc") if by_name == "eeg" else by_name
        for channel, by_name in zip(channels, channel_types(names), strict=True)
    ]
    counters = _retype_by_behaviour(data, names, types, notes)
    stamps = np.asarray(signal["time_stamps"], dtype=float)
    if clock.typical_step(stamps) <= 0:
        raise damaged(path, "the signal's timestamps do not rise")
    timing = clock.fit_clock(stamps, clock.find_counter(counters), _rate(signal) or None)
    sfreq = options.file_sfreq or _rate(signal) or timing.rate
    if options.file_sfreq is None and abs(timing.rate / sfreq - 1) > 0.02:
        notes.append(
            f"The stream claims {sfreq:g} Hz but ran at {timing.rate:g} Hz, which is used."
        )
        sfreq = timing.rate
    volts = np.array([options.volts(_text(channel, "unit")) for channel in channels])
    own = as_recording(make_raw(path, data, sfreq, volts, names, types), options, str(path))

    onsets, markers = own.events["onset"].tolist(), own.events["marker"].tolist()
    if options.stim_channel is None and options.events is None:
        found = _stream_markers(path, streams, signal, len(onsets), notes)
        onsets += timing.place(np.array([moment for moment, _ in found]), sfreq).tolist()
        markers += [marker for _, marker in found]
    events = event_table(onsets, marker=markers)
    recording = clock.TimedRecording(
        str(path),
        own.signal,
        events[events["marker"] != ""],
        notes=notes + own.notes,
        timing=timing,
    )
    clock.report_timing(recording)
    return [recording]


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
    path: Path, streams: list[Stream], signal: Stream, n_own: int, notes: list[str]
) -> list[tuple[float, str]]:
    """Gather the markers of all streams that share the signal's clock."""
    first, last = np.min(signal["time_stamps"]), np.max(signal["time_stamps"])
    found: list[tuple[float, str]] = []
    astray = []
    for stream in filter(_is_markers, streams):
        markers, name = _markers(stream), _text(stream["info"], "name")
        moments = np.array([moment for moment, _ in markers])
        inside = (moments >= first - 1) & (moments <= last + 1)
        if markers and not inside.any():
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
        known = {(round(moment, 3), marker) for moment, marker in found}  # a stream recorded twice
        found += [item for item in markers if (round(item[0], 3), item[1]) not in known]
    for count, problem in astray:
        if count > len(found) + n_own:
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
        f"number {number}, {name!r} ({f'source_id {source}, ' * bool(source)}"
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
    info = stream["info"]
    if _text(info, "channel_format") == "string" or "marker" in _text(info, "type").lower():
        return True
    if _text(info, "channel_count") != "1" or _is_eeg(stream):
        return False
    called = re.search(r"marker|event|trig|stim", _text(info, "type") + _text(info, "name"), re.I)
    return _rate(stream) == 0 or bool(called)


def _markers(stream: Stream) -> list[tuple[float, str]]:
    """Each sample is a marker, unless the stream really is a sampled trigger line."""
    moments, series = np.asarray(stream["time_stamps"]), stream["time_series"]
    numeric = isinstance(series, np.ndarray)
    if numeric:
        labels = [_text(channel, "label") for channel in _channels(stream, series.shape[1])]
        if "MarkerValue" in labels:  # Emotiv puts times beside it
            series = series[:, [labels.index("MarkerValue")]]
    # Whatever rate a stream declares, its timestamps show whether it was sampled.
    step = np.ptp(moments) / max(len(moments) - 1, 1)
    sampled = len(moments) > 2 and _rate(stream) > 0 and step * _rate(stream) < 2
    if sampled and numeric:
        indices, values = pd.factorize(series[:, 0], use_na_sentinel=False)
        names = np.array(marker_names(values), dtype=object)[indices]
    else:
        names = np.array(
            ["/".join(filter(None, marker_names(row))) for row in series], dtype=object
        )
    idle = (names == "") | ((names == "0") & (_rate(stream) > 0) & (sampled or numeric))
    keep = ~idle
    if sampled and (step < _FASTEST_STIMULI or idle.mean() > 0.5):
        keep &= np.r_[True, names[1:] != names[:-1]]
        moments = clock.fit_clock(moments, None, _rate(stream)).times
    return list(zip(moments[keep].tolist(), names[keep], strict=True))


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

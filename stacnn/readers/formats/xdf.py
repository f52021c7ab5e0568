"""XDF files from Lab Streaming Layer: one signal stream, and the markers of all others."""

import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from stacnn.errors import StacnnError, check_choice, import_extra
from stacnn.readers import clock
from stacnn.readers.channels import channel_types, make_raw
from stacnn.readers.events.markers import edges, marker_names
from stacnn.readers.formats.native import as_recording
from stacnn.readers.guards import library_errors
from stacnn.readers.options import ReadOptions
from stacnn.recording import Recording, event_table

Stream = dict[str, Any]
_TYPES = {"eeg": "eeg", "": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim"}


def read_xdf(path: Path, options: ReadOptions) -> list[Recording]:
    streams, notes = _load(path)
    signal = _signal_stream(path, streams, options.stream)
    times = np.asarray(signal["time_stamps"], dtype=float)
    timing = clock.fit_clock(times, None, _rate(signal))
    sfreq = options.file_sfreq or _rate(signal)
    measured = timing.rate
    if options.file_sfreq is None and abs(measured / sfreq - 1) > 0.02:
        notes.append(f"The stream claims {sfreq:g} Hz but ran at {measured:g} Hz, which is used.")
        sfreq = measured

    data = np.asarray(signal["time_series"]).T
    described = _child(_child(signal["info"], "desc"), "channels")
    channels = (described.get("channel") if isinstance(described, dict) else None) or []
    if len(channels) != len(data):
        channels = [{}] * len(data)
    names = [_text(channel, "label") for channel in channels]
    types = [
        _TYPES.get(_text(channel, "type").lower(), "misc") if by_name == "eeg" else by_name
        for channel, by_name in zip(channels, channel_types(names), strict=True)
    ]
    volts = np.array([options.volts(_text(channel, "unit")) for channel in channels])
    own = as_recording(make_raw(path, data, sfreq, volts, names, types), options, str(path))

    onsets, markers = own.events["onset"].tolist(), own.events["marker"].tolist()
    for stream in streams:
        if _is_markers(stream) and options.stim_channel is None:
            moments, said = _markers(stream)
            onsets += timing.place(moments, sfreq).tolist()
            markers += said
    events = event_table(onsets, marker=markers)
    events = events[events["marker"] != ""]
    recording = clock.TimedRecording(
        str(path), own.signal, events, notes=notes + own.notes, timing=timing
    )
    return [recording]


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


def _signal_stream(path: Path, streams: list[Stream], wanted: str | None) -> Stream:
    signals = [
        s for s in streams if not _is_markers(s) and _rate(s) > 0 and len(s["time_stamps"]) > 2
    ]
    names = [_text(stream["info"], "name") for stream in signals]
    if wanted is not None:
        check_choice("data.stream", str(wanted), names)
        return signals[names.index(str(wanted))]
    eeg = [stream for stream in signals if _text(stream["info"], "type").lower() == "eeg"]
    if len(eeg or signals) == 1:
        return (eeg or signals)[0]
    if not signals:
        raise StacnnError(f"{path} holds no signal: it is truncated, or no EEG was recorded.")
    raise StacnnError(f"{path} holds the signals {names}. Choose one with data.stream.")


def _is_markers(stream: Stream) -> bool:
    info = stream["info"]
    if _text(info, "channel_format") == "string" or "marker" in _text(info, "type").lower():
        return True
    return _rate(stream) == 0 and _text(info, "channel_count") == "1"


def _markers(stream: Stream) -> tuple[np.ndarray, list[str]]:
    moments, series = np.asarray(stream["time_stamps"]), stream["time_series"]
    if isinstance(series, np.ndarray) and _rate(stream) > 0:
        starts = edges(np.nan_to_num(series[:, 0]))
        return moments[starts], marker_names(series[starts, 0])
    return moments, ["/".join(filter(None, marker_names(sample))) for sample in series]


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _child(node: Any, key: str) -> Any:
    return (node.get(key) or [None])[0] if isinstance(node, dict) else None


def _text(node: Any, key: str) -> str:
    return str(_child(node, key) or "").strip()

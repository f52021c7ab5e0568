"""What an LSL stream says of its channels, and what the user says in its place."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from stacnn.io.channels import renamed, stream_channel_types
from stacnn.io.options import VOLTS, unit_named
from stacnn.live.signal import VOLTAGE_TYPES, SignalInfo
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, check_range

_MEG = {"t": ("mag", 1.0), "ft": ("mag", 1e-15), "t/m": ("grad", 1.0), "ft/cm": ("grad", 1e-13)}
_UNIT_OPTION = "--unit (V, mV, uV or nV, or the volts per count)"


def describe_signal(
    xml: str,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    rename: Any = None,
    trigger: str | None = None,
) -> tuple[SignalInfo, np.ndarray, list[str]]:
    """Return a stream's description, the size in SI of each channel's unit, and notes.

    The options are those of `SignalInlet`.
    """
    root = ElementTree.fromstring(xml.encode(errors="replace"))
    name = root.findtext("name", "")
    if root.findtext("channel_format") == "string":
        raise StacnnError(
            f"The stream {name} holds text, and no signal. Are the two streams' names the wrong "
            "way round?"
        )
    if sfreq is None and not (sfreq := float(root.findtext("nominal_srate", "0"))):
        raise StacnnError(f"The stream {name} states no sampling rate. Give it with --sfreq.")
    check_range("--sfreq", sfreq, 1, 1e6)
    stated = channel_fields(xml, "type")
    names = channel_labels(xml)
    notes: list[str] = []
    if rename and channels is None:
        numbered = [label or str(number) for number, label in enumerate(names, 1)]
        with suppress(StacnnError):  # it was meant for other channels; --channels can name these
            names, notes = renamed(numbered, stream_channel_types(names, stated), rename, name)
    names = _names(name, names, channels)
    kinds = stream_channel_types(names, stated)
    if trigger and (at := find_names([trigger], names)[0]) is not None:
        kinds[at] = "stim"
    types, scales, unstated = [], [], False
    for own, kind, word in zip(kinds, stated, channel_fields(xml, "unit"), strict=True):
        if word.lower() in _MEG:
            own, scale = _MEG[word.lower()]
            own = "ref_meg" if "ref" in kind.lower() else own
        elif own not in VOLTAGE_TYPES:
            scale = 1.0
        else:
            scale, unstated = _volts(name, word, unit), unstated or not (word or unit)
        types.append(own)
        scales.append(scale)
    if unstated:
        counts = root.findtext("channel_format", "").startswith("int")
        remedy = "It sends whole numbers: if they are counts, give the volts per count as --unit."
        notes.append(
            f"The stream {name} states no unit; microvolts are assumed. "
            + (remedy if counts else "To differ, give --unit.")
        )
    volts = [scale for scale, kind in zip(scales, types, strict=True) if kind == "eeg"]
    info = SignalInfo(name, names, types, sfreq, volts[0] if volts else None)
    return info, np.array(scales), notes


def channel_fields(xml: str, key: str) -> list[str]:
    """Return what a stream's description says of each channel under `key`, or empty texts."""
    root = ElementTree.fromstring(xml.encode(errors="replace"))
    count = int(root.findtext("channel_count", "0"))
    texts = [channel.findtext(key, "").strip() for channel in root.findall("desc/channels/channel")]
    return texts if len(texts) == count else [""] * count


def channel_labels(xml: str) -> list[str]:
    """Return the channels' names, which some programs give as `name` and not as `label`."""
    pairs = zip(channel_fields(xml, "label"), channel_fields(xml, "name"), strict=True)
    return [label or name for label, name in pairs]


def _names(stream: str, labels: list[str], given: Sequence[str] | None) -> list[str]:
    if given is None and not any(labels):
        raise StacnnError(
            f"The stream {stream} does not name its {len(labels)} channels. Name them in order, "
            "as in --channels Fz,Cz,Pz."
        )
    if given is not None and len(given) != len(labels):
        raise StacnnError(
            f"--channels names {len(given)} channels, but the stream {stream} has {len(labels)}. "
            "Name them all, in order."
        )
    names = [name or str(number) for number, name in enumerate(given or labels, 1)]
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise StacnnError(
            f"Several channels of the stream {stream} are called {twice[0]}. Give each a name of "
            "its own with --channels."
        )
    return names


def _volts(stream: str, stated: str, given: str | None) -> float:
    word = given or stated or "uV"
    if key := unit_named(word):
        return VOLTS[key]
    try:
        number = float(word)
    except ValueError:
        number = np.nan
    if given and 0 < number < np.inf:
        return number
    if not given and number in (0, -3, -6, -9):  # MNE-LSL states a power of ten
        return 10.0**number
    problem = f"{given!r} is no unit" if given else f"The stream {stream} has the unit {stated!r}"
    raise StacnnError(f"{problem}. Say what its numbers are with {_UNIT_OPTION}.")

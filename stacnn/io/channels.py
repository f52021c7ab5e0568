"""Channel types from channel names, new names, and MNE signals from bare arrays."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from stacnn.io.guards import damaged
from stacnn.io.layouts import ELECTRODE, matches, named_layout
from stacnn.io.recording import Recording
from stacnn.utils.electrodes import electrode_key, find_names
from stacnn.utils.errors import StacnnError

_PATTERNS = {
    "stim": r"^(sti|stim|stimulus|stimulation|trg|trig|triggers?|status|markers?|mrk|events?|ttl)"
    r"( ?(channel|code|id|value|line))? ?\d*$",
    "eog": r"eog|^(lo|io|so)[12]$",
    "ecg": r"ecg|ekg",
    "emg": r"emg",
    "misc": r"aux|^acc|gyro|^mag(net\w*)? ?[xyz]|count|^cnt$|index|^samples?\b|^packe?t|^package"
    r"|batt|^time|^digital|^analog|not used|^other\b|^gsr|^eda\b|^resp|^temp|^ppg|^plet|^erg\d"
    r"|photo|diode|^audio|valid|quality|^cq\b|^hsi\b|impedance|interpolated|^misc|^epoch$|^[xyz]$"
    r"|^[xyz] dir$|gaze|pupil|headband|^sync|^spo2|^pulse|^dc ?\d+$"
    r"|(^| )(low ?|high ?|mid ?)?(delta|theta|alpha|beta|gamma)[lh12]?\b"
    r"|^(pow|power|psd|eq|mot|pm)\b"
    r"|^(attention|meditation|mellow|concentration|blink|button|key|rssi|contact|dt|hr|bpm)\b"
    r"|^heart|^optics|^quat|^(roll|pitch|yaw)$|^[agm][xyz]$|resistance|signal strength|^seq",
}
_STATED_TYPES = {
    **{"": "eeg", "eeg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"},
    **dict.fromkeys(("trigger", "trg", "stim", "marker", "markers"), "stim"),
}


def channel_types(names: Sequence[str]) -> list[str]:
    """Type channels by name. Outside a vendor's layout, what is not known otherwise is EEG."""
    words = [_words(name) for name in names]
    types = [
        next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, word)), "eeg")
        for word in words
    ]
    if layout := named_layout(names):
        for index, name in enumerate(names):
            if matches(layout.marker, name):
                types[index] = "stim"
            elif types[index] == "eeg" and not (matches(layout.eeg, name) or names_electrode(name)):
                types[index] = "misc"
    # Beside a cap, EXG are BioSemi's loose electrodes; on an OpenBCI board they are the EEG.
    loose = [word.startswith("exg") for word in words]
    if any(kind == "eeg" and not exg for kind, exg in zip(types, loose, strict=True)):
        return ["misc" if exg and t == "eeg" else t for t, exg in zip(types, loose, strict=True)]
    return types


def stream_channel_types(names: Sequence[str], stated: Sequence[str]) -> list[str]:
    """Type an LSL stream's channels: by name, and else as its description says."""
    return [
        _STATED_TYPES.get(word.lower(), "misc") if by_name == "eeg" else by_name
        for by_name, word in zip(channel_types(names), stated, strict=True)
    ]


def names_electrode(name: str) -> bool:
    """Whether a name is an electrode's, perhaps with its reference or unit."""
    return matches(f"(eeg|raw)?{ELECTRODE}(ref|le|avg|{ELECTRODE})?(.?v)?", name)


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name).strip().lower()


def retype(signal: mne.io.BaseRaw | mne.BaseEpochs) -> None:
    """Correct the types of a file that calls every channel EEG, or every other one misc."""
    changes: dict[str, str] = {}
    for stated in ("eeg", "misc"):
        names = [
            signal.ch_names[i] for i in mne.pick_types(signal.info, exclude=(), **{stated: True})
        ]
        kinds = zip(names, channel_types(names), strict=True)
        changes |= {name: kind for name, kind in kinds if kind not in ("eeg", stated)}
    if changes:
        signal.set_channel_types(changes, on_unit_change="ignore", verbose="error")


def renamed(
    names: Sequence[str], types: Sequence[str], rename: Any, owner: str
) -> tuple[list[str], list[str]]:
    """Apply `data.rename` to the channels of `owner`; return all their names, and notes.

    A list names every channel, or else every EEG channel. The option is stored with a decoder and
    meets other files later, so channels that already have the new names keep them.
    """
    new = [str(name) for name in (rename.values() if isinstance(rename, dict) else rename)]
    present, notes = find_names(new, names), []
    if isinstance(rename, dict):
        places = find_names(list(rename), names)
        absent = [
            str(old) for old, *at in zip(rename, places, present, strict=True) if at == [None, None]
        ]
        if absent:
            notes.append(f"data.rename names {', '.join(absent)}, which no channel is called.")
    elif None not in present:
        places = present
        if present != sorted(at or 0 for at in present):
            notes.append(
                "The channels have the names of data.rename in another order, and keep them. "
                "To swap channels, give a mapping such as {C3:C4,C4:C3}."
            )
    else:
        eeg: list[int | None] = [at for at, kind in enumerate(types) if kind == "eeg"]
        places = list(range(len(names))) if len(new) == len(names) else eeg
        if len(new) != len(places):
            raise StacnnError(
                f"data.rename lists {len(new)} names, but {owner} has {len(names)} channels, "
                f"{len(eeg)} of them EEG: {', '.join(names[:70])}. List one name for each, or "
                "give a mapping such as {Ch1:Fz}. data.rename=null keeps the names."
            )
    changes = dict(zip(places, new, strict=True))
    result = [changes.get(at, name) for at, name in enumerate(names)]
    if twice := [name for name, count in Counter(result).items() if count > 1]:
        raise StacnnError(f"data.rename would give {owner} two channels called {twice[0]}.")
    moved = [
        f"{old} to {name}"
        for old, name in zip(names, result, strict=True)
        if names_electrode(old) and electrode_key(old) != electrode_key(name)
    ]
    if moved and not isinstance(rename, dict):
        notes.append(f"By position, data.rename changes the electrodes {', '.join(moved[:8])}.")
    return result, notes


def rename_channels(recording: Recording, rename: Any) -> None:
    """Apply `data.rename` in place. A new name such as HEOG or POz gives a new type too."""
    signal = recording.signal
    old, types = list(signal.ch_names), signal.get_channel_types()
    new, notes = renamed(old, types, rename, recording.name)
    recording.notes += notes
    signal.rename_channels(dict(zip(old, new, strict=True)), verbose="error")
    changes = {
        name: by_name
        for before, name, kind, by_name in zip(old, new, types, channel_types(new), strict=True)
        if name != before and kind in ("eeg", "misc")
        if by_name != "eeg" or names_electrode(name)
    }
    if changes:
        signal.set_channel_types(changes, on_unit_change="ignore", verbose="error")


def make_info(
    path: Path,
    n_channels: int,
    sfreq: float,
    names: Sequence[str] | None = None,
    types: Sequence[str] | None = None,
) -> mne.Info:
    if not 1 <= sfreq <= 1e6:
        raise StacnnError(
            f"{path} gives a sampling rate of {sfreq:g} Hz. Give the true one as data.file_sfreq."
        )
    if not n_channels:
        raise damaged(path, "it holds no channels")
    names = [""] * n_channels if names is None else names
    if len(names) != n_channels:
        raise damaged(path, f"it names {len(names)} channels and holds {n_channels}")
    names = [str(name).strip() or str(number) for number, name in enumerate(names, 1)]
    types = channel_types(names) if types is None else types
    return mne.create_info(_unique(names), float(sfreq), list(types), verbose="error")


def make_raw(
    path: Path,
    data: np.ndarray,
    sfreq: float,
    volts: float | np.ndarray,
    names: Sequence[str] | None = None,
    types: Sequence[str] | None = None,
) -> mne.io.RawArray:
    """Wrap (channels, samples); `volts` is the worth of one stored unit, or one per channel."""
    if data.ndim != 2 or data.shape[1] < 2:
        raise damaged(path, "it holds no signal")
    info = make_info(path, len(data), sfreq, names, types)
    return mne.io.RawArray(to_volts(data, info, volts), info, verbose="error")


def to_volts(data: np.ndarray, info: mne.Info, volts: float | np.ndarray) -> np.ndarray:
    scale = np.where(np.array(info.get_channel_types()) == "stim", 1.0, volts)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.multiply(data, scale[:, None], dtype=float, order="C")


def _unique(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique

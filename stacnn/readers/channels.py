"""Channel types from channel names, and MNE signals from bare arrays."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from stacnn.common.errors import StacnnError
from stacnn.readers.guards import damaged
from stacnn.readers.layouts import ELECTRODE, matches, named_layout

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

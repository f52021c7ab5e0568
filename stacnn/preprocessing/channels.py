"""Choosing channels, finding them again by name, and spotting those that carry no signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stacnn.io.recording import Recording
from stacnn.preprocessing.settings import MODALITIES, UNITS, Preprocessing
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, suggest
from stacnn.utils.options import as_list

_MASTOIDS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"))
_MOST_MISSING = 0.2
_MOST_STILL = 0.9
_TRIGGER_LEVELS = 64
_BLOCK = 16


@dataclass(frozen=True)
class Channels:
    names: list[str]
    types: list[str]
    positions: list[list[float]]  # metres; NaN where the recording gives none
    reference: dict[str, float] = field(default_factory=dict)  # subtracted from each EEG channel
    optional: bool = False  # whether a recording may lack some, as where caps were joined

    def only(self, indices: Sequence[int]) -> "Channels":
        """Return those of the channels, in that order."""
        return replace(
            self,
            names=[self.names[index] for index in indices],
            types=[self.types[index] for index in indices],
            positions=[self.positions[index] for index in indices],
        )

    def present_in(self, names: Sequence[str]) -> list[int]:
        """Return the indices of those that a signal with these names has to supply."""
        found = [i for i, at in enumerate(find_names(self.names, names)) if at is not None]
        may_lack = self.optional and {*found} & {*self.signal}
        return found if may_lack else list(range(len(self.names)))

    @property
    def needed(self) -> list[str]:
        """The names that a recording must have."""
        return self.names + [name for name in self.reference if name not in self.names]

    @property
    def signal(self) -> list[int]:
        """The indices of the channels that a model may see."""
        return [index for index, kind in enumerate(self.types) if kind != "ref_meg"]

    @property
    def unit_sizes(self) -> np.ndarray:
        return np.array([UNITS[kind][1] for kind in self.types])


def locate(wanted: Sequence[object], recording: Recording, remedy: str) -> list[int]:
    return locate_in(wanted, recording.signal.ch_names, recording.name, remedy)


def locate_in(wanted: Sequence[object], names: Sequence[str], owner: str, remedy: str) -> list[int]:
    found = find_names(wanted, names)
    if missing := [str(name) for name, at in zip(wanted, found, strict=True) if at is None]:
        raise StacnnError(
            f"{owner} has no channel named {', '.join(missing)}."
            f"{suggest(missing[0], names)} It has {abridged(names)}. {remedy}"
        )
    return [index for index in found if index is not None]


def abridged(names: Sequence[str], most: int = 70) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def channel_faults(recording: Recording, picks: Sequence[int]) -> dict[int, str]:
    """Say, by index, why a channel cannot be used."""
    faults = {}
    for start in range(0, len(picks), _BLOCK):
        block = list(picks[start : start + _BLOCK])
        data = np.moveaxis(recording.signal.get_data(block), -2, 0)
        for index, values in zip(block, data, strict=True):
            if recording.signal.ch_names[index] in recording.signal.info["bads"]:
                faults[index] = "is marked bad"
            elif fault := _fault(values):
                faults[index] = fault
    return faults


def _fault(values: np.ndarray) -> str:
    finite = np.isfinite(values)
    if finite.mean() < 1 - _MOST_MISSING:
        return "is largely NaN"
    still = (values[..., 1:] == values[..., :-1])[finite[..., 1:] & finite[..., :-1]]
    if still.all():
        return "is flat"
    # A trigger among the EEG would hand the labels to the model. Fast stimuli at a low rate keep
    # it still less often, but it has few levels.
    steps = still.mean() > _MOST_STILL or (
        still.mean() > 0.5 and len(np.unique(values[finite])) <= _TRIGGER_LEVELS
    )
    return "holds steps, like a trigger channel" if steps else ""


def choose_channels(
    recordings: Sequence[Recording], settings: Preprocessing
) -> tuple[Channels, list[str]]:
    """Pick channels from the training recordings; also return notes on those left out."""
    first = recordings[0]
    info, kinds = first.signal.info, first.signal.get_channel_types()
    picks = _requested(first, settings)
    reference = _reference_weights(first, settings) if settings.modality != "eog" else {}
    if settings.channels is None:
        picks = [index for index in picks if info.ch_names[index] not in reference]
    unusable = _unusable(recordings, [info.ch_names[index] for index in picks])
    notes = [f"Channel {name} {fault} and was left out." for name, fault in unusable.items()]
    picks = [index for index in picks if info.ch_names[index] not in unusable]
    if not picks:
        raise StacnnError(
            f"{first.name} has no usable channel. {' '.join(notes[:3])} "
            "Check the file with `stacnn inspect`, and data.channels and data.exclude."
        )
    if settings.denoise_meg and {"mag", "grad"} & {kinds[index] for index in picks}:
        picks += [i for i, kind in enumerate(kinds) if kind == "ref_meg" and i not in picks]
    # A channel that the user names is taken for EEG, whatever the file calls it.
    types = [kinds[index] if kinds[index] in UNITS else "eeg" for index in picks]
    positions = np.array([info["chs"][index]["loc"][:3] for index in picks])
    positions[~positions.any(axis=1)] = np.nan
    if settings.reference == "average" and types.count("eeg") == 1:
        raise StacnnError("An average reference leaves nothing of one channel. Set data.reference.")
    names = [str(info.ch_names[index]) for index in picks]
    return Channels(names, types, positions.tolist(), reference if "eeg" in types else {}), notes


def _requested(recording: Recording, settings: Preprocessing) -> list[int]:
    kinds = recording.signal.get_channel_types()
    if settings.channels is not None and settings.modality != "eog":
        picks = locate(as_list(settings.channels), recording, "Correct data.channels.")
    else:
        picks = [i for i, kind in enumerate(kinds) if kind in MODALITIES[settings.modality]]
        found = {kinds[index] for index in picks}
        if not found or (settings.modality == "both" and ("eeg" not in found or len(found) < 2)):
            raise StacnnError(
                f"{recording.name} lacks channels for data.modality={settings.modality}: its types "
                f"are {', '.join(sorted(set(kinds)))}. Choose another "
                + ("protocol or modality." if settings.modality == "eog" else "modality.")
            )
    excluded = find_names(as_list(settings.exclude), recording.signal.ch_names)
    return [index for index in dict.fromkeys(picks) if index not in excluded]


def check_excluded(recordings: Sequence[Recording], settings: Preprocessing) -> None:
    names = list(dict.fromkeys(name for rec in recordings for name in rec.signal.ch_names))
    wanted = as_list(settings.exclude)
    for name, index in zip(wanted, find_names(wanted, names), strict=True):
        if index is None:
            raise StacnnError(
                f"data.exclude names {name}, which no recording has.{suggest(name, names)} "
                f"The channels are {abridged(names)}."
            )


def _unusable(recordings: Sequence[Recording], names: list[str]) -> dict[str, str]:
    """Return the channels that are faulty in every recording."""
    faulty: dict[str, str] = {}
    for recording in recordings:
        found = zip(names, find_names(names, recording.signal.ch_names), strict=True)
        present = {index: name for name, index in found if index is not None}
        faults = channel_faults(recording, list(present))
        faulty |= {present[index]: fault for index, fault in faults.items()}
        healthy = {name for index, name in present.items() if index not in faults}
        names = [name for name in names if name not in healthy]
        if not names:
            break
    return {name: faulty[name] for name in names}


def _reference_weights(recording: Recording, settings: Preprocessing) -> dict[str, float]:
    names, reference = recording.signal.ch_names, settings.reference
    if reference in (None, "none", "average") or settings.modality == "meg":
        return {}
    if reference != "mastoids":
        remedy = "data.reference must be none, average, mastoids or a list of channels."
        picks = locate(as_list(reference), recording, remedy)
        return {str(names[index]): 1 / len(picks) for index in picks}
    pairs = [[i for i in find_names(pair, names) if i is not None] for pair in _MASTOIDS]
    if not (best := max(pairs, key=len)):
        raise StacnnError(
            f"{recording.name} has no mastoid channel ({', '.join(map('/'.join, _MASTOIDS))}). "
            "Name the channels, as in data.reference=[T7,T8]."
        )
    # A lone mastoid was recorded against the other, so half of it links the two.
    return {str(names[index]): 0.5 for index in best}

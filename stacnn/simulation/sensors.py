"""The electrodes and magnetometers of a simulated laboratory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from stacnn.utils.electrodes import electrode_directions
from stacnn.utils.errors import StacnnError, check_range, suggest

HEAD_RADIUS = 0.085
# Each EOG channel is the first place minus the second.
EOG_PLACES = {
    "hEOG": ((0.72, 0.69, -0.05), (-0.72, 0.69, -0.05)),
    "vEOG": ((0.33, 0.90, 0.28), (0.33, 0.88, -0.35)),
}
_REFERENCE_CORNERS = ((0.1, 0.0, 0.25), (-0.1, 0.0, 0.25), (0.0, 0.1, 0.3), (0.0, -0.1, 0.2))


@dataclass(frozen=True)
class Cap:
    """What a task recorded. `essential` electrodes stay when fewer channels are asked for."""

    electrodes: Sequence[str]
    reference: str
    essential: Sequence[str] = ()
    eog: bool = False
    meg: bool = False

    def info(self, channels: int | Sequence[str] | None, sfreq: float) -> mne.Info:
        """Describe the channels: all, so many of each modality, or the electrodes named."""
        eeg = self._choose_electrodes(channels)
        eog = list(EOG_PLACES) if self.eog else []
        meg = magnetometers() if self.meg else {}
        if meg and isinstance(channels, int):
            meg = {name: meg[name] for name in _spread(meg, channels)}
        references = _reference_sensors() if self.meg else {}
        kinds = {"eeg": eeg, "eog": eog, "mag": meg, "ref_meg": references}
        places = dict(zip(eeg, HEAD_RADIUS * electrode_directions(eeg), strict=True))
        types = {name: kind for kind, names in kinds.items() for name in names}
        return make_info(types, places | meg | references, sfreq)

    def _choose_electrodes(self, channels: int | Sequence[str] | None) -> list[str]:
        if channels is None:
            return [*self.electrodes]
        if isinstance(channels, Sequence) and not isinstance(channels, str) and channels:
            chosen = [str(name) for name in channels]
            for name, direction in zip(chosen, electrode_directions(chosen), strict=True):
                if np.isnan(direction).any():
                    raise StacnnError(
                        f"data.simulation.channels: {name!r} is not an electrode of the 10-05 "
                        f"system.{suggest(name, self.electrodes)}"
                    )
        else:
            check_range("data.simulation.channels", channels, 1, integer=True)
            free = [name for name in self.electrodes if name not in self.essential]
            places = dict(zip(free, electrode_directions(free), strict=True))
            chosen = _spread(places, channels)  # type: ignore[arg-type]
        return list(dict.fromkeys([*chosen, *self.essential]))


def make_info(types: dict[str, str], places: dict[str, np.ndarray], sfreq: float) -> mne.Info:
    """`places` holds positions in metres, for MEG followed by the coil's three axes."""
    info = mne.create_info(list(types), sfreq, list(types.values()))
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel in info["chs"]:
        if (place := places.get(channel["ch_name"])) is not None:
            channel["loc"][:] = np.pad(place, (0, 12 - len(place)))
    return info


@cache
def magnetometers() -> dict[str, np.ndarray]:
    info = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    picks = mne.pick_types(info, meg="mag")
    return {info.ch_names[pick]: info["chs"][pick]["loc"] for pick in picks}


def _reference_sensors() -> dict[str, np.ndarray]:
    """Four triaxial magnetometers above the helmet, too far away to see the brain."""
    return {
        f"REF {number}{axis}": np.r_[corner, np.roll(np.eye(3), 2 - index, axis=0).ravel()]
        for number, corner in enumerate(_REFERENCE_CORNERS, 1)
        for index, axis in enumerate("xyz")
    }


def _spread(places: dict[str, np.ndarray], count: int) -> list[str]:
    """Choose sensors far from each other, starting parietally and favouring the back."""
    points = np.array([place[:3] / np.linalg.norm(place[:3]) for place in places.values()])
    weight = np.exp(points @ electrode_directions(["Pz"])[0])
    chosen = [int(weight.argmax())]
    while len(chosen) < min(count, len(points)):
        distance = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(axis=1)
        chosen.append(int((distance * weight).argmax()))
    return [name for index, name in enumerate(places) if index in chosen]

"""What each sensor sees of a current dipole in MNE's four-shell spherical head."""

from functools import cache

import mne
import numpy as np

from stacnn.simulation.sensors import EOG_PLACES, HEAD_RADIUS, make_info
from stacnn.utils.electrodes import electrode_directions

CORTEX = 0.85  # the outermost sources, as a share of the head's radius


def lead_field(info: mne.Info, reference: str, positions: np.ndarray) -> np.ndarray:
    """Return volts or tesla (channels, dipoles, 3) for 1 nAm along x, y and z.

    `positions` are in head radii. EEG is measured against the electrode `reference`.
    """
    kinds = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    places = {ch["ch_name"]: ch["loc"] for ch in info["chs"]}
    types = {name: kind for name, kind in kinds.items() if kind in ("eeg", "mag")}
    extra = {"reference": electrode_directions([reference])[0]}
    for name, (plus, minus) in EOG_PLACES.items():
        extra |= {f"{name}+": np.array(plus), f"{name}-": np.array(minus)}
    places |= {name: HEAD_RADIUS * unit(place) for name, place in extra.items()}
    sensors = make_info(types | dict.fromkeys(extra, "eeg"), places, info["sfreq"])

    dipoles = {"rr": positions * HEAD_RADIUS, "nn": unit(positions)}
    space = mne.setup_volume_source_space(pos=dipoles, verbose="error")
    solution = mne.make_forward_solution(sensors, None, space, _sphere(), verbose="error")["sol"]
    gains = 1e-9 * solution["data"].reshape(-1, len(positions), 3)
    rows = dict(zip(solution["row_names"], gains, strict=True))

    def row(name: str) -> np.ndarray:
        if kinds[name] == "eog":
            return rows[f"{name}+"] - rows[f"{name}-"]
        if kinds[name] == "eeg":
            return rows[name] - rows["reference"]
        return rows.get(name, np.zeros_like(gains[0]))

    return np.array([row(name) for name in info.ch_names])


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model((0.0, 0.0, 0.0), HEAD_RADIUS, verbose="error")

"""Where named electrodes sit on a spherical head."""

import re
from collections.abc import Iterable
from functools import cache

import mne
import numpy as np

_SYNONYMS = {
    **{"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"},
    **{"o9": "i1", "o10": "i2", "cb1": "i1", "cb2": "i2"},
    **{"a1": "t9", "a2": "t10", "lmast": "m1", "rmast": "m2"},
}


def electrode_directions(names: Iterable[str]) -> np.ndarray:
    """Return unit vectors (names, 3) with x right, y forward and z up; NaN for unknown names.

    Case, padding dots and decorations as in "EEG Fz-REF" and "RAW_TP9" are ignored.
    """
    known = _directions()
    bare = [re.sub("^(eeg|raw)|-ref$", "", name.lower()).strip(" .-_") for name in names]
    found = [known.get(_SYNONYMS.get(name, name), np.full(3, np.nan)) for name in bare]
    return np.reshape(found, (-1, 3))


@cache
def _directions() -> dict[str, np.ndarray]:
    positions = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    below = np.array([0, 0, -0.015])
    positions |= {"M1": positions["TP9"] + below, "M2": positions["TP10"] + below}
    return {name.lower(): xyz / np.linalg.norm(xyz) for name, xyz in positions.items()}

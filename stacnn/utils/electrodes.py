"""Electrode names: which of them mean the same electrode, and where it sits on the head."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

_OLD_NAMES = {
    **{"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"},
    **{"o9": "i1", "o10": "i2", "lmast": "m1", "rmast": "m2"},
}
# Other electrodes, which are near enough to stand in for these in a drawing.
_DRAWN_AT = {"cb1": "i1", "cb2": "i2", "a1": "t9", "a2": "t10"}
_DECORATION = re.compile(r"^(eeg|raw)|[-_:]\s*(ref|le|avg?|car|([am][12]){1,2})$")


def electrode_key(name: object) -> str:
    """Return one spelling for all the names of an electrode.

    Case, padding dots, a prefix as in "RAW_TP9" and a reference as in "EEG Fz-REF" are dropped,
    and the old names T3 to T6 become the new ones.
    """
    plain = _plain(name)
    bare = _DECORATION.sub("", plain).strip(" .-_:") or plain
    return _OLD_NAMES.get(bare, bare)


def find_names(wanted: Sequence[object], names: Sequence[str]) -> list[int | None]:
    """Return the index in `names` of each wanted channel, or None.

    The very same name goes first, then one that differs in case, then another name of the same
    electrode. That last one must be the only candidate, and not itself among those wanted.
    """
    exact = {name: index for index, name in enumerate(names)}
    loose = {_plain(name): index for index, name in reversed(list(enumerate(names)))}
    found = [exact.get(str(name), loose.get(_plain(name))) for name in wanted]
    if None not in found:
        return found
    others: dict[str, list[int]] = {}
    for index in set(range(len(names))) - set(found):
        others.setdefault(electrode_key(names[index]), []).append(index)
    for at, name in enumerate(wanted):
        if found[at] is None and len(candidates := others.pop(electrode_key(name), [])) == 1:
            found[at] = candidates[0]
    return found


def electrode_directions(names: Iterable[str]) -> np.ndarray:
    """Return unit vectors (names, 3) with x right, y forward and z up; NaN for unknown names."""
    known, keys = _directions(), map(electrode_key, names)
    found = [known.get(_DRAWN_AT.get(key, key), np.full(3, np.nan)) for key in keys]
    return np.reshape(found, (-1, 3))


def _plain(name: object) -> str:
    return str(name).strip().rstrip(".").casefold()


@cache
def _directions() -> dict[str, np.ndarray]:
    import mne  # late, as models match names too and do without MNE

    positions = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    below = np.array([0, 0, -0.015])
    positions |= {"M1": positions["TP9"] + below, "M2": positions["TP10"] + below}
    return {name.lower(): xyz / np.linalg.norm(xyz) for name, xyz in positions.items()}

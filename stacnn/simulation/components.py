"""The evoked components of each paradigm."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

# For one stimulus, arrays are far quicker than a table.
Events: TypeAlias = pd.DataFrame | Mapping[str, np.ndarray]
Drive = Callable[[Events], np.ndarray]


@dataclass(frozen=True)
class Dipoles:
    """Dipoles that are active together: the electrode above each, and its relative strength."""

    under: dict[str, float]
    radius: float  # as a share of the head's
    tilt: float = 0.5  # radians from radial towards the nose; MEG sees only the tilted part


@dataclass(frozen=True)
class Component:
    """A Gaussian wave of `moment` nAm, scaled for each stimulus by `drive`. Times are seconds."""

    source: Dipoles
    latency: float
    width: float
    moment: float
    drive: Drive


def _attended(nontarget: float, stage: int = 1) -> Drive:
    def drive(events: Events) -> np.ndarray:
        return np.where(events["label"] == 1, 1.0, nontarget) * np.asarray(events["stage"] == stage)

    return drive


def _opposite(side: str) -> Drive:
    def drive(events: Events) -> np.ndarray:
        return np.asarray(events["target_side"] == side, dtype=float)

    return drive


_OCCIPITAL = Dipoles({"O1": 0.8, "O2": 1.0}, 0.7)
_MOTION = Dipoles({"PO7": 0.7, "PO8": 1.0}, 0.7)
_PARIETAL = Dipoles({"P3": 0.7, "P4": 1.0}, 0.6)
_CENTROPARIETAL = Dipoles({"CPz": 1.0, "P3": 0.5, "P4": 0.6}, 0.5, tilt=0.3)
_AUDITORY = Dipoles({"C5": 1.0, "C6": 1.0}, 0.6, tilt=0.8)
_CINGULATE = Dipoles({"FCz": 1.0}, 0.55, tilt=0.2)

# The latencies of the paper's Figure 3. Bars that move out of focus evoke a weaker response.
TWO_STAGE = (
    Component(_OCCIPITAL, 0.090, 0.014, 10, _attended(0.3)),  # P1
    Component(_MOTION, 0.130, 0.018, -16, _attended(0.3)),  # N2
    Component(_PARIETAL, 0.195, 0.028, 18, _attended(0.3)),  # P2
    Component(_OCCIPITAL, 0.050, 0.014, 12, _attended(0.3, stage=2)),
    Component(_MOTION, 0.090, 0.018, -20, _attended(0.3, stage=2)),
    Component(_PARIETAL, 0.180, 0.028, 22, _attended(0.3, stage=2)),
    Component(_CENTROPARIETAL, 0.350, 0.055, 46, _attended(0.0, stage=2)),  # P300
    Component(_AUDITORY, 0.110, 0.020, -8, _attended(1.0, stage=2)),  # every letter is spoken
)

ODDBALL = (
    Component(_OCCIPITAL, 0.100, 0.016, 8, _attended(0.7)),
    Component(_MOTION, 0.190, 0.022, -18, _attended(0.3)),
    Component(_PARIETAL, 0.250, 0.028, 14, _attended(0.3)),
    Component(_CENTROPARIETAL, 0.370, 0.070, 40, _attended(0.0)),
)

# Both crosses evoke the early waves. The N2pc, and the positivity after it, are contralateral.
N2PC = (
    Component(_OCCIPITAL, 0.100, 0.016, 16, _attended(1.0)),
    Component(_MOTION, 0.170, 0.022, -20, _attended(1.0)),
    Component(_CENTROPARIETAL, 0.400, 0.070, 16, _attended(1.0)),
    Component(Dipoles({"PO8": 1.0}, 0.7), 0.240, 0.030, -18, _opposite("left")),
    Component(Dipoles({"PO7": 1.0}, 0.7), 0.240, 0.030, -18, _opposite("right")),
    Component(Dipoles({"P6": 1.0}, 0.7), 0.340, 0.035, 10, _opposite("left")),
    Component(Dipoles({"P5": 1.0}, 0.7), 0.340, 0.035, 10, _opposite("right")),
)

ERROR = (
    Component(_OCCIPITAL, 0.100, 0.016, 10, _attended(1.0)),
    Component(_MOTION, 0.170, 0.022, -14, _attended(1.0)),
    Component(_CINGULATE, 0.200, 0.022, 25, _attended(0.4)),
    Component(_CINGULATE, 0.260, 0.025, -65, _attended(0.1)),  # error negativity
    Component(_CINGULATE, 0.330, 0.035, 70, _attended(0.15)),  # error positivity
    Component(_CENTROPARIETAL, 0.450, 0.060, 18, _attended(0.0)),
)

"""The yes/no task of Reichert et al. (2020): attend the green or the red of two crosses."""

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import Schedule, balanced, lay_out, split_into_runs
from stacnn.utils.errors import check_range

# Code 1 has the green cross (yes) on the left, code 2 the red one (no). Label 1 is "target left".
CODEBOOK = Codebook(("yes", "no"), {1: (0,), 2: (1,)})
_SIZES = (0.45, 0.90, 1.36, 1.81)  # degrees of visual angle
_ECCENTRICITIES = (4.0, 5.5, 7.0, 8.5, 10.0)
_DISPLAYS = [(size, angle) for i, size in enumerate(_SIZES) for angle in _ECCENTRICITIES[i : i + 2]]
N_DISPLAYS = len(_DISPLAYS)
_SOA, _JITTER = 0.85, 0.25
_LONGEST_STREAK = 3
_PAUSE = 2.0
_CUE_INTERVAL = 1.25


def stimuli(rng: np.random.Generator, repetitions: int, display: int) -> dict[str, Any]:
    """Draw one selection, with the `display`-th of the paper's pairs of size and eccentricity.

    Returns the columns `onset` (seconds), `code`, `repetition`, and `size` and `eccentricity`
    (degrees of visual angle).
    """
    size, eccentricity = _DISPLAYS[display]
    return {
        "onset": np.r_[0, np.cumsum(_SOA + rng.uniform(0, _JITTER, repetitions - 1))],
        "code": _sides(repetitions, rng),
        "repetition": np.arange(repetitions),
        "size": np.full(repetitions, size),
        "eccentricity": np.full(repetitions, eccentricity),
    }


def schedule(
    rng: np.random.Generator, *, selections: int = 168, runs: int = 7, repetitions: int = 10
) -> Schedule:
    """Two training blocks, all yes and all no, then blocks with as many of either answer."""
    check_range("data.simulation.repetitions", repetitions, 1, 40, integer=True)
    blocks = split_into_runs(selections, runs, train_share=2 / 7)
    targets = [target for _, block in blocks for target in balanced(2, len(block), rng)]
    training = [block for part, block in blocks if part == "train"]
    if len(training) == 2:
        targets[: training[1].stop] = [0] * len(training[0]) + [1] * len(training[1])
    displays = (display for _, block in blocks for display in balanced(N_DISPLAYS, len(block), rng))
    laid_out = lay_out(
        CODEBOOK, blocks, targets, lambda: stimuli(rng, repetitions, next(displays)), _SOA + _PAUSE
    )
    for run in laid_out.runs:
        run["target_side"] = np.where(run["label"] == 1, "left", "right")
    return laid_out


def eog_calibration(rng: np.random.Generator) -> pd.DataFrame:
    """Cue 40 gaze shifts, away from the centre and back, and 3 blinks.

    `angle` and `elevation` are the size of a shift in degrees, to the right and upwards.
    """
    angles = (np.array(balanced(7, 20, rng)) + 1.0) * rng.permutation([-1, 1] * 10)
    elevations = rng.permutation([-2.0, 2.0] * 3 + [0.0] * 14)
    cues = [[("saccade", a, e), ("saccade", -a, -e)] for a, e in np.c_[angles, elevations]]
    cues += [[("blink", 0.0, 0.0)]] * 3
    rows = [cue for index in rng.permutation(len(cues)) for cue in cues[index]]
    table = pd.DataFrame(rows, columns=["marker", "angle", "elevation"])
    return table.assign(onset=np.arange(len(table)) * _CUE_INTERVAL)


def _sides(count: int, rng: np.random.Generator) -> np.ndarray:
    while True:
        codes = rng.permutation(balanced(2, count, rng)) + 1
        if max(len(list(streak)) for _, streak in groupby(codes)) <= _LONGEST_STREAK:
            return codes

"""The covert-attention task of Reichert et al. (2017): 12 objects around a fixation cross."""

from functools import partial
from typing import Any

import numpy as np

from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import Schedule, balanced, lay_out, oddball, split_into_runs

_OBJECTS = 12
_SOA = 1 / 6
_PAUSE = 2.5
CODEBOOK = Codebook.from_layout([[str(number + 1) for number in range(_OBJECTS)]], "single")


def stimuli(rng: np.random.Generator, repetitions: int) -> dict[str, Any]:
    """Draw one selection, in which an object's flashes are at least 500 ms apart.

    Returns the columns `onset` (seconds), `code` and `repetition`.
    """
    return oddball(sorted(CODEBOOK.members), repetitions, _SOA, rng, apart=2)


def schedule(
    rng: np.random.Generator, *, selections: int = 120, runs: int = 10, repetitions: int = 5
) -> Schedule:
    """Spread `selections` over `runs`, so that each object is attended once a run."""
    blocks = split_into_runs(selections, runs, train_share=0.7)
    targets = [target for _, block in blocks for target in balanced(_OBJECTS, len(block), rng)]
    return lay_out(CODEBOOK, blocks, targets, partial(stimuli, rng, repetitions), _SOA + _PAUSE)

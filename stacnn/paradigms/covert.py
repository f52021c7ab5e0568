"""The covert-attention task of Reichert et al. (2017): 12 objects around a fixation cross."""

from functools import partial

import numpy as np

from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import Schedule, balanced, lay_out, oddball, split_into_runs

_OBJECTS = 12
_SOA = 1 / 6
_PAUSE = 2.5


def schedule(
    rng: np.random.Generator, *, selections: int = 120, runs: int = 10, repetitions: int = 5
) -> Schedule:
    """Each object is attended once a run, and its flashes are at least 500 ms apart."""
    book = Codebook.from_layout([[str(number + 1) for number in range(_OBJECTS)]], "single")
    blocks = split_into_runs(selections, runs, train_share=0.7)
    targets = [target for _, block in blocks for target in balanced(_OBJECTS, len(block), rng)]
    stimuli = partial(oddball, sorted(book.members), repetitions, _SOA, rng, apart=2)
    return lay_out(book, blocks, targets, stimuli, _SOA + _PAUSE)

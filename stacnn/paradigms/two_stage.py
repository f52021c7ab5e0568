"""The two-stage speller of Chen et al. (2022): 1 of 8 groups, then 1 of its 5 characters."""

from functools import partial
from typing import Any

import numpy as np

from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import Schedule, copy_spelling, lay_out, oddball, split_into_runs

# In which of the three sub-trials a group's bar moves. The paper's text gives the first only.
_GROUPS = {
    "ABCDE": "101",
    "FGHIJ": "110",
    "KLMNO": "010",
    "PQRST": "001",
    "UVWXY": "011",
    "Z0123": "111",
    "45678": "000",
    "9_.,?": "100",
}
_SUBTRIALS = (1, 2, 3)
_POSITIONS = (4, 5, 6, 7, 8)
GROUP_SIZE = len(_POSITIONS)
_SOA = 0.5
_SWITCH = 0.5  # seconds between the stages
_PAUSE = 1.0


def codebook() -> Codebook:
    """Return the 40 characters, group after group, and their codes.

    Codes 1-3 are the sub-trials; 4-8 are the places within whichever group was chosen.
    """
    symbols = tuple("".join(_GROUPS))
    moves = [bits for group, bits in _GROUPS.items() for _ in group]
    members = {
        code: tuple(symbol for symbol, bits in enumerate(moves) if bits[index] == "1")
        for index, code in enumerate(_SUBTRIALS)
    }
    for place, code in enumerate(_POSITIONS):
        members[code] = tuple(range(place, len(symbols), GROUP_SIZE))
    return Codebook(symbols, members)


def stimuli(rng: np.random.Generator, repetitions: int) -> dict[str, Any]:
    """Draw one selection: the sub-trials `repetitions` times, then the places as often.

    Returns the columns `onset` (seconds), `code`, `repetition` and `stage`.
    """
    second = oddball(_POSITIONS, repetitions, _SOA, rng)
    first = np.arange(len(_SUBTRIALS) * repetitions)
    return {
        "onset": np.r_[first * _SOA, len(first) * _SOA + _SWITCH + second["onset"]],
        "code": np.r_[np.tile(_SUBTRIALS, repetitions), second["code"]],
        "repetition": np.r_[first // len(_SUBTRIALS), second["repetition"]],
        "stage": np.repeat([1, 2], [len(first), len(second["code"])]),
    }


def schedule(
    rng: np.random.Generator, *, selections: int = 467, runs: int = 10, repetitions: int = 1
) -> Schedule:
    """Copy `selections` characters in `runs` sentences; the paper trains on 300 of 467."""
    book = codebook()
    sentences = split_into_runs(selections, runs, train_share=300 / 467)
    targets = copy_spelling(book.symbols, selections, rng)
    return lay_out(book, sentences, targets, partial(stimuli, rng, repetitions), _SOA + _PAUSE)

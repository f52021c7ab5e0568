"""What all stimulus schedules share: whom to attend, in which order, in which run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from stacnn.paradigms.codebook import Codebook
from stacnn.utils.errors import check_range

_TEXT = (
    "THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG. "
    "PLEASE OPEN THE WINDOW AND BRING 2 CUPS OF TEA. "
    "MY TRAIN LEAVES AT 1745 FROM PLATFORM 9, ZONE 3. "
    "WOULD YOU MOVE MY PILLOW UP, JUST A BIT? "
    "ROOM 608 HAS A VIEW OF SIXTY PURPLE TULIPS. "
    "WE SAW 14 ZEBRAS, 37 YAKS AND 250 QUAILS. "
    "CALL ME ON 0123 456789 WHEN YOU ARRIVE. "
    "EVERY FLASH TELLS US A LITTLE MORE. "
    "IS IT STILL SNOWING UP IN THE VALLEY? "
    "TURN THE MUSIC DOWN TO LEVEL 6, THANK YOU. "
    "TOMORROW AT 10 WE WILL TRY 80 NEW WORDS. "
).replace(" ", "_")


@dataclass(frozen=True)
class Schedule:
    """A table of stimuli for each run, with onsets in seconds from the run's first stimulus."""

    runs: list[pd.DataFrame]
    codebook: Codebook | None


def split_into_runs(selections: int, runs: int, train_share: float) -> list[tuple[str, range]]:
    """Return each run's part, train or test, and its selections. No run holds both parts."""
    check_range("data.simulation.selections", selections, 2, integer=True)
    check_range("data.simulation.runs", runs, 2, integer=True)
    n_train = int(np.clip(round(selections * train_share), 1, selections - 1))
    train_runs = int(np.clip(round(runs * train_share), 1, runs - 1))
    parts = {
        "train": np.array_split(np.arange(n_train), train_runs),
        "test": np.array_split(np.arange(n_train, selections), runs - train_runs),
    }
    return [(part, range(r[0], r[-1] + 1)) for part in parts for r in parts[part] if len(r)]


def lay_out(
    codebook: Codebook,
    runs: Sequence[tuple[str, range]],
    targets: Sequence[int],
    stimuli: Callable[[], dict[str, Any]],
    gap: float,
) -> Schedule:
    """Join selections into runs, `gap` seconds from one's last onset to the next one's first.

    `stimuli` draws the columns of one selection, among them `onset` and `code`.
    """
    tables = []
    for part, selections in runs:
        start, drawn = 0.0, []
        for selection in selections:
            columns = stimuli()
            columns["onset"] = columns["onset"] + start
            columns["label"] = codebook.matrix(columns["code"])[:, targets[selection]].astype(int)
            columns["selection"] = np.full(len(columns["code"]), selection)
            start = columns["onset"][-1] + gap
            drawn.append(columns)
        joined = {key: np.concatenate([columns[key] for columns in drawn]) for key in drawn[0]}
        tables.append(pd.DataFrame({**joined, "part": part}))
    return Schedule(tables, codebook)


def oddball(
    codes: Sequence[int], repetitions: int, soa: float, rng: np.random.Generator, apart: int = 1
) -> dict[str, Any]:
    """Show every code once a repetition, with at least `apart` others before one returns."""
    check_range("data.simulation.repetitions", repetitions, 1, integer=True)
    check_range("data.simulation.soa", soa, 0.02, 10)
    apart = min(apart, len(codes) - 1)
    order: list[int] = []
    while len(order) < repetitions * len(codes):
        drawn = rng.permutation(codes).tolist()
        seam = order[max(len(order) - apart, 0) :] + drawn[:apart]
        if all(code not in seam[i + 1 : i + 1 + apart] for i, code in enumerate(seam)):
            order += drawn
    index = np.arange(len(order))
    return {"onset": index * soa, "code": np.array(order), "repetition": index // len(codes)}


def balanced(n_choices: int, count: int, rng: np.random.Generator) -> list[int]:
    """Draw `count` choices such that none comes up again before all have."""
    rounds = [rng.permutation(n_choices) for _ in range(-(-count // n_choices))]
    return np.concatenate(rounds)[:count].tolist()


def copy_spelling(symbols: Sequence[str], count: int, rng: np.random.Generator) -> list[int]:
    """Return the symbols to attend: English text, or random ones for lack of an alphabet."""
    if not set(ascii_uppercase) <= set(symbols):
        return balanced(len(symbols), count, rng)
    text = [symbols.index(character) for character in _TEXT if character in symbols]
    return np.resize(text, count).tolist()

"""A stimulus: which symbols it lit, and which lay near them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stacnn.paradigms.codebook import Codebook


@dataclass(frozen=True, eq=False)
class Stimulus:
    """One flash, as the decision sees it.

    Attributes
    ----------
    code : int or None
        Its number in the codebook. None in a paradigm without symbols.
    near : ndarray, shape (symbols,)
        1 for a symbol that it lit, 1 / (2 d²) for one that lay d cells from a lit one, else 0.
    """

    code: int | None
    near: np.ndarray

    @property
    def lit(self) -> np.ndarray:
        """Booleans (symbols,): is this stimulus a target if that symbol is attended?"""
        return self.near == 1


def stimuli_of(codebook: Codebook) -> dict[int, Stimulus]:
    """Return the stimulus of each code."""
    codes = sorted(codebook.members)
    lit = codebook.matrix(codes)
    near = _near_in_order(lit) if codebook.places is None else _near_on_screen(lit, codebook.places)
    return {code: Stimulus(code, row) for code, row in zip(codes, near, strict=True)}


def nearness(codebook: Codebook, codes: Iterable[int]) -> np.ndarray:
    """Return `Stimulus.near` for each of the codes, as (stimuli, symbols)."""
    stimuli = stimuli_of(codebook)
    return np.array([stimuli[code].near for code in codes])


def _near_on_screen(lit: np.ndarray, places: Iterable[tuple[int, int]]) -> np.ndarray:
    """Symbols that share a place, as in RSVP, are never seen together and so are not near."""
    cells = np.array(places)
    squared = np.square(cells[:, None] - cells).sum(axis=2)
    weights = (squared > 0) / np.maximum(2 * squared, 1)
    return np.array([np.where(row, 1.0, weights[row].max(axis=0, initial=0)) for row in lit])


def _near_in_order(lit: np.ndarray) -> np.ndarray:
    """Where no layout is known, take successive stimuli that share no symbol to be neighbours."""
    family, seen = np.zeros(len(lit)), np.zeros(lit.shape[1], dtype=bool)
    for index, row in enumerate(lit):
        if (seen & row).any():
            family[index:], seen = family[index] + 1, np.zeros_like(seen)
        seen |= row
    steps = np.subtract.outer(np.arange(len(lit)), np.arange(len(lit)))
    return ((family[:, None] == family) / np.maximum(2 * steps**2, 1)) @ lit

"""Oddball spellers: the matrix, and rapid serial visual presentation (RSVP)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from string import ascii_uppercase

import numpy as np

from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.paradigms.schedule import Schedule, copy_spelling, lay_out, oddball, split_into_runs
from stacnn.utils.errors import StacnnError

_PAUSE = 3.0
MATRIX_SOA, RSVP_SOA = 0.175, 1 / 12
_RSVP = Codebook.from_layout([ascii_uppercase + "_.!<"], "single")
RSVP_CODEBOOK = replace(_RSVP, places=((0, 0),) * len(_RSVP.symbols))  # all in the centre


def matrix(
    rng: np.random.Generator,
    *,
    selections: int = 20,
    runs: int = 4,
    repetitions: int = 15,
    soa: float = MATRIX_SOA,
    layout: Sequence[Sequence[str]] | None = None,
    code_order: str | None = None,
) -> Schedule:
    """Flash the rows and columns of a grid, or its single characters."""
    book = Codebook.from_layout(layout or STANDARD_MATRIX, code_order or "rows_first")
    if len(book.symbols) < 2:
        raise StacnnError(f"data.layout needs at least two symbols; got {layout}.")
    return flash_codes(book, rng, selections, runs, repetitions, soa)


def rsvp(
    rng: np.random.Generator,
    *,
    selections: int = 24,
    runs: int = 4,
    repetitions: int = 10,
    soa: float = RSVP_SOA,
) -> Schedule:
    """Show 30 symbols one after another in the centre of the screen."""
    return flash_codes(RSVP_CODEBOOK, rng, selections, runs, repetitions, soa)


def flash_codes(
    book: Codebook,
    rng: np.random.Generator,
    selections: int,
    runs: int,
    repetitions: int,
    soa: float,
) -> Schedule:
    words = split_into_runs(selections, runs, train_share=0.5)
    stimuli = partial(oddball, sorted(book.members), repetitions, soa, rng)
    return lay_out(book, words, copy_spelling(book.symbols, selections, rng), stimuli, soa + _PAUSE)

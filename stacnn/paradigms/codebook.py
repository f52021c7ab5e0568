"""Which symbols each stimulus speaks for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stacnn.utils.errors import StacnnError, check_choice

STANDARD_MATRIX = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")


@dataclass(frozen=True)
class Codebook:
    """For each stimulus code, the indices of the symbols for which that stimulus is a target.

    Parameters
    ----------
    symbols : tuple of str
        What can be selected: letters, or words such as "yes".
    members : mapping of int to tuple of int
        For each stimulus code, indices into `symbols`.
    places : tuple of (int, int), optional
        The row and column of each symbol on the screen. A flash draws some response from a user
        who attends to a symbol near it.
    """

    symbols: tuple[str, ...]
    members: Mapping[int, tuple[int, ...]]
    places: tuple[tuple[int, int], ...] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.places is not None and np.shape(self.places) != (len(self.symbols), 2):
            raise StacnnError(f"places needs a row and a column for {len(self.symbols)} symbols.")

    @classmethod
    def from_layout(cls, rows: Sequence[Sequence[str]], order: str) -> "Codebook":
        """Number the stimuli of a grid from 1.

        Parameters
        ----------
        rows : sequence of sequence of str
            The symbols, row by row, as in ``["ABC", "DEF"]``.
        order : {"rows_first", "columns_first", "single"}
            Whether rows or columns get the first codes, or each symbol flashes alone.
        """
        check_choice("data.code_order", order, ("rows_first", "columns_first", "single"))
        symbols = tuple(str(symbol) for row in rows for symbol in row)
        places = places_of(rows)
        if order == "single":
            return cls(symbols, {index + 1: (index,) for index in range(len(symbols))}, places)
        if len({len(row) for row in rows}) != 1:
            lengths = [len(row) for row in rows]
            raise StacnnError(f"The rows of data.layout must be equally long; got {lengths}.")
        grid = np.arange(len(symbols)).reshape(len(rows), -1)
        lines = [*grid, *grid.T] if order == "rows_first" else [*grid.T, *grid]
        members = {code: tuple(line.tolist()) for code, line in enumerate(lines, 1)}
        return cls(symbols, members, places)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Codebook":
        members = {int(code): tuple(lit) for code, lit in stored["members"].items()}
        places = stored["places"]
        return cls(tuple(stored["symbols"]), members, places and tuple(map(tuple, places)))

    def to_dict(self) -> dict[str, Any]:
        members = {int(code): [int(i) for i in lit] for code, lit in self.members.items()}
        places = self.places and [[int(row), int(column)] for row, column in self.places]
        return {"symbols": [str(one) for one in self.symbols], "members": members, "places": places}

    def check_codes(self, codes: Iterable[int]) -> None:
        """Refuse codes that this codebook lacks."""
        if unknown := sorted(set(codes) - set(self.members)):
            raise StacnnError(
                f"Stimulus codes {unknown} are not among the paradigm's {sorted(self.members)}. "
                "Describe the speller with data.layout or data.codes."
            )

    def matrix(self, codes: Iterable[int]) -> np.ndarray:
        """Return booleans (stimuli, symbols): is this stimulus a target for that symbol?"""
        codes = [int(code) for code in codes]
        self.check_codes(codes)
        lit = np.zeros((len(codes), len(self.symbols)), dtype=bool)
        for row, code in enumerate(codes):
            lit[row, list(self.members[code])] = True
        return lit

    def attended(self, codes: Iterable[int], labels: np.ndarray) -> int | None:
        """Return the one symbol whose code equals a selection's labels, if there is one."""
        agrees = (self.matrix(codes) == np.asarray(labels)[:, None]).all(axis=0)
        return int(agrees.argmax()) if agrees.sum() == 1 else None


def places_of(rows: Sequence[Sequence[str]]) -> tuple[tuple[int, int], ...]:
    """Return the row and column of each symbol of a layout, row by row."""
    return tuple((row, column) for row, line in enumerate(rows) for column in range(len(line)))


def as_text(symbols: Sequence[str], candidates: Iterable[str] = ()) -> str:
    """Join letters without spaces, and words or numbers with them.

    Digits are numbers if one of the `candidates` that they were chosen from has several.
    """
    has_numbers = any(len(one) > 1 and one.isdigit() for one in candidates)
    return (" " if has_numbers or any(len(one) > 1 for one in symbols) else "").join(symbols)

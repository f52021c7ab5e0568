"""The paradigms as the page shows them: symbols, stimuli, timing and what to calibrate with."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil, sqrt
from typing import Any

import numpy as np
import pandas as pd

from stacnn.live.speller.text import COMMANDS, PAUSE
from stacnn.paradigms import covert, n2pc, spellers, two_stage
from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import balanced, oddball
from stacnn.spelling.text import completion_slots, is_backspace, is_slot, is_space
from stacnn.utils.errors import StacnnError, check_choice

CUE, FEEDBACK, SWITCH = 2.0, 1.0, 1.0  # seconds before a selection, after it, and between stages
LAYOUTS = {
    "full": "ABCDEFGH/IJKLMNOP/QRSTUVWX/YZ_.,?!'/01234567/89-<" + "".join(COMMANDS),
    "classic": "ABCDEF/GHIJKL/MNOPQR/STUVWX/YZ1234/5678_<",
}
_SYMBOL = re.compile(rf"{'|'.join(COMMANDS)}|.", re.DOTALL)
_LONGEST_TEXT = 1000
_WAKING_KEYS = (3, 8)  # the fewest and the most
_WAKING_SOA = 0.3  # seconds at least, so that a quiet page is calm

Draw = Callable[[np.random.Generator, int], dict[str, Any]]


@dataclass(frozen=True)
class QuietDisplay:
    """What stays on the screen while the user rests: a few keys that flash one at a time.

    Attending to the key `wake` ends the rest. The others flash just as brightly, so that what
    light alone evokes speaks for none of them.
    """

    wake: str
    keys: list[str]
    codes: list[int]


@dataclass(frozen=True)
class Design:
    """One paradigm on the screen.

    Attributes
    ----------
    name, title, instruction : str
    codebook : Codebook
    draw : callable
        From a generator and a number of repetitions to the columns of one selection's stimuli.
    duration : float
        Seconds for which a stimulus is on.
    calibration : str
        The text to copy, with `repetitions` of each stimulus.
    most_repetitions : int
        After so many, free spelling takes the most probable symbol.
    group_size : int
        Of the groups that a first stage chooses among; 0 for a single stage.
    asks : bool
        Whether each selection answers a question, and so waits for a key.
    """

    name: str
    title: str
    instruction: str
    codebook: Codebook
    draw: Draw
    duration: float
    calibration: str
    repetitions: int
    most_repetitions: int
    group_size: int = 0
    asks: bool = False

    @property
    def words(self) -> bool:
        """Whether symbols are longer than a character, and so stand apart in a text."""
        keys = (self.space, self.backspace, *self.commands, *self.slots)
        return any(len(symbol) > 1 and symbol not in keys for symbol in self.codebook.symbols)

    @property
    def any_order(self) -> bool:
        """Whether the stimuli may come in any order, and so can be chosen by the evidence."""
        return self.name in _ODDBALLS

    @property
    def needs_calibration(self) -> bool:
        """Whether unlabelled selections cannot teach it: with two stages, or with two answers."""
        return bool(self.group_size) or self.asks

    @property
    def commands(self) -> list[str]:
        return [symbol for symbol in self.codebook.symbols if symbol in COMMANDS]

    @property
    def slots(self) -> list[str]:
        """The symbols that stand for word completions."""
        return list(filter(is_slot, self.codebook.symbols))

    @property
    def space(self) -> str | None:
        return next(filter(is_space, self.codebook.symbols), None)

    @property
    def backspace(self) -> str | None:
        return next(filter(is_backspace, self.codebook.symbols), None)

    @property
    def groups(self) -> list[tuple[str, ...]]:
        symbols, size = self.codebook.symbols, self.group_size
        return [symbols[at : at + size] for at in range(0, len(symbols), size)] if size else []

    def group_of(self, symbol: str) -> int:
        return self.codebook.symbols.index(symbol) // self.group_size

    @cached_property
    def quiet_display(self) -> QuietDisplay:
        """Pick stimuli that share no symbol, and of each the symbol most like the waking key."""
        book = self.codebook
        plain = [symbol for symbol in book.symbols if not is_slot(symbol)]
        wake = book.symbols.index(PAUSE if PAUSE in plain else plain[-1])
        lit = book.matrix(book.members)
        distances = (lit != lit[:, [wake]]).sum(axis=0)
        first = min(
            book.members, key=lambda code: (wake not in book.members[code], len(book.members[code]))
        )
        codes, covered = [first], set(book.members[first])
        for code, members in book.members.items():
            is_free = covered.isdisjoint(members) and len(codes) < _WAKING_KEYS[1]
            if is_free and not all(is_slot(book.symbols[index]) for index in members):
                codes.append(code)
                covered.update(members)
        if len(codes) < _WAKING_KEYS[0]:
            return QuietDisplay(book.symbols[wake], plain, list(book.members))
        keys = [min(book.members[code], key=lambda index: distances[index]) for code in codes]
        return QuietDisplay(book.symbols[wake], [book.symbols[index] for index in keys], codes)

    def quiet_stimuli(self, rng: np.random.Generator, repetitions: int) -> pd.DataFrame:
        """Return the stimuli of one selection on the quiet display."""
        *_, usual = self.stages(rng, 2)
        soa = max(float(usual["onset"].diff().min()), _WAKING_SOA)
        drawn = oddball(self.quiet_display.codes, repetitions, soa, rng)
        return pd.DataFrame({**drawn, "stage": usual["stage"].iloc[0]})

    def stages(self, rng: np.random.Generator, repetitions: int) -> Iterator[pd.DataFrame]:
        """Yield the stimuli of one selection, stage by stage."""
        table = pd.DataFrame({"stage": 1, **self.draw(rng, repetitions)})
        return (stimuli for _, stimuli in table.groupby("stage"))

    def parse(self, text: str) -> list[str]:
        """Return the symbols of a text, in whichever case the paradigm has them."""
        symbols = self.codebook.symbols
        known = {symbol.casefold(): symbol for symbol in symbols} | {s: s for s in symbols}
        known[" "] = self.space or " "
        parts = re.findall(r"[^\s,]+", text) if self.words else _SYMBOL.findall(text.strip())
        found = [known.get(part, known.get(part.casefold(), part)) for part in parts]
        if strangers := sorted(set(found) - set(symbols)):
            raise StacnnError(
                f"This paradigm has no {', '.join(map(repr, strangers[:5]))}. "
                f"Its symbols are {' '.join(one for one in symbols if not is_slot(one))}"
            )
        if len(found) > _LONGEST_TEXT:
            raise StacnnError(f"The text has {len(found)} symbols; give at most {_LONGEST_TEXT}.")
        return found

    def describe(self) -> dict[str, Any]:
        """Return what the page needs to draw it."""
        short, long = (self.draw(np.random.default_rng(0), n)["onset"][-1] for n in (1, 21))
        shared = ("name", "title", "instruction", "calibration", "repetitions", "most_repetitions")
        return {
            **{key: getattr(self, key) for key in shared},
            **self.codebook.to_dict(),
            **{key: getattr(self, key) for key in ("words", "asks", "any_order", "slots")},
            "groups": self.groups or None,
            "columns": _columns(self.codebook),
            "repetition_seconds": float(long - short) / 20,
            "pause_seconds": CUE + FEEDBACK + (SWITCH if self.groups else 0),
        }


def _columns(book: Codebook) -> int:
    """Return the length of a grid's rows: the first row is a stimulus, if rows flash at all."""
    count = len(book.symbols)
    leading = [len(lit) for lit in book.members.values() if list(lit) == list(range(len(lit)))]
    fitting = [length for length in leading if 1 < length < count and count % length == 0]
    return max(fitting, default=ceil(sqrt(count)))


def _oddball(book: Codebook, soa: float) -> Draw:
    def draw(rng: np.random.Generator, repetitions: int) -> dict[str, Any]:
        return oddball(sorted(book.members), repetitions, soa, rng)

    return draw


def _yes_or_no(rng: np.random.Generator, repetitions: int) -> dict[str, Any]:
    return n2pc.stimuli(rng, repetitions, int(rng.integers(n2pc.N_DISPLAYS)))


def _matrix(book: Codebook | None = None, soa: float = spellers.MATRIX_SOA) -> Design:
    book = book or layout_codebook("matrix", "full")
    hint = "Look at your letter, and silently count how often it lights up."
    lit = 0.1 * min(soa / spellers.MATRIX_SOA, 1)
    return Design("matrix", "Matrix", hint, book, _oddball(book, soa), lit, "BRAIN WAVE", 10, 15)


def _rsvp(book: Codebook | None = None, soa: float = spellers.RSVP_SOA) -> Design:
    book = book or spellers.RSVP_CODEBOOK
    hint = "Look at the centre, and silently count how often your letter comes."
    return Design("rsvp", "RSVP", hint, book, _oddball(book, soa), soa, "BRAIN WAVE", 10, 10)


def _two_stage() -> Design:
    book, size = two_stage.codebook(), two_stage.GROUP_SIZE
    # A symbol of the group that no bar crosses is lit in the second stage alone.
    unlit = book.matrix(book.members).sum(axis=0) == 1
    still = "".join(np.array(book.symbols)[unlit])
    return Design(
        "two_stage",
        "Two-stage mVEP",
        "Look at the centre of your letter's group, and in the second stage at the letter. "
        f"No bar ever crosses {still}: that group is known by the lack of a response.",
        replace(book, symbols=(*book.symbols[:-1], "<")),
        two_stage.stimuli,
        duration=0.3,
        calibration="FIVE BIG WALTZ DUCKS 4567 JUMP 90",
        repetitions=8,
        most_repetitions=20,
        group_size=size,
    )


def _covert() -> Design:
    hint = "Keep your eyes on the cross, and attend to the flashes behind your object."
    once_each = "1 6 11 4 9 2 7 12 5 10 3 8"
    return Design(
        "covert", "12 objects", hint, covert.CODEBOOK, covert.stimuli, 0.1, once_each, 5, 10
    )


def _n2pc() -> Design:
    hint = "Keep your eyes on the centre. Attend to the green + for yes, or the red cross for no."
    answers = " ".join(["yes no no yes"] * 12)
    return Design(
        "n2pc", "Yes / no", hint, n2pc.CODEBOOK, _yes_or_no, 0.25, answers, 10, 20, asks=True
    )


_ODDBALLS = {"matrix": _matrix, "rsvp": _rsvp}
_FIXED = {"two_stage": _two_stage, "covert": _covert, "n2pc": _n2pc}
PARADIGMS = ("matrix", "two_stage", "rsvp", "covert", "n2pc")


def make_design(name: str, codebook: Codebook | None = None, soa: float | None = None) -> Design:
    """Return a paradigm, with its own symbols and pace unless others are given.

    Parameters
    ----------
    name : {"matrix", "two_stage", "rsvp", "covert", "n2pc"}
    codebook : Codebook, optional
        Any for "matrix"; for the others it must have the paradigm's codes.
    soa : float, optional
        Seconds between onsets, for "matrix" and "rsvp".
    """
    check_choice("--paradigm", name, PARADIGMS)
    if soa is not None and name not in _ODDBALLS:
        raise StacnnError(f"--soa is for matrix and rsvp; {name} keeps its paper's timing.")
    if codebook and not _can_show(name, codebook):
        raise StacnnError(
            f"The paradigm {name} cannot show these {len(codebook.symbols)} symbols with their "
            f"{len(codebook.members)} codes. Use --paradigm {paradigm_of(codebook)}."
        )
    if name in _ODDBALLS:
        make = partial(_ODDBALLS[name], codebook)
        design = make() if soa is None else make(soa)
    else:
        design = _FIXED[name]()
        design = replace(design, codebook=codebook or design.codebook)
    try:
        design.parse(design.calibration)
    except StacnnError:
        return replace(design, calibration=_some_of(design.codebook.symbols, design.words))
    return design


def layout_codebook(name: str, layout: str) -> Codebook:
    """Return the codes for one of `LAYOUTS`, or for symbols whose rows are parted by slashes."""
    if name not in _ODDBALLS:
        raise StacnnError(f"--layout is for matrix and rsvp; {name} has symbols of its own.")
    spelled = LAYOUTS.get(layout, layout).replace(" ", "_")
    rows = [_SYMBOL.findall(row) for row in spelled.split("/")]
    symbols = [symbol for row in rows for symbol in row]
    single = name == "rsvp" or len(rows) in (1, len(symbols))
    if len(set(symbols)) < max(len(symbols), 3) or not (single or len(set(map(len, rows))) == 1):
        raise StacnnError(
            "--layout needs three or more different characters, in equally long rows, as in "
            f"ABC/DEF, or one of {', '.join(LAYOUTS)}; got {layout!r}."
        )
    return Codebook.from_layout(rows, "single" if single else "rows_first")


def with_completions(name: str, book: Codebook) -> Codebook:
    """Return a matrix with one more column, whose symbols stand for word completions."""
    width = _columns(book)
    rows = [book.symbols[at : at + width] for at in range(0, len(book.symbols), width)]
    is_grid = name == "matrix" and len(book.members) == len(rows) + width
    if not is_grid or len(rows[-1]) != width:
        raise StacnnError("--completions needs a matrix whose rows and columns flash.")
    slots = completion_slots(len(rows))
    wider = [(*row, slot) for row, slot in zip(rows, slots, strict=True)]
    return book if any(map(is_slot, book.symbols)) else Codebook.from_layout(wider, "rows_first")


def _some_of(symbols: Sequence[str], words: bool) -> str:
    symbols = [symbol for symbol in symbols if not is_slot(symbol)]
    chosen = balanced(len(symbols), 10, np.random.default_rng(0))
    return (" " if words else "").join(symbols[index] for index in chosen)


def _can_show(name: str, book: Codebook) -> bool:
    if name in _FIXED:
        return dict(book.members) == dict(_FIXED[name]().codebook.members)
    return name == "matrix" or all(len(lit) == 1 for lit in book.members.values())


def paradigm_of(book: Codebook) -> str:
    """Name the paradigm that a decoder's symbols and codes come from; any fits the matrix."""
    if _can_show("two_stage", book):
        return "two_stage"
    own = {"covert": covert.CODEBOOK, "n2pc": n2pc.CODEBOOK, "rsvp": spellers.RSVP_CODEBOOK}
    return next(
        (name for name, known in own.items() if known.to_dict() == book.to_dict()), "matrix"
    )

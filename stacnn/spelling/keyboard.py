"""Between the symbols of a layout and the lower-case characters that language priors predict."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from stacnn.spelling.text import is_backspace, is_command, is_slot, is_space

MARKS = ".,?!"
WORD_ENDS = " " + MARKS

_UNIFORM_SHARE = 0.1  # keeps names, numbers and misspellings typeable
_BACKSPACE_SHARE = 0.05
_COMMAND_SHARE = 0.03
_SAME_CASE = 10.0  # the odds that a word goes on in the case of its last letter
# Letters that Unicode does not take apart into a plain letter and an accent, and the apostrophe.
_PLAIN = {
    "ø": "o",
    "ł": "l",
    "đ": "d",
    "ð": "d",
    "æ": "ae",
    "œ": "oe",
    "\u0131": "i",
    "\u2019": "'",
}


class Keyboard:
    """The symbols of a layout, seen as keys that type characters.

    Attributes
    ----------
    symbols : tuple of str
    keys : list of str
        The lower-case character that each symbol types; empty for any other key.
    alphabet : frozenset of str
        All those characters.
    slots : list of str
        The symbols that hold word completions.
    """

    def __init__(self, symbols: tuple[str, ...]) -> None:
        self.symbols = symbols
        self.keys = [_key(symbol) for symbol in symbols]
        self.alphabet = frozenset(self.keys) - {""}
        self.slots = [symbol for symbol in symbols if is_slot(symbol)]
        self._same_key = np.equal.outer(self.keys, self.keys)
        self._backspaces = np.array([is_backspace(symbol) for symbol in symbols])
        self._commands = np.array([is_command(symbol) for symbol in symbols])
        self._numeric = np.array([key.isdigit() or key == " " for key in self.keys])

    def symbols_of(self, text: str, upper: bool = True) -> tuple[str, ...]:
        """Return the symbols that type a text, in the given case where the layout has both."""
        pairs = zip(self.keys, self.symbols, strict=True)
        symbol_of = dict(sorted(pairs, key=lambda pair: pair[1].isupper() == upper))
        return tuple(symbol_of[character] for character in text if character in symbol_of)

    def prior(self, shares: Mapping[str, float], typed: Sequence[str]) -> np.ndarray:
        """Turn the shares of characters and of filled slots into probabilities (symbols,)."""
        likely = np.array([shares.get(key, 0.0) for key in self.keys]) * self._case(typed)
        usable = np.ones(len(likely), dtype=bool)
        for slot in self.slots:
            index = self.symbols.index(slot)
            likely[index], usable[index] = shares.get(slot, 0.0), slot in shares
        likely = _normalised(likely if likely.any() else usable)
        if typed and _key(typed[-1]).isdigit():  # word lists hold few numbers
            likely = (_normalised(self._numeric) + likely) / 2
        prior = (1 - _UNIFORM_SHARE) * likely + _UNIFORM_SHARE * _normalised(usable)
        if self._commands.any():
            prior = (1 - _COMMAND_SHARE) * prior + _COMMAND_SHARE * _normalised(self._commands)
        if typed and self._backspaces.any():
            prior = (1 - _BACKSPACE_SHARE) * prior + _BACKSPACE_SHARE * _normalised(
                self._backspaces
            )
        return prior

    def _case(self, typed: Sequence[str]) -> np.ndarray:
        """Share a letter between its cases: evenly until a word's second letter shows which."""
        settled = len(typed) > 1 and typed[-1].isalpha() and typed[-2].isalpha()
        same = [settled and symbol.isupper() == typed[-1].isupper() for symbol in self.symbols]
        weights = np.where(same, _SAME_CASE, 1.0)
        return weights / (self._same_key @ weights)


class Predictor(Protocol):
    """Predicts how a text goes on. Texts and predictions are in a keyboard's characters."""

    def following(self, text: str, keyboard: Keyboard) -> Mapping[str, float]:
        """Return the probability of each character to come next."""

    def endings(self, text: str, keyboard: Keyboard) -> Mapping[str, float]:
        """Return the likeliest rests of the present word, each with its probability."""


@lru_cache(maxsize=8)
def keyboard_of(symbols: tuple[str, ...]) -> Keyboard:
    return Keyboard(symbols)


def text_of(typed: Sequence[str]) -> str:
    """Return the characters that symbols have typed. Any other key parts words, as a space does."""
    return "".join(_key(symbol) or " " for symbol in typed)


def present_word(text: str) -> str:
    """Return what a text holds after its last space or punctuation mark."""
    return text[max(map(text.rfind, WORD_ENDS)) + 1 :]


def respell(texts: Sequence[str], alphabet: frozenset[str]) -> list[str]:
    """Write texts in lower case as an alphabet would, with spaces for its missing punctuation."""
    joined = "\n".join(text.replace("\n", " ") for text in texts)
    joined = unicodedata.normalize("NFC", joined).lower()
    table = {ord(one): _spelled(one, alphabet) for one in set(joined) - {"\n"}}
    return re.sub(" +", " ", joined.translate(table)).split("\n")


@lru_cache(maxsize=1024)
def _key(symbol: str) -> str:
    if is_space(symbol):
        return " "
    plain = unicodedata.normalize("NFC", symbol).replace("İ", "i").lower()
    return plain if len(plain) == 1 and (plain.isalnum() or plain in MARKS + "'") else ""


def _spelled(character: str, alphabet: frozenset[str]) -> str:
    """Keep an accent or an apostrophe only where the alphabet has it."""
    if character in alphabet:
        return character
    parts = unicodedata.normalize("NFKD", _PLAIN.get(character, character).casefold())
    kept = "".join(part for part in parts if not unicodedata.combining(part))
    if kept == "'":
        return kept if kept in alphabet else ""
    return kept if kept.isalnum() or not kept else " "


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))

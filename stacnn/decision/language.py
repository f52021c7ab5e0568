"""The prior probability of the next symbol, given the text so far."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from stacnn.common.errors import StacnnError, import_extra
from stacnn.decision.text import is_backspace, is_space

# From the symbols typed so far and the layout's symbols to a weight for each of the latter.
Prior = Callable[[tuple[str, ...], tuple[str, ...]], Any]

_UNIFORM_SHARE = 0.1  # keeps names, numbers and misspellings typeable
_BACKSPACE_SHARE = 0.05
_FLATTENING = 0.7  # of word frequencies: people who type slowly leave out the commonest words
_WORDS = 100_000
_LONGEST_CONTEXT = 12
_LEAST_COVERAGE = 0.05  # of a language's letters, by the layout
# Letters that Unicode does not take apart into a plain letter and an accent.
_PLAIN = {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "æ": "ae", "œ": "oe", "\u0131": "i"}


class LanguagePrior:
    """A character model of a language, mapped to the symbols of any layout.

    Contexts of every length are interpolated as by Witten and Bell (1991), so a name or a
    mistyped word falls back on its last few letters.

    Parameters
    ----------
    language : str or path
        A language code of wordfreq, such as "es", or a UTF-8 text file.
    """

    def __init__(self, language: str | PathLike) -> None:
        self.name = str(language)
        path = Path(language).expanduser()
        self._is_running_text = path.is_file()
        if self._is_running_text:
            self._pieces, self._weights = [_read_text(path)], np.ones(1)
        else:
            self._pieces, self._weights = _word_list(self.name)
        self._following = lru_cache(maxsize=4096)(self._count_following)
        self._corpora: dict[frozenset[str], tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, typed: Sequence[str], symbols: Sequence[str]) -> np.ndarray:
        """Return the probability (symbols,) of each symbol to come after those `typed`."""
        keys = [_key(symbol) for symbol in symbols]
        alphabet = frozenset(key for key in keys if key.isalpha())
        context = " " + "".join(_key(symbol) or " " for symbol in typed)
        if not self._is_running_text:
            context = context[context.rindex(" ") :]
        following = dict(self._following(context[-_LONGEST_CONTEXT:], alphabet))
        if " " not in keys:  # words run on, so the end of one is the start of another
            ends = following.get(" ", 0.0)
            for key, share in self._following(" ", alphabet).items():
                following[key] = following.get(key, 0.0) + ends * share
        likely = np.array([following.get(key, 0.0) for key in keys]) * _case(typed, symbols, keys)
        likely = _normalised(likely)
        digits = np.array([key.isdigit() for key in keys])
        if context[-1].isdigit():  # word lists hold few numbers
            likely = (_normalised(digits | (np.array(keys) == " ")) + likely) / 2
        prior = (1 - _UNIFORM_SHARE) * likely + _UNIFORM_SHARE / len(symbols)
        backspaces = np.array([is_backspace(symbol) for symbol in symbols])
        if typed and backspaces.any():
            prior = (1 - _BACKSPACE_SHARE) * prior + _BACKSPACE_SHARE * _normalised(backspaces)
        return prior

    def _count_following(self, context: str, alphabet: frozenset[str]) -> dict[str, float]:
        characters, weights = self._corpus(alphabet)
        places = np.arange(_LONGEST_CONTEXT, len(characters))
        shares = np.bincount(characters, weights) / weights.sum()
        for length, character in enumerate(reversed(context), 1):
            places = places[characters[places - length] == ord(character)]
            if not len(places):
                break
            found = np.bincount(characters[places], weights[places], len(shares))
            trust = len(places) / (len(places) + np.count_nonzero(found))
            shares = trust * found / found.sum() + (1 - trust) * shares
        return {chr(point): float(shares[point]) for point in np.flatnonzero(shares)}

    def _corpus(self, alphabet: frozenset[str]) -> tuple[np.ndarray, np.ndarray]:
        """Return the code points of all the text as the layout spells it, and their weights."""
        if alphabet not in self._corpora:
            joined = unicodedata.normalize("NFC", "\n".join(self._pieces)).lower()
            table = {ord(one): _spelled(one, alphabet) for one in set(joined) - {"\n"}}
            pieces = re.sub(" +", " ", joined.translate(table)).split("\n")
            text = " " * _LONGEST_CONTEXT + " ".join(pieces) + " "
            characters = np.frombuffer(text.encode("utf-32-le"), dtype=np.uint32).astype(int)
            weights = np.repeat(self._weights, [len(piece) + 1 for piece in pieces])
            weights = np.r_[np.zeros(_LONGEST_CONTEXT), weights]
            covered = weights[np.isin(characters, [ord(letter) for letter in alphabet])].sum()
            if covered < _LEAST_COVERAGE * weights.sum():
                raise StacnnError(
                    f"The speller's symbols hold next to none of the letters of {self.name}. "
                    "Choose another decision.language, or leave it out."
                )
            self._corpora[alphabet] = characters, weights
        return self._corpora[alphabet]


def as_prior(language: str | PathLike | Prior | None) -> Prior | None:
    if language is None or callable(language):
        return language
    if not isinstance(language, (str, PathLike)):
        # YAML reads the code of Norwegian, no, as false.
        raise StacnnError(
            f"decision.language must be a language code, such as es or nb, or a text file; got "
            f"{language!r}."
        )
    return LanguagePrior(language)


def next_symbol(prior: Prior, typed: tuple[str, ...], symbols: tuple[str, ...]) -> np.ndarray:
    """Ask any prior, and return checked probabilities (symbols,)."""
    answer = prior(typed, symbols)
    if isinstance(answer, Mapping):
        answer = [answer.get(symbol, 0.0) for symbol in symbols]
    weights = np.asarray(answer, dtype=float)
    if weights.shape != (len(symbols),) or not 0 < weights.sum() < np.inf or weights.min() < 0:
        raise StacnnError(
            f"A language prior must return a weight of 0 or more for each of the {len(symbols)} "
            f"symbols, not all 0; got {answer!r}."
        )
    return weights / weights.sum()


def _key(symbol: str) -> str:
    """Return the character of the corpus that a symbol types; nothing for other keys."""
    if is_space(symbol):
        return " "
    plain = unicodedata.normalize("NFC", symbol).replace("İ", "i").lower()
    return plain if len(plain) == 1 and plain.isalnum() else ""


def _spelled(character: str, alphabet: frozenset[str]) -> str:
    """Keep an accent only where the layout has that letter; punctuation parts words."""
    if character in alphabet:
        return character
    parts = unicodedata.normalize("NFKD", _PLAIN.get(character, character).casefold())
    kept = "".join(part for part in parts if not unicodedata.combining(part))
    return kept if kept.isalnum() or not kept else "" if kept in "'\u2019" else " "


def _case(typed: Sequence[str], symbols: Sequence[str], keys: list[str]) -> np.ndarray:
    """Share a letter between its cases: evenly until the second letter of a word shows which."""
    settled = len(typed) > 1 and typed[-1].isalpha() and typed[-2].isalpha()
    same = np.array([settled and one.isupper() == typed[-1].isupper() for one in symbols])
    weights = np.where(same, 1 / _UNIFORM_SHARE, 1.0)
    return weights / np.array([weights[np.array(keys) == key].sum() for key in keys])


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum() if weights.any() else np.full(len(weights), 1 / len(weights))


def _read_text(path: Path) -> str:
    try:
        text = " ".join(path.read_text(encoding="utf-8-sig").split())
    except UnicodeDecodeError:
        raise StacnnError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    if not any(character.isalpha() for character in text):
        raise StacnnError(f"{path} holds no words. Give decision.language some ordinary text.")
    return text


@lru_cache(maxsize=2)
def _word_list(language: str) -> tuple[list[str], np.ndarray]:
    if not re.fullmatch(r"[a-zA-Z]{2,3}([-_][a-zA-Z0-9]+)*", language):
        raise StacnnError(
            f"decision.language={language} is neither a file nor a language code, such as es."
        )
    wordfreq = import_extra("wordfreq", "language", f"decision.language={language}")
    code, known = re.split("[-_]", language.lower())[0], sorted(wordfreq.available_languages())
    if code not in known:
        raise StacnnError(
            f"decision.language={language} is neither a file nor one of the languages "
            f"{', '.join(known)}. For another language, give a text file."
        )
    # wordfreq writes every digit of a longer number as 0.
    words = (pair for pair in wordfreq.get_frequency_dict(code).items() if "00" not in pair[0])
    spellings, frequencies = zip(*islice(words, _WORDS), strict=True)
    return list(spellings), np.array(frequencies) ** _FLATTENING

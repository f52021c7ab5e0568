"""Predicts the next character by counting, in a word list or in running text."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from os import PathLike

import numpy as np

from stacnn.spelling.completions import search_endings
from stacnn.spelling.keyboard import MARKS, Keyboard, present_word, respell
from stacnn.utils.errors import StacnnError, import_extra
from stacnn.utils.files import user_path

_FLATTENING = 0.7  # of word frequencies: people who type slowly leave out the commonest words
_WORDS = 100_000
_LONGEST_CONTEXT = 12
_LEAST_COVERAGE = 0.05  # of a language's letters, by the layout
_MARK_SHARE = 0.15  # of the ends of words, on a layout with punctuation
_SPACE_AFTER_MARK = 0.8


class NGrams:
    """A character model that interpolates contexts of every length (Witten and Bell 1991).

    A name or a mistyped word therefore falls back on its last few letters.

    Parameters
    ----------
    name : str
        What messages call it.
    texts : sequence of str
        Running text, or the words of a list.
    weights : ndarray, shape (texts,), optional
        How often each word of a list occurs. Without weights, contexts reach across words.
    """

    def __init__(self, name: str, texts: Sequence[str], weights: np.ndarray | None = None) -> None:
        self.name, self._is_running_text = name, weights is None
        self._texts = [" ".join(texts)] if weights is None else texts
        self._weights = np.ones(1) if weights is None else weights
        self._counts: dict[frozenset[str], _Counts] = {}

    @classmethod
    def of_language(cls, language: str | PathLike) -> "NGrams":
        """Count in a UTF-8 text file, or in wordfreq's list for a language code."""
        if not user_path(language).is_file():
            return cls(str(language), *_word_list(str(language)))
        text = read_text(language)
        if not any(character.isalpha() for character in text):
            raise StacnnError(
                f"{language} holds no words. Give decision.language some ordinary text."
            )
        return cls(str(language), [text])

    def following(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        """Return the probability of each character to come next."""
        counts = self._counts_for(keyboard.alphabet)
        context = re.sub(f"[ {MARKS}]+", " ", " " + text[-2 * _LONGEST_CONTEXT :])
        if not self._is_running_text:
            context = context[context.rindex(" ") :]
        shares = counts.following(context[-_LONGEST_CONTEXT:])
        if " " not in keyboard.alphabet:  # words run on, so the end of one is the start of another
            shares = shares + shares[counts.space] * counts.following(" ")
        following = dict(zip(counts.characters, shares.tolist(), strict=False))
        if text.endswith(tuple(MARKS)):
            rest = 1 - _SPACE_AFTER_MARK
            return {key: rest * share for key, share in following.items()} | {" ": 1 - rest}
        if marks := sorted(keyboard.alphabet.intersection(MARKS)):
            following |= dict.fromkeys(marks, _MARK_SHARE * following[" "] / len(marks))
            following[" "] *= 1 - _MARK_SHARE
        return following

    def endings(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        """Return the likeliest rests of the present word that make it a known word."""
        counts, begun = self._counts_for(keyboard.alphabet), present_word(text)
        endings = search_endings(lambda longer: self.following(longer, keyboard), text)
        return {rest: share for rest, share in endings.items() if counts.has_word(begun + rest)}

    def covers(self, keyboard: Keyboard) -> bool:
        """Tell whether a fair share of the text is in the keyboard's letters."""
        counts = self._counts_for(keyboard.alphabet)
        letters = [index for index, one in enumerate(counts.characters) if one.isalpha()]
        return bool(counts.following("")[letters].sum() >= _LEAST_COVERAGE)

    def _counts_for(self, alphabet: frozenset[str]) -> "_Counts":
        if alphabet not in self._counts:
            self._counts[alphabet] = _Counts(self._texts, self._weights, alphabet - set(MARKS))
        return self._counts[alphabet]


class _Counts:
    """What follows each context, in texts as one alphabet spells them."""

    def __init__(self, texts: Sequence[str], weights: np.ndarray, alphabet: frozenset[str]) -> None:
        pieces = respell(texts, alphabet)
        text = " " + " ".join(pieces) + " "
        self._points = np.frombuffer(text.encode("utf-32-le"), dtype=np.uint32)
        self._weights = np.r_[0, np.repeat(weights, [len(piece) + 1 for piece in pieces])]
        self.characters = sorted(alphabet | {" "})
        self.space = self.characters.index(" ")
        # The last index stands for all characters that the alphabet lacks.
        points = [ord(character) for character in self.characters]
        index = np.full(max(self._points.max(), *points) + 1, len(points), dtype=np.int16)
        index[points] = np.arange(len(points))
        self._indices = index[self._points]
        self.following = lru_cache(maxsize=16384)(self._count_following)
        self._places = lru_cache(maxsize=4096)(self._find_places)

    def has_word(self, word: str) -> bool:
        return bool((self._points[self._places(" " + word)] == ord(" ")).any())

    def _count_following(self, context: str) -> np.ndarray:
        places = self._places(context)
        if not len(places):
            return self.following(context[1:])
        found = np.bincount(self._indices[places], self._weights[places], len(self.characters) + 1)
        if not context:
            return found / found.sum()
        trust = len(places) / (len(places) + np.count_nonzero(found))
        return trust * found / found.sum() + (1 - trust) * self.following(context[1:])

    def _find_places(self, context: str) -> np.ndarray:
        """Return the positions in the text that come right after a context."""
        if not context:
            return np.arange(len(self._points))
        before = self._places(context[:-1])
        places = before[self._points[before] == ord(context[-1])] + 1
        return places[places < len(self._points)]


def read_text(path: str | PathLike) -> str:
    """Read a UTF-8 text file of the user's."""
    try:
        return user_path(path).read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise StacnnError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise StacnnError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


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

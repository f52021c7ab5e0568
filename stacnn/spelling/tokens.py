"""Turns a causal language model's tokens into probabilities of characters and of words.

A half-typed word cannot simply be tokenised: after " wat" the model would never say "er", since it
writes " water" as one token. So the model gets the finished words only, and the probability of the
present word is summed over the sequences of tokens that spell it, in any case.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from stacnn.spelling.completions import LEAST_PROBABILITY
from stacnn.spelling.keyboard import WORD_ENDS, Keyboard, present_word, respell

_CONTEXT = 600  # characters of the text that the model sees, at most
_LONGEST_TOKEN = 32  # characters
_MOST_TOKENS = 8  # in the typed part of a word
_RUN_ON = 16  # characters that count as one word, at most, where the layout has no space
_SPELLINGS = 4  # of the typed part, that are followed up at a time
_NEGLIGIBLE = 0.2  # a spelling's probability, as a share of what the others have given
_ENDING_TOKENS = 2  # in the rest of a word
_CANDIDATES = 8  # for the rest of a word, that are followed up at a time

Tokens = tuple[int, ...]


class TokenModel(Hashable, Protocol):
    """A causal language model.

    Attributes
    ----------
    name : str
    vocabulary : sequence of str
        The text that each token adds, with its leading space; empty if it adds none.
    """

    name: str
    vocabulary: Sequence[str]

    def next_tokens(self, context: str, continuations: Sequence[Tokens]) -> np.ndarray:
        """Return probabilities (continuations, vocabulary) after a text and some more tokens."""


@dataclass(frozen=True)
class _Path:
    """Some tokens after the context."""

    tokens: Tokens
    probability: float
    text: str  # what is left to spell of the typed text; for an ending, what they add to it
    after_space: bool = False  # so that a token's own leading space adds nothing

    @property
    def rests(self) -> list[str]:
        """What the next token may begin with."""
        return [self.text, " " + self.text] if self.after_space else [self.text]


class TokenPredictor:
    """Predicts characters and the ends of words with a `TokenModel`.

    Parameters
    ----------
    model : TokenModel
    earlier_texts : sequence of str
        The model reads the last of them before the present text, each on a line.
    """

    def __init__(self, model: TokenModel, earlier_texts: Sequence[str] = ()) -> None:
        self._model = model
        lines = [" ".join(line.split()) for text in earlier_texts for line in text.splitlines()]
        # A speller's capitals say nothing, and a model predicts such text badly.
        lines = [_usual_case(line.lower()) if line.isupper() else line for line in lines]
        # Quotation marks tell a model of any language that a person is speaking.
        self._preface = "".join(f'"{line}"\n' for line in lines if line)[-_CONTEXT:] + '"'
        self._answers: Callable[[str], dict[Tokens, np.ndarray]]
        self._answers = lru_cache(maxsize=4)(lambda context: {})
        self._following = lru_cache(maxsize=16384)(self._sum_characters)
        self._endings = lru_cache(maxsize=16384)(self._sum_endings)

    def following(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        """Return the probability of each character to come next; none for a hopeless word."""
        return self._following(text, keyboard.alphabet)

    def endings(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        """Return the likeliest rests of the present word, each with its probability."""
        return self._endings(text, keyboard.alphabet)

    def covers(self, keyboard: Keyboard) -> bool:
        """Tell whether the model has tokens for most of the keyboard's letters."""
        vocabulary = _vocabulary(self._model, keyboard.alphabet)
        known = [len(vocabulary.starting(one)) > 0 for one in keyboard.alphabet if one.isalpha()]
        return 2 * sum(known) > len(known)

    def _sum_characters(self, text: str, alphabet: frozenset[str]) -> dict[str, float]:
        vocabulary = _vocabulary(self._model, alphabet)
        found = self._spell(text, vocabulary)[1]
        shares = zip(vocabulary.characters, (found / (found.sum() or 1)).tolist(), strict=True)
        return {character: share for character, share in shares if share}

    def _sum_endings(self, text: str, alphabet: frozenset[str]) -> dict[str, float]:
        vocabulary = _vocabulary(self._model, alphabet)
        context = self._start(text, vocabulary)[0]
        spellings, found = self._spell(text, vocabulary)
        total = found.sum()
        endings: dict[str, float] = defaultdict(float)
        paths = [
            longer
            for path, answer in zip(spellings, self._ask(context, spellings), strict=True)
            for rest in path.rests
            for longer in vocabulary.lengthen(
                _Path(path.tokens, path.probability, ""), rest, answer
            )
        ]
        for _ in range(_ENDING_TOKENS):
            best, paths = _likeliest(paths, _CANDIDATES, LEAST_PROBABILITY * total), []
            for path, answer in zip(best, self._ask(context, best), strict=True):
                endings[path.text] += path.probability / total * answer[vocabulary.word_ends].sum()
                paths += vocabulary.lengthen(path, "", answer)
        return {ending: float(probability) for ending, probability in endings.items()}

    def _spell(self, text: str, vocabulary: "_Vocabulary") -> tuple[list[_Path], np.ndarray]:
        """Search the ways to spell the present word.

        Returns the paths that were tried, and the joint probability (characters,) of the typed
        part and each next character.
        """
        context, first = self._start(text, vocabulary)
        found, paths = np.zeros(len(vocabulary.characters)), [first]
        tried: list[_Path] = []
        for _ in range(_MOST_TOKENS):
            best, paths = _likeliest(paths, _SPELLINGS, _NEGLIGIBLE * found.sum()), []
            for path, answer in zip(best, self._ask(context, best), strict=True):
                found += path.probability * vocabulary.next_characters(path, answer)
                paths += vocabulary.spell_on(path, answer)
            tried += best
        return tried, found

    def _start(self, text: str, vocabulary: "_Vocabulary") -> tuple[str, _Path]:
        """Return the finished words as the model reads them, and what is left to spell."""
        text = re.sub(" +", " ", text).lstrip()
        finished = text.removesuffix(present_word(text)).rstrip()
        context = _end_of(self._preface + _usual_case(finished), _CONTEXT)
        rest = text[len(finished) :]
        if " " not in vocabulary.characters:
            return context, _Path((), 1.0, _end_of(rest.lstrip(), _RUN_ON))
        return context, _Path((), 1.0, rest, after_space=not finished)

    def _ask(self, context: str, paths: list[_Path]) -> list[np.ndarray]:
        """Return the next token's probabilities after each path, asking only for new ones."""
        known = self._answers(context)
        if new := [path.tokens for path in paths if path.tokens not in known]:
            known.update(zip(new, self._model.next_tokens(context, new), strict=True))
        return [known[path.tokens] for path in paths]


class _Vocabulary:
    """A model's tokens as one alphabet spells them. An `answer` is a probability for each token."""

    def __init__(self, tokens: Sequence[str], alphabet: frozenset[str]) -> None:
        self.characters = sorted(alphabet)
        space = " " if " " in alphabet else ""  # without one, words run on
        texts = respell(tokens, alphabet)
        self._texts = [text.replace(" ", space)[:_LONGEST_TOKEN] for text in texts]
        self._order = np.array(sorted(range(len(tokens)), key=self._texts.__getitem__))
        self._sorted = [self._texts[token] for token in self._order]
        # (tokens, positions): an index into `characters`, or one past them where there is none.
        points = np.array(self._texts, dtype=f"U{_LONGEST_TOKEN + 1}")[:, None].view(np.uint32)
        own = [ord(character) for character in self.characters]
        index = np.full(max(points.max(), *own) + 1, len(own), dtype=np.int16)
        index[own] = np.arange(len(own))
        self._indices = index[points]
        self.word_ends = np.concatenate([self.starting(end) for end in WORD_ENDS])
        letters = alphabet - set(WORD_ENDS)
        words = (text.removeprefix(" ") for text in self._texts)
        self._within_word = np.array([letters.issuperset(word) for word in words])

    def starting(self, text: str, *, exactly: bool = False) -> np.ndarray:
        """Return the tokens that begin with a text, or that are exactly that text."""
        beyond = text + ("\0" if exactly else "\U0010ffff")
        return self._order[bisect_left(self._sorted, text) : bisect_left(self._sorted, beyond)]

    def next_characters(self, path: _Path, answer: np.ndarray) -> np.ndarray:
        """Sum the tokens that spell what is left and more, by the character that follows."""
        sums = np.zeros(len(self.characters) + 1)
        for rest in path.rests:
            if len(tokens := self.starting(rest)):
                sums += np.bincount(self._indices[tokens, len(rest)], answer[tokens], len(sums))
        if path.after_space and not path.text:  # that space was counted with the letter after it
            sums[self.characters.index(" ")] = 0
        return sums[:-1]

    def spell_on(self, path: _Path, answer: np.ndarray) -> Iterator[_Path]:
        """Yield a path's likeliest continuations by a token that spells some of what is left."""
        for rest in path.rests:
            for length in range(1, min(len(rest), _LONGEST_TOKEN) + 1):
                tokens = self.starting(rest[:length], exactly=True)
                for token in _top(tokens, answer, _SPELLINGS):
                    probability = path.probability * float(answer[token])
                    after_space = rest[length - 1] == " "
                    yield _Path((*path.tokens, token), probability, rest[length:], after_space)

    def lengthen(self, path: _Path, rest: str, answer: np.ndarray) -> Iterator[_Path]:
        """Yield a path's likeliest continuations by a token that adds letters after `rest`."""
        if len(tokens := self.starting(rest)):
            after = self._indices[tokens, len(rest)]
            adds = (after < len(self.characters)) & (after != self.characters.index(" "))
            for token in _top(tokens[adds & self._within_word[tokens]], answer, _CANDIDATES):
                ending = path.text + self._texts[token][len(rest) :]
                yield _Path((*path.tokens, token), path.probability * float(answer[token]), ending)


@lru_cache(maxsize=4)
def _vocabulary(model: TokenModel, alphabet: frozenset[str]) -> _Vocabulary:
    return _Vocabulary(model.vocabulary, alphabet)


def _end_of(text: str, most: int) -> str:
    """Shorten a text in long steps, as the model can reuse its work while the start stays."""
    step = most // 2
    return text[max(len(text) // step - 1, 0) * step :]


def _top(tokens: np.ndarray, answer: np.ndarray, count: int) -> list[int]:
    if len(tokens) > count:
        tokens = tokens[np.argpartition(-answer[tokens], count)[:count]]
    return tokens.tolist()


def _likeliest(paths: list[_Path], count: int, least: float) -> list[_Path]:
    likely = [path for path in paths if path.probability > least]
    return sorted(likely, key=lambda path: -path.probability)[:count]


def _usual_case(text: str) -> str:
    """Capitalise the starts of sentences and the English "I"."""
    return re.sub(r"(^|[.?!] )\w|\bi\b", lambda match: match[0].upper(), text)

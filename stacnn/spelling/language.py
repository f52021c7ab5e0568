"""The prior probability of the next symbol, given the text so far."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np

from stacnn.spelling.completions import Completion, Offers, search_endings
from stacnn.spelling.keyboard import Keyboard, Predictor, keyboard_of, present_word, text_of
from stacnn.spelling.ngrams import NGrams
from stacnn.spelling.tokens import TokenModel, TokenPredictor
from stacnn.utils.errors import StacnnError

# From the symbols typed so far and the layout's symbols to a weight for each of the latter.
Prior = Callable[[tuple[str, ...], tuple[str, ...]], Any]

# Weights at the start of a word. Within it they follow how well each has predicted its letters.
_MODEL_WEIGHT, _LANGUAGE_WEIGHT = 0.8, 0.2
_EARLIER_TEXTS_SHARE = 0.2
_JUDGED_LETTERS = 8
_LEAST_LIKELIHOOD = 1e-3  # of a letter, so that one surprise silences no predictor


@dataclass(frozen=True)
class Forecast:
    """What the language says of the next selection.

    Attributes
    ----------
    probabilities : ndarray, shape (symbols,)
    completions : dict of str to Completion
        The word in each slot that holds one.
    late : bool
        The language model had not answered, and has no part in this forecast.
    """

    probabilities: np.ndarray
    completions: dict[str, Completion] = field(default_factory=dict)
    late: bool = False


@dataclass(frozen=True)
class _Prediction:
    """What one predictor says of a text."""

    likelihood: float  # that it gave to the letters of the present word
    following: Mapping[str, float]
    endings: Mapping[str, float]


class LanguagePrior:
    """Mixes a language, a language model and the user's earlier texts, for any layout.

    Parameters
    ----------
    language : str, path or callable, optional
        A language code of wordfreq, such as "es", a UTF-8 text file, or a `Prior`.
    model : TokenModel, optional
        A causal language model.
    earlier_texts : sequence of str
        What the user has written before, the oldest first.
    background : bool
        Ask the model in a thread, and go without it where it has not answered yet.
    """

    def __init__(
        self,
        language: str | PathLike | Prior | None = None,
        model: TokenModel | None = None,
        earlier_texts: Sequence[str] = (),
        background: bool = False,
    ) -> None:
        if isinstance(earlier_texts, str) or not all(isinstance(t, str) for t in earlier_texts):
            raise StacnnError("earlier_texts must be a list of strings, each a text.")
        self._language = None if language is None else _predictor_of(language)
        self._model = TokenPredictor(model, earlier_texts) if model else None
        has_words = any(character.isalpha() for text in earlier_texts for character in text)
        self._texts = NGrams("earlier texts", earlier_texts) if has_words else None
        self._model_name = model.name if model else ""
        self.name = " + ".join(part.name for part in (self._language, model, self._texts) if part)
        self._thread = ThreadPoolExecutor(1, "language model") if background else None
        self._asked: tuple[tuple[str, Keyboard], Future[_Prediction]] | None = None
        self._checked: set[Keyboard] = set()
        self._predict = lru_cache(maxsize=4096)(_predict)
        self._offers = Offers()

    def __call__(self, typed: Sequence[str], symbols: Sequence[str]) -> np.ndarray:
        """Return the probability (symbols,) of each symbol to come after those `typed`."""
        return self.forecast(typed, symbols).probabilities

    def prepare(self, typed: Sequence[str], symbols: Sequence[str]) -> bool:
        """Start a model in the background on a text, and tell whether a forecast is in time."""
        if self._model is None or self._thread is None:
            return True
        question = text_of(typed), self._keyboard(symbols)
        if self._asked is None or self._asked[0] != question:
            if self._asked:
                self._asked[1].cancel()
            self._asked = question, self._thread.submit(self._predict, self._model, *question)
        return self._asked[1].done()

    def forecast(self, typed: Sequence[str], symbols: Sequence[str]) -> Forecast:
        """Return the probability of each symbol to come next, and the words for the slots."""
        text, keyboard = text_of(typed), self._keyboard(symbols)
        parts = []
        if self._language:
            parts.append((_LANGUAGE_WEIGHT, self._predict(self._language, text, keyboard)))
        if answer := self._ask_model(typed, keyboard):
            parts.append((_MODEL_WEIGHT, answer))
        if self._texts and self._texts.covers(keyboard):
            others = sum(weight for weight, _ in parts) or 1.0
            weight = others * _EARLIER_TEXTS_SHARE / (1 - _EARLIER_TEXTS_SHARE)
            parts.append((weight, self._predict(self._texts, text, keyboard)))
        shares, filled = self._offers.fill(text, *_mix(parts), keyboard.slots)
        completions = {slot: _completion(typed, rest, keyboard) for slot, rest in filled.items()}
        late = self._model is not None and answer is None
        return Forecast(keyboard.prior(shares, typed), completions, late)

    def _ask_model(self, typed: Sequence[str], keyboard: Keyboard) -> _Prediction | None:
        if self._model is None:
            return None
        if self._thread is None:
            return self._predict(self._model, text_of(typed), keyboard)
        if not self.prepare(typed, keyboard.symbols):
            return None
        assert self._asked is not None
        if error := self._asked[1].exception():  # the user must be able to go on typing
            warnings.warn(f"Typing without {self._model_name}, which failed: {error}", stacklevel=2)
            return None
        return self._asked[1].result()

    def _keyboard(self, symbols: Sequence[str]) -> Keyboard:
        """Return the symbols as a keyboard, and refuse one that the predictors cannot serve."""
        keyboard = keyboard_of(tuple(symbols))
        if keyboard in self._checked:
            return keyboard
        if isinstance(self._language, NGrams) and not self._language.covers(keyboard):
            raise StacnnError(
                f"The speller's symbols hold next to none of the letters of {self._language.name}. "
                "Choose another decision.language, or leave it out."
            )
        if keyboard.slots and " " not in keyboard.alphabet:
            raise StacnnError(
                "Word completions need to know where words end, and the speller has no space. "
                "Add the symbol _ to the layout, or leave them out."
            )
        if self._model and not self._model.covers(keyboard):
            raise StacnnError(
                f"The language model {self._model_name} has no tokens for most of the speller's "
                "letters. Choose a model of your language, or leave it out."
            )
        self._checked.add(keyboard)
        return keyboard


class _OwnPrior:
    """A `Prior` of the user's as a `Predictor`, so that it can be mixed and can complete words."""

    def __init__(self, prior: Prior) -> None:
        self._prior, self.name = prior, getattr(prior, "name", "the user's own")

    def following(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        shares: dict[str, float] = defaultdict(float)
        answer = next_symbol(self._prior, keyboard.symbols_of(text), keyboard.symbols)
        for key, share in zip(keyboard.keys, answer, strict=True):
            shares[key] += share
        total = sum(share for key, share in shares.items() if key)
        return {key: share / total for key, share in shares.items() if key and share}

    def endings(self, text: str, keyboard: Keyboard) -> dict[str, float]:
        return search_endings(lambda longer: self.following(longer, keyboard), text)


def as_prior(language: str | PathLike | Prior | None) -> Prior | None:
    """Return the prior of a language code or a text file; a function or None stays as it is."""
    return language if language is None or callable(language) else LanguagePrior(language)


def forecast(prior: Prior | None, typed: tuple[str, ...], symbols: tuple[str, ...]) -> Forecast:
    """Ask any prior for its forecast. Without one, all symbols are equally likely."""
    if prior is None:
        return Forecast(np.full(len(symbols), 1 / len(symbols)))
    if keyboard_of(symbols).slots and not isinstance(prior, LanguagePrior):
        prior = LanguagePrior(prior)
    if isinstance(prior, LanguagePrior):
        return prior.forecast(typed, symbols)
    return Forecast(next_symbol(prior, typed, symbols))


def prepare(prior: Prior | None, typed: tuple[str, ...], symbols: tuple[str, ...]) -> bool:
    """Start any prior's work in the background, and tell whether it is done."""
    return prior.prepare(typed, symbols) if symbols and isinstance(prior, LanguagePrior) else True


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


def _predictor_of(language: str | PathLike | Prior) -> NGrams | _OwnPrior:
    if callable(language):
        return _OwnPrior(language)
    if not isinstance(language, (str, PathLike)):
        # YAML reads the code of Norwegian, no, as false.
        raise StacnnError(
            f"decision.language must be a language code, such as es or nb, or a text file; got "
            f"{language!r}."
        )
    return NGrams.of_language(language)


def _predict(predictor: Predictor, text: str, keyboard: Keyboard) -> _Prediction:
    likelihood = 1.0
    for end in range(len(text) - min(len(present_word(text)), _JUDGED_LETTERS), len(text)):
        share = predictor.following(text[:end], keyboard).get(text[end], 0.0)
        likelihood *= max(share, _LEAST_LIKELIHOOD)
    endings = predictor.endings(text, keyboard) if keyboard.slots else {}
    return _Prediction(likelihood, predictor.following(text, keyboard), endings)


def _mix(parts: list[tuple[float, _Prediction]]) -> tuple[dict[str, float], dict[str, float]]:
    """Average the next characters and the endings, by each predictor's posterior weight."""
    following: dict[str, float] = defaultdict(float)
    endings: dict[str, float] = defaultdict(float)
    total = sum(weight * part.likelihood for weight, part in parts)
    for weight, part in parts:
        for mixed, own in ((following, part.following), (endings, part.endings)):
            for key, share in own.items():
                mixed[key] += share * weight * part.likelihood / total
    return following, endings


def _completion(typed: Sequence[str], ending: str, keyboard: Keyboard) -> Completion:
    """Spell an ending. With both cases at hand, it is in capitals after two capitals only."""
    begun = tuple(typed[len(typed) - len(present_word(text_of(typed))) :])
    rest = keyboard.symbols_of(ending + " ", upper=len(begun) > 1 and begun[-1].isupper())
    return Completion("".join(begun + rest[:-1]), rest)

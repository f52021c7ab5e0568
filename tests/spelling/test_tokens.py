from collections import defaultdict

import numpy as np
import pytest

from stacnn import StacnnError
from stacnn.spelling import tokens
from stacnn.spelling.keyboard import keyboard_of
from stacnn.spelling.language import LanguagePrior
from stacnn.spelling.tokens import TokenPredictor
from tests.spelling.bigrams import Bigrams

SYMBOLS = tuple("ABC_")


@pytest.mark.parametrize("begun", [" ", " a", " ab", " abc"])
def test_characters_and_endings_equal_the_sum_over_all_token_sequences(begun, monkeypatch):
    for name, value in {"_NEGLIGIBLE": 0, "_SPELLINGS": 99, "_CANDIDATES": 999}.items():
        monkeypatch.setattr(tokens, name, value)
    monkeypatch.setattr(tokens, "LEAST_PROBABILITY", 0)
    model, following, ended = Bigrams(), defaultdict(float), 0.0
    for text, probability in model.all_texts(5):
        if text.startswith(begun):
            following[text[len(begun)]] += probability
            ended += probability * text.startswith(begun + "c ")
    total = sum(following.values())
    predictor, question = TokenPredictor(model), ("c" + begun, keyboard_of(SYMBOLS))
    expected = {character: share / total for character, share in following.items()}
    assert predictor.following(*question) == pytest.approx(expected)
    assert predictor.endings(*question)["c"] == pytest.approx(ended / total)


def test_the_model_reads_earlier_texts_and_finished_words_in_their_usual_case():
    model = Bigrams()
    LanguagePrior(None, model, ["I AM COLD.", "Call Bob"])(tuple("AB._A_I_CA"), tuple("ABCI._"))
    assert set(model.contexts) == {'"I am cold."\n"Call Bob"\n"Ab. A I'}
    LanguagePrior(None, model)(tuple("AB_" * 1000), SYMBOLS)
    assert 300 <= len(model.contexts[-1]) <= 600


def test_what_the_model_cannot_spell_stays_typeable():
    prior = LanguagePrior(None, Bigrams())
    assert prior(tuple("A_"), (*SYMBOLS, "Z"))[-1] == pytest.approx(0.1 / 5)
    assert prior(tuple("A_Z"), (*SYMBOLS, "Z")) == pytest.approx(np.full(5, 1 / 5))


def test_a_late_model_is_left_out_and_a_timely_one_changes_nothing(tmp_path):
    (words := tmp_path / "words.txt").write_text("cab cab abc")
    model, question = Bigrams(), (tuple("C_A"), SYMBOLS)
    waited = LanguagePrior(words, model)(*question)
    model.may_answer.clear()
    prior = LanguagePrior(words, model, background=True)
    late = prior.forecast(*question)
    assert late.late
    np.testing.assert_allclose(late.probabilities, LanguagePrior(words)(*question))
    assert not np.allclose(late.probabilities, waited)
    model.may_answer.set()
    while not prior.prepare(*question):
        pass
    assert not prior.forecast(*question).late
    np.testing.assert_allclose(prior(*question), waited)


def test_typing_goes_on_if_a_model_in_the_background_fails():
    model = Bigrams()
    model.next_tokens = lambda *_: 1 / 0
    prior = LanguagePrior(None, model, background=True)
    while not prior.prepare((), SYMBOLS):
        pass
    with pytest.warns(UserWarning, match="without bigrams"):
        assert prior.forecast((), SYMBOLS).late


def test_without_a_space_the_sum_is_over_all_places_of_spaces(monkeypatch):
    monkeypatch.setattr(tokens, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(tokens, "_SPELLINGS", 99)
    model, following = Bigrams(), defaultdict(float)
    for text, probability in model.all_texts(4):
        if (letters := text.replace(" ", "")).startswith("cab"):
            following[letters[3]] += probability
    expected = {letter: share / sum(following.values()) for letter, share in following.items()}
    found = TokenPredictor(model).following("cab", keyboard_of(tuple("ABC")))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("symbols", "words"), [((*"ABC", "<1>"), "no space"), ("ЖЗИ_", "no tokens")]
)
def test_a_layout_that_the_model_cannot_serve_is_refused(symbols, words):
    with pytest.raises(StacnnError, match=words):
        LanguagePrior(None, Bigrams())((), tuple(symbols))

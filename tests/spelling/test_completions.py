import pytest

from stacnn import StacnnError
from stacnn.spelling.completions import Completion, Offers, search_endings
from stacnn.spelling.language import LanguagePrior
from stacnn.spelling.text import completion_slots

LETTERS = tuple("ABCDEFGHIJKLMNOPQRSTUVWXYZ_<")
SYMBOLS = (*LETTERS, *completion_slots(3))


def shares(prior, typed, symbols=SYMBOLS):
    found = prior(tuple(typed), symbols)
    assert found.sum() == pytest.approx(1)
    return dict(zip(symbols, found, strict=True))


def test_an_ending_is_as_probable_as_its_letters_and_the_end_of_the_word():
    tree = {"t": {"o": 0.6, "e": 0.4}, "to": {" ": 0.5, "p": 0.5}, "te": {"a": 1.0}}
    found = search_endings(lambda text: tree.get(text, {" ": 0.8, ".": 0.2}), "t")
    assert found == pytest.approx({"o": 0.3, "op": 0.3, "e": 0, "ea": 0.4})


def test_a_slot_takes_its_share_from_its_letter_and_a_word_passed_over_loses_it():
    offers = Offers()
    found, filled = offers.fill("t", {"o": 0.6, "e": 0.4}, {"o": 0.3, "op": 0.3}, ["<1>"])
    assert filled == {"<1>": "op"}
    assert found == pytest.approx({"<1>": 0.27, "o": 0.33, "e": 0.4})
    found, _ = offers.fill("to", {" ": 0.5, "p": 0.5}, {"p": 0.5}, ["<1>"])
    assert found == pytest.approx({" ": 0.5, "<1>": 0.045, "p": 0.005})


def test_a_word_list_offers_real_words_and_an_empty_slot_cannot_win():
    prior = LanguagePrior("en")
    forecast = prior.forecast(tuple("MY_IBUPR"), SYMBOLS)
    assert forecast.completions == {"<1>": Completion("IBUPROFEN", tuple("OFEN_"))}
    found = shares(prior, "MY_IBUPR")
    assert found["<1>"] == max(found.values())
    assert found["<2>"] == found["<3>"] == 0
    both_cases = (*SYMBOLS, *"abcdefghijklmnopqrstuvwxyz")
    assert prior.forecast(tuple("Ibupr"), both_cases).completions["<1>"].word == "Ibuprofen"


def test_earlier_texts_teach_names():
    plain = LanguagePrior("en")
    taught = LanguagePrior("en", earlier_texts=["Please call Oyelaran.", "Where is Oyelaran?"])
    assert shares(taught, "CALL_", LETTERS)["O"] > 2 * shares(plain, "CALL_", LETTERS)["O"]
    assert taught.forecast(tuple("ASK_OY"), SYMBOLS).completions["<1>"].word == "OYELARAN"
    with pytest.raises(StacnnError, match="list of strings"):
        LanguagePrior("en", earlier_texts="one text")


def test_a_prior_of_ones_own_completes_words_too():
    prior = LanguagePrior(lambda typed, _: {"YES_"[min(len(typed), 3)]: 1})
    assert prior.forecast(("Y",), SYMBOLS).completions == {"<1>": Completion("YES", tuple("ES_"))}


def test_punctuation_and_commands_have_their_share():
    prior, symbols = LanguagePrior("en"), (*LETTERS, *".,?'", "<speak>")
    assert shares(prior, "PLEASE", symbols)["."] > 5 * shares(prior, "PLEAS", symbols)["."]
    assert shares(prior, "PLEASE.", symbols)["_"] > 0.5
    assert shares(prior, "DIDN", symbols)["'"] > 0.3
    assert shares(prior, "PLEASE.", symbols)["<speak>"] > 0.03

import numpy as np
import pytest

from stacnn import StacnnError
from stacnn.paradigms.codebook import STANDARD_MATRIX
from stacnn.spelling.language import LanguagePrior, as_prior, next_symbol

MATRIX = tuple("".join(STANDARD_MATRIX))


@pytest.fixture(scope="module")
def spanish():
    return LanguagePrior("es")


def after(prior, typed, symbols=MATRIX):
    found = prior(tuple(typed), tuple(symbols))
    assert found.sum() == pytest.approx(1)
    return dict(zip(symbols, found, strict=True))


def likeliest(*arguments):
    found = after(*arguments)
    return max(found, key=found.get)


def from_text(tmp_path, text):
    (tmp_path / "text.txt").write_text(text, encoding="utf-8")
    return LanguagePrior(tmp_path / "text.txt")


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("Q", "U"), ("TAMBI", "E"), ("MAN_SENO", "R"), ("TAMBIEN", "_"), ("XXKQ", "U")],
)
def test_spanish_is_completed_without_accents_and_after_mistakes(spanish, typed, expected):
    assert likeliest(spanish, typed) == expected


def test_a_layout_that_has_the_accented_letter_gets_it(spanish):
    assert likeliest(spanish, "ESPA", (*MATRIX, "Ñ")) == "Ñ"
    assert likeliest(spanish, "ESPA") == "N"


def test_anything_stays_typeable(spanish):
    assert min(after(spanish, "TAMBIE").values()) > 0.05 / 36
    assert after(spanish, "A1")["7"] > 1 / 36 > after(spanish, "A")["7"]


def test_other_keys_and_both_cases(spanish):
    symbols = (*"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ", "Space", "BS", "Enter")
    assert likeliest(spanish, "aunq", symbols) == "u"
    assert likeliest(spanish, "AUNQ", symbols) == "U"
    assert likeliest(spanish, "aunque", symbols) == "Space"
    assert after(spanish, "a", symbols)["BS"] > 10 * after(spanish, "", symbols)["BS"]
    assert (
        after(spanish, ["a", "Enter"], symbols)["d"] == after(spanish, ["a", "Space"], symbols)["d"]
    )


def test_a_text_file_gives_its_own_phrases(tmp_path):
    prior = from_text(tmp_path, "Straße frei!\nHallo Zoë, hallo Zoë.")
    assert [likeliest(prior, typed) for typed in ("HALLO_", "STRAS", "ZO")] == list("ZSE")


def test_witten_bell_by_hand(tmp_path):
    # "ab ab ": each character is a third. "a" and " a" were each seen twice, always before "b".
    b = 1 - (2 / 3) * (1 / 3) ** 2
    assert after(from_text(tmp_path, "ab ab"), "A", "AB_")["B"] == pytest.approx(0.9 * b + 0.1 / 3)


def test_mistakes_are_explained(tmp_path):
    (tmp_path / "old.txt").write_bytes("año".encode("latin-1"))
    for language, words in [
        ("xx", "one of the languages"),
        ("missing.txt", "neither a file"),
        (tmp_path / "old.txt", "UTF-8"),
        (False, "language code"),
    ]:
        with pytest.raises(StacnnError, match=words):
            as_prior(language)
    with pytest.raises(StacnnError, match="no words"):
        from_text(tmp_path, "12 34")
    for symbols in (MATRIX, ("yes", "no")):
        with pytest.raises(StacnnError, match="next to none of the letters"):
            from_text(tmp_path, "привет мир")((), symbols)


def test_a_prior_of_ones_own_is_normalised_and_checked():
    np.testing.assert_allclose(
        next_symbol(lambda *_: {"B": 3, "A": 1}, (), ("A", "B")), [0.25, 0.75]
    )
    for answer in ([1], [0, 0], [2, -1], [np.nan, 1]):
        with pytest.raises(StacnnError, match="weight"):
            next_symbol(lambda *_, answer=answer: answer, (), ("A", "B"))

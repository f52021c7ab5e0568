import re

import pytest

from stacnn.live.speller.text import Step, Transcript
from stacnn.utils.errors import StacnnError


def written(folder, keys):
    text = Transcript(folder, words=False)
    for symbol in re.findall(r"<[a-z]+>|.", keys):
        text.add(Step(symbol))
    return text


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("HI_YO<", "HI Y"),
        ("<<word><undo>A", "A"),
        ("HI_YOU<word>", "HI "),
        ("HI_YOU__<word><word>", ""),
        ("HI_YOU<word><undo>", "HI YOU"),
        ("AB<speak><pause><undo>", "A"),
        ("AB<clear>C<undo><undo>", "AB"),
        ("AB<clear><clear><undo>", "AB"),
    ],
)
def test_keys_edit_the_text_and_it_is_the_same_after_a_restart(tmp_path, keys, expected):
    assert written(tmp_path, keys).state["plain_text"] == expected
    assert Transcript(tmp_path, words=False).state["plain_text"] == expected


def test_the_file_has_spaces_marks_guesses_and_keeps_what_was_cleared(tmp_path):
    text = written(tmp_path, "I_AM<clear>SO_")
    text.add(Step("X", sure=False))
    assert (tmp_path / "text.txt").read_text() == "I AM\n\nSO [X]\n"
    assert (text.state["plain_text"], text.all_texts) == ("SO X", ["I AM", "SO X"])


def test_one_delete_takes_a_completion_back(tmp_path):
    text = written(tmp_path, "A_WA")
    text.add(Step("<1>", completion=tuple("TER_")))
    assert "".join(text.symbols) == "A_WATER_"
    for key, expected in [("<", "A WA"), ("<undo>", "A WATER "), ("<word>", "A ")]:
        text.add(Step(key))
        assert text.state["plain_text"] == expected


def test_a_correction_also_undoes_what_the_wrong_symbol_did(tmp_path):
    text = written(tmp_path, "H")
    deleted, missed = text.add(Step("<", provisional=True)), text.add(Step(None, provisional=True))
    text.add(Step("P"))
    text.correct(deleted, symbol="E", provisional=False)
    text.correct(missed, symbol="L")
    assert text.document == "HE[L]P\n"
    assert [(one.sure, one.provisional) for one in Transcript(tmp_path, False).entries][2] == (0, 0)


def test_words_stand_apart_and_answers_beside_their_questions(tmp_path):
    objects, answers = (
        Transcript(tmp_path / "a", words=True),
        Transcript(tmp_path / "b", words=True),
    )
    for symbol in ("4", "9"):
        objects.add(Step(symbol))
    assert objects.document == "4 9\n"
    answers.add(Step("yes", question="Are you cold?"))
    answers.add(Step(None, question="Tea?"))
    answers.add(Step("no", sure=False, question=""))
    assert answers.document == "Are you cold? yes\nTea? (no answer)\n[no]\n"


def test_speaking_begins_with_the_first_sentence_not_yet_spoken(tmp_path):
    text = written(tmp_path, "HI._I_AM_COLD.")
    assert [text.to_speak(), text.to_speak()] == ["HI. I AM COLD.", "I AM COLD."]
    for symbol in "_TEA?_YES":
        text.add(Step(symbol))
    assert text.to_speak() == "TEA? YES"


def test_a_text_that_cannot_be_saved_goes_on_and_a_damaged_one_is_left_alone(tmp_path):
    (tmp_path / "text.txt").mkdir()
    text = written(tmp_path, "HI")
    assert (text.state["plain_text"], isinstance(text.error, OSError)) == ("HI", True)
    (tmp_path / "text.json").write_text("[{")
    with pytest.raises(StacnnError, match="is damaged"):
        Transcript(tmp_path, words=False)

"""Fewer flashes on the page: no calibration, language, completions and adaptive flashing."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest

import stacnn
from stacnn.live.outputs import Revised
from tests.live.speller.serving import events_of
from tests.live.speller.test_session import PERSON, calibrate, spell


class StalledModel:
    """A language model of single characters, which answers only while `free` is set."""

    name, vocabulary = "stalled", [*"abcdefg \n"]

    def __init__(self):
        self.free = threading.Event()
        self.free.set()

    def next_tokens(self, context, continuations):
        self.free.wait(60)
        return np.full((len(continuations), len(self.vocabulary)), 1 / len(self.vocabulary))


@pytest.mark.slow
def test_without_calibration_early_letters_are_provisional_and_get_corrected(sit):
    page = sit("--no-calibration", "--no-rest", *PERSON)
    person = page.cap.person
    person.letters, person.response = "FADED", 1.5  # too weak to be found in one selection
    page.spell(adapt=True)
    page.until(lambda: page.text)
    assert page.text != "F"
    assert page.state["typed"][0]["provisional"]
    assert Path("out/matrix/text.txt").read_text() == f"[{page.text}]\n"
    person.response = 15
    page.until(lambda: len(page.text) == 5 and not page.state["typed"][0]["provisional"])
    assert page.text == "FADED"
    assert [one.symbol for one in page.cap.published if isinstance(one, Revised)][-1] == "F"
    assert not stacnn.Decoder.load("out/matrix").is_provisional


@pytest.mark.slow
def test_a_start_from_nothing_outlasts_a_restart_and_calibration_adds_to_it(sit):
    page = sit("--no-calibration", *PERSON)
    page.send("exclude", names=["dead"])
    assert spell(page, "AE", adapt=True) == "AE"
    assert not any(entry["provisional"] or entry["sure"] for entry in page.state["typed"])
    page = sit(*PERSON)
    assert spell(page, "IBF", adapt=True) == "IBF"
    calibrate(page, "GHC")
    assert page.state["problems"] == []
    assert "adds them to the earlier decoder" in page.state["result"]["basis"]
    assert spell(page, "D") == "D"
    assert "dead" not in stacnn.Decoder.load("out/matrix").ch_names


def test_a_completion_types_its_word_and_one_delete_takes_it_back(sit, tmp_path, small_decoder):
    (letter := tmp_path / "letter.txt").write_text("a faded cabbage " * 20)
    page = sit("--decoder", small_decoder, "--completions", "--earlier-texts", letter)
    page.spell(repetitions=40)
    page.choose("C")
    page.until(lambda: "completions" in page.state["scene"] and "choice" not in page.state["scene"])
    assert page.state["scene"]["completions"]["<1>"] == "CABBAGE"
    page.choose("<1>")
    assert page.text == "CABBAGE "
    page.choose("<")
    assert page.text == "C"

    page.send("stop")
    page.spell(own_texts=False, rest=False, repetitions=2)  # no word is on offer now
    page.until_step("feedback")
    assert page.state["scene"]["completions"] == {}
    assert not any(symbol in ("<1>", "<2>", "<3>") for symbol, _ in page.state["ranking"]["best"])


def test_a_cleared_text_teaches_the_next(sit, small_decoder):
    Path("out/matrix").mkdir(parents=True)
    Path("out/session.json").write_text("{}")
    steps = [{"symbol": symbol} for symbol in [*"EGG_" * 5, "<clear>"]]
    Path("out/matrix/text.json").write_text(json.dumps(steps))
    page = sit("--decoder", small_decoder, "--completions")
    page.spell(own_texts=True)
    page.until(lambda: page.state["scene"].get("completions"), seconds=10)
    assert page.state["scene"]["completions"]["<1>"] == "EGG"


def test_a_language_model_that_stalls_delays_no_flash(sit, monkeypatch, small_decoder):
    model, starts = StalledModel(), []
    monkeypatch.setattr("stacnn.decoder.language_model.load_language_model", lambda *_, **__: model)
    for out, words in enumerate([(), ("--completions", "--language-model", "stalled")], 1):
        page = sit("--decoder", small_decoder, *words, out=out)
        if words:
            model.free.clear()
        page.spell("b")
        page.until_step("stimuli")
        starts.append(page.time)
    model.free.set()
    assert starts[0] == starts[1]
    assert "too late for 1 of the selections" in page.state["remarks"][0]


@pytest.mark.slow
def test_adaptive_flashes_are_recorded_as_shown_and_train_as_any_other(sit):
    page = sit(*PERSON, "--flashing", "adaptive")
    calibrate(page, "AEI")  # in random order, as there is no decoder yet
    page.presented.clear()
    assert spell(page, "HB") == "HB"
    assert "Adaptive flashing is untried on people." in page.state["remarks"]
    recorded = events_of("out/matrix/spelling-001.vhdr").groupby("selection")["code"]
    for (_, codes), sent in zip(recorded, page.presented, strict=True):
        assert codes.tolist() == [one["code"] for one in sent][: len(codes)]
        assert len(sent) - len(codes) <= 2

    calibrate(page, "BFG", repetitions=5)
    events = events_of("out/matrix/calibration-002.vhdr")
    counts = events.groupby("selection")["code"].value_counts()
    assert counts.min() < 5 < counts.max()
    lit = dict(enumerate(["ABC", "DEF", "GHI", "ADG", "BEH", "CFI"], 1))
    shown = zip(events["selection"], events["code"], strict=True)
    assert events["label"].tolist() == ["BFG"[at] in lit[code] for at, code in shown]
    assert page.state["result"]["figures"][1][0] == "6 of 6"

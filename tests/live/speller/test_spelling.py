"""Free spelling behind the page, with the simulated participant and a perfect screen."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import stacnn
from stacnn.io import ReadOptions, read
from stacnn.live.player import Playback
from stacnn.live.speller.designs import PARADIGMS, make_design
from tests.live.speller.serving import events_of, log_of

pytestmark = pytest.mark.slow

RECORDING = Path("out/matrix/spelling-001.vhdr")
COMMANDS = ("--layout", "ABC/_<<word>/<undo><speak><pause>")


def test_spelling_stops_early_and_its_recording_gives_the_same_text(sit, small_decoder):
    page = sit("--decoder", small_decoder)
    page.spell("bad egg", repetitions=30)
    page.finish()
    assert page.text == "BAD EGG"
    assert page.state["pace"]["stimuli"] / page.state["pace"]["selections"] < 90
    assert len(events_of(RECORDING)) < 0.6 * sum(map(len, page.presented))
    chosen = "".join(scene["choice"] for scene in page.scenes if "choice" in scene)
    assert stacnn.Decoder.load(small_decoder).predict(RECORDING).text == chosen


def test_the_participant_takes_mistakes_back_and_guesses_are_marked(sit, small_decoder):
    page = sit("--decoder", small_decoder, "--no-rest")
    page.spell("faded", repetitions=3, threshold=1)
    page.finish()
    assert page.text == "FADED"
    assert "<" in [scene.get("choice") for scene in page.scenes]
    assert RECORDING.with_suffix(".txt").read_text() == "[F][A][D][E][D]\n"


def test_a_pause_or_an_edit_types_nothing_and_the_text_outlasts_the_run(sit, small_decoder):
    page = sit("--decoder", small_decoder)
    page.spell("be", threshold=1)
    page.until(lambda: page.state["ranking"] and page.state["ranking"]["n_stimuli"] > 60)
    page.send("pause", cause="hidden")
    page.wait(30)
    assert (page.text, len(page.presented)) == ("", 1)
    page.send("resume")
    page.until(lambda: len(page.presented) == 3)
    assert page.text == "B"
    page.step(2)
    page.send("backspace")
    page.until(lambda: len(page.presented) == 4)
    assert (page.text, page.state["scene"]["attended"]) == ("", "B")
    page.finish()
    page.spell("d")
    page.finish()
    assert page.text == "BED"
    page.send("clear")
    assert (page.text, Path("out/matrix/text.txt").read_text()) == ("", "[B][E]D\n")
    page.send("undo")
    assert page.text == "BED"


def test_rest_types_nothing_and_attention_alone_wakes_the_quiet_page(sit, small_decoder):
    page = sit("--decoder", small_decoder, *COMMANDS)
    page.spell(repetitions=30, adapt=True)
    page.choose("A")
    page.until(lambda: "quiet" in page.state["scene"])
    assert (page.text, len(page.presented)) == ("A", 4)
    page.until_step("stimuli")
    learned = Path("out/matrix/decoder.pt").read_bytes()
    n_scenes = len(page.scenes)
    page.wait(60)
    page.send("point", symbol=page.state["scene"]["quiet"]["keys"][1])
    page.wait(20)
    assert all("quiet" in scene for scene in page.scenes[n_scenes:])
    assert {one["code"] for one in page.presented[-1]} == {1, 2, 3}
    page.send("point", symbol="<pause>")
    page.until(lambda: not page.state["quiet"], seconds=90)
    assert Path("out/matrix/decoder.pt").read_bytes() == learned
    page.choose("B")
    page.send("stop")
    assert page.text == "AB"
    # The recording gives no epoch of the quiet display: two letters, and three selections at rest.
    assert len(stacnn.Decoder.load(small_decoder).predict(RECORDING).selections) == 5


def test_without_rest_a_guess_is_typed_but_never_a_command(sit, small_decoder):
    page = sit("--decoder", small_decoder, *COMMANDS, "--no-rest")
    page.spell(repetitions=2)
    page.until(lambda: len(page.presented) == 16)
    chosen = {scene["choice"] for scene in page.scenes if "choice" in scene}
    assert {"A", "B", "C", "_", "<"} >= chosen != set()
    assert not page.state["quiet"]


def test_commands_are_chosen_by_attention(sit, small_decoder):
    page = sit("--decoder", small_decoder, *COMMANDS)
    page.spell(repetitions=40)
    page.choose("A", "_", "B", "C", "<word>")
    assert page.text == "A "
    page.choose("<undo>", "<speak>", "<pause>")
    assert (page.text, page.state["quiet"]) == ("A BC", True)
    assert page.told == [{"type": "speak", "text": "A BC"}]
    page.send("resume")
    assert not page.state["quiet"]


@pytest.mark.parametrize("name", [name for name in PARADIGMS if name != "n2pc"])
def test_on_a_quiet_display_each_stimulus_lights_one_key(name):
    design = make_design(name)
    display, book = design.quiet_display, design.codebook
    stimuli = design.quiet_stimuli(np.random.default_rng(0), 2)
    lit = book.matrix(stimuli["code"])[:, [book.symbols.index(key) for key in display.keys]]
    assert (set(lit.sum(axis=1)), set(lit.sum(axis=0))) == ({1}, {2})
    assert display.wake in display.keys
    assert 5 <= len(display.keys) <= 8
    assert stimuli["onset"].diff().min() > 0.29
    assert not design.groups or tuple(sorted(display.keys, key=book.symbols.index)) in design.groups


def test_the_participant_forgets_what_was_pointed_at(sit, small_decoder):
    page = sit("--decoder", small_decoder)
    page.spell(repetitions=30)
    page.choose("B")
    page.until_step("cue")
    assert page.state["scene"]["attended"] is None
    page.send("point", symbol="E")
    page.reload()
    page.send("point", symbol="E")  # under the veil
    page.send("resume")
    page.until(lambda: page.state["quiet"])
    assert page.text == "B"


def test_a_stimulus_at_dropped_frames_gives_no_evidence(sit, small_decoder):
    page = sit("--decoder", small_decoder, "--no-rest")
    page.dropped = lambda index: int(index % 10 == 0)
    page.spell(threshold=1, repetitions=10)
    page.choose("B")
    assert page.state["pace"]["stimuli"] == 54
    assert Playback(read(RECORDING, ReadOptions()), "again").n_markers == 2 + 54
    page.dropped = lambda index: index % 2
    page.until(lambda: page.state["problems"])
    assert "dropped frames" in page.state["problems"][0]
    assert page.text == "B"


def test_language_saves_flashes_and_adaptation_is_saved(sit, tmp_path, small_decoder):
    (words := tmp_path / "words.txt").write_text("cabbage faded " * 50)
    flashes, scores = {}, {}
    epoch = np.random.default_rng(0).normal(0, 1e-5, (8, 600))
    for name, options in {
        "plain": {},
        "language": {"language": str(words)},
        "adapt": {"adapt": True},
    }.items():
        page = sit("--decoder", small_decoder, "--language", words, out=name)
        page.spell("cabbage", **options)
        page.finish()
        assert page.text == "CABBAGE"
        flashes[name] = page.state["pace"]["stimuli"]
        scores[name] = stacnn.Decoder.load(f"{name}/matrix").predict(epoch, onsets=[2]).scores[0]
    assert flashes["language"] < 0.8 * flashes["plain"]
    assert scores["language"] == scores["plain"] != scores["adapt"]


def test_the_second_stage_follows_the_first_even_where_that_is_wrong(sit):
    training = ("model=shrinkage_lda", "data.sfreq=32", "data.channels=[PO7,PO8,Pz]")
    page = sit("--paradigm", "two_stage", "--no-rest", *training)
    assert "No bar ever crosses 45678" in page.state["design"]["instruction"]
    page.send("calibrate", text="AFKPUZ49", repetitions=3)
    page.finish()
    page.scenes.clear()
    page.presented.clear()
    page.spell("HELLO", repetitions=1)
    page.until(lambda: (page.state["pace"] or {}).get("selections") == 8)
    page.send("stop")
    groups, wrong = page.state["design"]["groups"], 0
    feedback = [scene for scene in page.scenes if "choice" in scene]
    for scene, second in zip(feedback, page.presented[1::2], strict=True):
        group = groups[scene["group"]]
        assert scene["choice"] in group
        assert sorted(one["spoken"] for one in second) == sorted(group)
        wrong += scene["attended"] not in group
    assert wrong
    for before, entry in pairwise(log_of(Path("out/two_stage/spelling-001.vhdr"))):
        if entry.get("kind") == "group":
            assert (before["n_stimuli"], before["symbol"] in entry["text"]) == (3, True)


def test_a_question_waits_for_its_key_and_stays_beside_its_answer(sit):
    page = sit("--paradigm", "n2pc", "--participant", 4, "model=toeplitz_lda", "data.sfreq=32")
    page.send("calibrate", text="yes no " * 6, repetitions=10)
    page.finish()
    page.presented.clear()
    assert not page.state["settings"]["rest"]
    page.spell(repetitions=20, threshold=0.9)
    page.until_step("ask")
    page.wait(20)
    assert page.presented == []
    page.send("ask", question="Is it <b>warm</b>?")
    page.choose("no")
    page.until_step("ask")
    page.send("ask", question="Tae?")
    page.send("backspace")  # takes back the question, and not the last answer
    page.send("withdraw")
    assert page.told == [{"type": "reopen", "question": "Tae?"}]
    page.send("stop")
    page.spell(repetitions=5, rest=True)
    page.until_step("ask")
    page.send("ask", question="Tea?")
    page.until(lambda: len(page.state["typed"]) == 2)
    page.send("stop")
    assert Path("out/n2pc/text.txt").read_text() == "Is it <b>warm</b>? [no]\nTea? (no answer)\n"
    events = events_of(Path("out/n2pc/spelling-002.vhdr"))
    assert events["eccentricity_mdeg"].iloc[-1] == 1000 * page.presented[-1][0]["eccentricity"]

"""The session behind the page, with a perfect screen: channels, training, faults and restarts."""

import json
from pathlib import Path

import pytest

import stacnn
from stacnn.utils.errors import StacnnError
from tests.live.speller import amplifier
from tests.live.speller.serving import events_of
from tests.runs import train

LINEAR = ("model=shrinkage_lda", "data.sfreq=32")
SMALL = ("--layout", "ABC/DEF/G_<", *LINEAR)
PERSON = ("--signal", "cap", "--layout", amplifier.LAYOUT, *LINEAR)


def calibrate(page, text, repetitions=4):
    page.cap.person.letters = text
    page.send("calibrate", text=text, repetitions=repetitions)
    page.finish()


def spell(page, letters, **settings):
    """Let the person on the amplifier attend to each letter once, and return what that adds."""
    before, page.cap.person.letters = page.text, letters
    page.spell(**settings)
    page.until(lambda: not page.cap.person.letters and page.state["scene"]["step"] == "feedback")
    page.send("stop")
    return page.text.removeprefix(before)


def test_nothing_flashes_before_the_warning_is_accepted(sit):
    page = sit(*SMALL, warned=False)
    page.send("calibrate", text="ABC", repetitions=1)
    assert page.state["activity"] == "idle"
    assert "warning about flashing light" in page.refusals[0]


@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("calibrate", {"text": "ABZ", "repetitions": 2}, "has no 'Z'"),
        ("calibrate", {"text": " ", "repetitions": 2}, "Give a text"),
        ("calibrate", {"text": "A", "repetitions": 0}, "at least 1"),
        ("calibrate", {"text": "A", "repetitions": "2"}, "does not understand"),
        ("tick", {"time": 1.0}, "does not understand"),
        ("pong", {"id": 1, "time": float("nan")}, "does not understand"),
        ("end_run", {}, "does not understand"),
        ("choose", {"paradigm": "../rsvp"}, "must be one of matrix"),
        ("exclude", {"names": ["Pzz"]}, "Did you mean 'Pz'"),
        ("set", {"threshold": 90}, "at most 1"),
        ("set", {"colour": 1}, "does not understand"),
        ("set", {"language": "/a/file"}, "not on offer"),
        ("go", {"step": "back"}, "must be one of signal"),
        ("spell", {}, "no decoder yet"),
        ("train", {}, "at least 3 calibration selections"),
        ("measure", {}, "--photodiode"),
    ],
)
def test_a_bad_message_is_refused_and_changes_nothing(sit, tmp_path, kind, fields, reason):
    page = sit(*SMALL)
    before = dict(page.state)
    page.send(kind, **fields)
    [refusal] = page.refusals
    assert reason in refusal
    assert page.state == before
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".lock"]


@pytest.mark.slow
def test_calibrations_add_up_and_training_is_an_ordinary_run(sit, tmp_path):
    page = sit(*SMALL, "data.offset=0.01", "data.exclude=[Oz]", out="a [b], ${c}")
    page.send("exclude", names=["Fz"])
    page.send("calibrate", text="face", repetitions=5)
    page.until(lambda: page.state["copying"]["done"] == 2 and page.state["scene"]["step"] == "cue")
    page.send("stop")
    page.send("calibrate", text="g b", repetitions=5)
    page.send("calibrate", text="a", repetitions=5)
    assert "under way" in page.refusals.pop()
    page.finish()
    assert (page.refusals, page.state["calibrated"]) == ([], 5)

    [out] = tmp_path.iterdir()
    assert '"target_text": "FAG_B"' in (out / "matrix/training-001/metrics.json").read_text()
    decoder = stacnn.Decoder.load(out / "matrix")
    assert decoder.ch_names == ["Cz", "P3", "Pz", "P4", "PO7", "PO8"]
    assert (decoder.contents.reading.offset, decoder.contents.settings.causal) == (0.01, True)


@pytest.mark.slow
def test_a_selection_that_is_cut_short_is_neither_trained_on_nor_scored(sit, tmp_path):
    page = sit(*PERSON)

    def pause(cause):
        page.send("pause", cause=cause)
        page.send("resume")

    def reload():
        page.reload()
        page.send("resume")

    def fail(part, name, value):
        setattr(part, name, value)
        page.until(lambda: page.state["paused"])
        setattr(part, name, not value)

    page.cap.person.letters = "AEIB"
    page.send("calibrate", text="AEIB", repetitions=4)
    for interrupt in (
        lambda: pause("user"),
        lambda: pause("hidden"),
        reload,
        lambda: fail(page.cap, "plugged", False),
        lambda: fail(page.cap.person, "flat", True),
    ):
        page.until(lambda: not page.state["paused"] and page.state["scene"]["step"] == "stimuli")
        page.wait(1)
        interrupt()
    page.until(lambda: page.state["copying"]["done"] == 3)
    page.until_step("stimuli")
    page.wait(2)
    page.cap.plugged = False  # so no marker can follow
    page.send("stop")
    page.send("train")
    page.finish()
    metrics = json.loads((tmp_path / "out/matrix/training-001/metrics.json").read_text())
    assert (page.state["calibrated"], metrics["target_text"]) == (3, "AEI")
    assert page.state["result"]["figures"][1][0] == "3 of 3"


@pytest.mark.slow
def test_an_unticked_channel_stays_out_everywhere(sit, tmp_path):
    page = sit(*LINEAR)
    page.send("exclude", names=["Pz"])
    page.send("choose", paradigm="rsvp")
    assert page.state["excluded"] == ["Pz"]
    page.send("choose", paradigm="matrix")
    page.send("calibrate", text="ABC", repetitions=1)
    page.finish()
    assert "Pz" not in stacnn.Decoder.load("out/matrix").ch_names
    page.send("exclude", names=["Pz", "Oz"])
    files = tmp_path / "out/matrix/calibration-001.vhdr"
    train(tmp_path / "again", "data=recordings", *LINEAR, files=files)
    assert {"Pz", "Oz", "Cz"} & {*stacnn.Decoder.load("again").ch_names} == {"Cz"}

    page.send("exclude", names=[one["name"] for one in page.state["channels"]])
    assert "is ticked" in page.state["problems"][0]
    page.send("calibrate", text="ABC", repetitions=1)
    page.send("train")
    assert ["is ticked" in refusal for refusal in page.refusals] == [True, True]


def test_a_given_decoder_does_without_an_unticked_channel(sit, small_decoder):
    scores = []
    for out, names in enumerate([[], ["Pz"]], 1):
        page = sit("--decoder", small_decoder, out=out)
        page.send("exclude", names=names)
        page.spell("b", threshold=1, repetitions=1, rest=False)
        page.until_step("feedback")
        page.send("stop")
        log = map(json.loads, Path(f"{out}/matrix/spelling-001.jsonl").read_text().splitlines())
        scores.append([entry["score"] for entry in log if "score" in entry][:6])
        offline = stacnn.Decoder.load(small_decoder).predict(f"{out}/matrix/spelling-001.vhdr")
        assert scores[-1] == pytest.approx(offline.scores, abs=1e-3)
    assert scores[0] != pytest.approx(scores[1], abs=0.1)
    assert page.state["remarks"] == ["The decoder takes the unticked Pz to be zero."]


@pytest.mark.slow
def test_a_measured_delay_is_not_applied_to_a_decoder_that_has_learned_it(sit):
    def measure():
        page.send("measure")
        page.finish()
        assert page.state["delay"]["offset"] == pytest.approx(amplifier.DELAY, abs=0.004)
        return page.state["decoder"]["offset"]

    page = sit(*PERSON, "--photodiode", "light")
    calibrate(page, "AEI")
    assert (measure(), spell(page, "BED")) == (0, "BED")
    page = sit(*PERSON, "--photodiode", "light", "--decoder", "out/matrix", out="next day")
    assert (measure(), spell(page, "HA")) == (0, "HA")

    # One that was trained on true onsets takes the delay of whichever display it meets.
    page = sit(*PERSON, "--photodiode", "light")
    page.send("train")
    page.finish()
    assert page.state["decoder"]["offset"] == pytest.approx(amplifier.DELAY, abs=0.004)
    words = ("--photodiode", "light", "--decoder", "out/matrix", "data.offset=0.2")
    page = sit(*PERSON, *words, out="elsewhere")
    assert page.state["decoder"]["offset"] == 0.2
    assert (measure(), spell(page, "HA")) == (pytest.approx(amplifier.DELAY, abs=0.004), "HA")


@pytest.mark.slow
def test_more_calibration_adds_to_a_given_and_adapted_decoder(sit, small_decoder):
    page = sit("--decoder", small_decoder, "--adapt")
    page.send("calibrate", text="A", repetitions=5)  # too few to train on, and not to be forgotten
    page.finish()
    page.spell("bad", adapt=True)
    page.finish()
    adapted = stacnn.Decoder.load("out/matrix").contents
    page.send("exclude", names=["Fz"])
    page.send("calibrate", text="CE", repetitions=5)
    page.finish()
    assert page.state["problems"] == []
    assert "adds them to the earlier decoder" in page.state["result"]["basis"]
    assert not any("no effect" in note for note in page.state["result"]["notes"])
    trained = stacnn.Decoder.load("out/matrix/training-001").contents
    assert set(adapted.trained_on) < set(trained.trained_on)
    assert len(trained.trained_on) == len(adapted.trained_on) + 90
    page.spell("egg")
    page.finish()
    assert page.text == "BADEGG"


@pytest.mark.slow
def test_a_failed_training_is_shown_until_one_succeeds(sit):
    page = sit(*SMALL, "data.channels=[Cz]")
    page.send("calibrate", text="ABC", repetitions=1)
    page.finish()
    assert page.state["result"]["figures"][-1][0] == "Never"  # was a symbol sure
    page.send("exclude", names=["Cz"])
    page.send("train")
    page.finish()
    assert "recordings are kept" in page.state["problems"][0]
    assert (page.state["result"], page.state["trainable"]) == (None, True)
    assert len(events_of("out/matrix/calibration-001.vhdr")) == 18
    page.send("exclude", names=[])
    page.send("train")
    page.finish()
    assert page.state["problems"] == []
    assert page.state["result"]["title"] == "The decoder is trained, with a warning"  # of chance
    assert "Training failed" in page.state["history"][0]["text"]


@pytest.mark.slow
def test_the_state_of_the_signal_is_always_the_present_one(sit):
    page = sit(*PERSON)
    page.send("exclude", names=["dead"])
    for _ in range(2):
        page.cap.plugged = True
        page.wait(3)
        assert page.state["signal_summary"] == "All 3 ticked channels look good."
        assert page.state["problems"] == []
        page.cap.plugged = False
        page.wait(4)
        assert (page.state["signal_summary"], page.state["readings"]) == ("There is no signal.", [])
        assert page.state["problems"] == ["No signal is coming from cap."]
    page.cap.plugged = True
    page.wait(1)
    calibrate(page, "AEI")

    page.cap.person.letters = "HI"
    page.spell()
    page.until_step("stimuli")
    page.cap.person.flat = True
    page.wait(3)
    assert "flat on 3 of 3 channels" in page.state["paused"]
    shown = len(page.presented)
    page.wait(30)
    assert len(page.presented) == shown
    page.cap.person.flat, page.cap.person.letters = False, "HI"  # nobody can press a key
    page.until(lambda: page.text == "HI")
    assert page.state["problems"] == []

    page.cap.plugged = False
    page.until(lambda: page.state["paused"])
    page.send("pause", cause="user")
    page.cap.plugged = True
    page.wait(5)
    assert page.state["paused"] == "The run was paused."
    assert not any("stimulus program" in line["text"] for line in page.state["history"])


@pytest.mark.slow
def test_a_restart_goes_on_with_the_text_the_settings_and_the_decoder(sit):
    page = sit(*PERSON)
    page.send("exclude", names=["dead"])
    calibrate(page, "AEI")
    spell(page, "HI", threshold=0.97)
    page.send("go", step="spell")
    before = dict(page.state)
    page.reload()
    assert {key for key in page.state if page.state[key] != before[key]} <= {"timing"}

    page = sit(*PERSON, "--no-rest")
    assert page.state["settings"] == before["settings"] | {"rest": False}
    assert (page.state["excluded"], page.state["calibrated"]) == (["dead"], 3)
    assert (spell(page, "D"), page.text) == ("D", "HID")
    with pytest.raises(StacnnError, match="holds a session with the channels"):
        sit(*SMALL)


def test_without_out_the_text_goes_on_from_the_same_persons_last_session(sit, small_decoder):
    page = sit("--decoder", small_decoder, out=None)
    page.spell("be")
    page.finish()
    assert sit("--decoder", small_decoder, "--participant", 2, out=None).text == ""
    assert sit("--decoder", small_decoder, out=None).text == "BE"


def test_a_stream_without_the_decoders_channels_is_refused_at_once(sit, small_decoder):
    with pytest.raises(StacnnError, match="Oz"):
        sit("--signal", "cap", "--decoder", small_decoder)

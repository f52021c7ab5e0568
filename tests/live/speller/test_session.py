"""The session behind the page, with the simulated participant and a perfect screen."""

from contextlib import ExitStack, closing
from itertools import pairwise

import numpy as np
import pytest

import stacnn
from stacnn.cli.speller import opened
from stacnn.common.errors import StacnnError
from stacnn.live.signal import Chunk, SignalInfo
from stacnn.live.speller.clocks import MeasuredClock
from stacnn.live.speller.designs import make_design
from stacnn.live.speller.session import Options, Session
from stacnn.live.speller.sources import Source
from tests.live.speller.serving import QUICK, arguments, events_of, log_of
from tests.live.speller.standin import StandIn

SMALL = ("--layout", "ABC/DEF/G_<", "model=shrinkage_lda", "data.sfreq=32")


@pytest.fixture
def sit(tmp_path, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:

        def start(*words, out="out", **options):
            server = stack.enter_context(opened(arguments("--out", out, *QUICK, *words)))
            return StandIn(server.session, **options)

        yield start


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
    assert list((tmp_path / "out").iterdir()) == []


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


def test_a_failed_training_keeps_the_recording_and_the_session(sit, tmp_path):
    page = sit(*SMALL, "data.reference=mastoids")
    page.send("calibrate", text="ABC", repetitions=1)
    page.finish()
    assert "recordings are kept" in page.refusals[0]
    assert "no mastoid" in page.refusals[0]
    assert (page.state["activity"], page.state["trainable"]) == ("idle", True)
    assert len(events_of(tmp_path / "out/matrix/calibration-001.vhdr")) == 18


def test_spelling_stops_early_and_its_recording_gives_the_same_text(sit, tmp_path, small_decoder):
    page = sit("--decoder", small_decoder)
    page.spell("bad egg", repetitions=30)
    page.finish()
    assert page.text == "BAD_EGG"
    assert page.state["pace"]["stimuli"] / page.state["pace"]["selections"] < 90
    path = tmp_path / "out/matrix/spelling-001.vhdr"
    assert len(events_of(path)) < 0.6 * sum(map(len, page.presented))
    chosen = "".join(scene["choice"] for scene in page.scenes if "choice" in scene)
    assert stacnn.Decoder.load(small_decoder).predict(path).text == chosen


def test_the_participant_takes_mistakes_back_and_guesses_are_marked(sit, small_decoder):
    page = sit("--decoder", small_decoder)
    page.spell("faded", repetitions=3, threshold=1)
    page.finish()
    assert page.text == "FADED"
    assert "<" in [scene.get("choice") for scene in page.scenes]
    assert not any(one["sure"] for one in page.state["typed"])


def test_a_pause_or_an_edit_types_nothing_and_the_selection_begins_anew(
    sit, tmp_path, small_decoder
):
    page = sit("--decoder", small_decoder)
    page.spell("be", threshold=1)
    page.until(lambda: page.state["ranking"] and page.state["ranking"]["n_stimuli"] > 60)
    page.send("pause", cause="hidden")
    for _ in range(60):
        page.step()
    assert (page.text, len(page.presented)) == ("", 1)
    page.send("resume")
    page.until(lambda: len(page.presented) == 3)
    assert page.text == "B"
    page.step(2)
    page.send("backspace")
    page.until(lambda: len(page.presented) == 4)
    assert (page.text, page.state["scene"]["attended"]) == ("", "B")
    page.finish()
    text = tmp_path / "out/matrix/spelling-001.txt"
    assert text.read_text() == "BE\n"
    page.send("clear")
    assert (page.text, text.read_text()) == ("", "\n")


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
    page.spell(language=__file__)
    assert "not on offer" in page.refusals[0]


def test_the_second_stage_follows_the_first_even_where_that_is_wrong(sit, tmp_path):
    page = sit(
        "--paradigm",
        "two_stage",
        "model=shrinkage_lda",
        "data.sfreq=32",
        "data.channels=[PO7,PO8,Pz]",
    )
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
    log = log_of(tmp_path / "out/two_stage/spelling-001.vhdr")
    for before, entry in pairwise(log):
        if entry.get("kind") == "group":
            assert (before["n_stimuli"], before["symbol"] in entry["text"]) == (3, True)


class Amplifier(Source):
    """Noise on the stand-in's own clock, which can be unplugged."""

    simulated, plugged, page, _sent = False, True, None, 0

    def __init__(self, names):
        self.info = SignalInfo("amplifier", names, ["eeg"] * len(names), 120.0)
        self.clock = MeasuredClock(lambda: 1000 + (self.page.time if self.page else 0))
        self._rng = np.random.default_rng(0)

    def pull(self):
        times = 1000 + np.arange(self._sent, round((self.clock.now() - 1000) * 120)) / 120
        self._sent += len(times)
        samples = self._rng.normal(0, 1e-5, (len(self.info.ch_names), len(times)))
        return [Chunk(samples, times)] if self.plugged and len(times) else []


def test_a_question_waits_for_its_key_and_a_dead_signal_pauses(tmp_path, small_decoder):
    decoder = stacnn.Decoder.load(small_decoder)
    source, design = Amplifier(decoder.ch_names), make_design("n2pc")
    with closing(Session([design], source, tmp_path, None, Options(), decoder)) as session:
        page = source.page = StandIn(session)
        page.spell(threshold=1, repetitions=10)
        page.until_step("ask")
        page.step(20)
        assert page.presented == []
        page.send("ask", question="Is it <b>warm</b>?")
        page.until_step("stimuli")
        source.plugged = False
        page.until(lambda: page.state["paused"])
        page.send("resume")
        assert "No signal is coming" in page.refusals.pop()
        source.plugged = True
        page.step()
        page.send("resume")
        page.until(lambda: page.text)
        assert (len(page.presented), page.state["pace"]["stimuli"]) == (2, 10)
        page.until_step("ask")
    path = tmp_path / "n2pc/spelling-001.vhdr"
    assert [entry["text"] for entry in log_of(path) if entry.get("kind") == "question"] == [
        "Is it <b>warm</b>?"
    ]
    assert (
        events_of(path)["eccentricity_mdeg"].iloc[-1] == 1000 * page.presented[1][0]["eccentricity"]
    )


def test_a_stream_without_the_decoders_channels_is_refused_at_once(tmp_path, small_decoder):
    decoder = stacnn.Decoder.load(small_decoder)
    with pytest.raises(StacnnError, match="Oz"):
        Session(
            [make_design("matrix")], Amplifier(["Cz", "Pz"]), tmp_path, None, Options(), decoder
        )

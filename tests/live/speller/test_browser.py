"""The page in Chromium, worked as a user works it."""

import subprocess
import sys
import wave

import numpy as np
import pytest

import stacnn
from tests.live.speller import amplifier
from tests.live.speller.serving import (
    events_of,
    log_of,
    start,
    visit,
    wait_for,
    wait_for_result,
    wait_until,
)

HIDE = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""
# Notes what is lit whenever that changes, and the frame's time.
WATCH = """() => {
    window.seen = [];
    new MutationObserver(() => {
        const lit = [...document.querySelectorAll("#stage .lit")].map(e => e.textContent).join("");
        if (lit !== (seen.at(-1)?.lit ?? "")) seen.push({lit, time: document.timeline.currentTime});
    }).observe(stage, {attributes: true, subtree: true});
}"""


# Fast-forwarded runs are the same on any machine. So that a short calibration will do, these are
# participants with clear responses, decoded from few channels.
@pytest.mark.parametrize(
    ("paradigm", "participant", "calibration", "word", "typed"),
    [
        ("matrix", 1, {"text": "BRAIN"}, "hi you", "HI YOU"),
        ("two_stage", 1, {"text": "AGMSY05_", "repetitions": 12}, "hi", "HI"),
        ("rsvp", 6, {"text": "WAVE"}, "hi", "HI"),
        ("covert", 2, {"text": "1 5 9 2 6 10"}, "12 3 7", "12 3 7"),
        ("n2pc", 4, {"text": "yes no " * 8}, "no yes yes", "no yes yes"),
    ],
)
def test_calibrate_and_type_a_word(
    page, serve, tmp_path, paradigm, participant, calibration, word, typed
):
    training = ("model=toeplitz_lda", "data.sfreq=40", "data.channels=[Cz,P3,Pz,P4,PO7,Oz,PO8]")
    visit(page, serve("--participant", participant, *training))
    page.select_option("#paradigm", paradigm)
    wait_until(page, f"document.querySelector('#stage .{paradigm}')")
    assert page.inner_text("#source") == f"Simulated participant {participant}"
    page.click("#checked")
    page.check("#fast")
    start(page, "calibration", **calibration)
    wait_for_result(page)
    assert "simulated" in page.inner_text("#result")

    page.click("#to-spelling")
    start(page, "spelling", text=word, threshold=0.99, repetitions=40)
    wait_until(page, "!backspace.disabled && document.body.dataset.activity === 'idle'")
    folder = tmp_path / "out" / paradigm
    assert (folder / "spelling-001.txt").read_text() == typed.replace("HI ", "HI_") + "\n"
    assert page.text_content("#text").replace(" ", "") == typed.replace(" ", "")
    decoder = stacnn.Decoder.load(folder / "decoder.pt")
    assert decoder.simulated
    assert (events_of(folder / "spelling-001.vhdr")["label"] == -1).all()


def test_recorded_onsets_are_the_frames_that_showed_the_stimuli(page, serve, tmp_path):
    visit(page, serve("--layout", "ABC/DEF", "--photodiode"))
    page.click("#checked")
    page.click("#calibration button")
    assert "photosensitive" in page.inner_text("#warning")
    page.click("#warning >> text=Cancel")
    page.evaluate(WATCH)
    assert not (tmp_path / "out" / "matrix").exists()

    start(page, "calibration", text="E", repetitions=4)
    wait_until(page, "seen.length > 9")
    assert page.is_visible("#patch")
    page.evaluate("for (const end = performance.now() + 600; performance.now() < end; );")
    wait_for(page, "activity", "idle")
    assert "at least 3 calibration selections" in page.inner_text("#error")

    path = tmp_path / "out" / "matrix" / "calibration-001.vhdr"
    events, seen = events_of(path), [one for one in page.evaluate("seen") if one["lit"]]
    lines = dict(enumerate(["ABC", "DEF", "AD", "BE", "CF"], 1))
    assert [one["lit"] for one in seen] == events["code"].map(lines).tolist()
    assert events["label"].tolist() == [int("E" in one["lit"]) for one in seen]
    # A frame is shown when the next begins. The stall is in the onsets, and is made up by none.
    lags = events["onset"] - np.array([one["time"] for one in seen]) / 1000
    prompt = events["dropped_frames"] == 0
    assert np.median(np.abs(lags[prompt] - lags[prompt].median())) < 0.01
    assert np.ptp(events["onset"]) > 19 * 0.175 + 0.3
    assert log_of(path)[-1]["dropped"] >= 10
    assert f"{log_of(path)[-1]['dropped']} of" in page.inner_text("#timing")


def test_a_hidden_tab_or_a_new_one_pauses_the_run(page, serve, tmp_path):
    visit(page, url := serve("--layout", "ABC/DEF"))
    page.click("#checked")
    page.evaluate(WATCH)
    start(page, "calibration", text="AB", repetitions=40)
    wait_until(page, "seen.length > 4")
    # Headless Chromium never hides a tab by itself.
    page.evaluate(HIDE, True)
    assert page.locator("#stage .lit").count() == 0
    page.wait_for_selector("#veil >> text=The page was hidden")
    n_seen = page.evaluate("seen.filter(one => one.lit).length")
    page.evaluate(HIDE, False)
    page.wait_for_timeout(400)
    assert page.evaluate("seen.filter(one => one.lit).length") == n_seen

    other = page.context.new_page()
    other.goto(url)
    page.wait_for_selector("#offline >> text=another tab")
    other.check("#fast")
    other.click("#resume")
    wait_for(other, "activity", "idle")
    events = events_of(tmp_path / "out" / "matrix" / "calibration-001.vhdr")
    broken, *whole = events.groupby("selection").size()
    assert broken in (n_seen - 1, n_seen)
    assert whole == [200, 200]


def test_the_participant_types_what_is_pointed_at(page, serve, small_decoder):
    visit(page, serve("--decoder", small_decoder, "--threshold", "0.999"))
    page.click("#checked")
    page.check("#fast")
    start(page, "spelling", repetitions=40)
    for symbol, text in [("B", "B"), ("E", "BE"), ("<", "B"), ("A", "BA")]:
        wait_for(page, "step", "point")
        page.locator(f'#stage [data-symbol="{symbol}"]').dispatch_event("pointermove")
        wait_until(page, f"document.querySelector('#text').textContent === '{text}'")
    page.click("#stop")
    wait_for(page, "activity", "idle")
    page.keyboard.press("Backspace")
    wait_until(page, "document.querySelector('#text').textContent === 'B'")


def test_the_two_stage_speller_has_true_angles_and_plays_each_characters_sound(
    page, serve, tmp_path
):
    names = [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", "space", "stop", "comma", "backspace"]
    for number, name in enumerate(names, 1):
        with wave.open(str(tmp_path / f"{name}.wav"), "wb") as file:
            file.setparams((1, 2, 8000, 0, "NONE", ""))
            file.writeframes(bytes(160 * number))  # its length tells which it is
    visit(page, serve("--paradigm", "two_stage", "--sounds", tmp_path, "--screen", 36.6, 50))
    page.evaluate("""() => {
        window.heard = [];
        AudioBufferSourceNode.prototype.start = function () { heard.push(this.buffer.duration); };
    }""")
    page.click("#checked")
    # On the paper's screen, at its distance, a group is 280 of 1440 pixels wide.
    width = page.locator("#stage .box").first.bounding_box()["width"]
    assert width / page.evaluate("screen.width") == pytest.approx(280 / 1440, rel=0.02)
    start(page, "calibration", text="M", repetitions=1)
    wait_until(page, "heard.length === 5")
    wait_for(page, "activity", "idle")
    events = events_of(tmp_path / "out" / "two_stage" / "calibration-001.vhdr")
    heard = [names[round(100 * seconds) - 1] for seconds in page.evaluate("heard")]
    assert heard == ["KLMNO"[code - 4] for code in events["code"][events["stage"] == 2]]


def test_a_person_spells_through_a_real_stream(lsl, page, serve, tmp_path, request):
    # The first "end" is that of the photodiode's run.
    process = subprocess.Popen([sys.executable, amplifier.__file__, "A" + "AEI" + "HI"])
    request.addfinalizer(lambda: (process.kill(), process.wait()))
    stream = ("--signal", "amplifier", "--wait", "120", "--photodiode", "light")
    visit(
        page, serve(*stream, "--layout", amplifier.LAYOUT, "model=shrinkage_lda", "data.sfreq=32")
    )
    # On a loaded machine the amplifier may stall, and the run then waits for its operator.
    page.evaluate("setInterval(() => veil.hidden || resume.click(), 500)")
    wait_until(page, "document.querySelector('.channel.flat')")
    assert page.locator(".channel label").all_text_contents() == amplifier.NAMES[:-1]
    assert page.locator("#channels img").count() == 0
    assert page.locator(".channel.flat label").all_text_contents() == ["dead"]
    assert page.inner_text("#source") == "amplifier"
    page.uncheck(".channel >> nth=2 >> input")

    page.click("#measure")
    page.click("#warning .primary")
    wait_until(page, "delay.textContent")
    page.click("#checked")
    start(page, "calibration", text="AEI", repetitions=4)
    wait_for(page, "step", "stimuli")
    assert not page.is_visible("header")
    wait_for_result(page)
    page.click("#to-spelling")
    start(page, "spelling", threshold=0.999)
    wait_until(page, "document.querySelector('#text').textContent === 'HI'")
    page.click("#stop")
    wait_for(page, "activity", "idle")

    decoder = stacnn.Decoder.load(tmp_path / "out" / "matrix" / "decoder.pt")
    assert decoder.ch_names == ["Cz", "Pz"]
    assert decoder.contents.reading.offset == pytest.approx(amplifier.DELAY, abs=0.004)
    assert not decoder.simulated
    assert "Clocks agree within" in page.inner_text("#timing")

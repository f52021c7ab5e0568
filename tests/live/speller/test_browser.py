"""The page in Chromium, worked as a user works it."""

import json
import re
import subprocess
import sys
import wave
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest

import stacnn
from tests.live.speller import amplifier
from tests.live.speller.serving import (
    events_of,
    leave_signal_check,
    log_of,
    serving,
    start,
    switch,
    visit,
    wait_for,
    wait_for_result,
    wait_for_text,
    wait_until,
)

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = pytest.mark.slow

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
SLOTS = """[1, 2, 3].map(n => stage.querySelector(`[data-symbol="<${n}>"]`).textContent)"""
IN_VIEW = """element => {
    const {x, y, width, height} = element.getBoundingClientRect();
    return element.parentElement.contains(document.elementFromPoint(x + width / 2, y + height - 2));
}"""
# Passes over a point and out of the matrix, however slow the machine is.
BRUSH = """([clientX, clientY]) => {
    for (const target of [document.elementFromPoint(clientX, clientY), document.body]) {
        target.dispatchEvent(new PointerEvent("pointermove", {bubbles: true, clientX, clientY}));
    }
}"""
# Chromium without a desktop has no voice, so this one only takes notes.
VOICE = """
    window.said = [];
    window.SpeechSynthesisUtterance = class { constructor(text) { this.text = text; } };
    speechSynthesis.getVoices = () => [{localService: true, lang: "en"}];
    speechSynthesis.speak = ({text}) => said.push(text);
"""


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
    expect(page.locator("#source")).to_have_text(f"Simulated participant {participant}")
    leave_signal_check(page)
    switch(page, "#fast")
    start(page, "calibration", **calibration)
    wait_for_result(page)
    expect(page.locator("#result")).to_contain_text("simulated")

    page.click("#to-spelling")
    switch(
        page, "[name=rest]", on=False
    )  # after so short a calibration, it would often take them to rest
    start(page, "spelling", text=word, threshold=0.99, repetitions=40)
    wait_until(page, "!backspace.disabled && document.body.dataset.activity === 'idle'")
    folder = tmp_path / "out" / paradigm
    saved = (folder / "spelling-001.txt").read_text()
    assert re.sub(r"[][]", "", saved) == typed + "\n"  # brackets mark a guess
    expect(page.locator("#text")).to_have_text(typed)
    decoder = stacnn.Decoder.load(folder / "decoder.pt")
    assert decoder.simulated
    assert (events_of(folder / "spelling-001.vhdr")["label"] == -1).all()


def test_recorded_onsets_are_the_frames_that_showed_the_stimuli(page, serve, tmp_path):
    visit(page, serve("--layout", "ABC/DEF", "--photodiode"))
    leave_signal_check(page)
    page.click("#calibration button")
    expect(page.locator("#warning")).to_contain_text("photosensitive")
    page.click("#warning >> text=Cancel")
    page.evaluate(WATCH)
    assert not (tmp_path / "out" / "matrix").exists()

    start(page, "calibration", text="E", repetitions=4)
    wait_until(page, "seen.length > 9")
    expect(page.locator("#patch")).to_be_visible()
    page.evaluate("for (const end = performance.now() + 600; performance.now() < end; );")
    wait_for(page, "activity", "idle")
    expect(page.locator("#error")).to_contain_text("at least 3 calibration selections")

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
    expect(page.locator("#timing")).to_contain_text(f"{log_of(path)[-1]['dropped']} of")


def test_a_hidden_tab_or_a_new_one_pauses_the_run(page, serve, tmp_path):
    visit(page, url := serve("--layout", "ABC/DEF"))
    leave_signal_check(page)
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
    switch(other, "#fast")
    other.wait_for_selector("#resume")
    other.keyboard.press("Space")
    wait_for(other, "activity", "idle")
    events = events_of(tmp_path / "out" / "matrix" / "calibration-001.vhdr")
    broken, *whole = events.groupby("selection").size()
    assert broken in (n_seen - 1, n_seen)
    assert whole == [200, 200]


def test_the_participant_types_what_is_pointed_at_and_otherwise_rests(page, serve, small_decoder):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.add_init_script(VOICE)
    visit(page, serve("--decoder", small_decoder, "--layout", "ABC/DE_/<<speak><pause>"))
    leave_signal_check(page)
    switch(page, "#fast")
    start(page, "spelling", repetitions=40, threshold=0.999)  # its button lies over the matrix
    wait_for(page, "activity", "spelling")
    key = '#stage [data-symbol="{}"]'.format
    for symbol, text in [("B", "B"), ("E", "BE"), ("<", "B"), ("_", "B "), ("A", "B A")]:
        page.hover(key(symbol))
        wait_for_text(page, text)
    page.click(key("<speak>"))
    wait_until(page, "said[0] === 'b a'")
    page.reload()
    page.click("#resume")
    expect(page.locator("#veil")).to_be_hidden()
    x, y = (page.locator(key("D")).bounding_box()[axis] + 20 for axis in "xy")
    page.evaluate(BRUSH, [x, y])
    page.wait_for_selector("#stage .waking")
    expect(page.locator("#stage [data-symbol]:not(.off)")).to_have_count(3)
    page.click(key("<pause>"))
    wait_for(page, "quiet", "false")

    page.keyboard.press("Escape")
    page.wait_for_selector("#veil")
    page.evaluate(
        "new MutationObserver(() => (window.copied = true)).observe(copy, {childList: true})"
    )
    page.click("#copy")
    wait_until(page, "window.copied")
    assert page.evaluate("navigator.clipboard.readText()") == "B A"
    page.keyboard.press("Backspace")
    wait_for_text(page, "B ")
    page.click("#clear")
    wait_for_text(page, "")
    page.click("#undo")
    wait_for_text(page, "B ")
    with page.expect_download() as download:
        page.click("#download")
    # If the pointer came late in a selection, its symbol is marked as a guess.
    assert re.sub(r"[][]", "", download.value.path().read_text()) == "B \n"


def test_adaptive_flashes_are_shown_as_recorded_and_a_word_is_completed(
    page, serve, tmp_path, small_decoder
):
    (letter := tmp_path / "letter.txt").write_text("a faded cabbage " * 20)
    words = ("--flashing", "adaptive", "--completions", "--earlier-texts", letter)
    visit(page, serve("--decoder", small_decoder, *words))
    leave_signal_check(page)
    page.wait_for_selector("#remarks >> text=untried on people")
    page.evaluate(WATCH)
    start(page, "spelling", text="cabbage", threshold=0.99)
    slots = wait_until(page, f"seen.length > 12 && {SLOTS}")  # before a symbol changes them
    seen = page.evaluate("seen.map(one => one.lit).filter(Boolean)")[:6]
    switch(page, "#fast")
    wait_for(page, "activity", "idle")
    wait_for_text(page, "CABBAGE ")
    rows = [row + slot for row, slot in zip(["ABC", "DEF", "G_←"], slots, strict=True)]
    lines = dict(enumerate([*rows, "ADG", "BE_", "CF←", "".join(slots)], 1))
    events = events_of(tmp_path / "out/matrix/spelling-001.vhdr")
    assert seen == events["code"][:6].map(lines).tolist()


@pytest.mark.parametrize("size", [(1280, 800), (1366, 657)])
def test_a_long_text_and_the_controls_stay_in_view_and_outlast_a_restart(
    page, tmp_path, small_decoder, size
):
    (tmp_path / "matrix").mkdir()
    (tmp_path / "session.json").write_text("{}")
    steps = [{"symbol": symbol} for symbol in "A_BAD_EGG_" * 60]
    (tmp_path / "matrix/text.json").write_text(json.dumps(steps))
    words = ("--out", tmp_path, "--decoder", small_decoder)
    page.set_viewport_size({"width": size[0], "height": size[1]})
    with ExitStack() as first:
        visit(page, url := first.enter_context(serving(*words)))
        leave_signal_check(page)
        start(page, "spelling", threshold=0.97, text="Z")
        page.wait_for_selector("#error >> text=has no")
        for part in ("#error", "#backspace", "#spelling button", "#fast", "#text .caret"):
            assert page.locator(part).evaluate(IN_VIEW), part
        page.fill("#spelling [name=threshold]", "0.98")
        page.click("#clear")
        wait_for_text(page, "")
        page.reload()
        wait_for(page, "view", "spell")
        expect(page.locator("#spelling [name=threshold]")).to_have_value("0.98")
    page.wait_for_selector("#offline >> text=has ended")
    with serving(*words, "--port", urlsplit(url).port):
        wait_for(page, "view", "signal")  # the page has come back by itself
        wait_for(page, "activity", "idle")
        leave_signal_check(page)
        page.click("#undo")
        wait_for_text(page, "A BAD EGG " * 60)
        page.goto("about:blank")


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
    leave_signal_check(page)
    # On the paper's screen, at its distance, a group is 280 of 1440 pixels wide.
    width = wait_until(page, "stage.querySelector('.box').getBoundingClientRect().width")
    assert width / page.evaluate("screen.width") == pytest.approx(280 / 1440, rel=0.02)
    start(page, "calibration", text="M", repetitions=1)
    wait_until(page, "heard.length === 5")
    wait_for(page, "activity", "idle")
    events = events_of(tmp_path / "out" / "two_stage" / "calibration-001.vhdr")
    heard = [names[round(100 * seconds) - 1] for seconds in page.evaluate("heard")]
    assert heard == ["KLMNO"[code - 4] for code in events["code"][events["stage"] == 2]]


def test_a_person_spells_through_a_stream_that_dies_goes_flat_and_returns(
    lsl, page, serve, tmp_path, request
):
    def plug_in():
        process = subprocess.Popen(
            [sys.executable, amplifier.__file__], stdin=subprocess.PIPE, text=True
        )
        request.addfinalizer(lambda: (process.kill(), process.communicate()))
        return process

    def order(text):
        print(text, file=process.stdin, flush=True)

    process = plug_in()
    stream = ("--signal", "amplifier", "--wait", "120", "--photodiode", "light")
    visit(
        page, serve(*stream, "--layout", amplifier.LAYOUT, "model=shrinkage_lda", "data.sfreq=32")
    )
    wait_until(page, "document.querySelector('.channel.flat')")
    expect(page.locator(".channel label")).to_have_text(amplifier.NAMES[:-1])
    expect(page.locator("#channels img")).to_have_count(0)
    expect(page.locator(".channel.flat label")).to_have_text(["dead"])
    expect(page.locator("#source")).to_have_text("amplifier")
    switch(page, ".channel >> nth=2 >> input", on=False)
    switch(page, ".channel >> nth=3 >> input", on=False)

    leave_signal_check(page)
    order("attend AEI")
    start(page, "calibration", text="AEI", repetitions=4)
    wait_for(page, "step", "stimuli")
    expect(page.locator("header")).to_be_hidden()
    wait_for_result(page)
    page.click("#to-spelling")
    order("attend H")
    start(page, "spelling", threshold=0.999)
    wait_for_text(page, "H")

    # From here on, nobody touches the page.
    process.kill()
    page.wait_for_selector("#veil >> text=No signal is coming")
    process = plug_in()
    order("flat")
    page.wait_for_selector("#veil >> text=The signal is flat")
    expect(page.locator("#problems li")).to_have_count(1)
    order("attend I")
    wait_for_text(page, "HI")
    expect(page.locator("#problems li")).to_have_count(0)

    page.click("#stop")
    page.click("nav >> text=Signal")
    process.kill()
    page.wait_for_selector("#signal-summary >> text=There is no signal")
    expect(page.locator(".channel:not(.unknown)")).to_have_count(0)
    expect(page.locator("#alerts")).not_to_contain_text("is back", use_inner_text=True)
    expect(page.locator("#history")).to_contain_text("is back")
    decoder = stacnn.Decoder.load(tmp_path / "out" / "matrix" / "decoder.pt")
    assert (decoder.ch_names, decoder.simulated) == (["Cz", "Pz"], False)
    expect(page.locator("#timing")).to_contain_text("Clocks agree within")

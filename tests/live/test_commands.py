"""`stacnn live` and `stacnn play`, with real LSL streams between two processes."""

import errno
import json
import re
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import pytest

from stacnn.cli.main import main
from stacnn.decoder import Decoder
from stacnn.live.signal import Chunk
from tests.live.scripts import TEXT, Result, arrivals, moment, spelling, status_word
from tests.planted import NAMES
from tests.runs import train

pytestmark = pytest.mark.slow

PATIENCE = 240  # seconds; the machine may be busy
ROOT = Path(__file__).parents[2]


@pytest.fixture
def streams(lsl):
    name = uuid.uuid4().hex[:8]
    return ["--signal", f"EEG {name}", "--markers", f"it's {name}"]


@contextmanager
def started(*words):
    command = [sys.executable, "-c", "from stacnn.cli.main import main; main()", *map(str, words)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def await_line(process, words):
    assert any(words in line for line in process.stdout), f"it never said {words!r}"


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def logged(out, stem="live-001"):
    return [json.loads(line) for line in (out / f"{stem}.jsonl").read_text().splitlines()]


def finals(messages):
    return [(one["symbol"], one["n_stimuli"]) for one in messages if one.get("final")]


def play_through(file, run, out, streams, *options):
    with started("play", file, *streams, "--speed", 40) as player:
        await_line(player, "wait for a consumer")
        words = ["live", run, *streams, "--out", out, "--idle", 3, "--wait", PATIENCE, *options]
        main([*map(str, words)])
        assert player.wait() == 0
    return logged(out)


def stopped(prediction):
    columns = prediction.selections[["stopped_symbol", "stopped_flashes"]]
    return list(columns.itertuples(index=False, name=None))


def test_the_bci2000_pair_spells_what_it_spells_offline(real_data, streams, tmp_path, capsys):
    first, second = (real_data / "bci2000" / f"eeg3_{run}.dat" for run in (1, 2))
    train(tmp_path / "run", "data=recordings", "data.causal=true", files=first, test_files=second)
    expected = Decoder.load(tmp_path / "run").predict(second)
    messages = play_through(second, tmp_path / "run", tmp_path / "out", streams)
    assert finals(messages) == stopped(expected)
    assert "Text: 6MK?" in capsys.readouterr().out
    # The live recording holds the same signal and flashes.
    again = Decoder.load(tmp_path / "run").predict(tmp_path / "out")
    np.testing.assert_allclose(again.scores, expected.scores, atol=1e-3)


def test_guger_8_spells_what_it_spells_offline_with_a_zero_phase_decoder(
    real_data, streams, tmp_path
):
    file = real_data / "bnci2015_003" / "s8.mat"
    train(tmp_path / "run", "data=recordings", files=file)
    messages = play_through(file, tmp_path / "run", tmp_path / "out", streams, "--threshold", 1)
    text = "".join(symbol for symbol, _ in finals(messages))
    assert text == Decoder.load(tmp_path / "run").predict(file).text == "LUKASWATER"


def outlets(lsl, streams, names=NAMES, unit="mV", rate=128):
    """An amplifier and a stimulus program as other people write them: no source_id, int codes."""
    description = lsl.StreamInfo(streams[1], "EEG", 4, rate, "double64", "")
    if names:
        description.set_channel_labels(names)
        description.set_channel_units(unit)
    markers = lsl.StreamInfo(streams[3], "Markers", 1, 0, "int32", "")
    return lsl.StreamOutlet(description), lsl.StreamOutlet(markers)


def send(items, eeg, marks, start, order=slice(None)):
    until(lambda: eeg.have_consumers() and marks.have_consumers())
    for item in sorted(items, key=lambda item: isinstance(item, Chunk)):
        if isinstance(item, Chunk):
            eeg.push_chunk(1e3 * item.samples[order].T, list(start + item.times))
        else:
            marks.push_sample([int(item.name)], start + item.time)
            time.sleep(0.005)


def test_a_session_outlives_its_streams_and_its_recording_outlives_sigkill(
    lsl, causal_run, streams, tmp_path
):
    items, out, start = arrivals(spelling()), tmp_path / "out", lsl.local_clock()
    received = []

    def typed():
        received.extend(json.loads(text) for [text] in listener.pull_chunk()[0])
        return "".join(symbol for symbol, _ in finals(received))

    def written():
        return (out / "live-001.eeg").stat().st_size // 16

    with started("live", causal_run, *streams, "--out", out, "--wait", PATIENCE) as live:
        pair = outlets(lsl, streams)
        await_line(live, "Decoding 4 of 4 channels")
        listener = lsl.StreamInlet(lsl.resolve_byprop("name", "stacnn", timeout=PATIENCE)[0])
        listener.open_stream(PATIENCE)
        send([item for item in items if moment(item) < 9], *pair, start)
        until(lambda: typed() == "F" and written() == 9 * 128)
        del pair
        await_line(live, "is gone")
        pair = outlets(lsl, streams, NAMES[::-1])
        send([item for item in items if moment(item) >= 17], *pair, start, slice(None, None, -1))
        await_line(live, "gap of 8.000 s")
        n_sent = spelling().signal.n_times - 8 * 128
        until(lambda: typed() == "FDE" and written() == n_sent)
        live.send_signal(signal.SIGKILL)
        live.wait()
    assert {"selection", "symbol", "confidence", "n_stimuli", "final"} <= set(received[0])
    assert not received[0]["final"]

    raw = mne.io.read_raw(out / "live-001.vhdr", verbose="warning")
    expected = np.delete(spelling().signal.get_data(), slice(9 * 128, 17 * 128), axis=1)
    np.testing.assert_allclose(raw.get_data(), expected, rtol=1e-6)
    said = raw.annotations.description
    assert [text[-1] for text in said if text.startswith("Decision")] == list("FDE")
    replay = play_through(
        out, causal_run, tmp_path / "again", [*streams[:1], "2", *streams[2:3], "3"]
    )
    assert [one["confidence"] for one in replay if one.get("final")] == [
        one["confidence"] for one in received if one["final"]
    ]


def refusal(capsys, *words):
    with pytest.raises(SystemExit, match="1"):
        main([*map(str, words)])
    return capsys.readouterr().err


def test_a_missing_stream_gets_the_list_of_those_found(lsl, causal_run, streams, tmp_path, capsys):
    pair = outlets(lsl, streams)
    words = ["--signal", streams[1].lower(), *streams[2:], "--out", tmp_path / "out", "--wait", 2]
    said = refusal(capsys, "live", causal_run, *words)
    assert f"Did you mean {streams[1]!r}?" in said
    assert "(EEG, 4 channels, 128 Hz)" in said
    assert "(Markers, 1 channel, irregular)" in said
    assert not (tmp_path / "out").exists()
    del pair


def test_a_bare_stream_needs_its_names_and_its_unit(lsl, causal_run, streams, tmp_path, capsys):
    words = ["live", causal_run, *streams, "--out", tmp_path, "--idle", 2, "--wait", PATIENCE]
    pair = outlets(lsl, streams, names=None)
    assert "--channels Fz,Cz,Pz" in refusal(capsys, *words)

    @contextmanager
    def sending():
        sender = threading.Thread(target=send, args=(arrivals(spelling()), *pair, 1000.0))
        sender.start()
        yield
        sender.join()

    words += ["--channels", ",".join(NAMES)]
    with sending():
        assert "times smaller than in training" in refusal(capsys, *words)
    del pair
    words[3], words[5] = streams[1], streams[3] = "second signal", "second markers"
    pair = outlets(lsl, streams, names=None)
    with sending():
        (corpus := tmp_path / "words.txt").write_text("FADE BED CAB FACE " * 20)
        main([*map(str, words), "--unit", "mV", "--adapt", "--language", str(corpus)])
    assert f"Text: {TEXT}" in capsys.readouterr().out
    messages = logged(tmp_path, "live-002")
    assert len(finals(messages)) == 4
    first = next(one for one in messages if "ranking" in one)
    plain = Result(Decoder.load(causal_run), arrivals(spelling("F"))).rankings[0]
    assert first["confidence"] != pytest.approx(plain.confidence, abs=0.01)  # by the language
    before, after = (
        Decoder.load(path).predict(tmp_path / "live-002.vhdr")
        for path in (causal_run, tmp_path / "live-002.pt")
    )
    assert after.text == TEXT
    assert not np.allclose(before.scores, after.scores, atol=0.01)


def test_a_vendors_stream_with_a_wrong_rate_other_names_and_its_own_triggers(
    lsl, causal_run, streams, tmp_path, capsys
):
    recording = spelling()
    description = lsl.StreamInfo(streams[1], "EEG", 5, 256, "double64", "")
    description.set_channel_labels([*(f"EEG {name}" for name in NAMES), "Port"])
    amplifier = lsl.StreamOutlet(description)
    rows = np.vstack([1e6 * recording.signal.get_data(), status_word(recording)]).T.copy()

    def run():
        until(amplifier.have_consumers)
        start = time.time()
        for at in range(0, len(rows), 16):  # liblsl counts each chunk back at the claimed rate
            amplifier.push_chunk(rows[at : at + 16], start + (at + 15) / 128)

    words = ["live", causal_run, *streams[:2], "--out", tmp_path, "--idle", 2, "--wait", PATIENCE]
    (sender := threading.Thread(target=run)).start()
    main([*map(str, words), "--marker-channel", "port"])
    sender.join()
    said = capsys.readouterr().out
    assert "claims 256 Hz but runs at 128 Hz, which is used" in said
    assert f"Text: {TEXT}" in said
    [path] = tmp_path.glob("*.vhdr")
    assert Decoder.load(causal_run).predict(path).text == TEXT
    assert re.search("no trigger channels.*--marker-channel", refusal(capsys, *words))


def test_a_new_user_types_with_no_decoder(lsl, streams, tmp_path, capsys):
    words = ["live", *streams, "--out", tmp_path, "--idle", 2, "--wait", PATIENCE]
    assert "--no-calibration" in refusal(capsys, *words)
    words += ["--no-calibration", "--layout", "ABC/DEF/=+_"]
    assert "no effect" in refusal(capsys, *words, "data.target=2")
    pair = outlets(lsl, streams)
    sender = threading.Thread(target=send, args=(arrivals(spelling()), *pair, 1000.0))
    sender.start()
    main([*map(str, words)])
    sender.join()
    said = capsys.readouterr().out
    assert f"Text: {TEXT}" in said
    assert said.count(", provisional)") == len(TEXT)
    assert Decoder.load(tmp_path / "live-001.pt").predict(tmp_path / "live-001.vhdr").text == TEXT


def test_typing_goes_on_when_the_adapted_decoder_cannot_be_saved(
    lsl, causal_run, streams, tmp_path, monkeypatch, capsys
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Decoder, "save", full)
    words = ["live", causal_run, *streams, "--out", tmp_path, "--idle", 2, "--wait", PATIENCE]
    pair = outlets(lsl, streams)
    sender = threading.Thread(target=send, args=(arrivals(spelling()), *pair, 1000.0))
    sender.start()
    main([*map(str, words), "--adapt", "--threshold", "1"])
    sender.join()
    said = capsys.readouterr().out
    assert f"Text: {TEXT}" in said
    assert said.count("was not saved (No space") == said.count("stimuli, unsure)") == len(TEXT)


@pytest.mark.parametrize("command", ["live", "play"])
def test_without_the_extra_the_command_names_it(command, causal_run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    words = [command, causal_run, "--signal", "a", "--markers", "b"]
    said = refusal(capsys, *words, *["--out", "unused"] * (command == "live"))
    assert f"stacnn {command} needs pylsl" in said
    assert 'pip install ".[live]"' in said

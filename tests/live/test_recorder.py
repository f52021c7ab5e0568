import errno
from dataclasses import replace

import mne
import numpy as np
import pytest

from stacnn.decoder import Speller
from stacnn.io import ReadOptions, find_files, read, select_events
from stacnn.live.loop import Loop
from stacnn.live.recorder import Recorder, mark_bad_channels
from stacnn.live.session import feed
from stacnn.live.signal import Chunk, SignalInfo
from tests.live.scripts import INFO, TEXT, arrivals, spelling
from tests.planted import CODEBOOK


def test_a_calibration_is_read_back_with_all_that_training_needs(calibration):
    [path] = find_files(calibration, "data.files")
    [recording], expected = read(path), spelling("ABCDEF=+_", seed=0)
    recording = select_events(recording, ReadOptions())
    columns = ["onset", "code", "label", "selection", "repetition", "stage"]
    np.testing.assert_allclose(recording.events[columns], expected.events[columns], atol=1e-6)
    np.testing.assert_allclose(recording.signal.get_data(), expected.signal.get_data(), rtol=1e-6)
    assert (recording.codebook, recording.gaps, recording.notes) == (CODEBOOK, [], [])


def test_a_program_may_label_its_flashes_with_markers_of_their_own(tmp_path):
    expected = spelling()
    loop = Loop(INFO, recorder=Recorder(tmp_path, INFO, codebook=CODEBOOK))
    for event in expected.events.itertuples():
        loop.push_marker(event.code, event.onset)
        loop.push_marker(["nontarget", "target"][event.label], event.onset + 0.001)
    loop.push_signal(expected.signal.get_data(), expected.signal.times)
    assert loop.close() == []
    events = select_events(read(loop.recorder.path)[0], ReadOptions()).events
    assert list(events["label"]) == list(expected.events["label"])


@pytest.mark.parametrize(("marks_ends", "text"), [(True, "FE"), (False, "FEB")])
def test_what_was_cut_short_or_shown_late_gives_no_epoch(decoder, tmp_path, marks_ends, text):
    spelled = spelling("FAEB")
    recorder = Recorder(tmp_path, INFO, codebook=CODEBOOK, marks_ends=marks_ends)
    loop = Loop(INFO, recorder=recorder, pause=float("inf"))
    endings = ["end", "cancel", "end", None]
    for (_, events), ending in zip(spelled.events.groupby("selection"), endings, strict=True):
        loop.push_marker("selection", events["onset"].iloc[0] - 0.1)
        for number, event in enumerate(events.itertuples()):
            loop.push_marker(event.code, event.onset, dropped_frames=int(number == 3))
        if ending:
            loop.push_marker(ending, events["onset"].iloc[-1] + 0.1)
    loop.push_signal(spelled.signal.get_data(), spelled.signal.times)
    recorder.close()
    prediction, length = decoder.predict(recorder.path), len(spelled.events) // 4
    assert prediction.text == text
    assert prediction.dropped["reason"].value_counts().to_dict() == {
        "in a cancelled selection": (4 - len(text)) * length,
        "frames were dropped at its onset": len(text),
    }


def test_bad_channels_are_kept_and_can_be_changed(tmp_path):
    recorder = Recorder(tmp_path, INFO, bads=INFO.ch_names[:1])
    recorder.write(np.ones((len(INFO.ch_names), 9)))
    recorder.close()
    assert read(recorder.path)[0].signal.info["bads"] == INFO.ch_names[:1]
    mark_bad_channels(recorder.path, INFO.ch_names[1:])
    assert read(recorder.path)[0].signal.info["bads"] == INFO.ch_names[1:]


def test_odd_names_types_and_rates_survive(tmp_path):
    names = ["a,b", "Öz [1]", "100%", "x=y;z", "MEG 1"]
    info = SignalInfo("odd", names, ["eeg", "eog", "misc", "eeg", "mag"], 333.3)
    data = np.random.default_rng(0).standard_normal((5, 500)) * [
        [1e-5],
        [1e-5],
        [9],
        [1e-5],
        [1e-13],
    ]
    loop = Loop(info, recorder=Recorder(tmp_path, info, simulated=True))
    loop.push_marker("go, 50%\n[now]=1", 1.0)
    loop.push_signal(data, np.arange(500) / 333.3)
    loop.close()
    [recording] = read(loop.recorder.path)
    signal = recording.signal
    assert (signal.ch_names, signal.get_channel_types()) == (names, info.ch_types)
    assert (signal.info["sfreq"], recording.simulated) == (pytest.approx(333.3), True)
    np.testing.assert_allclose(signal.get_data(), data, rtol=1e-6)
    assert "go, 50% [now]=1" in list(recording.events["marker"])


def test_the_files_are_whole_at_every_moment(decoder, tmp_path):
    recorder = Recorder(tmp_path, INFO, codebook=CODEBOOK)
    loop, n_samples = Loop(INFO, Speller(decoder), recorder), 0
    for number, item in enumerate(arrivals(spelling("FA"), size=50)):
        feed(loop, item)
        if isinstance(item, Chunk):
            n_samples += len(item.times)
            if number % 7 == 0:
                raw = mne.io.read_raw(recorder.path, verbose="warning")
                flashes = [text for text in raw.annotations.description if "Stimulus" in text]
                assert raw.n_times == n_samples
                assert len(flashes) == (spelling("FA").events["onset"] <= item.times[-1]).sum()
    loop.close()
    with recorder.path.with_suffix(".eeg").open("ab") as file:
        file.write(b"torn!")
    assert decoder.predict(recorder.path).text == "FA"


def test_nothing_is_overwritten_and_nothing_empty_is_left(tmp_path):
    (tmp_path / "live-001.vhdr").write_text("mine")
    first, second = Recorder(tmp_path, INFO), Recorder(tmp_path, replace(INFO, name="other"))
    assert (first.path.name, second.path.name) == ("live-002.vhdr", "live-003.vhdr")
    first.close()
    second.close()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_full_disk_ends_the_recording_and_not_the_spelling(decoder, tmp_path):
    resource = pytest.importorskip("resource")
    loop = Loop(INFO, speller := Speller(decoder), Recorder(tmp_path, INFO, codebook=CODEBOOK))
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_001, before[1]))
    try:
        outputs = [one for item in arrivals(spelling(), size=32) for one in feed(loop, item)]
        loop.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (speller.text, loop.recorder.error.errno) == (TEXT, errno.EFBIG)
    assert sum(getattr(one, "kind", "") == "recording" for one in outputs) == 1
    assert decoder.predict(loop.recorder.path).text == "F"

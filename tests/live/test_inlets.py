"""Vendors' streams, as real LSL outlets on this machine."""

import time
import uuid
from contextlib import closing

import numpy as np
import pytest

from stacnn.live.lsl import MarkerInlet, SignalInlet
from stacnn.live.markers import MarkerStream
from stacnn.live.signal import Chunk, Marker, Notice
from stacnn.utils.errors import StacnnError
from tests.io.made_up import SAMPLES, SFREQ
from tests.io.test_lines import CLEAN, CODES, LINES, TIMES

PATIENCE = 120  # seconds; the machine may be busy
REPEATED = [1, 1, 1, 2, 1, 1, 2, 2, 1, 1, 1, 1]
ONSETS = 100.25 + 0.3 * np.arange(12)


@pytest.fixture
def name():
    return uuid.uuid4().hex


def outlet(lsl, name, kind="Markers", count=1, rate=0, stored_as="double64", labels=None):
    description = lsl.StreamInfo(name, kind, count, rate, stored_as, "")
    if labels:
        description.set_channel_labels(labels)
    return lsl.StreamOutlet(description)


def amplifier(lsl, name, labels=("Cz", "Pz")):
    return outlet(lsl, name, "EEG", len(labels), 100, labels=list(labels))


class Heard:
    """All that an inlet has given."""

    def __init__(self, inlet):
        self._inlet, self._arrivals = inlet, []

    def until(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self._arrivals
            meanwhile()
            self._arrivals += self._inlet.pull(0.05)

    def of(self, kind):
        return [arrival for arrival in self._arrivals if isinstance(arrival, kind)]

    @property
    def codes(self):
        return [marker.name for marker in self.of(Marker)]

    @property
    def said(self):
        return " ".join(notice.text for notice in self.of(Notice))


def markers_of(rows, times, rate, size, labels=None, **options):
    rows = np.array(rows, dtype=float).reshape(len(times), -1)
    stream = MarkerStream("cues", labels or [""] * rows.shape[1], rate, **options)
    pieces = [slice(at, at + size) for at in range(0, len(times), size)]
    found = [one for piece in pieces for one in stream.push(rows[piece], times[piece])]
    return [tuple(one) for one in found + stream.flush() if isinstance(one, Marker)]


@pytest.mark.parametrize("size", [1, 5, 12])
@pytest.mark.parametrize("rate", [0, 4, 256])
@pytest.mark.parametrize(
    "columns",
    [[REPEATED], [ONSETS, REPEATED, 1.7e9 + ONSETS], [range(1, 13), REPEATED], [REPEATED, ONSETS]],
)
def test_each_sample_is_a_marker_whatever_rate_is_declared(columns, rate, size):
    found = markers_of(np.transpose(columns), ONSETS, rate, size)
    assert found == list(zip(REPEATED, ONSETS, strict=True))


@pytest.mark.parametrize("size", [3, 1000])
@pytest.mark.parametrize("line", LINES)
def test_a_line_with_jittered_timestamps_gives_its_codes_on_time(line, size):
    stamps = TIMES + np.random.default_rng(0).normal(0, 0.003, len(TIMES))
    codes, times = zip(*markers_of(LINES[line], stamps, SFREQ, size), strict=True)
    assert list(codes) == list(CODES)
    np.testing.assert_allclose(times, SAMPLES / SFREQ, atol=0.0015)


def test_the_channel_and_the_bits_can_be_chosen():
    rows = np.transpose([REPEATED[::-1], np.add(REPEATED, 256)])
    found = markers_of(rows, ONSETS, 0, 1, ["side", "port"], channel="port", mask=255)
    assert [code for code, _ in found] == REPEATED
    button = CLEAN + 256 * ((TIMES > 1.203) & (TIMES < 2))  # pressed during a pulse
    assert [code for code, _ in markers_of(button, TIMES, SFREQ, 9, mask=255)] == list(CODES)
    with pytest.raises(StacnnError, match=r"--marker-channel is 3, but .* are side, port"):
        MarkerStream("cues", ["side", "port"], 0, "3")


def test_a_stream_of_time_value_and_time_that_declares_a_rate(lsl, name):
    sender = outlet(lsl, name, count=3, rate=1000)
    with closing(MarkerInlet(name, PATIENCE)) as inlet:
        for code, onset in zip(REPEATED, ONSETS, strict=True):
            sender.push_sample([onset, code, time.time()], onset)
        (heard := Heard(inlet)).until(lambda: len(heard.codes) == len(REPEATED))
    assert heard.of(Marker) == list(zip(REPEATED, ONSETS, strict=True))
    assert "read from its channel 2. Choose another with --marker-channel" in heard.said


@pytest.mark.parametrize("old_sends", [False, True])
def test_a_marker_outlet_that_starts_later_replaces_one_that_lives_on(lsl, name, old_sends):
    old = outlet(lsl, name)
    with closing(MarkerInlet(name, PATIENCE)) as inlet:
        heard = Heard(inlet)
        if old_sends:
            old.push_sample([9])
            heard.until(lambda: heard.codes)
        new = outlet(lsl, name)
        heard.until(new.have_consumers)
        new.push_sample([1])
        heard.until(lambda: 1 in heard.codes)
        old.push_sample([8])
        heard.until(lambda: "sends too and is not used" in heard.said)
    assert heard.codes == ([9, 1] if old_sends else [1])
    assert "now comes from another outlet" in heard.said


@pytest.mark.slow
def test_the_newest_outlet_is_judged_on_one_clock(lsl, name, monkeypatch):
    """The old outlet is on a host that has been up for a day longer."""
    old, new = amplifier(lsl, name, ["Old", "Pz"]), amplifier(lsl, name, ["New", "Pz"])
    uid, created_at = old.get_info().uid(), lsl.StreamInfo.created_at
    monkeypatch.setattr(
        lsl.StreamInfo, "created_at", lambda self: created_at(self) + 86_400 * (self.uid() == uid)
    )
    monkeypatch.setattr(
        lsl.StreamInlet,
        "time_correction",
        lambda self, _: -86_400 * (self.info(PATIENCE).uid() == uid),
    )
    with closing(SignalInlet(name, PATIENCE)) as inlet:
        assert inlet.info.ch_names == ["New", "Pz"]
    del new


@pytest.mark.slow
def test_a_signal_gives_way_only_when_it_has_fallen_silent(lsl, name):
    old = amplifier(lsl, name, ["T3", "Pz"])
    with closing(SignalInlet(name, PATIENCE, unit="V")) as inlet:
        (heard := Heard(inlet)).until(lambda: heard.of(Chunk), lambda: old.push_sample([1, 2]))
        new = amplifier(lsl, name, ["EEG Pz", "EEG T7"])

        def both():
            old.push_sample([1, 2])
            new.push_sample([4, 3])

        heard.until(lambda: "sends too" in heard.said, both)
        heard.until(lambda: heard.of(Chunk)[-1].samples[0, 0] == 3, lambda: new.push_sample([4, 3]))
    values = np.hstack([chunk.samples for chunk in heard.of(Chunk)])
    assert (np.diff(values) >= 0).all()
    assert values[:, -1].tolist() == [3, 4]


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_time_is_brought_to_lsls_clock(lsl, name, per_second):
    sender = amplifier(lsl, name)
    with closing(SignalInlet(name, PATIENCE)) as inlet:
        now, unix = lsl.local_clock(), time.time()
        sender.push_sample([1, 2], per_second * unix)
        (heard := Heard(inlet)).until(lambda: heard.of(Chunk))
    assert heard.of(Chunk)[0].times == pytest.approx([now], abs=0.1)
    assert "stamped in Unix time" in heard.said


@pytest.mark.slow
@pytest.mark.parametrize("error", ["InternalError", "InvalidArgumentError"])
def test_an_error_of_the_library_is_told_and_outlived(lsl, name, error, monkeypatch):
    def fail(*_, **__):
        monkeypatch.undo()
        raise getattr(lsl.util, error)("it broke")

    sender = outlet(lsl, name)
    with closing(MarkerInlet(name, PATIENCE)) as inlet:
        monkeypatch.setattr(lsl.StreamInlet, "pull_chunk", fail)
        (heard := Heard(inlet)).until(
            lambda: heard.codes and heard.said, lambda: sender.push_sample([5])
        )
        heard.until(lambda: "is back" in heard.said)
    assert heard.of(Notice)[0].kind == "lost"
    assert f"{error}: it broke" in heard.said


@pytest.mark.slow
def test_an_outlet_that_does_not_answer_is_given_up_with_the_wait(lsl, name, monkeypatch):
    def hang(_, timeout):
        asked.append(timeout)
        time.sleep(timeout)
        raise lsl.util.TimeoutError

    sender, asked = outlet(lsl, name), []
    monkeypatch.setattr(lsl.StreamInlet, "info", hang)
    with pytest.raises(StacnnError, match="could not be opened within 2 s"):
        MarkerInlet(name, 2)
    assert sum(asked) < 3
    del sender


def test_a_signal_is_no_marker_stream(lsl, name):
    sender = amplifier(lsl, name)
    with pytest.raises(StacnnError, match="wrong way round"):
        MarkerInlet(name, PATIENCE)
    del sender

"""What streams say of themselves, and recordings as streams."""

import time
import uuid
from dataclasses import replace

import mne
import numpy as np
import pytest

from stacnn.io import ReadOptions
from stacnn.io.recording import epochs_array
from stacnn.live.description import describe_signal
from stacnn.live.lsl import MarkerInlet
from stacnn.live.player import Playback
from stacnn.live.signal import Chunk, Marker
from stacnn.utils.errors import StacnnError
from tests.live.scripts import TEXT, Result, spelling


def xml(*channels, rate=250, kind="float32"):
    described = "".join(
        "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>".format(*channel)
        for channel in channels
    )
    return (
        f"<info><name>amp</name><channel_count>{len(channels)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{kind}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )


@pytest.mark.parametrize(
    ("stated", "given", "volts"),
    [
        ("microvolts", None, 1e-6),
        ("µV", None, 1e-6),
        ("Volts", None, 1.0),
        ("-6", None, 1e-6),
        ("0", None, 1.0),
        ("", None, 1e-6),
        ("microvolts", "V", 1.0),
        ("counts", "2.2e-8", 2.2e-8),
    ],
)
def test_units(stated, given, volts):
    channels = [("Cz", "EEG", stated), ("AccX", "", "g"), ("M1", "MEG", "fT")]
    info, scales, notes = describe_signal(xml(*channels), unit=given)
    assert (info.ch_types, list(scales)) == (["eeg", "misc", "mag"], [volts, 1, 1e-15])
    assert bool(notes) == (stated == "")


def test_a_stream_gets_the_names_that_training_gave_its_channels():
    stream = xml(("Ch1", "", ""), ("Ch2", "", ""), ("TRG", "", ""))
    for rename in (["Cz", "Pz"], {"Ch2": "Pz", "Ch1": "Cz"}):
        info = describe_signal(stream, rename=rename)[0]
        assert (info.ch_names, info.ch_types) == (["Cz", "Pz", "TRG"], ["eeg", "eeg", "stim"])
    assert describe_signal(stream, rename=["Cz"])[0].ch_names == ["Ch1", "Ch2", "TRG"]


@pytest.mark.parametrize(
    ("stream", "options", "message"),
    [
        (xml(("Cz", "EEG", "counts")), {}, "has the unit 'counts'.*--unit"),
        (xml(("Cz", "EEG", "uV")), {"unit": "-1"}, "'-1' is no unit"),
        (xml(("", "", "")), {}, "does not name its 1 channels.*--channels"),
        (xml(("", "", "")), {"channels": ["Cz", "Pz"]}, "names 2 channels, but"),
        (xml(("Cz", "", ""), ("Cz", "", "")), {}, "are called Cz"),
        (xml(("Cz", "", ""), rate=0), {}, "--sfreq"),
        (xml(("Cz", "", ""), kind="string"), {}, "wrong way round"),
    ],
)
def test_a_stream_that_cannot_be_used_names_the_option(stream, options, message):
    with pytest.raises(StacnnError, match=message):
        describe_signal(stream, **options)


@pytest.mark.parametrize(
    ("rate", "kind", "sent", "expected"),
    [
        (100, "float32", [0, 3, 3, 0, 0, 7, 2], [(3, 2), (7, 6), (2, 7)]),
        (0, "string", ["é", b"\xff", "é"], [("é", 1), ("\ufffd", 2), ("é", 3)]),
    ],
)
def test_markers_from_a_trigger_channel_and_in_broken_text(lsl, rate, kind, sent, expected):
    name = uuid.uuid4().hex
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Markers", 1, rate, kind, name))
    inlet, got, deadline = MarkerInlet(name, wait=120), [], time.monotonic() + 120
    for moment, value in enumerate(sent, 1):
        outlet.push_sample([value], moment)
    while len(got) < len(expected) and time.monotonic() < deadline:
        got += inlet.pull(0.1)
    inlet.close()
    assert [(marker.name, round(marker.time)) for marker in got] == expected


def test_a_playback_holds_the_signal_and_marks_each_selection():
    recording = replace(spelling("FA"), gaps=[9.0])
    items = list(Playback([recording], "EEG", labels=True))
    chunks = [item for item in items if isinstance(item, Chunk)]
    signal, times = (np.hstack(parts) for parts in zip(*chunks, strict=True))
    np.testing.assert_array_equal(signal, recording.signal.get_data())
    assert list(np.flatnonzero(np.diff(times) > 0.5)) == [9 * 128 - 1]
    markers, events = [item for item in items if isinstance(item, Marker)], recording.events
    flashes = [(int(name), at) for name, at in markers if name.isdecimal()]
    assert flashes == list(zip(events["code"], events["onset"] + events["selection"], strict=True))
    others = [marker for marker in markers if marker.name in ("selection", "end")]
    assert others == [("selection", 2), ("end", 7.75), ("selection", 11), ("end", 16.75)]
    assert sum(marker.name == "target" for marker in markers) == events["label"].sum()


def test_a_recording_without_a_speller_sends_its_markers_or_those_of_a_layout(decoder):
    recording = spelling()
    events = recording.events.assign(marker=recording.events["code"].astype(str))
    events = events.assign(code=-1, selection=-1, repetition=-1, label=-1)
    for options in (ReadOptions(), ReadOptions(layout=["ABC", "DEF", "=+_"])):
        playback = Playback([replace(recording, events=events, codebook=None)], "EEG", options)
        assert playback.marks_selections == (options.layout is not None)
        assert Result(decoder, playback).text == TEXT


def test_epochs_are_played_one_after_another(decoder):
    recording = spelling("FA")
    index = np.round(recording.events["onset"].to_numpy() * 128).astype(int)[:, None]
    data = recording.signal.get_data()[:, index + np.arange(-16, 112)].swapaxes(0, 1)
    epochs = epochs_array(data, mne.create_info(recording.signal.ch_names, 128.0, "eeg"), -0.125)
    result = Result(decoder, Playback([replace(recording, signal=epochs)], "EEG"), pause=np.inf)
    expected = decoder.predict(data, codes=recording.events["code"], tmin=-0.125).scores
    assert result.text == "FA"
    np.testing.assert_allclose([one.score for one in result.rankings[:3]], expected[:3], atol=1e-3)


def test_files_of_two_rates_are_refused():
    with pytest.raises(StacnnError, match="a stream has one rate"):
        Playback([spelling("F"), spelling("F", sfreq=250.0)], "EEG")

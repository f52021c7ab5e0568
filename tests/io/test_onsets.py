"""Where events fall: by a table's or an XDF file's clock, and from the right column."""

import struct

import numpy as np
import pandas as pd
import pytest

from stacnn.cli.inspect import inspect_files
from stacnn.io import ReadOptions, read, select_events
from stacnn.utils.errors import StacnnError
from tests.io.made_up import MARKERS, SAMPLES, SFREQ, microvolts, trigger
from tests.io.test_clock import in_chunks
from tests.io.test_layouts import PLAIN, ROW, UNICORN, UNIX, check, eeg, load, named

SECONDS = SAMPLES / SFREQ
BURSTS = in_chunks(UNIX, 50, np.zeros(20), False)


def with_events(tmp_path, events, signal=PLAIN, **options):
    text = events if isinstance(events, str) else pd.DataFrame(events).to_csv(index=False)
    (tmp_path / "e.csv").write_text(text)
    return load(tmp_path, signal, events="e.csv", **options)


def test_events_do_not_snap_to_bursts(tmp_path):
    events = {"timestamp": UNIX[SAMPLES + 7], "marker": MARKERS}
    recording = with_events(tmp_path, events, PLAIN | {"time": BURSTS})
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, SAMPLES + 7, atol=0.01)
    assert "bursts of 50" in recording.notes[0]


def test_a_marker_in_its_own_row_goes_by_its_own_timestamp(tmp_path):
    rows = pd.DataFrame(PLAIN | {"time": BURSTS})
    marks = pd.DataFrame({"time": UNIX[SAMPLES + 7], "marker": MARKERS})
    both = pd.concat([rows, marks]).sort_values("time", kind="stable")
    recording = load(tmp_path, both.to_dict("list"), kept=slice(None))
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, SAMPLES + 7, atol=0.01)


@pytest.mark.parametrize("clock", [{}, {"time": BURSTS}], ids=["no clock", "bursts"])
def test_a_jump_of_the_counter_shifts_no_event(tmp_path, clock):
    signal = named("Sample Index,Fz,Cz,Pz", [ROW % 256, *eeg(3)]) | clock
    events = {"onset": SECONDS, "marker": MARKERS}
    recording = with_events(tmp_path, events, signal, kept=np.r_[:240, 270:1000], file_sfreq=SFREQ)
    assert recording.gaps == [240 / SFREQ]
    expected = np.where(SAMPLES > 240, SAMPLES - 30, SAMPLES)
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, expected, atol=0.01)
    assert select_events(recording, ReadOptions(target=2)).notes == recording.notes


def test_a_counter_of_something_else_makes_no_gaps(tmp_path):
    within_trial = np.concatenate([np.arange(n) for n in (150, 180, 130, 200, 160, 180)])
    check(load(tmp_path, PLAIN | {"n": within_trial, "marker": trigger()}), 3)


def test_inspect_shows_jitter_drift_and_gaps(tmp_path, capsys):
    stamps = in_chunks(5000 + ROW / 250.25, 20, np.zeros(50), False)
    load(tmp_path, PLAIN | {"time": stamps}, "fs=250\n", kept=np.r_[:500, 600:1000])
    inspect_files([str(tmp_path / "a.csv")], [])
    output = capsys.readouterr().out
    assert "jitter 0.00 ms (SD), in bursts of 20 samples; drift +1000 ppm" in output
    assert "gaps (1): at 2.00 s (0.400 s lost)" in output


LATER = SECONDS + np.linspace(0.05, 0.2, len(SECONDS))
CLEAR = {
    "both say the same": {"time": SECONDS, "sample": SAMPLES + 1, "timestamp": UNIX[SAMPLES]},
    "one is called onset": {"time_logged": LATER, "onset": SECONDS},
    "one does not fit": {"timestamp": 9e5 + LATER, "latency": SECONDS},
    "one is a reaction time": {"latency": (LATER - SECONDS)[::-1], "time": SECONDS},
    "one is an end": {"end_time": LATER, "start_time": SECONDS, "response_time": LATER},
    "PsychoPy": {
        "fixation.started": SECONDS - 0.2,
        "image.started": SECONDS,
        "image.stopped": LATER,
    },
    "Unix microseconds": {"timestamp": np.rint(UNIX[SAMPLES] * 1e6)},
}


@pytest.mark.parametrize("why", CLEAR)
def test_no_option_is_needed_where_the_onsets_are_clear(tmp_path, why):
    check(with_events(tmp_path, CLEAR[why] | {"marker": MARKERS}), 3)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("time_logged", "time_shown"),
        ("onset_planned", "onset_actual"),
        ("time", "flipTime"),
        ("trial.started", "image.started"),
    ],
)
def test_two_columns_that_disagree_need_a_choice(tmp_path, wrong, right):
    events = {wrong: LATER, right: SECONDS, "marker": MARKERS}
    with pytest.raises(StacnnError, match=rf"'{wrong}' and '{right}'.*data\.onset_column"):
        with_events(tmp_path, events)
    for choice in (right, 2):
        check(with_events(tmp_path, events, onset_column=choice), 3)
    with pytest.raises(StacnnError, match=r"data\.onset_column=when is no column"):
        with_events(tmp_path, events, onset_column="when")


def lines(form):
    pairs = enumerate(zip(SECONDS, MARKERS, strict=True), 1)
    return "".join(form.format(n=n, t=t, m=m) + "\n" for n, (t, m) in pairs)


@pytest.mark.parametrize("form", ["{m},{t}", "{n},{t},{m}", "{t},{m},0.1", "{t},0.1,{m}"])
def test_an_event_table_without_a_header(tmp_path, form):
    check(with_events(tmp_path, lines(form)), 3)


@pytest.mark.parametrize(
    "first", ["n/a,n/a,start,n/a", ",,start,", "n/a,n/a,n/a,n/a", "n/a,0,x,n/a"]
)
def test_a_first_row_without_numbers_is_no_header(tmp_path, first):
    text = f"onset,duration,trial_type,size\n{first}\n" + lines("{t},0.1,{m},3")
    check(with_events(tmp_path, text), 3)


def test_durations_are_no_markers(tmp_path):
    with pytest.raises(StacnnError, match=r"data\.marker_column"):
        with_events(tmp_path, {"onset": SECONDS, "duration": 1})


def test_bad_spans_and_a_run_without_targets(tmp_path):
    text = "onset_ms,duration,marker,target\n400,0,a,no\n1000,500,BAD_blink,\n2000,0,a,no\n"
    recording = with_events(tmp_path, text)
    (span,) = recording.signal.annotations
    assert (span["onset"], span["duration"]) == (1, 0.5)
    assert recording.events["label"].tolist() == [0, -1, 0]


@pytest.mark.parametrize("clock", [{"lsl_timestamp": 5000 + ROW / SFREQ}, {}], ids=["LSL", "none"])
@pytest.mark.parametrize("options", [{}, {"onset_column": 3, "marker_column": 2}])
def test_bcipy_triggers_count_from_their_offset(tmp_path, clock, options):
    kinds = ["target" if marker == "2" else "nontarget" for marker in MARKERS]
    text = "starting_offset_EYETRACKER offset -4000.0\nstarting_offset offset -5000.0\n" + "".join(
        f"{symbol} {kind} {5000 + onset}\n"
        for symbol, kind, onset in zip("A<_+BCDE", kinds, SECONDS, strict=True)
    )
    signal = named("timestamp,Fz,Cz,Pz,TRG", [ROW + 1, *eeg(3), 0 * ROW]) | clock
    above = "daq_type,LSL\nsample_rate,250\n"
    check(with_events(tmp_path, text, signal, above=above, **options), 3, kinds)


def test_events_on_a_tables_second_clock(tmp_path):
    signal = {"elapsed time": ROW / SFREQ} | PLAIN
    check(with_events(tmp_path, {"time": UNIX[SAMPLES], "marker": MARKERS}, signal), 3)
    del signal["time"]
    with pytest.raises(StacnnError, match="a clock that the recording does not have"):
        with_events(tmp_path, {"time": UNIX[SAMPLES], "marker": MARKERS}, signal)


LSL = 5000 + ROW / SFREQ


def stream(times, values, name="amp", kind="EEG", rate=SFREQ, source="", host=""):
    """The header and the samples of a stream; `values` is (samples, channels), or strings."""
    text = isinstance(values[0], str)
    rows = [
        bytes([1, len(row)]) + row.encode() if text else np.array(row, float).tobytes()
        for row in values
    ]
    fields = {"name": name, "type": kind, "nominal_srate": rate, "source_id": source}
    fields |= {"hostname": host, "channel_format": "string" if text else "double64"}
    fields["channel_count"] = 1 if text else np.size(values[0])
    header = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    samples = (b"\x08" + struct.pack("<d", t) + row for t, row in zip(times, rows, strict=True))
    return f"<info>{header}</info>".encode(), struct.pack("<BI", 4, len(rows)) + b"".join(samples)


def cues(times=LSL[SAMPLES], values=MARKERS, **fields):
    return stream(times, values, **{"name": "cues", "kind": "Markers", "rate": 0} | fields)


def amp(times=LSL, **fields):
    return stream(times, microvolts().T, **fields)


def xdf(tmp_path, *streams, **options):
    content = b"XDF:"
    for number, (header, samples) in enumerate(streams, 1):
        for tag, body in ((2, header), (3, samples), (6, b"<info></info>")):
            content += struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body
    (tmp_path / "a.xdf").write_bytes(content)
    return read(tmp_path / "a.xdf", ReadOptions(**options))[0]


def test_xdf_onsets_are_as_steady_as_pyxdfs(tmp_path):
    import pyxdf

    rng = np.random.default_rng(0)
    true = 5000 + np.arange(10_000) / SFREQ
    signal = stream(true + rng.normal(0, 0.01, len(true)), microvolts(1, len(true)).T)
    recording = xdf(tmp_path, signal, cues(true[100::100], ["1"] * 99))
    theirs = pyxdf.load_xdf(tmp_path / "a.xdf")[0][0]["time_stamps"]
    expected = np.interp(true[100::100], theirs, true - 5000)
    np.testing.assert_allclose(recording.events["onset"], expected, atol=1e-4)
    assert not recording.gaps


def test_slow_xdf_chunks_are_no_gaps(tmp_path):
    delays = np.where(np.arange(40) % 4 == 1, 0.08, 0)
    check(xdf(tmp_path, amp(in_chunks(LSL, 25, delays, True)), cues()), 3)


NUMBERS = [int(marker) for marker in MARKERS]
HELD = np.convolve(trigger(), np.ones(5))[:1000]
MARKER_STREAMS = {
    "numbers that declare a rate": [cues(values=NUMBERS, rate=SFREQ)],
    "numbers that declare their own rate": [cues(values=NUMBERS, rate=2.5)],
    "strings that declare a rate": [cues(rate=SFREQ)],
    "of another type": [cues(values=NUMBERS, rate=SFREQ, kind="Events")],
    "a sampled line": [cues(LSL, HELD, rate=SFREQ)],
    "a line stamped in bursts": [cues(in_chunks(LSL, 8, 0 * LSL, False), HELD, rate=SFREQ)],
    "a line of strings": [cues(LSL, [f"{value:.0f}" for value in HELD], rate=SFREQ)],
    "recorded twice": [cues(), cues()],
    "beside a log on another clock": [cues(), cues([1.7e9], ["hello"], name="log")],
}


@pytest.mark.parametrize("way", MARKER_STREAMS)
def test_each_xdf_marker_is_read_once(tmp_path, way):
    check(xdf(tmp_path, amp(), *MARKER_STREAMS[way]), 3)


@pytest.mark.parametrize("times", [UNIX[SAMPLES], SECONDS], ids=["Unix", "from zero"])
def test_xdf_markers_on_another_clock(tmp_path, times):
    with pytest.raises(StacnnError, match=r"'cues'.*does not overlap.*another clock"):
        xdf(tmp_path, amp(), cues(times), cues(LSL[:1], ["start"], name="log"))
    (tmp_path / "e.csv").write_text(lines("{t},{m}"))
    check(xdf(tmp_path, amp(), cues(times), events="e.csv"), 3)


def test_xdf_from_two_computers_without_offsets(tmp_path):
    assert "another computer" in xdf(tmp_path, amp(host="a"), cues(host="b")).notes[0]


def test_xdf_signals_of_one_name(tmp_path):
    streams = stream(LSL, microvolts(2).T, source="unit-a"), amp(source="unit-b"), cues()
    for choice in (None, "amp", "other", 3):
        with pytest.raises(StacnnError, match=r"number 1.*unit-a.*number 2.*unit-b.*data\.stream"):
            xdf(tmp_path, *streams, stream=choice)
    for choice in ("unit-b", 2):
        check(xdf(tmp_path, *streams, stream=choice), 3)


def test_unicorns_unlabelled_xdf_stream(tmp_path):
    kept = np.r_[:900, 901:1000]
    recording = xdf(tmp_path, stream(LSL[:999], np.transpose(UNICORN)[kept]), cues())
    assert recording.signal.get_channel_types() == ["eeg"] * 8 + ["misc"] * 9
    assert recording.gaps == [900 / SFREQ]

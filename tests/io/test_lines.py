"""Trigger lines, marks of a cut and marker streams, in every format that can hold them."""

import struct

import numpy as np
import pytest
from scipy.io import savemat

from stacnn.io import ReadOptions, from_mne, read, select_events
from stacnn.io.events.lines import TriggerLine
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import MARKERS, NAMES, SAMPLES, SFREQ, xdf_stream
from tests.io.test_triggers import as_annotations, in_a_channel, in_a_table

CODES = np.where(np.array(MARKERS) == "2", 3, 1)
CLEAN = made_up.held(SAMPLES, CODES, 1000)
TIMES = np.arange(1000) / SFREQ


def numeric_stream(number, name, rows, times, rate=0, labels=(), kind="Markers"):
    rows = np.array(rows, dtype=float).reshape(len(times), -1)
    desc = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    values = [row.tobytes() for row in rows]
    desc = f"<channels>{desc}</channels>"
    return xdf_stream(number, name, kind, rate, "double64", len(rows[0]), desc, 9 + times, values)


def xdf(tmp_path, *streams, line=None):
    rows = np.vstack([made_up.microvolts(), *([] if line is None else [line])]).T
    labels = [*NAMES, "Trig1"][: rows.shape[1]]
    signal = numeric_stream(1, "amp", rows, TIMES, SFREQ, labels, "EEG")
    (tmp_path / "a.xdf").write_bytes(b"XDF:" + signal + b"".join(streams))
    return tmp_path / "a.xdf"


def in_an_xdf_channel(tmp_path, values):
    return xdf(tmp_path, line=values)


def in_an_xdf_stream(tmp_path, values):
    return xdf(tmp_path, numeric_stream(2, "port", values, TIMES, SFREQ))


def in_a_mat_file(tmp_path, values):
    savemat(tmp_path / "a.mat", {"fs": SFREQ, "y": made_up.microvolts().T, "trig": values})
    return tmp_path / "a.mat"


def check(path, **options):
    options = ReadOptions(**{"target": 3, "nontarget": 1} | options)
    recording = select_events(read(path, options)[0], options)
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, SAMPLES, atol=0.01)
    assert recording.events["label"].tolist() == (CODES == 3).tolist()
    return recording


def skewed():
    line = CLEAN.copy()
    line[[300, 304, 504]] = 2, 1, 1
    return line


LINES = {
    "bits switch apart": skewed(),
    "unconnected bits": CLEAN + 0xFF00,
    "a status word": CLEAN + (1 << 20) * (TIMES < 3.5) + (1 << 16) * (TIMES < 1) + (1 << 23),
    "a signed status word": skewed() - (1 << 23) + (1 << 20),
    "the sign bit stays high": CLEAN - (1 << 15),
    "it rests at 255": np.where(CLEAN, CLEAN, 255),
}


@pytest.mark.parametrize(
    "write", [in_a_channel, in_a_table, in_an_xdf_channel, in_an_xdf_stream, in_a_mat_file]
)
@pytest.mark.parametrize("line", LINES)
def test_a_line_gives_its_codes_and_nothing_else(tmp_path, write, line):
    check(write(tmp_path, LINES[line]), nontarget="*")


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("line", LINES)
def test_a_live_line_gives_the_same(line, size):
    live, values = TriggerLine(SFREQ), LINES[line]
    pieces = [slice(at, at + size) for at in range(0, 1000, size)]
    events = [event for piece in pieces for event in live.push(values[piece], TIMES[piece])]
    assert events == list(zip(CODES, SAMPLES / SFREQ, strict=True))


def test_transitions_that_a_converter_stored_as_markers_are_dropped(tmp_path):
    assert "3 markers were left out" in check(as_annotations(tmp_path, skewed())).notes[0]


def test_codes_that_follow_each_other_on_purpose_are_kept(tmp_path):
    line = np.zeros(1000, dtype=int)
    line[SAMPLES], line[SAMPLES + 1] = 1, 3
    for write in (in_a_channel, as_annotations):
        assert len(read(write(tmp_path, line))[0].events) == 16


@pytest.mark.parametrize("write", [in_a_channel, in_a_table, in_an_xdf_stream, in_a_mat_file])
@pytest.mark.parametrize("bits", [16, 32])
def test_a_button_on_the_sign_bit_brings_the_advice_that_mends_it(tmp_path, write, bits):
    path = write(tmp_path, CLEAN - (1 << bits - 1) * ((TIMES > 1) & (TIMES < 1.8)))
    if bits == 16 or write is not in_a_channel:  # FIF's floats cannot hold 32 bits
        assert "data.trigger_mask=255" in " ".join(read(path)[0].notes)
        check(path, trigger_mask=255)


@pytest.mark.parametrize("write", [in_a_channel, in_an_xdf_channel, in_a_table])
def test_biosemis_bit_16_marks_a_pause(tmp_path, write):
    resumed = (TIMES < 1) | ((TIMES >= 2.2) & (TIMES < 3.2))
    assert check(write(tmp_path, CLEAN + (resumed << 16))).gaps == [2.2]


@pytest.mark.parametrize(
    "name", ["boundary", "-99", "-99.0", "Comment/boundary", "DC Correction/", "32766"]
)
@pytest.mark.parametrize("sample", [448.5, 449.5, 450])
def test_a_gap_begins_at_the_sample_after_its_mark(name, sample):
    recording = from_mne(made_up.raw(np.r_[SAMPLES, sample] / SFREQ, [*MARKERS, name]))
    assert recording.gaps == [np.ceil(sample) / SFREQ]
    assert len(select_events(recording, ReadOptions(target=2)).events) == 8


def test_a_cut_may_be_marked_in_a_table_of_the_signal_or_of_events(tmp_path):
    values = CLEAN.astype(object)
    values[450] = "boundary"
    assert check(in_a_table(tmp_path, values)).gaps == [450 / SFREQ]
    (tmp_path / "events.csv").write_text("onset,type\n1,3\n1.798,boundary\n2,-99\n")
    options = ReadOptions(events=tmp_path / "events.csv")
    assert read(in_a_channel(tmp_path, CLEAN), options)[0].gaps == [450 / SFREQ]


@pytest.mark.parametrize("spell", [str, '"{:,}"'.format, lambda n: f"{n:,}".replace(",", ".")])
def test_a_status_word_in_a_table_with_an_empty_cell_and_thousands_marks(tmp_path, spell):
    cells = [spell(int(value)) for value in LINES["a status word"]]
    cells[50] = ""
    check(in_a_table(tmp_path, cells), nontarget="*")


def test_a_line_that_is_slower_than_it_claims_is_still_a_line(tmp_path):
    check(xdf(tmp_path, numeric_stream(2, "port", CLEAN, TIMES, 10 * SFREQ)))


@pytest.mark.parametrize("flag", [0xE0, 0xB0])
def test_neuroscan_flags_a_pause_or_a_reset(tmp_path, flag):
    content = bytearray(made_up.write_cnt(tmp_path / "a.cnt").read_bytes())
    struct.pack_into("<HBB", content, len(content) - 19, 0, 0, flag)
    (tmp_path / "a.cnt").write_bytes(content)
    (recording,) = read(tmp_path / "a.cnt")
    assert recording.gaps == [801 / SFREQ]
    assert set(recording.events["marker"]) == {"1", "2", "boundary"}


@pytest.mark.parametrize(
    ("columns", "labels", "options"),
    [
        ([CODES, range(8)], (), {}),
        ([range(1, 9), CODES], (), {}),
        ([SAMPLES / 7, CODES, 1.7e9 + SAMPLES], (), {}),
        ([CODES[::-1], CODES], ("side", "MarkerValue"), {}),
        ([CODES[::-1], CODES], (), {"marker_column": 2}),
        ([CODES, range(8)], (), {"target": "3/*", "nontarget": "1/*"}),
    ],
)
def test_the_markers_among_a_streams_channels(tmp_path, columns, labels, options):
    stream = numeric_stream(2, "cues", np.transpose(columns), SAMPLES / SFREQ, 0, labels)
    check(xdf(tmp_path, stream), **options)


def test_two_channels_that_could_both_be_the_markers_name_the_option(tmp_path):
    stream = numeric_stream(2, "cues", np.transpose([CODES, CODES[::-1]]), SAMPLES / SFREQ)
    with pytest.raises(StacnnError, match=r"'2/\*'.*data.marker_column"):
        check(xdf(tmp_path, stream))


def test_streams_with_the_same_markers_stay_apart(tmp_path):
    cues = numeric_stream(3, "cues", CODES, SAMPLES / SFREQ)
    keys = numeric_stream(2, "Keys", [1, 3] * 6, np.linspace(0.5, 3.5, 12))
    other = numeric_stream(2, "other", [1, 3] * 6, np.linspace(0.5, 3.5, 12))
    assert "Keys/1" in check(xdf(tmp_path, keys, cues)).notes[0]
    check(xdf(tmp_path, other, cues), stim_channel="cues")
    check(xdf(tmp_path, other, cues), target="cues/3", nontarget="cues/1")


def test_a_trigger_that_is_also_sent_as_a_marker_counts_once(tmp_path):
    check(xdf(tmp_path, numeric_stream(2, "cues", CODES, SAMPLES / SFREQ - 0.01), line=CLEAN))


def test_a_stream_that_was_started_again_is_one_stream(tmp_path):
    halves = [(2, slice(4)), (3, slice(4, 8))]
    streams = [numeric_stream(n, "cues", CODES[part], SAMPLES[part] / SFREQ) for n, part in halves]
    assert check(xdf(tmp_path, *streams)).notes == []


def test_a_code_that_two_trigger_channels_send_is_refused(tmp_path):
    signal = read(in_a_channel(tmp_path, CLEAN))[0].signal
    buttons = signal.copy().pick("Status").rename_channels({"Status": "Buttons"})
    signal.add_channels([buttons.apply_function(lambda x: np.roll(x, 30), "stim")])
    signal.save(tmp_path / "two_raw.fif", verbose="error")
    with pytest.raises(StacnnError, match=r"Status and Buttons all send 3.*data.stim_channel"):
        check(tmp_path / "two_raw.fif")
    check(tmp_path / "two_raw.fif", stim_channel="Status")


def test_a_file_with_one_class_is_told_so():
    with pytest.raises(StacnnError, match="one class, and training needs two"):
        select_events(from_mne(made_up.raw(markers=["1"] * 8)), ReadOptions())

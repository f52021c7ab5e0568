"""Sound files in the less usual forms that a format allows."""

import sys

import edfio
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from stacnn.io import ReadOptions, find_files, read, select_events
from stacnn.io.guards import library_errors
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import MARKERS, NAMES, SAMPLES, SFREQ, microvolts, spelled
from tests.io.test_formats import check, write_eeglab

STEPS = np.rint(microvolts() * 100)


def write_brainvision(
    folder, data, layout, encoding="utf-8", codepage="", unit="µV", comment="100 µV", last="Pz"
):
    common = f"[Common Infos]\n{codepage}\nDataFile=a.dat\n"
    channels = [f"Ch{n}={name},,0.01,{unit}" for n, name in enumerate([*NAMES[:2], last], 1)]
    header = [
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk",
        f"NumberOfChannels=3\nDataPoints=1000\nSamplingInterval=4000\n{layout}\n[Channel Infos]",
        *channels,
    ]
    markers = [
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]",
        f"Mk1=New Segment,,1,1,0,20200102030405000000\nMk2=Comment,{comment},2,1,0",
        *(f"Mk{3 + n}=Stimulus,S  {MARKERS[n]},{at + 1},1,0" for n, at in enumerate(SAMPLES)),
    ]
    for name, lines in (("a.vhdr", header), ("a.vmrk", markers)):
        (folder / name).write_text("\n".join(lines) + "\n", encoding, newline="\r\n")
    (folder / "a.dat").write_bytes(data)
    return folder / "a.vhdr"


def binary(kind="INT_16", order="MULTIPLEXED", more=""):
    return (
        f"DataFormat=BINARY\nDataOrientation={order}\n[Binary Infos]\nBinaryFormat={kind}\n{more}"
    )


def ascii_layout(order, decimal=".", lines=0, columns=0):
    return (
        f"DataFormat=ASCII\nDataOrientation={order}\n[ASCII Infos]\nDecimalSymbol={decimal}\n"
        f"SkipLines={lines}\nSkipColumns={columns}"
    )


def lines(values, labels=None, delimiter=" ", decimal="."):
    rows = [[f"{value:.1f}".replace(".", decimal) for value in row] for row in values]
    if labels is not None:
        rows = [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
    return made_up.as_text(rows, delimiter).encode()


PLAIN = STEPS.T.astype("<i2").tobytes()
DATA = {
    "named rows": (lines(STEPS, NAMES), ascii_layout("VECTORIZED", columns=1)),
    "bare rows": (lines(STEPS, delimiter="\t") + b"\n", ascii_layout("VECTORIZED")),
    "rows with decimal commas": (
        b"title\r\n" + lines(STEPS, NAMES, decimal=","),
        ascii_layout("VECTORIZED", ",", 1, 1),
    ),
    "columns after a counter": (
        b"n Fz Cz Pz\n" + lines(STEPS.T, range(1000), "\t"),
        ascii_layout("MULTIPLEXED", lines=1, columns=1),
    ),
    "columns with commas": (lines(STEPS.T, delimiter=","), ascii_layout("MULTIPLEXED")),
    "big-endian": (STEPS.T.astype(">i2").tobytes(), binary(more="UseBigEndianOrder=YES")),
    "doubles by channel": (STEPS.tobytes(), binary("IEEE_FLOAT_64", "VECTORIZED")),
    "padded": (bytes(14) + PLAIN + bytes(60), binary(more="DataOffset=14\nTrailerSize=60")),
    "by channel with a tail": (
        STEPS.astype("<i2").tobytes() + bytes(60),
        binary(order="VECTORIZED"),
    ),
    "no positions": (PLAIN, binary(more="[Coordinates]\nCh1=0,0,0\nCh2=0,0,0\nCh3=0,0,0")),
}


@pytest.mark.parametrize("form", DATA)
def test_brainvision_data_in_any_form(tmp_path, form):
    recording = check(write_brainvision(tmp_path, *DATA[form]))
    assert (recording.notes, set(recording.events["session"])) == ([], {"2020-01-02"})


def test_brainvision_that_was_cut_off_within_a_sample(tmp_path):
    path = write_brainvision(tmp_path, PLAIN[:-3], binary())
    assert "999 of 1000" in read(path)[0].notes[0]
    path.write_bytes(path.read_bytes().replace(b"DataPoints=1000", b""))
    (recording,) = read(path)
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, microvolts()[:, :-1], atol=1e-9)


def test_brainvision_unsigned_samples_and_a_row_name_with_a_space(tmp_path):
    data = (STEPS.T + 32768).astype("<u2").tobytes()
    signal = read(write_brainvision(tmp_path, data, binary("UINT_16")))[0].signal
    np.testing.assert_allclose(signal.get_data() * 1e6, microvolts() + 327.68)
    data, layout = lines(STEPS, ["Fz", "Cz", "P 3"]), ascii_layout("VECTORIZED", columns=1)
    signal = read(write_brainvision(tmp_path, data, layout, last="P 3"))[0].signal
    np.testing.assert_allclose(signal.get_data() * 1e6, microvolts(), atol=1e-9)


@pytest.mark.parametrize(
    ("encoding", "codepage", "option", "unit", "comment"),
    [
        ("latin-1", "", None, "µV", "100 µV"),
        ("cp1252", "Codepage=ANSI", None, "µV", "Übung für 5 €"),
        ("latin-1", "Codepage=UTF-8", None, "µV", "100 µV"),
        ("cp1250", "Codepage=Windows-1250", None, "µV", "łódź"),
        ("gbk", "Codepage=ANSI", "gbk", "μV", "开始"),
        ("utf-8-sig", "Codepage=UTF-8", None, "μV", "开始"),
        ("utf-16", "", None, "µV", "开始"),
    ],
)
def test_brainvision_in_any_code_page(tmp_path, encoding, codepage, option, unit, comment):
    path = write_brainvision(tmp_path, PLAIN, binary(), encoding, codepage, unit, comment)
    recording = check(path, ReadOptions(target=2, nontarget=1, encoding=option))
    assert recording.events["marker"][0] == f"Comment/{comment}"
    assert ("data.encoding" in " ".join(recording.notes)) == ("Ü" in comment)
    assert find_files(tmp_path, "data.files") == [path]


@pytest.mark.parametrize(
    ("data", "layout", "message"),
    [
        (PLAIN[:4000], binary(order="VECTORIZED"), "666 of 1000 samples a channel"),
        (lines(STEPS)[:-900], ascii_layout("VECTORIZED"), "not 3 whole channels"),
        (lines(STEPS, NAMES), ascii_layout("VECTORIZED"), "line 1.*Fz.*SkipColumns"),
        (PLAIN, f"DataType=FREQUENCYDOMAIN\n{binary()}", "holds spectra"),
        (PLAIN, binary("INT_24"), "cannot be read .its samples are INT_24.. Export"),
    ],
    ids=range(5),
)
def test_brainvision_mistakes(tmp_path, data, layout, message):
    with pytest.raises(StacnnError, match=message):
        read(write_brainvision(tmp_path, data, layout))


@pytest.mark.parametrize("stated", [0, 1000, 2000, 777, -732])
@pytest.mark.parametrize(("width", "step"), [(2, 0.01), (4, 0.01), (4, 1e-4)])
def test_neuroscan_whatever_the_header_says_of_its_length(tmp_path, width, step, stated):
    assert check(made_up.write_cnt(tmp_path / "a.cnt", width, stated, step)).notes == []


def test_neuroscan_agrees_with_mne_when_that_is_told_the_width(tmp_path):
    path = made_up.write_cnt(tmp_path / "a.cnt", 4, drift=30)
    with np.errstate(invalid="ignore"):  # the file places no electrodes
        oracle = mne.io.read_raw_cnt(path, data_format="int32", verbose="error")
    (recording,) = read(path)
    np.testing.assert_array_equal(recording.signal.get_data(), oracle.get_data())
    np.testing.assert_array_equal(recording.events["onset"], oracle.annotations.onset)


@pytest.mark.parametrize(
    "settings", [{"table_type": 1}, {"table_type": 3}, {"patient": "Müller".encode("cp1252")}]
)
def test_neuroscan_event_tables_and_accents(tmp_path, settings):
    check(made_up.write_cnt(tmp_path / "a.cnt", **settings))


def test_neuroscan_labels_keep_their_accents_and_epochs_are_told_apart(tmp_path):
    path = made_up.write_cnt(tmp_path / "a.cnt", names=["Fz", "Cz", "Öhr"])
    assert read(path)[0].signal.ch_names == ["Fz", "Cz", "Öhr"]
    with pytest.raises(StacnnError, match=r"continuous \.cnt"):
        read(path.rename(tmp_path / "a.eeg"))


@pytest.mark.parametrize(
    ("files", "package"),
    [
        ({"a.cnt": b"RIFF\0\0\0\0CNT "}, "antio"),
        ({"a.cdt": b"\0" * 9, "a.cdt.dpa": b"x"}, "curryreader"),
        ({"a.dat": b"\0" * 9, "a.dap": b"x", "a.rs3": b"x"}, "curryreader"),
        ({"a.nedf": b"<nedf/>".ljust(11000, b"\0")}, "defusedxml"),
        ({"a.mff/info.xml": b"<a/>"}, "mffpy"),
    ],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, files, package):
    monkeypatch.setitem(sys.modules, package, None)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.raises(StacnnError, match=f"pip install --upgrade {package}$"):
        read(tmp_path / next(iter(files)).partition("/")[0])


def test_a_package_that_a_parser_imports_late_is_named():
    with pytest.raises(StacnnError, match="package absent_parser"), library_errors("a.x", "X"):
        import absent_parser.core  # noqa: F401


def save_workspace(tmp_path, **counts):
    eeg = loadmat(write_eeglab(tmp_path / "a.set"))["EEG"]
    savemat(tmp_path / "b.set", {name: np.tile(eeg, (1, n)) for name, n in counts.items()})
    return tmp_path / "b.set"


@pytest.mark.parametrize("counts", [{"ALLEEG": 1}, {"ALLEEG": 1, "EEG": 1}])
def test_a_workspace_with_one_eeglab_set_is_read(tmp_path, counts):
    check(save_workspace(tmp_path, **counts))


@pytest.mark.parametrize("counts", [{"ALLEEG": 2}, {"ALLEEG": 2, "EEG": 1}, {"EEG": 2}])
def test_several_eeglab_sets_in_a_file_are_to_be_saved_apart(tmp_path, counts):
    with pytest.raises(StacnnError, match=r"several EEGLAB data sets \(2 in .*pop_saveset"):
        read(save_workspace(tmp_path, **counts))


def write_edf(path, others, names=NAMES, unit=""):
    """Each channel is scaled to its own range, as exporters do."""
    signals = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(names, microvolts(), strict=True)
    ]
    signals += [
        edfio.EdfSignal(np.array(row, dtype=float), SFREQ, label=name, physical_dimension=unit)
        for name, row in others.items()
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.mark.parametrize("name", ["Trigger", "Status", "STI 014"])
@pytest.mark.parametrize("unit", ["", "uV"])
def test_an_edf_trigger_that_was_scaled_keeps_its_codes(tmp_path, name, unit):
    trigger = made_up.trigger()
    trigger[950] = 7
    check(write_edf(tmp_path / "a.edf", {name: trigger}, unit=unit))


@pytest.mark.parametrize(
    ("name", "encoding", "option"), [("für 5 €", "cp1252", None), ("стимул!", "cp1251", "cp1251")]
)
def test_edf_annotations_in_a_code_page(tmp_path, name, encoding, option):
    signal = edfio.EdfSignal(microvolts()[0], SFREQ, label="Fz", physical_dimension="uV")
    content = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1, None, "1234567")]).to_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"1234567", name.encode(encoding)))
    (recording,) = read(tmp_path / "a.edf", ReadOptions(encoding=option))
    assert recording.events["marker"].tolist() == [name]
    assert ("data.encoding" in " ".join(recording.notes)) == (option is None)


EMOTIV_EXTRAS = {
    "EmotivPRO": "TIME_STAMP_s TIME_STAMP_ms OR_TIME_STAMP_s RAW_CQ BATTERY BATTERY_PERCENT "
    "FwBufferSize FwClockTime CQ_AF3 CQ_OVERALL EQ_AF3 EQ_SampleRateQua EQ_OVERALL",
    "TestBench": "RAW_CQ CQ_AF3 CQ_CMS CQ_DRL GYROX GYROY SYNC",
}


@pytest.mark.parametrize(
    ("software", "marker"), [("EmotivPRO", "MarkerValueInt"), ("TestBench", "MARKER")]
)
def test_emotiv_edf_has_only_its_sensors_as_eeg(tmp_path, software, marker):
    others = dict.fromkeys(["COUNTER", *EMOTIV_EXTRAS[software].split()], np.arange(1000) % 128)
    others |= {"INTERPOLATED": np.arange(1000) == 7, marker: made_up.trigger()}
    if software == "EmotivPRO":
        others["MarkerIndex"] = made_up.trigger(range(1, 9))
        others["MarkerType"] = others["MARKER_HARDWARE"] = made_up.trigger() > 0
    path = write_edf(tmp_path / "a.edf", others, unit="uV")
    content = path.read_bytes()
    filters = 256 + 136 * (3 + len(others))  # Emotiv pads this field with NUL, against the format
    path.write_bytes(content[:filters] + bytes(80) + content[filters + 80 :])
    assert check(path).notes == []


def write_bigp3bci(path, reshuffled=False, without=(), unit=""):
    """Spells "FB" in a 2 x 3 grid; if `reshuffled`, a code lights other symbols each time."""
    samples, codes, _ = made_up.flashes([5, 1], 2, 3)
    lit = np.array([[code in (s // 3 + 1, s % 3 + 3) for s in range(6)] for code in codes])
    if reshuffled:
        lit[5:10], lit[15:] = lit[5:10, ::-1].copy(), np.roll(lit[15:], 1, axis=1)
    attended = np.repeat([5, 1], 10)
    states = {"StimulusBegin": 1, "StimulusCode": codes, "StimulusType": lit[range(20), attended]}
    states |= {f"{'ABCDEF'[s]}_{s // 3 + 1}_{s % 3 + 1}": lit[:, s] for s in (3, 1, 2, 0, 4, 5)}
    channels = {name: made_up.held(samples, values, 1000) for name, values in states.items()}
    channels["PhaseInSequence"] = np.repeat([1, 2, 3, 1, 2, 3], [90, 120, 40, 30, 120, 600])
    channels |= {"CurrentTarget": np.repeat([6, 2], [250, 750]), "ETLeftEyeDist": microvolts()[0]}
    kept = {name: row for name, row in channels.items() if not name.endswith(without)}
    return write_edf(path, kept, [f"EEG_{name}" for name in NAMES], unit), samples, lit


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"reshuffled": True},
        {"unit": "uV"},
        {"without": ("Code", "Sequence")},
        {"without": "Begin"},
    ],
)
def test_bigp3bci_gives_labels_and_what_each_flash_lights(tmp_path, settings):
    path, samples, lit = write_bigp3bci(tmp_path / "A_07_SE002_CB_Train01.edf", **settings)
    run = select_events(read(path)[0], ReadOptions())
    assert run.signal.copy().pick("eeg").ch_names == NAMES
    np.testing.assert_allclose(run.events["onset"] * SFREQ, samples)
    np.testing.assert_array_equal(run.codebook.matrix(run.events["code"]), lit)
    assert (spelled(run), run.notes) == ("FB", [])
    assert run.events["repetition"].tolist() == 2 * ([0] * 5 + [1] * 5)
    assert run.events[["subject", "session"]].iloc[0].tolist() == ["A_07", "2"]


@pytest.mark.parametrize("more", [(), ("Code",)])
def test_states_without_symbols_still_label_the_flashes(tmp_path, more):
    path, _, lit = write_bigp3bci(tmp_path / "a.edf", without=("_1", "_2", "_3", *more))
    run = select_events(read(path)[0], ReadOptions())
    assert run.events["label"].tolist() == [*lit[:10, 5], *lit[10:, 1]]
    if not more:
        assert spelled(select_events(read(path)[0], ReadOptions(layout=["abc", "def"]))) == "fb"

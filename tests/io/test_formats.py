import gzip
import pickle

import edfio
import mne
import mne_bids
import numpy as np
import pybv
import pytest
from scipy.io import savemat

from stacnn.io import ReadOptions, from_mne, read, select_events
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import MARKERS, NAMES, SAMPLES, SFREQ, cell, microvolts, write_fif

CLASSES = ReadOptions(target=2, nontarget=1)


def export(path):
    mne.export.export_raw(path, made_up.raw(), verbose="error")
    return path


def write_brainvision(path):
    events = np.c_[SAMPLES, np.array(MARKERS, dtype=int)]
    pybv.write_brainvision(
        data=microvolts() * 1e-6,
        sfreq=SFREQ,
        ch_names=NAMES,
        fname_base=path.stem,
        folder_out=path.parent,
        events=events,
    )
    return path


def write_eeglab(path):
    np.float32(microvolts().T).tofile(path.with_suffix(".fdt"))
    events = np.rec.fromarrays([MARKERS, SAMPLES + 1.0], dtype=[("type", "O"), ("latency", "O")])
    savemat(path, {"EEG": eeglab_fields(data=f"{path.stem}.fdt", event=events)})
    return path


def eeglab_fields(**fields):
    chanlocs = np.rec.fromarrays([NAMES], dtype=[("labels", "O")])
    return {"nbchan": 3, "srate": SFREQ, "trials": 1, "pnts": 1000, "chanlocs": chanlocs} | fields


WRITERS = {
    "a.edf": export,
    "a.bdf": export,
    "a.gdf": made_up.write_gdf,
    "a.cnt": made_up.write_cnt,
    "a.vhdr": write_brainvision,
    "a.set": write_eeglab,
    "a.fif": write_fif,
    "a.fif.gz": write_fif,
    "a.xdf": made_up.write_xdf,
    "a.csv": made_up.write_table,
}


def check(path, options=CLASSES):
    (recording,) = read(path, options)
    events = select_events(recording, options).events
    assert recording.signal.ch_names[:3] == NAMES
    assert recording.signal.info["sfreq"] == SFREQ
    np.testing.assert_allclose(recording.signal.get_data("eeg") * 1e6, microvolts(), atol=0.01)
    np.testing.assert_allclose(events["onset"] * SFREQ, SAMPLES, atol=0.01)
    assert events["label"].tolist() == [int(marker == "2") for marker in MARKERS]
    return recording


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording(tmp_path, name):
    folder = tmp_path / "Zoë [día 1]"
    folder.mkdir()
    assert check(WRITERS[name](folder / name)).notes == []


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.gdf", "a.cnt", "a.fif", "a.xdf", "a.csv", "a.vhdr", "a.set"]
)
def test_the_content_tells_the_format(tmp_path, name):
    check(WRITERS[name](tmp_path / name).rename(tmp_path / "renamed.txt"))


def test_brainvision_files_that_were_renamed_together(tmp_path):
    write_brainvision(tmp_path / "a.vhdr")
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("b"))
    assert "b.eeg was read in its place" in check(tmp_path / "b.vhdr").notes[0]


def test_gzipped_table(tmp_path):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(made_up.as_text(made_up.table_rows()).encode()))
    check(path)


@pytest.mark.parametrize(
    ("name", "lost"), [("a.vhdr", "a.eeg"), ("a.vhdr", "a.vmrk"), ("a.set", "a.fdt")]
)
def test_companion_files(tmp_path, name, lost):
    path = WRITERS[name](tmp_path / name)
    check(tmp_path / lost)
    (tmp_path / lost).rename(tmp_path / f"b{lost[1:]}")
    with pytest.raises(StacnnError, match=f"companion file {lost}"):
        read(path)
    with pytest.raises(StacnnError, match=f"b{path.suffix}, is missing"):
        read(tmp_path / f"b{lost[1:]}")


@pytest.mark.parametrize(
    "name", ["a.edf", "a.bdf", "a.gdf", "a.cnt", "a.vhdr", "a.set", "a.fif", "a.xdf"]
)
def test_truncation_never_goes_unmentioned(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    data = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    data.write_bytes(data.read_bytes()[: data.stat().st_size * 6 // 10])
    try:
        said = " ".join(read(path)[0].notes)
    except StacnnError as error:
        said = str(error)
    assert "truncated" in said


def test_unreadable_files_are_named_and_pickles_stay_shut(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    (tmp_path / "empty.edf").touch()
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(Trap()))
    made_up.write_npz(tmp_path / "a.npz", y=cell(Trap()))
    savemat(tmp_path / "a.mat", {"signals": np.ones(3)})
    causes = {"empty.edf": "empty", "a.pkl": "no format", "a.npz": "pickled", "a.mat": "signals"}
    for name, cause in {**causes, "absent.edf": "No such file"}.items():
        with pytest.raises(StacnnError, match=f"{name}.*{cause}"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_file_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    path = write_fif(tmp_path / "a.fif")
    monkeypatch.setenv("STACNN_MEMORY_GB", "1e-6")
    with pytest.raises(StacnnError, match=r"a\.fif would need"):
        read(path)


def test_paused_edf_keeps_its_markers_on_their_samples(tmp_path):
    signals = [edfio.EdfSignal(microvolts()[0], SFREQ, label="Fz", physical_dimension="uV")]
    marks = [edfio.EdfAnnotation(0.5, None, "early"), edfio.EdfAnnotation(3.5, None, "late")]
    content = edfio.Edf(signals, annotations=marks).to_bytes().replace(b"EDF+C", b"EDF+D")
    for old, new in (
        (b"+3.5\x14", b"+8.5\x14"),
        (b"+3\x14\x14", b"+8\x14\x14"),
        (b"+2\x14\x14", b"+7\x14\x14"),
    ):
        content = content.replace(old, new)
    (tmp_path / "a.edf").write_bytes(content)
    (recording,) = read(tmp_path / "a.edf")
    onsets = recording.events.set_index("marker")["onset"]
    assert (onsets["early"], onsets["late"], recording.gaps, recording.notes) == (0.5, 3.5, [2], [])


def test_an_eeglab_epoch_is_named_after_its_own_event_and_not_a_neighbour(tmp_path):
    types, latencies = ["a", "b", "b", "a"], [1.0, 20, 51, 70]
    event = np.rec.fromarrays([types, latencies], dtype=[("type", "O"), ("latency", "O")])
    epoch = np.zeros(2, dtype=[("eventtype", "O"), ("eventlatency", "O")])
    epoch[0], epoch[1] = (cell("a", "b"), cell(0, 76)), (cell("b", "a"), cell(0, 76))
    data = microvolts(3, 100).reshape(3, 50, 2)
    fields = eeglab_fields(
        data=data, trials=2, pnts=50, xmin=0, xmax=0.196, event=event, epoch=epoch
    )
    savemat(tmp_path / "a.set", fields)
    assert read(tmp_path / "a.set")[0].events["marker"].tolist() == ["a", "b"]


def test_xdf_markers_follow_the_signal_across_a_gap(tmp_path):
    (recording,) = read(made_up.write_xdf(tmp_path / "a.xdf", lost=slice(420, 470)))
    expected = np.where(SAMPLES > 420, SAMPLES - 50, SAMPLES)
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, expected, atol=0.01)
    assert recording.gaps == [420 / SFREQ]


def test_xdf_with_two_signals_asks_which(tmp_path):
    path = made_up.write_xdf(tmp_path / "a.xdf", signals=("left", "right"))
    with pytest.raises(StacnnError, match=r"left.*right.*data\.stream"):
        read(path)
    check(path, ReadOptions(target=2, stream="right"))


def test_bids_tables_overrule_the_data_file(tmp_path):
    raw = mne.io.read_raw(write_fif(tmp_path / "a_raw.fif"), verbose="error")
    raw.annotations.rename({"1": "frequent", "2": "rare"})
    raw.info["bads"] = ["Cz"]
    where = mne_bids.BIDSPath("07", "b", "oddball", datatype="eeg", root=tmp_path / "bids")
    ids = {"frequent": 1, "rare": 2}
    path = mne_bids.write_raw_bids(raw, where, event_id=ids, format="EDF", verbose="error").fpath
    for options in (CLASSES, ReadOptions(target="rare")):
        (recording,) = read(path)
        events = select_events(recording, options).events
        assert events["marker"][events["label"] == 1].tolist() == ["rare"] * 3
    assert (set(events["subject"]), set(events["session"])) == ({"07"}, {"b"})
    assert recording.signal.info["bads"] == ["Cz"]


@pytest.mark.parametrize("data_format", ["int16", "int32", "float32"])
def test_bci2000_gains_states_and_matrix(tmp_path, data_format):
    (recording,) = read(made_up.write_bci2000(tmp_path / "a.dat", data_format))
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, microvolts(3, 500), atol=1e-6)
    assert recording.signal.get_channel_types() == ["eeg", "eog", "eeg"]
    assert recording.codebook.symbols == ("A", "B", "C", "D", "Del", "%")
    assert made_up.spelled(select_events(recording, ReadOptions())) == "%A"


def test_bci2000_truncated_or_free_spelling(tmp_path):
    path = made_up.write_bci2000(tmp_path / "a.dat", labelled=False)
    path.write_bytes(path.read_bytes()[:-4])
    (recording,) = read(path)
    assert "truncated" in recording.notes[0]
    with pytest.raises(StacnnError, match="can be decoded"):
        select_events(recording, ReadOptions())


def test_npz_labels_subjects_and_metadata(tmp_path):
    path = made_up.write_npz(tmp_path / "a.npz", subject=[3, 3, 4, 4], size=[1, 2, 1, 2], unit="mV")
    (recording,) = read(path)
    events = recording.events
    assert events["label"].tolist() == [0, 1, 0, 0]
    assert (events["subject"].tolist(), events["size"].tolist()) == (list("3344"), [1, 2, 1, 2])
    np.testing.assert_allclose(events["onset"], [0.05, 0.25, 0.45, 0.65])
    assert recording.signal.get_data()[0, 0, 0] == pytest.approx(microvolts()[0, 0] * 1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"X": np.ones((4, 3))}, r"X \(4, 3\)"),
        ({"y": [0, 1]}, "2 values for the 4 epochs"),
        ({"sfreq": None}, "data.file_sfreq"),
        ({"tmin": -200}, "not milliseconds"),
        ({"ch_names": ["Fz"]}, "names 1 channels and holds 3"),
        ({"unit": "counts"}, "data.unit"),
    ],
)
def test_npz_mistakes(tmp_path, change, cause):
    with pytest.raises(StacnnError, match=cause):
        read(made_up.write_npz(tmp_path / "a.npz", **change))


def with_channel(name, values, kind="eeg", first_samp=0):
    info = mne.create_info([*NAMES, name], SFREQ, ["eeg"] * 3 + [kind])
    return mne.io.RawArray(
        np.vstack([microvolts() * 1e-6, values]), info, first_samp, verbose="error"
    )


@pytest.mark.parametrize(
    ("name", "values", "option"),
    [
        ("Trigger", made_up.trigger(), None),
        ("TRIG", made_up.trigger() * 1e-6, None),
        ("Status", made_up.trigger() + 0xFF00, None),
        ("port", made_up.trigger(), "port"),
    ],
)
def test_a_trigger_among_the_eeg_gives_events_and_is_no_eeg(name, values, option):
    raw = with_channel(name, values, first_samp=77)
    recording = from_mne(raw, ReadOptions(stim_channel=option))
    assert recording.signal.get_channel_types() == ["eeg"] * 3 + ["stim"]
    assert recording.events["marker"].tolist() == MARKERS
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, SAMPLES)
    assert raw.get_channel_types() == ["eeg"] * 4


def test_events_stored_twice_count_once_and_joins_are_gaps():
    raw = with_channel("STI 014", made_up.trigger(), "stim", first_samp=500)
    raw.set_annotations(made_up.raw().annotations)
    recording = from_mne(mne.concatenate_raws([raw.copy(), raw]))
    events = select_events(recording, ReadOptions(target=2)).events
    np.testing.assert_allclose(events["onset"] * SFREQ, np.r_[SAMPLES, SAMPLES + 1000])
    assert recording.gaps == [4]


@pytest.mark.parametrize(("factor", "unit"), [(1e6, None), (1e-6, None), (1e3, "mV")])
def test_a_wrong_unit_is_mended_with_a_note(factor, unit):
    raw = made_up.raw().apply_function(lambda x: x * factor)
    recording = from_mne(raw, ReadOptions(unit=unit))
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, microvolts())
    np.testing.assert_allclose(raw.get_data() * 1e6, microvolts() * factor)
    assert "amplitude" in recording.notes[0]


def test_a_doubtful_unit_names_the_option():
    recording = from_mne(made_up.raw().apply_function(lambda x: x * 1e3))
    np.testing.assert_allclose(recording.signal.get_data() * 1e3, microvolts())
    assert "data.unit" in recording.notes[0]

"""BIDS as mne-bids writes it, against what mne-bids and MNE read back."""

import struct
import warnings

import mne
import mne_bids
import numpy as np
import pytest

from stacnn.io import ReadOptions, find_files, read, select_events
from stacnn.preprocessing.screening import screen_continuous
from stacnn.utils.errors import StacnnError
from tests.io import made_up

SFREQ = 100.0
ONSETS = 1 + 0.5 * np.arange(54)
KINDS = np.where(np.arange(54) % 5 == 2, "rare", "frequent")


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mne_bids|mne")
        yield


def oddball(names=("Fz", "Cz", "Pz"), types="eeg", first_samp=0, seconds=30):
    data = made_up.microvolts(len(names), int(seconds * SFREQ)) * 1e-6
    raw = mne.io.RawArray(data, mne.create_info(list(names), SFREQ, types), first_samp)
    return raw.set_meas_date(1e9).set_annotations(mne.Annotations(ONSETS, 0, KINDS))


def to_bids(raw, root, form="EDF"):
    where = mne_bids.BIDSPath(
        "01", task="p3", datatype="meg" if form == "FIF" else "eeg", root=root
    )
    return mne_bids.write_raw_bids(raw, where, format=form, allow_preload=True)


def sidecar(where, kind):
    return where.find_matching_sidecar(kind, ".tsv")


def kept_onsets(recording, **options):
    run = select_events(recording, ReadOptions(target="rare", nontarget="frequent", **options))
    starts = np.rint(run.events["onset"].to_numpy() * SFREQ).astype(int)
    breaks = np.rint(np.array(run.gaps) * SFREQ)
    reasons = screen_continuous(run.signal, run.events, starts, starts + 80, breaks, np.array(""))
    return starts[reasons == ""].tolist()


def kept_by_mne(where):
    raw = mne_bids.read_raw_bids(where)
    events, _ = mne.events_from_annotations(raw, {"rare": 1, "frequent": 2})
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.8, baseline=None).drop_bad()
    return (epochs.events[:, 0] - raw.first_samp).tolist()


@pytest.mark.parametrize("form", ["EDF", "BrainVision", "FIF"])
def test_bad_spans_drop_the_epochs_that_mne_drops(tmp_path, form):
    raw = oddball(types="mag" if form == "FIF" else "eeg", first_samp=700 * (form == "FIF"))
    raw.annotations.append(raw.first_time + 3.1, 4.3, "BAD_muscle")
    where = to_bids(raw, tmp_path, form)
    with sidecar(where, "events").open("a", encoding="utf-8") as table:  # as a curator adds one
        table.write("15.15\t3.0\tbad blink\t9\t1515\n")
    expected = kept_by_mne(where)
    assert 30 < len(expected) < 40
    assert kept_onsets(read(where.fpath)[0]) == expected
    by_value = read(where.fpath, ReadOptions(marker_column="value"))[0]
    assert {"BAD_muscle", "bad blink"} <= set(by_value.signal.annotations.description)


def test_a_span_that_the_table_withdraws_counts_no_more(tmp_path):
    raw = oddball(types="mag")
    raw.annotations.append(3.1, 4.3, "BAD_muscle")
    where = to_bids(raw, tmp_path, "FIF")
    table = sidecar(where, "events")
    rows = table.read_text(encoding="utf-8").splitlines(keepends=True)
    table.write_text("".join(row for row in rows if "BAD" not in row), encoding="utf-8")
    assert kept_onsets(read(where.fpath)[0]) == kept_by_mne(where) == list(ONSETS * SFREQ)


@pytest.mark.parametrize("column", ["trial_type", "stim_type"])
def test_events_go_by_the_names_that_mne_bids_gives_them(tmp_path, column):
    where = to_bids(oddball(), tmp_path)
    rows = ["1.0\tn/a\ttone\t1", "2.0\t0\ttone\t2", "2.5\t0\tn/a\tn/a", "3.0\t0\ttone\t1"]
    sidecar(where, "events").write_text("\n".join([f"onset\tduration\t{column}\tvalue", *rows, ""]))
    oracle = mne_bids.read_raw_bids(where).annotations
    events = select_events(read(where.fpath)[0], ReadOptions(target="tone/2")).events
    assert events["onset"].tolist() == oracle.onset.tolist()
    assert events["label"].tolist() == [name == "tone/2" for name in oracle.description]


def test_joined_runs_keep_their_break(tmp_path):
    where = to_bids(mne.concatenate_raws([oddball(seconds=28), oddball()]), tmp_path, "BrainVision")
    (recording,) = read(where.fpath)
    assert recording.gaps == [28]
    assert kept_onsets(recording) == kept_by_mne(where)


@pytest.mark.parametrize(
    "names",
    [
        ("EEG Fz", "EEG Cz", "EEG Pz", "EEG E1", "EEG Ref"),
        ("EEG Fz-A1", "EEG Cz-A1", "Pz", "EEG Fz", "MISC Fz"),
        ("NA", "1", "2", "3", "4"),
    ],
)
def test_channel_types_and_bads_are_those_of_mne_bids(tmp_path, names):
    raw = oddball(names, ["eeg", "eeg", "eeg", "eog", "misc"])
    raw.info["bads"] = [names[1]]
    where = to_bids(raw, tmp_path)
    oracle, (recording,) = mne_bids.read_raw_bids(where), read(where.fpath)
    signal = recording.signal
    assert signal.get_channel_types() == oracle.get_channel_types()
    assert [signal.ch_names.index(name) for name in signal.info["bads"]] == [1]
    assert not [note for note in recording.notes if "channels.tsv" in note]


def test_rows_are_matched_in_any_order_and_a_stranger_is_named(tmp_path):
    where = to_bids(oddball(("EEG Fz", "EEG Cz", "EEG Pz")), tmp_path)
    rows = "name\ttype\tstatus\nEEG PZ\tveog\tgood\nOz\tEGG\tbad\nEEG Fz\tEEG\tBad\n"
    sidecar(where, "channels").write_text(rows, encoding="utf-16")
    (recording,) = read(where.fpath)
    assert recording.signal.get_channel_types() == ["eeg", "eeg", "eog"]
    assert recording.signal.info["bads"] == ["Fz"]
    assert "types EGG" in recording.notes[0]
    assert "calls Oz bad" in recording.notes[1]


def test_a_channel_that_the_table_calls_good_or_a_trigger_is_so(tmp_path):
    info = mne.create_info([*made_up.NAMES, "port"], made_up.SFREQ, "eeg")
    raw = mne.io.RawArray(np.vstack([made_up.microvolts() * 1e-6, made_up.trigger()]), info)
    raw.info["bads"] = ["Cz"]
    raw.save(tmp_path / "sub-01_task-p3_eeg.fif.gz")
    rows = "name\ttype\tstatus\nCz\tEEG\tgood\nport\tTRIG\tn/a\n"
    (tmp_path / "task-p3_channels.tsv").write_text(rows)
    (recording,) = read(tmp_path / "sub-01_task-p3_eeg.fif.gz")
    assert recording.events["marker"].tolist() == made_up.MARKERS
    assert recording.signal.info["bads"] == []


def save_split(raw, path, naming):
    return raw.save(path, split_size="1.3MB", split_naming=naming, fmt="double", overwrite=True)


def many_channels():
    return oddball([f"MEG {n:04}" for n in range(30)], "mag", first_samp=300)


def check_whole(folder, raw):
    (path,) = find_files(folder, "data.files")
    for part in folder.rglob("*.fif"):
        assert find_files(part, "data.files") == [path]
    (recording,) = read(path)
    np.testing.assert_array_equal(recording.signal.get_data(), raw.get_data())
    np.testing.assert_allclose(recording.events["onset"], ONSETS, atol=1e-5)
    assert (recording.events["marker"].tolist(), recording.gaps) == (KINDS.tolist(), [])


def test_a_split_recording_is_read_once(tmp_path):
    raw = many_channels()
    path = to_bids(raw, tmp_path, "FIF").fpath
    path.unlink()
    parts = save_split(raw, path, "bids")
    assert len(parts) == 3
    check_whole(tmp_path, raw)
    parts[0].rename(tmp_path / "aside")
    with pytest.raises(StacnnError, match=r"first part, \S+split-01_meg\.fif, is missing"):
        read(parts[1])
    (tmp_path / "aside").rename(parts[0])
    parts[2].unlink()
    with pytest.raises(StacnnError, match=r"split-03_meg\.fif is missing"):
        read(parts[0])


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
@pytest.mark.parametrize("renamed", [False, True])
def test_split_parts_are_joined_even_after_renaming(tmp_path, naming, renamed):
    raw = many_channels()
    for part in save_split(raw, tmp_path / "old_meg.fif", naming):
        part.rename(part.with_name(part.name.replace("old", "new" if renamed else "old")))
    check_whole(tmp_path, raw)


def test_numbered_recordings_are_no_parts(tmp_path):
    for name in ("run_raw.fif", "run_raw-1.fif"):
        oddball().save(tmp_path / name)
    assert len(find_files(tmp_path, "data.files")) == 2


def test_a_bids_folder_yields_only_its_recordings(tmp_path):
    path = to_bids(oddball(types="mag"), tmp_path, "FIF").fpath
    room = tmp_path / "sub-emptyroom" / "meg" / "sub-emptyroom_task-noise_meg.fif"
    room.parent.mkdir(parents=True)
    for other in (room, path.with_name("sub-01_acq-crosstalk_meg.fif")):
        other.write_bytes(path.read_bytes())
    path.with_name("sub-01_acq-calibration_meg.dat").write_text("113 0.1 0.2\n" * 300)
    assert find_files(tmp_path, "data.files") == [path]


@pytest.mark.parametrize(("size", "following"), [(-16, 0), (-52, 0), (4, 36), (4, 56)])
def test_a_fif_whose_tags_form_a_loop_is_refused(tmp_path, size, following):
    oddball().save(path := tmp_path / "a_raw.fif")
    content = bytearray(path.read_bytes())
    struct.pack_into(">ii", content, 56 + 8, size, following)  # the third tag
    path.write_bytes(content)
    with pytest.raises(StacnnError, match=r"leads back.*damaged"):
        read(path)


def test_split_parts_that_name_each_other_are_refused(tmp_path):
    first, second, _ = save_split(many_channels(), tmp_path / "a_raw.fif", "neuromag")
    second.write_bytes(second.read_bytes().replace(b"a_raw-2.fif", b"a_raw-1.fif"))
    with pytest.raises(StacnnError, match="its own continuation"):
        read(first)

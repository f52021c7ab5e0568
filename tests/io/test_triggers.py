import mne
import numpy as np
import pytest
from scipy.io import savemat

from stacnn.io import ReadOptions, from_mne, read, select_events, select_runs
from stacnn.utils.errors import StacnnError
from tests.io import made_up
from tests.io.made_up import MARKERS, NAMES, SAMPLES, SFREQ


def port(button=256):
    """The button is down across two stimuli, and moves during the pulses of two others."""
    line = np.zeros(1000, dtype=int)
    line[250:450] = line[502:550] = line[650:702] = button
    return made_up.held(SAMPLES, np.array(MARKERS, dtype=int), 1000) + line


def in_a_channel(tmp_path, values):
    info = mne.create_info([*NAMES, "Status"], SFREQ, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(np.vstack([made_up.microvolts() * 1e-6, values]), info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", overwrite=True, verbose="error")
    return tmp_path / "a_raw.fif"


def as_annotations(tmp_path, values):
    starts = np.flatnonzero((np.diff(values, prepend=0) != 0) & (values > 0))
    names = [f"Stimulus/S{value:3}" for value in values[starts]]
    made_up.raw(starts / SFREQ, names).save(tmp_path / "a_raw.fif", overwrite=True, verbose="error")
    return tmp_path / "a_raw.fif"


def in_a_table(tmp_path, values):
    rows = made_up.table_rows()
    for row, value in zip(rows[1:], values, strict=True):
        row[-1] = str(value)
    return made_up.write_table(tmp_path / "a.csv", rows)


@pytest.mark.parametrize("write", [in_a_channel, as_annotations, in_a_table])
@pytest.mark.parametrize("button", [64, 256, 4096])
def test_the_suggested_mask_restores_the_stimuli(tmp_path, write, button):
    path, mask = write(tmp_path, port(button)), min(button, 256) - 1
    (plain,) = read(path)
    assert f"data.trigger_mask={mask}." in " ".join(plain.notes)
    with pytest.raises(StacnnError, match=f"data.trigger_mask={mask}"):
        select_events(plain, ReadOptions(target=2))
    options = ReadOptions(target=2, trigger_mask=mask)
    run = select_events(read(path, options)[0], options)
    np.testing.assert_allclose(run.events["onset"] * SFREQ, SAMPLES, atol=0.01)
    assert run.events["label"].tolist() == [int(marker == "2") for marker in MARKERS]
    assert run.notes == []


@pytest.mark.parametrize("mask", [255, 256, 0x102])
def test_a_mask_gives_the_events_of_mne(tmp_path, mask):
    (recording,) = read(in_a_channel(tmp_path, port()), ReadOptions(trigger_mask=mask))
    expected = mne.find_events(
        recording.signal, consecutive=True, shortest_event=1, mask=mask, verbose="error"
    )
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, expected[:, 0])
    assert recording.events["marker"].astype(int).tolist() == expected[:, 2].tolist()


@pytest.mark.parametrize(
    "codes", [range(1, 13), range(1, 37), range(1, 400), [1, 2, 101, 102], [1, 2, 65, 66], [1, 256]]
)
def test_ordinary_numbering_brings_no_advice(codes):
    markers = [str(code) for code in codes]
    assert from_mne(made_up.raw(np.linspace(0, 3.9, len(markers)), markers)).notes == []


def test_a_mask_without_codes_is_remarked_on():
    recording = from_mne(made_up.raw(markers=["go"] * 8), ReadOptions(trigger_mask=255))
    assert "no effect" in recording.notes[0]


def runs(*marker_lists):
    return [from_mne(made_up.raw(markers=list(markers))) for markers in marker_lists]


@pytest.mark.parametrize("nontarget", [None, 1])
def test_runs_without_a_target_are_labelled_as_training_taught(nontarget):
    options = ReadOptions(target=2, nontarget=nontarget)
    training, tests = select_runs(runs("1" * 8, MARKERS), runs("1" * 7 + "9", "7" * 8), options)
    labels = [run.events["label"].tolist() for run in training + tests]
    assert labels == [[0] * 8, [0, 0, 1, 0, 1, 0, 0, 1], [0] * 7, [-1] * 8]
    for group in (runs("1" * 8), runs(MARKERS, "7" * 8)):
        with pytest.raises(StacnnError, match=r"data\.target=2 matches no event"):
            select_runs(group, [], options)


def test_files_that_name_their_non_targets_need_no_target(tmp_path):
    savemat(
        tmp_path / "a.mat", {"fs": 250, "y": made_up.microvolts().T, "trig": -port(0).clip(0, 1)}
    )
    named, other = runs(["start", *["NonTarget"] * 7], ["odd", "odd", *["NonTarget"] * 6])
    for run, labels in ((read(tmp_path / "a.mat")[0], {0}), (named, {0}), (other, {-1})):
        assert set(select_events(run, ReadOptions(), need_labels=False).events["label"]) == labels

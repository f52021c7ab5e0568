import mne
import numpy as np
import pytest

from stacnn.io import ReadOptions, find_files, read, select_events
from tests.io.made_up import spelled


def stimuli(path, **options):
    options = ReadOptions(**options)
    return [select_events(recording, options) for recording in read(path, options)]


@pytest.mark.parametrize(
    ("file", "texts"),
    [
        ("bnci2015_003/s8.mat", ["LUKAS", "WATER"]),
        ("bcicomp2_iib/AAS010R02.mat", ["DOG"]),
        ("bci2000/eeg3_1.dat", ["T3OF"]),
        ("bci2000/eeg3_2.dat", ["6MK?"]),
    ],
)
def test_labels_and_codes_spell_the_published_text(real_data, file, texts):
    runs = stimuli(real_data / file)
    assert [spelled(run) for run in runs] == texts
    assert all(run.events["repetition"].max() == 14 for run in runs)


def test_an_unlabelled_competition_run_keeps_its_flashes(real_data):
    (run,) = read(real_data / "bcicomp2_iib/AAS012R03.mat")
    events = select_events(run, ReadOptions(), need_labels=False).events
    assert events.groupby("selection").size().tolist() == [180] * 3
    assert set(events["label"]) == {-1}
    published = (real_data / "bcicomp2_iib/eloc64.txt").read_text().split()[3::4]
    assert [n.lower() for n in run.signal.ch_names] == [n.strip(".").lower() for n in published]


@pytest.mark.parametrize(
    ("file", "target", "nontarget", "counts", "n_eeg", "sfreq"),
    [
        ("gtec/S1.mat", None, None, [1050, 150], 8, 250),
        ("muse/p300/session1/data_2017-02-04-15_45_13.csv", 2, 1, [165, 32], 4, 256),
        ("errp/run1.vhdr", "Number_02", "Number_01", [127, 106], 8, 250),
        ("epochs/cueing.npz", 120, 122, [40, 40], 19, 128),
        ("epochs/n400-epo.fif", "unrelated", "related", [100, 100], 32, 50),
        ("formats/Newtest17-256.bdf", 254, 255, [40, 40], 16, 256),
    ],
)
def test_classes_channels_and_rate(real_data, file, target, nontarget, counts, n_eeg, sfreq):
    (run,) = stimuli(real_data / file, target=target, nontarget=nontarget)
    assert np.bincount(run.events["label"]).tolist() == counts
    assert run.signal.get_channel_types().count("eeg") == n_eeg
    assert run.signal.info["sfreq"] == sfreq
    assert not run.gaps


def test_exports_of_one_recording_agree(real_data):
    names = (
        "bv_export_bv_txt_bin_multi.vhdr",
        "bv_export_bv_txt_bin_multi.set",
        "bv_export_edf+.edf",
    )
    runs = [
        stimuli(real_data / "formats" / name, target=10, nontarget=[11, 12])[0] for name in names
    ]
    first, *others = runs
    for run in others:
        assert run.events["label"].tolist() == first.events["label"].tolist()
        np.testing.assert_allclose(run.events["onset"], first.events["onset"], atol=1e-3)
        ours, theirs = (r.signal.get_data("Pz", stop=4700) for r in (run, first))
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
    (epoched,) = stimuli(
        real_data / "formats/bv_export_bv_txt_bin_multi_epoched.set", target=10, nontarget="*"
    )
    assert isinstance(epoched.signal, mne.BaseEpochs)
    assert epoched.events["label"].tolist() == first.events["label"].tolist()


def test_openbci_has_eight_eeg_channels_and_no_false_gaps(real_data):
    (run,) = read(real_data / "formats/openbci_gui.txt")
    assert run.signal.get_channel_types().count("eeg") == 8
    assert run.signal.get_data("eeg")[0, 0] == pytest.approx(61379.36e-6)
    assert (run.signal.info["sfreq"], run.gaps) == (250, [])


def test_folders_yield_recordings_only(real_data):
    def names(folder):
        return [path.name for path in find_files(real_data / folder, "data.files")]

    assert names("errp") == ["run1.vhdr", "run2.vhdr"]
    assert names("epochs")[:3] == ["cueing.npz", "n400-epo.fif", "picture_match.npz"]
    assert names("formats/tiny_bids") == ["sub-01_ses-eeg_task-rest_eeg.vhdr"]
    assert (len(names("bcicomp2_iib")), len(names("formats"))) == (6, 10)

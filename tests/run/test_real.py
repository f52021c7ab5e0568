"""Whole runs on the real recordings."""

import numpy as np
import pytest

import stacnn
from stacnn import Decoder
from stacnn.cli.main import main
from tests.runs import table, train

pytestmark = pytest.mark.slow


def pair(real_data):
    return {
        "files": real_data / "bci2000/eeg3_1.dat",
        "test_files": real_data / "bci2000/eeg3_2.dat",
    }


@pytest.mark.parametrize(("model", "least"), [("sta_cnn", 0.87), ("eegnet", 0.90)])
def test_the_networks_spell_the_bci2000_run(real_data, tmp_path, model, least):
    metrics = train(tmp_path, "data=recordings", f"model={model}", **pair(real_data))
    assert metrics["auc"] >= least
    assert metrics["decoded_text"] == "6MK?"
    again = Decoder.load(tmp_path).predict(pair(real_data)["test_files"])
    np.testing.assert_allclose(again.scores, table(tmp_path)["score"], atol=1e-5)


def test_the_command_and_the_function_give_the_same_scores(real_data, tmp_path):
    files = pair(real_data)
    words = [f"data.{key}={path}" for key, path in files.items()]
    short = ["training.steps=30", "report=false", f"out={tmp_path / 'command'}"]
    main(["train", "model=sta_cnn", "data=recordings", *words, *short])
    run = stacnn.train(
        model="sta_cnn", data=files, training={"steps": 30}, report=False, out=tmp_path / "function"
    )
    np.testing.assert_array_equal(run.predictions["score"], table(tmp_path / "command")["score"])


def test_shuffled_training_labels_are_at_chance(real_data, tmp_path):
    words = ["data=recordings", "model=toeplitz_lda", "training.shuffle_labels=true"]
    aucs = [
        train(tmp_path / str(n), *words, f"seed={n}", **pair(real_data))["auc"] for n in range(4)
    ]
    assert np.mean(aucs) == pytest.approx(0.5, abs=0.07)


def test_eegnet_spells_water(real_data, tmp_path):
    words = ["data=bnci2015_003", "data.subject=8", "model=eegnet"]
    assert train(tmp_path, *words, root=real_data / "bnci2015_003")["decoded_text"] == "WATER"


def test_unlabelled_runs_are_decoded(real_data, tmp_path):
    folder = real_data / "bcicomp2_iib"
    files = {"files": folder / "AAS01[01]*", "test_files": folder / "AAS012*"}
    metrics = train(tmp_path, "data=recordings", "model=toeplitz_lda", **files)
    assert metrics["decoded_text"] == "HAMPIE"
    assert metrics["auc"] is None
    assert table(tmp_path)["label"].isna().all()


def test_leaving_one_subject_out(real_data, tmp_path):
    # Two calibration folds halve the fits, and the bar stays that of the default five.
    words = ["data=recordings", "model=auto", "protocol=loso", "training.calibration_folds=2"]
    metrics = train(tmp_path, *words, files=real_data / "epochs/picture_match.npz")
    assert len(metrics["subjects"]) == len(metrics["folds"]) == 20
    assert metrics["n_epochs"] == 776
    assert np.mean([subject["auc"] for subject in metrics["subjects"].values()]) >= 0.83


@pytest.mark.parametrize(
    ("name", "markers", "count"),
    [("cueing.npz", {"target": 120}, 80), ("n400-epo.fif", {"target": "unrelated"}, 200)],
)
def test_stored_epochs_are_cross_validated(real_data, tmp_path, name, markers, count):
    files = real_data / "epochs" / name
    metrics = train(tmp_path, "data=recordings", "protocol=kfold", files=files, **markers)
    assert metrics["n_epochs"] == count

"""Callbacks, loggers, optimizers and networks of the user's, through the command."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch.callbacks import EarlyStopping
from sklearn.base import clone
from torch import nn

from stacnn import Decoder, ERPClassifier, ERPModule, StacnnError
from stacnn.utils.storage import load_tensors, save_tensors
from tests.cli.running import (
    OWN_FILES,
    elsewhere,  # noqa: F401
    metrics,
    scores,
    train,
    write_recording,
)
from tests.training.outside import Braindecoded, OneLogit, read

pytestmark = pytest.mark.slow

OUTSIDE = "tests.training.outside"
NET = ["model=eegnet", "training.steps=8", "training.check_every=2", "out=a"]
EASY = ["data.simulation.noise=0.1", "training.steps=60", "out=a"]


def validations(folder="a"):
    [path] = Path(folder, "loggers/csv/simulated").glob("version_0/metrics.csv")
    return pd.read_csv(path).dropna(subset="val/loss")


def test_own_callbacks_and_loggers_are_called():
    words = [f"+callbacks.mine._target_={OUTSIDE}.Rates", f"+logger.mine._target_={OUTSIDE}.Lines"]
    words += [f"+trainer.callbacks=[{{_target_:{OUTSIDE}.Rates,path:other.jsonl}}]"]
    words += ["training.optimizer={_target_:torch.optim.SGD,momentum:0.9,lr:0.5}", "logger=csv"]
    words += ["training.schedule={_target_:torch.optim.lr_scheduler.ExponentialLR,gamma:0.5}"]
    assert train(*NET, *words) == 0
    rates = [0.5, 0.5, 0.25, 0.25, 0.125, 0.125, 0.0625, 0.0625, 0.15, 0.15]  # the last: refit
    assert read("rates.jsonl") == read("other.jsonl") == [["SGD", rate, 0] for rate in rates]
    logged = pd.DataFrame(read("lines.jsonl"))
    assert logged["val/auc"].dropna().tolist() == pytest.approx(list(validations()["val/auc"]))
    assert logged["test/auc"].dropna().tolist() == [metrics("a")["auc"]]
    assert not Path("a/tensorboard").exists()
    assert ERPModule.load_from_checkpoint("a/model_checkpoints/last.ckpt").hparams["lr"] == 0.5


def test_logging_and_checkpoints_can_be_switched_off_and_the_best_weights_stay():
    assert train(*NET, "training.monitor=loss", "training.lr=1") == 0
    off = ["+trainer.logger=false", "+trainer.enable_checkpointing=false", "out=b"]
    assert train(*NET, "training.monitor=loss", "training.lr=1", *off) == 0
    assert scores("a") == scores("b")
    assert [len(list(Path(out).rglob("*.ckpt"))) for out in "ab"] == [3, 0]
    assert not Path("b/tensorboard").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["model=sta_cnn", "training.patience=2"],
        ["model=eegnet", "training.patience=2", "training.calibration_folds=2"],
        ["model=deep_lda", "callbacks.early_stopping.patience=2"],
        ["model=eegnet", "callbacks=none", "training.patience=2"],
    ],
    ids=" ".join,
)
def test_asking_for_patience_stops(words):
    length = ["training.steps=3000", "training.check_every=3", "training.schedule=constant"]
    assert train(*words, *length, "data.simulation.noise=20", "logger=csv", "out=a") == 0
    losses = validations()["val/loss"].to_numpy()
    assert len(losses) == losses.argmin() + 3
    for refit in Path("a/model_checkpoints").glob("refit/last.ckpt"):
        assert load_tensors(refit)["global_step"] <= len(losses)


@pytest.mark.parametrize(
    "words",
    [
        ["trainer.max_steps=10", "+trainer.accumulate_grad_batches=4"],
        ["training.steps=10", "+trainer.accumulate_grad_batches=3"],
        ["trainer.max_steps=10", "+trainer.limit_train_batches=3"],
    ],
    ids=" ".join,
)
def test_steps_are_the_optimizers(words):
    assert train(*NET, "training.check_every=4", "training.refit=0", *words) == 0
    checkpoint = load_tensors(Path("a/model_checkpoints/last.ckpt"))
    assert checkpoint["global_step"] == checkpoint["lr_schedulers"][0]["last_epoch"] == 10


def test_a_plateau_is_judged_at_each_validation_and_at_no_other_time():
    plateau = "{_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,patience:0,threshold:0.99}"
    words = [f"training.schedule={plateau}", "+trainer.check_val_every_n_epoch=2"]
    words += [f"+callbacks.mine._target_={OUTSIDE}.Rates", "training.lr=0.1", "training.refit=0"]
    assert train(*NET, *words, "training.steps=12") == 0
    assert [row[1] for row in read("rates.jsonl")] == pytest.approx([0.1] * 8 + [0.01] * 4)


def test_a_callbacks_exit_is_its_own(capsys):
    assert train(*NET, f"+callbacks.mine._target_={OUTSIDE}.Exits") == 7
    assert "Interrupted" not in capsys.readouterr().err


def test_an_early_stop_survives_an_interruption_and_a_move(monkeypatch):
    words = [*NET, "model._target_=tests.cli.probes.Net", "training.steps=40", "training.refit=1"]
    words += ["callbacks.early_stopping.patience=2", "callbacks.early_stopping.min_delta=9"]
    for out, call in {"training": 5, "refit": 9}.items():
        with monkeypatch.context() as patch:
            patch.setenv("PROBE_SIGNAL", f"SIGINT {call} 0")
            assert train(*words, f"out={out}") == 130
        Path("probe.jsonl").unlink()
        Path(out).rename(f"moved {out}")
    assert train(*words, "out=whole") == 0
    for out in ("moved training", "moved refit"):
        assert train(*words, f"out={out}", "resume=true") == 0
        assert scores(out) == scores("whole")


def test_a_run_that_the_first_release_began_keeps_its_finished_fits():
    """It was killed in the second stage, on simulated data; the fixture is never regenerated."""
    stored = Path(__file__).parent / "release1"
    shutil.copytree(stored, "a")
    sizes = [f"data.simulation.{size}" for size in ("selections=40", "runs=2", "channels=4")]
    words = ["model=eegnet", "data.sfreq=64", "model.temporal_maps=2", "model.separable_maps=4"]
    words += ["training.steps=20", "training.check_every=5", "training.monitor=loss", "logger=csv"]
    words += ["report=false", "protocol.permutations=0", "trainer.accelerator=cpu"]
    assert train(*words, "out=a", "resume=true", base=sizes) == 0
    unbroken = pd.read_csv(stored / "unbroken_scores.csv")["score"]
    is_first = pd.read_csv("a/epochs.csv")["stage"] == 1
    found = pd.Series(scores("a"))
    np.testing.assert_allclose(found[is_first], unbroken[is_first], atol=0.03)
    assert found[~is_first].corr(unbroken[~is_first]) > 0.95
    logged = pd.read_csv("a/loggers/csv/simulated/stage 2/version_0/metrics.csv")
    assert logged.dropna(subset="val/loss")["step"].tolist() == [4, 9, 14, 19]
    assert not Path("a/loggers/csv/simulated/stage 1").exists()


def test_a_run_resumes_on_the_recording_that_it_began_with_and_on_no_other(capsys):
    by_first_release = "c4eebdfae82dba2288933e20dab96a0a17aa5cf4842c44377b1071ef968d9ee2"
    words = ["model=shrinkage_lda", "data.files=a.csv", "out=a", "resume=true"]
    write_recording("a.csv")
    assert train(*words[:-1], base=OWN_FILES) == 0
    Path("a/metrics.json").unlink()
    Path("a/checkpoints").mkdir()
    Path("a/checkpoints/data.txt").write_text(by_first_release)
    for other in ({"seed": 1}, {"flipped": True}):
        write_recording("a.csv", **other)
        assert train(*words, base=OWN_FILES) == 1
        assert "The recordings have changed" in capsys.readouterr().err
    write_recording("a.csv")
    assert train(*words, base=OWN_FILES) == 0


def test_a_run_goes_on_with_the_defaults_that_it_began_with(monkeypatch):
    words = ["model=sta_cnn", "training.steps=4", "out=a"]
    assert train(*words, "training.noise=0.123", "~model.reduction") == 0
    before = scores("a")
    Path("a/metrics.json").unlink()
    assert train(*words, "resume=true") == 0
    assert scores("a") == before
    assert "reduction" not in Path("a/config.yaml").read_text()


@pytest.mark.parametrize(
    "config",
    [
        f"_target_: {OUTSIDE}.Braindecoded\nactivation: {{_target_: torch.nn.Tanh}}",
        f"_target_: {OUTSIDE}.Braindecoded\nn_outputs: 1\nn_chans: null",
        f"_target_: {OUTSIDE}.OneLogit\nwidth: 2",
        "_target_: torch.nn.Sequential\n_args_:\n- _target_: torch.nn.Flatten\n"
        "- {_target_: torch.nn.LazyLinear, out_features: 2}",
    ],
    ids=["nested", "one output", "one logit", "sequential"],
)
def test_a_network_from_outside_trains_and_is_saved(config):
    Path("own/model").mkdir(parents=True)
    Path("own/model/net.yaml").write_text(f"name: net\n{config}")
    assert train("--config-dir", "own", "model=net", *EASY) == 0
    assert metrics("a")["auc"] > 0.85
    Decoder.load("a", trust_code=True)


def test_an_untrusted_decoder_cannot_call_a_nested_target():
    assert train(*NET) == 0
    stored = load_tensors(Path("a/decoder.pt"))
    stored["pipelines"][0]["model"]["dropout"] = {"_target_": "os.mkdir", "path": "ran"}
    save_tensors(stored, Path("a/decoder.pt"))
    with pytest.raises(StacnnError, match="dropout"):
        Decoder.load("a")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "model",
    [OneLogit, Braindecoded(3, 2, 20), {"_target_": Braindecoded, "activation": nn.Tanh()}],
    ids=["class", "module", "config"],
)
@pytest.mark.parametrize("sfreq", [None, 40])
def test_the_classifier_takes_a_network_from_outside(model, sfreq):
    X, y = np.random.default_rng(0).normal(size=(300, 3, 20)), np.arange(300) % 3 == 0
    X[y, 1, 5:12] += 1.5
    stopping = EarlyStopping("val/loss", patience=50)
    options = {"training": {"steps": 100, "lr": 0.02}, "trainer": {"callbacks": [stopping]}}
    classifier = clone(ERPClassifier(model, sfreq=sfreq, **options)).fit(X[:200], y[:200])
    assert classifier.score(X[200:], y[200:]) > 0.85
    assert classifier.trainer["callbacks"][0].best_score < 0.7
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("training.optimizer=sdg", "Did you mean 'sgd'"),
        ("+callbacks.mine.every=1", "callbacks.mine needs a _target_"),
        ("+callbacks.mine._target_=no.Such", "cannot be imported"),
        ("+callbacks.mine._target_=torch.nn.ELU", "must be a lightning.Callback"),
        ("+callbacks.early_stopping.patiense=3", "patiense"),
        ("+logger.mine._target_=no.Such", "cannot be imported"),
    ],
)
def test_a_mistake_is_one_message_before_anything_is_written(word, message, capsys):
    assert train(*NET, word) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("a").exists()

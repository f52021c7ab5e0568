"""More than two classes, from a run to its decoder."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from mne.decoding import SlidingEstimator
from sklearn import metrics as sk
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import stacnn
from stacnn import Decoder, ERPClassifier, ERPDataModule, ERPModule, Speller
from stacnn.cli.predict import predict_files
from stacnn.layers.calibration import Calibration
from stacnn.layers.lda import ShrinkageLDA
from stacnn.models import STACNN
from stacnn.utils.errors import StacnnError
from tests.planted import CLASSES, pictures

COLUMNS = [f"probability_{name}" for name in CLASSES]
BRIEF = {"steps": 40, "lr": 0.01, "refit": 0}


def train(out, model="shrinkage_lda", epochs=None, classes="all", **options):
    epochs = pictures() if epochs is None else epochs
    options = {"report": False, "logger": "none", "verbose": False} | options
    options.setdefault("training", {"calibration_folds": 2})
    data = {"classes": classes, "tmax": 0.7} | options.pop("data", {})
    return stacnn.train(epochs, model=model, data=data, out=out, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    epochs = pictures((140, 40, 20))
    return train(tmp_path_factory.mktemp("three") / "run", epochs=epochs, protocol="kfold")


def test_the_metrics_are_those_of_the_table_by_scikit_learn(run):
    table, metrics = run.predictions, run.metrics
    assert list(table)[4:] == ["label", "predicted", *COLUMNS]
    assert metrics["classes"] == CLASSES
    assert (table[COLUMNS].idxmax(axis=1) == "probability_" + table["predicted"]).all()
    pair = table["label"], table["predicted"]
    assert metrics["confusion"] == sk.confusion_matrix(*pair).tolist()
    expected = {
        "auc": sk.roc_auc_score(table["label"], table[COLUMNS], multi_class="ovr"),
        "accuracy": sk.accuracy_score(*pair),
        "balanced_accuracy": sk.balanced_accuracy_score(*pair),
        "f1": sk.f1_score(*pair, average="macro"),
    }
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert metrics["auc"] > 0.85
    assert metrics["by_class"]["word"]["recall"] > 0.5  # a tenth of the epochs
    assert metrics["chance"]["auc"]["mean"] == pytest.approx(0.5, abs=0.01)
    assert metrics["chance"]["balanced_accuracy"]["mean"] == pytest.approx(1 / 3, abs=0.01)


def test_two_named_classes_are_targets_and_non_targets(tmp_path):
    epochs = pictures((70, 30), size=4.0)
    named = train(tmp_path / "a", epochs=epochs)
    plain = train(tmp_path / "b", epochs=epochs, classes=None, data={"target": "house"})
    assert named.predictions["score"].equals(plain.predictions["score"])
    assert (named.predictions["label"] == "house").equals(plain.predictions["label"] == 1)
    for key in ("auc", "accuracy", "balanced_accuracy", "f1", "chance", "validation_auc"):
        assert named.metrics[key] == plain.metrics[key]
    assert stacnn.compare([named, plain]).scores.nunique(axis=1).eq(1).all()


def test_the_decoder_keeps_its_classes_for_a_file_that_lacks_one(run, tmp_path, capsys):
    decoder, later = Decoder.load(run.folder), pictures(seed=1)["house", "word"]
    found = decoder.predict(later)
    assert decoder.classes == CLASSES
    assert found.epochs["label"].tolist() == [CLASSES[code - 1] for code in later.events[:, 2]]
    assert (found.epochs["label"] == found.epochs["predicted"]).mean() > 0.75
    unlabelled = decoder.predict(later.get_data(), tmin=later.tmin)
    assert unlabelled.epochs["label"].isna().all()
    np.testing.assert_allclose(unlabelled.probabilities, found.probabilities)

    later.save(tmp_path / "later-epo.fif", verbose="error")
    predict_files(decoder, [str(tmp_path / "later-epo.fif")], [], tmp_path / "out", False)
    written = pd.read_csv(tmp_path / "out" / "predictions.csv")
    np.testing.assert_allclose(written[COLUMNS], found.probabilities, atol=1e-4)
    aucs = [
        sk.roc_auc_score(written["label"] == n, written[f"probability_{n}"]) for n in CLASSES[1:]
    ]
    assert f"AUC {np.mean(aucs):.3f}" in capsys.readouterr().out


@pytest.mark.slow
def test_onnx_gives_the_probability_of_each_class(run, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    run.decoder.export_onnx(tmp_path / "three.onnx")
    [pipeline] = run.decoder.contents.pipelines[""].values()
    X = 1e-5 * np.random.default_rng(0).standard_normal((7, 4, 22), dtype=np.float32)
    [found] = runtime.InferenceSession(tmp_path / "three.onnx").run(None, {"epochs": X})
    np.testing.assert_allclose(found, pipeline.class_probabilities(pipeline.score(X)), atol=1e-4)


def test_each_class_has_its_pattern_where_it_was_planted(run):
    with np.load(run.folder / "attention.npz") as arrays:
        assert arrays["classes"].tolist() == CLASSES
        during = (arrays["times"] >= 0.25) & (arrays["times"] < 0.45)
        assert arrays["activation"][..., during].mean(2).argmax(1).tolist() == [0, 1, 2]
    titles = [axes.get_title() for axes in stacnn.Run.load(run.folder).plot("classes").axes]
    assert all(f"Pattern of {name}" in titles for name in CLASSES)
    assert len(run.plot("roc").axes[0].lines) == 4


def test_runs_are_compared_by_their_mean_auc(run, tmp_path):
    other = train(tmp_path, "toeplitz_lda", pictures((140, 40, 20)), protocol="kfold")
    intervals = stacnn.compare([run, other]).metrics["auc"].intervals
    assert sorted(intervals["score"]) == pytest.approx(
        sorted(one.metrics["auc"] for one in (run, other))
    )
    assert (
        (intervals["low"] < intervals["score"]) & (intervals["score"] < intervals["high"])
    ).all()


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((name, {}) for name in ("stda", "dcpm", "riemann", "xdawn_blda")),
        pytest.param("auto", {}, marks=pytest.mark.slow),
        pytest.param("sta_cnn", {"training": BRIEF}, marks=pytest.mark.slow),
        pytest.param("deep_lda", {"training": BRIEF}, marks=pytest.mark.slow),
        pytest.param({"name": "cnn", "head": "blda"}, {"training": BRIEF}, marks=pytest.mark.slow),
    ],
)
def test_models_learn_three_classes_and_are_stored(tmp_path, model, options):
    done = train(tmp_path, model, data={"sfreq": 32, "h_freq": 12}, **options)
    assert done.metrics["auc"] > 0.85
    assert done.metrics["balanced_accuracy"] > 0.65
    again = Decoder.load(tmp_path).predict(pictures()).probabilities
    np.testing.assert_allclose(again[-48:], done.predictions[COLUMNS], atol=1e-4)


def test_what_has_only_two_classes_says_so(run, tmp_path):
    for model in ("erpcca", "deep_cca"):
        with pytest.raises(StacnnError, match=f"{model} cannot tell 3 classes apart: "):
            train(tmp_path, model)
    with pytest.raises(StacnnError, match="Spelling and the live loop have two classes"):
        Speller(run.decoder)
    with pytest.raises(StacnnError, match="Spelling has two classes"):
        train(tmp_path, protocol="replay")
    with pytest.raises(StacnnError, match="riemann compares the shapes of waves"):
        ERPClassifier("riemann").fit(np.random.default_rng(0).random((20, 3)), np.arange(20) % 2)
    with pytest.raises(StacnnError, match="only a network can start from init="):
        train(tmp_path, epochs=pictures(seed=2), init=run)
    with pytest.raises(StacnnError, match="has the classes face, house, word, and this run has"):
        train(tmp_path, epochs=pictures((30, 30), seed=2), init=run)
    with pytest.raises(StacnnError, match="1 of word, but each class needs"):
        train(tmp_path, epochs=pictures((30, 30, 1), seed=3), protocol="kfold")


@pytest.mark.slow
@pytest.mark.usefixtures("quiet_lightning")
def test_a_trainer_of_the_user_s_own_gets_balanced_batches_and_metrics():
    data = ERPDataModule.from_epochs(pictures((90, 30, 30)), classes="all", batch_size=30, sfreq=32)
    assert data.classes == CLASSES
    assert next(iter(data.train_dataloader()))[1].bincount().tolist() == [10, 10, 10]
    silent = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    with pytest.raises(StacnnError, match="must give 3 logits"):
        Trainer(max_epochs=1, **silent).fit(ERPModule(STACNN(4, data.n_times)), data)
    torch.manual_seed(0)
    module = ERPModule(STACNN(4, data.n_times, n_classes=data.n_classes), lr=0.01)
    trainer = Trainer(max_epochs=15, **silent)
    trainer.fit(module, data)
    [logged] = trainer.test(module, data, verbose=False)
    probabilities = torch.cat(trainer.predict(module, data)).softmax(1)
    y = torch.cat([y for _, y in data.test_dataloader()])
    assert logged["test/auc"] == pytest.approx(
        sk.roc_auc_score(y, probabilities, multi_class="ovr")
    )
    assert logged["test/auc"] > 0.85
    assert Decoder.from_module(module, data).classes == CLASSES


def test_the_classifier_takes_three_labels_and_slides_over_time():
    first, second = pictures(size=20.0), pictures(seed=1, size=20.0)
    y, later = (np.array([30, 10, 20])[one.events[:, 2] - 1] for one in (first, second))
    fitted = ERPClassifier("toeplitz_lda").fit(first, y)
    assert fitted.classes_.tolist() == [10, 20, 30]
    assert fitted.score(second, later) > 0.9
    assert fitted.patterns_.max(2).argmax(1).tolist() == [1, 2, 0]

    with mne.use_log_level("error"):
        X, X_later = (one.get_data()[..., [2, 14]] for one in (first, second))
        sliding = SlidingEstimator(ERPClassifier("shrinkage_lda"), "roc_auc_ovr").fit(X, y)
        oracle = SlidingEstimator(LinearDiscriminantAnalysis(), "roc_auc_ovr").fit(1e6 * X, y)
        found, expected = sliding.score(X_later, later), oracle.score(1e6 * X_later, later)
    assert found[0] < 0.62 < 0.9 < found[1]
    assert found[1] == pytest.approx(expected[1], abs=0.01)


def test_lda_is_scikit_learn_s_for_more_classes_too():
    random = np.random.default_rng(0)
    y = np.arange(120) % 4
    X = random.standard_normal((120, 6)) + random.standard_normal((4, 6))[y]
    lda = ShrinkageLDA(6, 0.3, n_classes=4).fit(torch.tensor(X), torch.tensor(y))
    oracle = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.3).fit(X, y)
    np.testing.assert_allclose(lda(torch.tensor(X)).softmax(1), oracle.predict_proba(X), atol=1e-5)


def test_calibration_recovers_known_log_likelihoods_whatever_the_class_frequencies():
    random = np.random.default_rng(0)
    y = random.choice(3, 6000, p=[0.7, 0.2, 0.1])
    truth = 1.5 * (random.standard_normal((6000, 3)) + 1.5 * np.eye(3)[y])
    scores, calibration = 4 * truth + [3, -1, 8], Calibration(3)
    calibration.fit(scores, y)
    found = calibration(torch.tensor(scores)).softmax(1)
    assert (found - torch.tensor(truth).softmax(1)).abs().max() < 0.05

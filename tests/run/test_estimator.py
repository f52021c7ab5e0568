import pickle
import warnings

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from stacnn import Decoder, ERPClassifier, StacnnError
from tests.planted import NAMES, epochs_of, oddball

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data():
    epochs = epochs_of(oddball(text="ABCDEF" * 2))
    return epochs.X, epochs.y


@pytest.mark.parametrize("names", [[0, 1], ["ok", "error"], [-1, 1], [False, True], [7, 2]])
def test_any_two_labels(data, names):
    X, y = data[0], np.array(names)[data[1]]
    classifier = ERPClassifier("xdawn_blda").fit(X[:200], y[:200])
    probabilities, predicted = classifier.predict_proba(X[200:]), classifier.predict(X[200:])
    assert roc_auc_score(y[200:] == classifier.classes_[1], probabilities[:, 1]) > 0.9
    np.testing.assert_array_equal(predicted, classifier.classes_[probabilities.argmax(1)])
    assert (predicted == y[200:]).mean() > 0.8


def test_a_network_in_a_pipeline_leaves_no_file(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STACNN_CACHE", str(tmp_path / "cache"))
    network = ERPClassifier("eegnet", sfreq=32, training={"steps": 80, "calibration_folds": None})
    pipeline = make_pipeline(FunctionTransformer(lambda x: 1e6 * x), network)
    assert cross_val_score(pipeline, *data, cv=2, scoring="roc_auc").min() > 0.85
    assert not list(tmp_path.iterdir())


def test_clone_pickle_and_grid_search(data):
    grid = {"model_params": [{"shrinkage": value} for value in np.array([0.1, 0.9])]}
    search = GridSearchCV(ERPClassifier("shrinkage_lda"), grid, cv=2, scoring="roc_auc").fit(*data)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    best = search.best_estimator_
    for twin in (pickle.loads(pickle.dumps(best)), clone(best).fit(*data)):
        np.testing.assert_array_equal(
            twin.decision_function(data[0]), best.decision_function(data[0])
        )
    with pytest.raises(NotFittedError):
        clone(best).predict(data[0])


def test_a_grid_search_reaches_single_keys(data):
    classifier = ERPClassifier("eegnet", sfreq=32, training={"steps": 30, "refit": 0})
    search = GridSearchCV(classifier, {"training__lr": [1e-7, 0.02]}, cv=2, scoring="roc_auc")
    assert search.fit(*data).best_estimator_.training == {"steps": 30, "refit": 0, "lr": 0.02}
    assert classifier.training == {"steps": 30, "refit": 0}
    changed = clone(classifier).set_params(model__dropout=0.1, preprocessing__h_freq=8)
    assert changed.get_params()["model_params__dropout"] == 0.1
    with pytest.raises(StacnnError, match="Did you mean 'training'"):
        classifier.set_params(trainig__lr=1)


def test_it_gives_the_planted_pattern_and_a_decoder(data, tmp_path):
    classifier = ERPClassifier("shrinkage_lda", sfreq=32, ch_names=NAMES).fit(*data)
    channel, time = np.unravel_index(classifier.patterns_.argmax(), classifier.patterns_.shape)
    assert (NAMES[channel], classifier.times_[time]) == ("Pz", pytest.approx(0.3, abs=0.04))
    classifier.decoder_.save(tmp_path / "decoder.pt")
    found = Decoder.load(tmp_path).predict(data[0]).probabilities
    np.testing.assert_allclose(found, classifier.predict_proba(data[0])[:, 1], atol=1e-4)


def test_mne_epochs_are_matched_by_channel_name(data):
    X, y = data
    epochs = mne.EpochsArray(X, mne.create_info(NAMES, 32.0, "eeg"), verbose="error")
    classifier = ERPClassifier("toeplitz_lda")
    assert cross_val_score(classifier, epochs, y, cv=2, scoring="roc_auc").min() > 0.9
    expected = classifier.fit(epochs, y).decision_function(X)
    reordered = epochs.copy().reorder_channels(NAMES[::-1])
    np.testing.assert_allclose(classifier.decision_function(reordered), expected, atol=1e-5)


def test_mistakes_are_named(data):
    X, y = data
    classifier = ERPClassifier("shrinkage_lda")
    broken = X.copy()
    broken[3, :, 2] = np.nan
    for arguments, words in [
        ((X, np.zeros(len(y))), "two classes"),
        ((X[:, 0, 0], y), "epochs, channels, times"),
        ((X[1:], y), "labels"),
        ((broken, y), "1 epochs of X hold NaN"),
    ]:
        with pytest.raises(StacnnError, match=words):
            classifier.fit(*arguments)
    with pytest.raises(StacnnError, match="Did you mean 'eegnet'"):
        ERPClassifier("egnet").fit(X, y)


def test_a_moabb_evaluation(tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MOABB's own deprecations
        from moabb.datasets.fake import FakeDataset
        from moabb.evaluations import CrossSessionEvaluation
        from moabb.paradigms import FakeP300Paradigm

        events = ["Target", "NonTarget"]
        dataset = FakeDataset(events, n_subjects=1, n_runs=1, paradigm="p300", seed=0)
        evaluation = CrossSessionEvaluation(FakeP300Paradigm(), [dataset], hdf5_path=str(tmp_path))
        results = evaluation.process({"stacnn": make_pipeline(ERPClassifier("toeplitz_lda"))})
    assert len(results) == 2
    assert results["score"].between(0.2, 0.8).all()  # the fake signal is noise

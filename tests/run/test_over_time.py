"""protocol=over_time."""

import mne
import numpy as np
import pandas as pd
import pytest
from mne.decoding import GeneralizingEstimator, cross_val_multiscore
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import stacnn
from stacnn.evaluation import clusters
from stacnn.preprocessing.settings import Preprocessing
from stacnn.preprocessing.smearing import onset_shift
from stacnn.utils.errors import StacnnError
from tests.planted import pictures

pytestmark = pytest.mark.slow

UNFILTERED = {"classes": "all", "l_freq": None, "h_freq": None, "sfreq": 32, "tmin": -0.125}


def train(out, epochs, model="shrinkage_lda", data=(), **protocol):
    run = stacnn.train(
        epochs,
        model=model,
        data=UNFILTERED | {"tmax": 0.625} | dict(data),
        protocol={"name": "over_time", "folds": 2} | protocol,
        training={"calibration_folds": 2},
        **{"out": out, "report": False, "logger": "none", "verbose": False},
    )
    with np.load(out / "over_time.npz") as arrays:
        return run, dict(arrays)


@pytest.mark.parametrize(("counts", "scoring"), [((70, 30), "roc_auc"), ((30,) * 3, "roc_auc_ovr")])
def test_the_matrix_is_mne_s_on_the_same_folds(tmp_path, counts, scoring):
    epochs, window = pictures(counts), {"tmin": 0.125, "tmax": 0.375}
    run, found = train(tmp_path, epochs, {"name": "shrinkage_lda", "shrinkage": 0}, window)
    fold = run.predictions["fold"].to_numpy()
    folds = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in (0, 1)]

    class EquallyLikely(LinearDiscriminantAnalysis):
        def fit(self, X, y):
            super().fit(X, y)
            if len(counts) > 2:
                self.intercept_ -= np.log(self.priors_)
            return self

    lda = make_pipeline(FunctionTransformer(lambda X: 1e6 * X), EquallyLikely(solver="lsqr"))
    oracle = GeneralizingEstimator(lda, scoring=scoring, verbose="error")
    X, y = epochs.get_data()[..., 8:16], epochs.events[:, 2]
    expected = cross_val_multiscore(oracle, X, y, cv=folds, verbose="error").mean(0)
    np.testing.assert_allclose(found["times"], epochs.times[8:16])
    np.testing.assert_allclose(found["generalization"], expected, atol=1e-3)
    np.testing.assert_array_equal(found["auc"], found["generalization"].diagonal())


def test_a_planted_response_is_found_where_it_was_planted(tmp_path):
    run, found = train(tmp_path, pictures(size=15.0))
    during = (found["times"] >= 0.25) & (found["times"] < 0.45)
    np.testing.assert_array_equal(found["significant"], during)
    assert found["generalization"][np.ix_(during, during)].min() > 0.75
    assert found["generalization"][np.ix_(during, ~during)].mean() == pytest.approx(0.5, abs=0.03)
    [cluster] = run.metrics["over_time"]["clusters"]
    assert (cluster["start"], cluster["end"]) == (0.25, 0.4375)
    assert any("a smear of 0 ms" in note for note in run.metrics["notes"])
    curve, matrix = stacnn.Run.load(tmp_path).plot("over_time").axes[:2]
    np.testing.assert_array_equal(matrix.images[0].get_array(), found["generalization"])
    assert [text.get_text() for text in curve.get_legend().texts] == [
        "chance",
        "significant cluster",
    ]


def test_people_are_tested_together_and_each_alone(tmp_path):
    people = [pictures((12, 12), seed=seed, size=25.0 * (seed > 0)) for seed in range(7)]
    for number, one in enumerate(people):
        with mne.use_log_level("error"):
            one.metadata = pd.DataFrame({"subject": [f"p{number}"] * len(one)})
    found = train(tmp_path, people, subjects="pooled")[1]
    during = (found["times"] >= 0.25) & (found["times"] < 0.45)
    assert found["test"] == "people"
    assert found["significant"][during].all()
    assert found["significant"][~during].sum() <= 2
    assert found["significant_by_subject"].any(1).tolist() == [False] + [True] * 6


@pytest.mark.parametrize(
    ("model", "protocol"),
    [
        ("toeplitz_lda", {"window": 0.125, "refit_permutations": 19, "step": 0.125}),
        ("riemann", {"window": 0.25}),
    ],
)
def test_other_models_slide_a_window(tmp_path, monkeypatch, model, protocol):
    monkeypatch.setattr("stacnn.run.run.refitted_chance", lambda *_: {})  # of the whole epoch
    found = train(tmp_path, pictures((30, 30), size=25.0), model, **protocol)[1]
    assert np.diff(found["times"]) == pytest.approx(0.125)
    assert 0.15 < found["times"][found["auc"].argmax()] < 0.5
    assert found["significant"][found["auc"].argmax()]
    assert not found["significant"][0]
    assert found["smear"] == pytest.approx((protocol["window"] - 1 / 32) / 2)


@pytest.mark.parametrize(
    ("model", "protocol", "message"),
    [
        ("sta_cnn", {}, "would cost 24 x 2 = 48 trainings"),
        ("riemann", {"window": 0.03}, "riemann needs at least 4"),
        ("shrinkage_lda", {"window": 2}, "an epoch has 24"),
        ("shrinkage_lda", {"step": 0}, "protocol.step"),
        ("shrinkage_lda", {"group": "run"}, "Leave out protocol.folds"),
    ],
)
def test_what_cannot_slide_says_why_before_any_training(tmp_path, model, protocol, message):
    with pytest.raises(StacnnError, match=message):
        train(tmp_path / "run", pictures(), model, **protocol)
    assert not (tmp_path / "run").exists()


def test_noise_gives_a_cluster_about_one_time_in_twenty():
    random = np.random.default_rng(0)

    def noise(count):
        steps = random.standard_normal((count, 22))
        return 0.5 + 0.02 * (steps[:, 2:] + steps[:, 1:-1] + steps[:, :-2])

    alone = [clusters.against_null(noise(1)[0], noise(39)) for _ in range(300)]
    together = [clusters.over_people(noise(8), 39, seed, 1.0) for seed in range(300)]
    for tests in (alone, together):
        assert 0.02 < np.mean([test.significant.any() for test in tests]) < 0.085


def test_only_a_zero_phase_filter_shows_a_response_too_early():
    def shift(**band):
        return onset_shift(Preprocessing(**{"l_freq": None, "h_freq": None} | band), 128.0)

    assert shift() == 0
    assert 0.01 < shift(h_freq=12) < 0.07 < 0.25 < shift(l_freq=1, h_freq=12) < 0.7
    assert -0.05 < shift(l_freq=1, h_freq=12, causal=True) <= 0

import io
from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from stacnn.models.abilities import LeavesOneOut, RatesSelections, StartsUntrained
from stacnn.models.erpcca import ERPCCA
from stacnn.models.erpcca.classifiers import LinearSVM, NaiveBayes
from stacnn.utils.errors import StacnnError
from tests.models.erpcca.speller import N_CHANNELS, N_SYMBOLS, N_TIMES, SFREQ, decode, spell

TRAIN, TEST = spell(12, amplitude=3)[0], spell(8, amplitude=3, seed=1)[0]
FOREST = {"classifier": "sklearn.ensemble.ExtraTreesClassifier", "n_components": 1}
PIPELINES = [
    {},
    {"fisher_z": True, "continuous": True},
    *({"classifier": name} for name in ("lda", "svm", "naive_bayes", "blda")),
    *({"classifier": name, "feature_space": "U"} for name in ("lda", "svm", "naive_bayes", "blda")),
    {"classifier": "sklearn.linear_model.LogisticRegression", "feature_space": "U"},
    FOREST | {"classifier_options": {"n_estimators": 20, "min_samples_leaf": 3}},
]


def build(**options):
    return ERPCCA(N_CHANNELS, N_TIMES, SFREQ, **options).eval()


def fitted(data=TRAIN, **options):
    model = build(**options)
    model.fit(data)
    return model


@pytest.mark.parametrize("options", PIPELINES, ids=str)
def test_decodes_sequences_and_events_and_reloads_without_pickle(options):
    model, fresh, file = fitted(**options), build(**options), io.BytesIO()
    assert decode(model, TEST).argmax(1).tolist() == [i % N_SYMBOLS for i in range(8)]
    assert roc_auc_score(TEST.y, model(TEST.X).diff()) > 0.85
    torch.save(model.state_dict(), file)
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert torch.equal(fresh(TEST.X), model(TEST.X))
    assert torch.equal(decode(fresh, TEST), decode(model, TEST))
    assert hasattr(model, "not_exportable") == ("sklearn" in str(options))


def test_without_codes_single_events_are_decoded_and_sequences_left_to_the_caller():
    model = fitted(classifier="lda", feature_space="U", continuous=True)
    model.fit(replace(TRAIN, codes=None))
    assert roc_auc_score(TEST.y, model(TEST.X).diff()) > 0.85
    assert model.score_sequence(TEST.X, TEST.onsets, TEST.codes) is None
    assert fitted(sequences=False).score_sequence(TEST.X, TEST.onsets, TEST.codes) is None


@pytest.mark.parametrize("name", ["max_correlation", "lda", "svm", "naive_bayes", "blda"])
def test_one_selection_is_enough_to_fit(name):
    assert decode(fitted(TRAIN[TRAIN.groups == 0], classifier=name), TEST).isfinite().all()


def test_svm_and_naive_bayes_match_scikit_learn():
    features, y = TRAIN.X[:, 0], TRAIN.y
    rows, svm, bayes = features.double().numpy(), LinearSVM(), NaiveBayes()
    svm.fit(features, y)
    bayes.fit(features, y)
    oracle = SVC(C=np.linalg.norm(rows, axis=1).mean() ** -2, kernel="linear")
    oracle.fit(rows, y, sample_weight=np.where(y, 2, 2 / 3))
    np.testing.assert_allclose(svm(features), oracle.decision_function(rows), atol=5e-3)
    logs = GaussianNB(priors=[0.5, 0.5]).fit(rows, y).predict_log_proba(rows)
    np.testing.assert_allclose(bayes(features), logs[:, 1] - logs[:, 0], atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"contrast": True, "p_value": 0.1, "n_components": None},
        {"model_signal": "average", "contrast": False, "best_channels": 3},
        {"continuous": True, "contrast": True, "model_signal": "average", "shrinkage": 0.1},
        {"classifier": "lda", "feature_space": "U"},
        {"classifier": "blda", "sequences": False},
    ],
    ids=str,
)
def test_leave_one_out_equals_refitting(options):
    data, model, expected = TRAIN[TRAIN.groups < 5], build(**options), []
    of_epochs = []
    for group in range(5):
        refitted, part = fitted(data[data.groups != group], **options), data[data.groups == group]
        of_epochs.append(refitted(part.X).diff()[:, 0])
        summed = of_epochs[-1] @ part.codes.float()
        expected.append(decode(refitted, part)[0] if refitted.sequences else summed)
    assert isinstance(model, LeavesOneOut)
    torch.testing.assert_close(model.leave_one_out(data), torch.stack(expected), atol=1e-4, rtol=0)
    held_out = model.held_out_scores(data)[1]
    torch.testing.assert_close(held_out, torch.cat(of_epochs), atol=1e-4, rtol=1e-4)
    assert not model.correlations.numel()


def test_leave_one_out_needs_codes():
    with pytest.raises(StacnnError, match="stimulus codes"):
        build().leave_one_out(replace(TRAIN, codes=None))


def test_the_untrained_start_correlates_the_channel_mean_with_a_triangle():
    model = fitted(classifier="lda", feature_space="U", contrast=False)
    assert isinstance(model, StartsUntrained)
    model.start_untrained()
    expected = [np.corrcoef(epoch.mean(0), np.bartlett(N_TIMES))[0, 1] for epoch in TEST.X[:9]]
    np.testing.assert_allclose(model(TEST.X[:9]).diff()[:, 0], expected, atol=1e-5)
    strong = spell(4, amplitude=8)[0]
    assert decode(model, strong).argmax(1).tolist() == [0, 1, 2, 3]


def test_selections_without_a_response_are_rated_lowest():
    inattentive = (TRAIN.groups == 3) | (TRAIN.groups == 7)
    X = torch.where(inattentive[:, None, None], spell(12, amplitude=0)[0].X, TRAIN.X)
    model = build(n_components=1)
    assert isinstance(model, RatesSelections)
    quality = model.selection_quality(replace(TRAIN, X=X, groups=-TRAIN.groups, codes=None))
    assert set(quality.argsort()[:2].tolist()) == {11 - 3, 11 - 7}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model_signal": "impuls"}, "Did you mean 'impulse'"),
        ({"feature_space": "U"}, "needs model.feature_space=R"),
        ({"n_components": 0}, "model.n_components"),
        ({"contrast": "yes"}, "model.contrast"),
        ({"p_value": 0.1, "shrinkage": 0.1}, "does not hold"),
        ({"classifier": "collections.Counter"}, "must be one of"),
        ({"classifier": "sklearn.preprocessing.StandardScaler"}, "no scikit-learn classifier"),
        ({"classifier": "sklearn.svm.Missing"}, "no scikit-learn classifier"),
        ({"classifier": "lda", "classifier_options": {"C": 1}}, "takes none"),
        (FOREST | {"classifier_options": {"trees": 1}}, "do not suit"),
        (FOREST | {"classifier_options": {"n_estimators": -1}}, "could not be fitted"),
        (FOREST | {"classifier_options": {"warm_start": True}}, "warm_start"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(StacnnError, match=message):
        fitted(**options)

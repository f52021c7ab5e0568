from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from stacnn.evaluation.inspection import attention_arrays, blank, inspect_pipeline
from stacnn.models.base import to_logits
from tests.planted import epochs_of, fit, oddball

SETTINGS = replace(epochs_of(oddball(text="A")).settings, clip=None)
TRAIN, TEST = (epochs_of(oddball(seed=seed), settings=SETTINGS) for seed in (0, 1))


@pytest.fixture(scope="module")
def pipeline():
    return fit(TRAIN, "toeplitz_lda").pipeline


def test_the_activation_pattern_is_the_covariance_in_microvolts(pipeline):
    found, scores = inspect_pipeline(pipeline, TEST, "", "test"), pipeline.score(TEST.X)
    standardised = (scores - scores.mean()) / scores.std()
    expected = 1e6 * np.tensordot(standardised, TEST.X, 1) / len(scores)
    np.testing.assert_allclose(found.activation, expected, atol=1e-3)
    channel, moment = np.unravel_index(found.activation.argmax(), expected.shape)
    assert found.ch_names[channel] == "Pz"
    assert found.times[moment] == pytest.approx(0.3, abs=0.04)
    assert found.auc == pytest.approx(roc_auc_score(TEST.y, scores))
    assert not found.at_chance


def test_a_sample_of_the_epochs_keeps_the_classes_in_proportion(pipeline, monkeypatch):
    # Non-targets that are all alike make any sample of them as good as the whole.
    epochs = replace(
        TEST, store=np.where(TEST.y[:, None, None] == 1, TEST.X, TEST.X[TEST.y == 0][0])
    )
    whole = inspect_pipeline(pipeline, epochs, "", "test", brief=True).activation
    monkeypatch.setattr("stacnn.evaluation.inspection._SCORED_IN_BRIEF", 48)
    sampled = inspect_pipeline(pipeline, epochs, "", "test", brief=True).activation
    np.testing.assert_allclose(sampled, whole, atol=1e-3)


def test_epochs_without_a_response_are_marked_unless_the_model_has_seen_them(pipeline):
    silent = epochs_of(oddball(seed=2, size=0), settings=SETTINGS)
    assert attention_arrays([inspect_pipeline(pipeline, silent, "", "test")])["at_chance"]
    assert "p_value" not in attention_arrays([inspect_pipeline(pipeline, TRAIN, "", "training")])


def test_blanking_costs_where_the_response_is(pipeline):
    arrays = attention_arrays([inspect_pipeline(pipeline, TEST, "", "test")])
    assert arrays["blanked_channels"].tolist() == [0, 0.25, 0.5]
    for key in ("auc_without_times", "auc_without_channels"):
        most, least = arrays[key]
        assert most[0] == least[0] == arrays["auc"]
        assert most[2] < least[2] - 0.2


def test_blanking_follows_the_ranking_that_it_is_given():
    by_class = [torch.zeros(5, 5, 3), torch.ones(5, 5, 3)]

    def reads_channel_3(x):
        return to_logits(x[:, 3, 0])

    shares, aucs = blank(reads_channel_3, by_class, np.array([0, 1, 2, 3, 4]), 1, (0.2, 0.4, 0.8))
    assert shares.tolist() == [0, 0.2, 0.4, 0.8]
    assert aucs.tolist() == [[1, 1, 0.5, 0.5], [1, 1, 1, 0.5]]


def test_without_the_tests_the_maps_are_the_same(pipeline):
    full, cheap = (inspect_pipeline(pipeline, TEST, "", "test", tests=on) for on in (True, False))
    assert cheap.significant is None
    assert not cheap.blanking
    for key, value in attention_arrays([cheap]).items():
        np.testing.assert_array_equal(value, attention_arrays([full])[key])

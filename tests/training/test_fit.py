from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from stacnn.data.splits import validation_split
from stacnn.layers.calibration import Calibration
from stacnn.training.fine_tuning import start_from
from stacnn.training.pipeline import Pipeline, raw_scores
from stacnn.utils.errors import StacnnError
from tests import planted
from tests.planted import SETTINGS, epochs_of, oddball, speller

pytestmark = pytest.mark.slow

WIDE = replace(SETTINGS, sfreq=64.0)


@pytest.fixture(scope="module")
def train():
    return epochs_of(speller("ABCDEF" * 2), settings=WIDE)


@pytest.fixture(scope="module")
def test():
    return epochs_of(speller("ABCDEF" * 4, seed=1), settings=WIDE)


def fitted(epochs, model="eegnet", seed=0, trainer=None, **training):
    options = {"steps": 100, "calibration_folds": None, "validation_fraction": 0.2} | training
    return planted.fit(epochs, model, seed=seed, trainer=trainer, **options)


@pytest.mark.parametrize("rebalance", ["sampler", "replicate", "weighted", "none"])
def test_probabilities_match_the_true_share_whatever_the_rebalancing(train, test, rebalance):
    pipeline = fitted(train, rebalance=rebalance, refit=0.0).pipeline
    scores = pipeline.score(test.X)
    assert roc_auc_score(test.y, scores) > 0.9
    assert pipeline.probability(scores).mean() == pytest.approx(1 / 3, abs=0.06)


def test_the_seed_decides_the_result_and_the_callers_generator_is_left_alone(train, test):
    state = torch.get_rng_state()
    a, b, c = (fitted(train, seed=s, steps=12).pipeline.score(test.X) for s in (1, 1, 2))
    np.testing.assert_array_equal(a, b)
    assert not np.allclose(a, c)
    assert torch.equal(state, torch.get_rng_state())


def test_the_best_weights_are_restored_and_patience_stops():
    epochs = epochs_of(speller(size=0), settings=WIDE)  # nothing to learn, so it overfits
    recipe = {"steps": 2000, "check_every": 10, "patience": 4, "refit": 0.0, "noise": 0.0}
    fit = fitted(epochs, "cnn", monitor="loss", schedule="constant", **recipe)
    losses = [row["val_loss"] for row in fit.histories["validated"]]
    assert len(losses) == np.argmin(losses) + 5
    held = epochs[validation_split(epochs, 0.2)[1]]
    scores = raw_scores(fit.pipeline.model, fit.pipeline.front.transform(held.X)).numpy()
    by_class = [np.logaddexp(0, sign * scores[held.y == k]) for k, sign in enumerate((1, -1))]
    assert np.mean([loss.mean() for loss in by_class]) == pytest.approx(min(losses), abs=1e-4)


def test_lightnings_limits_count_passes_and_steps(train):
    options = {"validation_fraction": 0.0, "rebalance": "none", "batch_size": 32, "check_every": 5}
    passes = fitted(train, trainer={"max_epochs": 2, "accelerator": "cpu"}, **options)
    assert [row["step"] for row in passes.histories["all"]] == [9, 18]
    assert "too confident" in passes.notes[0]
    steps = fitted(train, trainer={"max_steps": 7}, check_every=5).histories["validated"]
    assert [row["step"] for row in steps if "val_auc" in row] == [5, 7]


@pytest.mark.parametrize("model", ["shrinkage_lda", "erpcca"])
def test_shuffled_training_labels_fall_to_chance(train, test, model):
    def auc(seed, shuffled):
        pipeline = fitted(train, model, seed, shuffle_labels=shuffled).pipeline
        return roc_auc_score(test.y, pipeline.score(test.X))

    assert auc(0, False) > 0.8
    assert np.mean([auc(seed, True) for seed in range(12)]) == pytest.approx(0.5, abs=0.09)


def test_calibration_comes_from_held_out_scores():
    epochs = epochs_of(oddball(size=0), settings=WIDE)  # more features than epochs
    fit = fitted(epochs, "shrinkage_lda")
    assert fit.validation_auc < 0.65 < roc_auc_score(epochs.y, fit.pipeline.score(epochs.X))
    unseen = fit.pipeline.score(epochs_of(oddball(size=0, seed=1), settings=WIDE).X)
    assert np.abs(unseen).mean() < 0.4


def test_calibration_recovers_the_gaussian_likelihood_ratio_and_never_flips():
    random = np.random.default_rng(0)
    y = (random.random(40_000) < 0.2).astype(int)
    scores = 3 + 2 * y + 2 * random.standard_normal(len(y))
    calibration = Calibration()
    calibration.fit(scores, y)
    np.testing.assert_allclose(calibration(torch.tensor([0.0, 4, 8])), [-2, 0, 2], atol=0.08)
    calibration.fit(-scores, y)
    assert 0 < calibration.slope < 0.01


def test_a_diverging_loss_names_the_learning_rate(train):
    with pytest.raises(StacnnError, match=r"diverged.*training.lr"):
        fitted(train, "cnn", lr=1e30, steps=6)


@pytest.mark.parametrize("model", ["eegnet", "sta_cnn"])
def test_a_start_follows_the_channel_names(train, test, model):
    source = fitted(train, model, steps=10).pipeline
    reordered = Pipeline(source.config, train.channels, train.settings, keep=[2, 0, 3, 1])
    assert start_from(source, reordered) == []
    x = source.front.transform(test.X[:8])
    expected = raw_scores(source.model, x)
    torch.testing.assert_close(raw_scores(reordered.model, x[:, [2, 0, 3, 1]]), expected)


def test_fine_tuning_on_other_channels_starts_from_what_was_learned(train, test):
    source = fitted(train).pipeline
    renamed = replace(train.channels, names=["T7", "CZ", "Pz", "T8"])
    few = replace(train, channels=renamed)[:48]
    fit = planted.fit(few, "eegnet", steps=3, init=source)
    assert roc_auc_score(test.y, fit.pipeline.score(test.X)) > 0.9
    assert "T7, T8" in fit.notes[0]
    with pytest.raises(StacnnError, match="Set model=eegnet"):
        planted.fit(few, "cnn", init=source)


@pytest.mark.parametrize("trainer", [{"accelerator": "gpuu"}, {"acelerator": "cpu"}])
def test_a_wrong_trainer_option_is_named(train, trainer):
    with pytest.raises(StacnnError, match="accelerator"):
        fitted(train, trainer=trainer)

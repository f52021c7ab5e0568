import numpy as np
import pytest

from stacnn.data.rebalancing import Sampler
from stacnn.data.splits import calibration_splits, check_trainable, validation_split
from stacnn.utils.errors import StacnnError
from tests.planted import epochs_of, oddball, speller


def samples_of(epochs, rows):
    starts = np.round(epochs.column("onset")[rows] * 128).astype(int)
    return set((starts[:, None] + np.arange(-3, 96)).ravel())


@pytest.mark.parametrize("make", [speller, oddball])
def test_held_out_epochs_share_no_selection_and_no_sample_with_training(make):
    epochs = epochs_of(make())
    folds = calibration_splits(epochs, 5)
    for train, held in [validation_split(epochs, 0.1), *folds]:
        assert not samples_of(epochs, train) & samples_of(epochs, held)
        selections = epochs.column("selection")
        assert set(selections[train]) & set(selections[held]) <= {-1}
        assert len(train) >= len(epochs) - len(held) - 6
    assert sorted(np.concatenate([held for _, held in folds])) == list(range(len(epochs)))


def test_validation_moves_to_a_stretch_with_both_classes():
    epochs = epochs_of(oddball())
    labels = np.where(np.arange(len(epochs)) < 100, epochs.y, 0)
    assert set(labels[validation_split(epochs.with_labels(labels), 0.1)[1]]) == {0, 1}
    assert validation_split(epochs.with_labels(np.arange(len(epochs)) == 5), 0.1) is None


Y = (np.arange(60) % 6 == 0).astype(int)


def test_replication_repeats_each_target_up_to_the_non_targets():
    counts = np.bincount(Sampler(Y, "replicate", 10, 0).rows(0, 10).ravel())
    np.testing.assert_array_equal(counts, np.where(Y, 5, 1))


def test_every_sampled_batch_is_balanced_in_every_process():
    sampler = Sampler(Y, "sampler", 10, 0, world_size=2)
    first, second = (sampler.rows(0, 5, rank) for rank in (0, 1))
    assert set(Y[first].sum(1)) == set(Y[second].sum(1)) == {5}
    assert sorted(np.r_[first[:, :5], second[:, :5]].ravel()) == list(np.flatnonzero(Y == 0))


@pytest.mark.parametrize(("rebalance", "weights"), [("none", None), ("weighted", [0.6, 3.0])])
def test_otherwise_a_pass_sees_each_epoch_once(rebalance, weights):
    sampler = Sampler(Y, rebalance, 10, 0)
    assert sorted(sampler.rows(0, sampler.steps_per_pass).ravel()) == list(range(60))
    assert sampler.class_weights == (weights and pytest.approx(weights))


def test_any_step_can_be_drawn_again():
    sampler = Sampler(Y, "sampler", 8, 3)
    np.testing.assert_array_equal(sampler.rows(0, 30)[17:], sampler.rows(17, 13))


def test_labels_of_one_class_are_not_blamed_on_the_markers():
    recording = oddball()
    recording.events["label"] = 0
    epochs = epochs_of(recording)
    rows = np.arange(len(epochs))
    with pytest.raises(StacnnError, match="hold one class only"):
        check_trainable(epochs, rows[:50], rows[50:], "Training")

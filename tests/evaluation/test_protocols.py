from dataclasses import replace

import numpy as np
import pytest

from stacnn.cli.train import compose
from stacnn.evaluation.eye_movement import deflection_table
from stacnn.evaluation.protocols import plan_folds
from stacnn.evaluation.protocols.cohort import Cohort
from stacnn.evaluation.protocols.settings import Protocol
from stacnn.io.recording import Recording, event_table
from stacnn.utils.errors import StacnnError
from tests.planted import epochs_of, oddball, raw_of, speller


def plan(epochs, protocol, *options):
    config = compose([f"protocol={protocol}", *(f"protocol.{option}" for option in options)])

    def later_is_better(rows):
        return np.arange(len(set(epochs.column("trial")[rows])), dtype=float)

    everyone = Cohort(epochs, np.arange(len(epochs)), 0, later_is_better)
    plans = plan_folds(Protocol.from_config(config["protocol"]), replace(everyone, eog=everyone))
    return [fold for _, folds in plans.values() for fold in folds]


def trials(epochs, rows):
    return sorted(set(epochs.column("trial")[rows].tolist()))


@pytest.fixture(scope="module")
def group():
    """Two subjects on two days, with six selections a day."""
    return epochs_of(*(speller(seed=n, subject="ab"[n // 2], session=str(n % 2)) for n in range(4)))


@pytest.mark.parametrize(
    ("protocol", "count"),
    [
        ("holdout", 2),
        ("kfold", 10),
        ("leave_one_selection_out", 24),
        ("leave_one_run_out", 4),
        ("leave_one_day_out", 4),
        ("leave_one_subject_out", 2),
        ("loso", 2),
        ("online", 20),
        ("learning_curve", 10),
        ("transfer", 24),
        ("channels", 30),
        ("eog_control", 20),
    ],
)
def test_no_selection_is_on_both_sides_and_no_epoch_is_tested_twice(group, protocol, count):
    folds = plan(group, protocol)
    assert len({fold.name for fold in folds}) == count
    for fold in folds:
        assert not set(trials(group, fold.train)) & set(trials(group, fold.test))
    tested = np.concatenate([fold.test for fold in folds if fold.is_main])
    assert len(tested) == len(set(tested))


def test_holdout_takes_the_first_share_and_leaves_out_what_overlaps_the_test():
    [fold] = plan(epochs_of(oddball()), "holdout", "train_fraction=0.6")
    assert list(fold.test) == list(range(86, 144))
    assert list(fold.train) == list(range(83))  # 0.75 s reach three flashes ahead
    assert fold.purged == 3


def test_holdout_follows_the_data_sets_own_split():
    [fold] = plan(epochs_of(speller(part="test"), speller(seed=1, part="train")), "holdout")
    assert list(fold.test) == list(range(144))


def test_subjects_get_models_of_their_own_unless_pooled(group):
    subjects = group.column("subject")
    assert [set(subjects[fold.train]) for fold in plan(group, "holdout")] == [{"a"}, {"b"}]
    [pooled] = plan(group, "holdout", "subjects=pooled")
    assert set(subjects[pooled.train]) == set(subjects[pooled.test]) == {"a", "b"}


def test_online_training_holds_only_the_past():
    epochs = epochs_of(speller())
    sides = [
        (trials(epochs, f.train), trials(epochs, f.test))
        for f in plan(epochs, "online", "start=0", "step=2")
    ]
    assert sides == [([], [0, 1]), ([0, 1], [2, 3]), ([0, 1, 2, 3], [4, 5])]


def test_transfer_replaces_the_worst_of_the_pool_by_own_selections(group):
    folds = plan(group, "transfer", "pool=3")
    expected = [[21, 22, 23], [0, 22, 23], [0, 1, 23], [0, 1, 2], [0, 1, 2, 3]]
    assert [trials(group, fold.train) for fold in folds[:5]] == expected


def test_subsets_are_matched_in_size():
    epochs = epochs_of(speller("ABCDEF" * 2, shape=np.repeat([1, 1, 2] * 4, 24)))
    folds = plan(epochs, "subsets", "column=shape", "folds=null", "draws=3")
    assert len(folds) == 12 + 3 * 4 + 4
    for fold in folds[12:]:
        assert len(trials(epochs, fold.train)) == 3
        assert set(epochs.column("shape")[np.r_[fold.train, fold.test]]) == {
            int(fold.condition["shape"])
        }


def test_a_cropped_and_rescaled_copy_is_the_same_recording():
    copy = speller(part="test")
    copy.file, copy.signal = (
        "copy",
        raw_of(1.7 * copy.signal.get_data()[::-1, 128:], names=["Oz", "Pz", "Cz", "Fz"]),
    )
    copy.events["onset"] -= 1
    with pytest.raises(StacnnError, match=r"same recording.*copy.*planted 0"):
        plan(epochs_of(speller(part="train"), copy), "holdout")


@pytest.mark.parametrize(
    ("make", "request_", "words"),
    [
        (speller, ["loso"], "only one subject"),
        (speller, ["leave_one_day_out"], "data.day_from"),
        (speller, ["kfold", "folds=7"], "there are 6"),
        (speller, ["transfer"], "several subjects"),
        (speller, ["online", "start=6"], "nothing to decode"),
        (speller, ["learning_curve", "sizes=[9]"], "at most 4"),
        (speller, ["subsets", "column=colour"], "protocol.column must be"),
        (oddball, ["leave_one_selection_out"], "no selections"),
        (lambda: speller("A"), ["holdout"], "only one selection"),
        (lambda: oddball(label=np.arange(144) // 130), ["kfold"], "fold 4 has 0 targets"),
    ],
)
def test_a_protocol_that_cannot_work_says_why(make, request_, words):
    with pytest.raises(StacnnError, match=words):
        plan(epochs_of(make()), *request_)


def test_eye_deflection_is_read_off_in_degrees():
    def recording(degrees, **columns):
        signal = 1e-9 * np.random.default_rng(0).standard_normal((1, 2500))
        for second, angle in zip((2, 4, 6), degrees, strict=True):
            signal[0, 250 * second + 60 : 250 * second + 200] += 15e-6 * angle
        events = event_table([2, 4, 6], subject="1", **columns)
        return Recording("eyes", raw_of(signal, 250.0, ["hEOG"], "eog"), events)

    task = recording([-0.5, -0.5, 2], target_side=["left", "left", "right"])
    table = deflection_table([task], {"1": recording([-4, 2, 8], angle=[-4, 2, 8])})
    np.testing.assert_allclose(table["degrees"], [0.5, 2, 4, 2, 8], atol=0.01)
    np.testing.assert_allclose(table["deflection_uv"][:2], [7.5, 30], atol=0.05)

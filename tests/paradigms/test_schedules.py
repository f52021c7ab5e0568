from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from stacnn.paradigms import covert, errp, n2pc, spellers, two_stage
from stacnn.utils.errors import StacnnError


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def selections(schedule):
    return [table for _, table in pd.concat(schedule.runs).groupby("selection")]


def spelled(schedule):
    book = schedule.codebook
    return [book.symbols[book.attended(s["code"], s["label"])] for s in selections(schedule)]


def test_two_stage_has_the_papers_epochs(rng):
    schedule = two_stage.schedule(rng)
    events = pd.concat(schedule.runs)
    assert len(schedule.runs) == 10
    assert events.groupby(["part", "stage"]).size().to_dict() == {
        ("train", 1): 900,
        ("train", 2): 1500,
        ("test", 1): 501,
        ("test", 2): 835,
    }
    assert events.query("stage == 2")["label"].value_counts().to_dict() == {0: 1868, 1: 467}
    assert events.query("stage == 1")["label"].mean() == pytest.approx(714 / 1401, abs=0.05)
    assert set(spelled(schedule)) == set(schedule.codebook.symbols)
    for _, stage in events.groupby(["selection", "stage"]):
        assert np.allclose(np.diff(stage["onset"]), 0.5)


def test_two_stage_codes_tell_forty_symbols_apart():
    lit = two_stage.codebook().matrix(range(1, 9))
    assert np.unique(lit, axis=1).shape[1] == 40
    assert lit[:3].sum(axis=1).tolist() == [20] * 3
    assert (lit[3:].sum(axis=0) == 1).all()
    assert lit[:3, 0].tolist() == [True, False, True]  # A is "101"


@pytest.mark.parametrize(
    ("options", "codes", "targets"),
    [
        ({}, 12, 2),
        ({"layout": ["abc", "def"]}, 5, 2),
        ({"code_order": "single"}, 36, 1),
        ({"layout": ["ab"], "code_order": "single"}, 2, 1),
    ],
)
def test_a_matrix_flashes_everything_once_a_repetition(rng, options, codes, targets):
    for selection in selections(spellers.matrix(rng, selections=4, **options)):
        assert (np.diff(selection["code"]) != 0).all()
        by_repetition = selection.groupby("repetition")
        assert by_repetition["code"].nunique().tolist() == [codes] * 15
        assert by_repetition["label"].sum().tolist() == [targets] * 15


def test_rsvp_shows_thirty_symbols_at_83_ms(rng):
    schedule = spellers.rsvp(rng, selections=9)
    assert "".join(spelled(schedule)) == "THE_QUICK"
    for selection in selections(schedule):
        assert selection["code"].value_counts().tolist() == [10] * 30
        assert np.allclose(np.diff(selection["onset"]), 0.083, atol=5e-4)


def test_covert_flashes_of_one_object_are_half_a_second_apart(rng):
    schedule = covert.schedule(rng)
    assert (np.sort(np.reshape(spelled(schedule), (10, 12)).astype(int)) == range(1, 13)).all()
    events = pd.concat(schedule.runs).groupby(["selection", "code"])
    assert (events.size() == 5).all()
    assert events["onset"].diff().min() == pytest.approx(0.5)


def test_n2pc_balances_sides_answers_and_displays(rng):
    schedule = n2pc.schedule(rng)
    yes = np.reshape(spelled(schedule), (7, 24)) == "yes"
    assert yes.sum(axis=1).tolist() == [24, 0, 12, 12, 12, 12, 12]
    for run in schedule.runs:
        assert run.groupby(["size", "eccentricity"]).size().tolist() == [30] * 8
        assert ((run["target_side"] == "left") == run["label"]).all()
    for selection in selections(schedule):
        assert selection["label"].sum() == 5
        assert max(len(list(same)) for _, same in groupby(selection["code"])) <= 3
        assert selection["onset"].diff().dropna().between(0.85, 1.1).all()


def test_eog_calibration_has_forty_shifts_and_three_blinks(rng):
    cues = n2pc.eog_calibration(rng)
    shifts = cues.query("marker == 'saccade'")
    assert (len(shifts), len(cues)) == (40, 43)
    assert set(shifts["angle"].abs()) == set(range(1, 8))
    assert (shifts["elevation"] != 0).mean() == 0.3


def test_errors_are_a_fifth_of_the_steps_on_two_days(rng):
    days = pd.concat(errp.schedule(rng).runs).groupby(["session", "part"])["label"]
    assert days.size().to_dict() == {("1", "train"): 500, ("2", "test"): 500}
    assert days.mean().tolist() == [0.2, 0.2]


@pytest.mark.parametrize("option", [{"selections": 1}, {"runs": 1}, {"repetitions": 0}, {"soa": 0}])
def test_impossible_sizes_name_their_option(rng, option):
    with pytest.raises(StacnnError, match=f"data.simulation.{next(iter(option))}"):
        spellers.matrix(rng, **option)

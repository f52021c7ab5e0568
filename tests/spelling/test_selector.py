"""The decision rule, on scores whose distribution is known."""

import numpy as np
import pytest

from stacnn import StacnnError
from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.spellers import RSVP_CODEBOOK
from stacnn.spelling.observations import Observation, ScoreEvidence
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import Stimulus, stimuli_of
from tests.spelling.test_evidence import MATRIX, fitted, model_of, selection


@pytest.fixture(scope="module")
def model():
    return model_of(fitted(np.random.default_rng(0), 1.5, count=20))


def outcome_of(evidence, **options):
    """Decide between A, a backspace and a command, given the evidence for each."""
    selector = Selector(["A", "<", "speak"], commands=["speak"], **{"threshold": 0.95} | options)
    selector.typed = "XY"
    return selector.play(np.array([evidence], dtype=float)).outcome, "".join(selector.typed)


@pytest.mark.parametrize(
    ("threshold", "expected"), [(0.5, (1, True)), (0.95, (2, True)), (1, (4, False))]
)
def test_a_threshold_of_one_waits_even_when_the_probability_rounds_to_it(threshold, expected):
    trace = 100 + np.array([[1, 0], [3, 0], [50, 0], [90, 0]])
    decision = Selector("AB", threshold=threshold).play(trace)
    assert (decision.n_stimuli, decision.sure) == expected


@pytest.mark.parametrize("size", [0, 1.5])
def test_flash_by_flash_and_all_at_once_give_the_same_decisions(model, size):
    random, sources = np.random.default_rng(1), {1: ScoreEvidence(model)}
    live, offline = (Selector(MATRIX.symbols, sources, threshold=0.9, rest=True) for _ in "12")
    for _ in range(3):
        scores, near, _ = selection(random, size)
        for score, row in zip(scores, near, strict=True):
            last = live.add(Observation(Stimulus(None, row), score))
        last, whole = live.finish() or last, offline.play(model.log_bayes_factors(scores, near))
        assert (last.symbol, last.n_stimuli) == (whole.symbol, whole.n_stimuli)
        np.testing.assert_allclose(last.probabilities, whole.probabilities)
        live.new_selection()
        offline.new_selection()


def test_rest_types_nothing_and_ends_early_while_attention_still_types(model):
    random = np.random.default_rng(2)
    selector, decisions = Selector(MATRIX.symbols, threshold=0.95, rest=True), []
    for size in [1.5, 0] * 60:  # each rest comes as a surprise
        scores, near, _ = selection(random, size, repetitions=15)
        selector.new_selection()
        decisions.append(selector.play(model.log_bayes_factors(scores, near)))
    attended, resting = decisions[::2], decisions[1::2]
    assert sum(one.symbol is None for one in attended) <= 2
    assert sum(one.symbol is not None for one in resting) <= 2
    assert np.mean([one.n_stimuli for one in resting]) < 140
    assert len(selector.typed) == sum(one.outcome == "typed" for one in decisions)
    assert selector.rested == 1


def test_a_command_needs_more_certainty_than_a_letter_and_is_never_guessed():
    assert outcome_of([14, 10, 10]) == ("typed", "XYA")  # a probability of 0.96
    assert outcome_of([10, 10, 14]) == ("withheld", "XY")
    assert outcome_of([10, 10, 16]) == ("command", "XY")
    assert outcome_of([10, 10, 16], threshold=1) == ("command", "XY")


def test_with_rest_a_guess_never_deletes():
    assert outcome_of([10, 11, 10]) == ("typed", "X")
    assert outcome_of([10, 11, 10], rest=True) == ("withheld", "XY")
    assert outcome_of([10, 14, 10], rest=True) == ("typed", "X")
    assert outcome_of([11, 10, 10], rest=True) == ("typed", "XYA")


def test_the_only_symbol_left_still_needs_a_response():
    selector = Selector("AB", threshold=0.95, rest=True)
    selector.restrict("A")
    assert selector.play(np.zeros((5, 2))).outcome == "rest"


def test_a_cancelled_selection_takes_no_more_and_types_nothing():
    selector, flash = Selector("AB"), Observation(Stimulus(1, np.array([1.0, 0])), 2.0)
    first = selector.add(flash)
    selector.cancel()
    assert (selector.add(flash), selector.finish(), selector.typed) == (first, None, ())
    with pytest.raises(StacnnError, match="A command must be one of"):
        Selector("AB", commands=["speak"])


def test_nearness_follows_the_screen_and_not_the_codes():
    shuffled = dict(
        zip([5, 1, 9, 3, 12, 7, 2, 11, 4, 8, 6, 10], MATRIX.members.values(), strict=True)
    )
    stimuli = stimuli_of(Codebook(MATRIX.symbols, shuffled, MATRIX.places))
    assert [stimuli[code].near[0] for code in (5, 1, 9)] == [1, 1 / 2, 1 / 8]
    single = stimuli_of(Codebook.from_layout(["ABC", "DEF"], "single"))
    np.testing.assert_allclose(single[3].near, [1 / 8, 1 / 2, 1, 1 / 10, 1 / 4, 1 / 2])
    assert stimuli_of(RSVP_CODEBOOK)[2].near.sum() == 1


def test_only_provisional_letters_that_still_stand_are_corrected():
    selector, sure = Selector(["A", "B", "<"], threshold=0.9), 20 * np.eye(3)
    selector.provisional = True
    for symbol in (0, 0, 2, 0):  # the second A is deleted, and typed again
        selector.new_selection()
        assert selector.play(sure[[symbol]]).provisional == (symbol != 2)
    b, backspace = np.array([0.02, 0.95, 0]), np.array([0.2, 0.1, 0.7])
    selector.revise({0: b, 1: b, 2: b, 3: backspace})
    assert selector.typed == ("B", "A")
    assert [one.sure for one in selector.revisions.values()] == [True, True, False]
    selector.provisional = False
    selector.revise({3: b})
    selector.revise({0: backspace})
    assert selector.typed == ("B", "B")
    assert not any(one.provisional for one in selector.revisions.values())

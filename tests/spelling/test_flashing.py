import numpy as np
import pytest

from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.spelling.flashing import most_telling

MATRIX = Codebook.from_layout(STANDARD_MATRIX, "rows_first").matrix(range(1, 13))


def doubt(shares):
    probabilities = np.full(36, 1e-9)
    probabilities[list(shares)] = list(shares.values())
    return probabilities


def test_it_parts_the_symbols_in_doubt_and_allows_for_scores_still_to_come():
    rng = np.random.default_rng(0)
    # A and B share a row, so only their columns part them.
    assert most_telling(MATRIX, doubt({0: 0.5, 1: 0.5}), [], [], 2, rng) in (6, 7)
    single, probabilities, shown = (
        np.eye(36, dtype=bool),
        doubt({0: 0.4, 1: 0.3, 2: 0.3}),
        [0, 7, 8, 9],
    )
    assert most_telling(single, probabilities, shown, [], 2, rng) == 0
    assert most_telling(single, probabilities, shown, shown, 2, rng) in (1, 2)


@pytest.mark.parametrize("lit", [MATRIX, np.eye(36, dtype=bool)], ids=["matrix", "single"])
def test_no_stimulus_and_no_probable_symbol_returns_within_three_flashes(lit):
    rng = np.random.default_rng(0)
    for _ in range(10):
        probabilities, shown = rng.dirichlet(np.full(36, 0.05)), []
        for _ in range(20):
            chosen = most_telling(lit, probabilities, shown, shown[-5:], 1.5, rng)
            assert chosen not in shown[-3:]
            assert not (lit[chosen] & lit[shown[-3:]] & (probabilities >= 0.03)).any()
            shown.append(chosen)


def test_two_stimuli_take_turns():
    lit, rng = np.eye(2, dtype=bool), np.random.default_rng(0)
    assert most_telling(lit, np.array([0.9, 0.1]), [1, 0], [], 1, rng) == 1

import numpy as np
import pytest
from scipy.special import softmax

from stacnn.decision.stopping import stopping_moment


@pytest.mark.parametrize(
    ("threshold", "expected"), [(0.5, (0, True)), (0.95, (1, True)), (1, (3, False))]
)
def test_a_threshold_of_one_waits_even_when_the_probability_rounds_to_it(threshold, expected):
    probabilities = softmax(np.array([[1, 0], [3, 0], [50, 0], [90, 0]]), axis=1)
    assert probabilities[2, 0] == 1
    assert stopping_moment(probabilities, threshold) == expected

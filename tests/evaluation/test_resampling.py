from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from stacnn.evaluation import resampling
from stacnn.evaluation.resampling import paired_difference, resample_auc, resample_symbols

SELECTIONS, FLASHES = 12, 36
EPOCHS = pd.DataFrame(
    {
        "file": "a",
        "run": "",
        "selection": np.repeat(np.arange(SELECTIONS), FLASHES),
        "label": np.tile(np.arange(FLASHES) % 6 == 0, SELECTIONS).astype(int),
    }
)


def scored(random):
    """The response varies from one selection to the next, so epochs are not independent."""
    response = random.normal(1, 1, SELECTIONS)[EPOCHS.selection]
    return EPOCHS.assign(score=random.normal(size=len(EPOCHS)) + EPOCHS.label * response)


def test_each_sample_is_the_auc_of_the_selections_drawn():
    epochs = scored(np.random.default_rng(0)).round(1)  # with ties
    found = resample_auc([epochs])
    for counts, sample in zip(resampling._draw(SELECTIONS)[:5], found.samples, strict=False):
        weights = counts[epochs.selection]
        assert sample == pytest.approx(
            roc_auc_score(epochs.label, epochs.score, sample_weight=weights)
        )
    assert (found.n, found.unit) == (12, "selections")
    assert resample_auc([epochs[: 4 * FLASHES]]).unit == "blocks"
    assert resample_auc([epochs.assign(label=0)]) is None


def test_intervals_and_tests_keep_their_promise_where_epochs_are_not_independent():
    random, truth = np.random.default_rng(0), stats.norm.cdf(1 / np.sqrt(3))
    found = [resample_auc([scored(random)]) for _ in range(200)]
    covered = [low < truth < high for low, high in (one.interval() for one in found)]
    assert 0.9 < np.mean(covered) < 0.99
    assert np.mean([paired_difference(*pair)["p"] < 0.05 for pair in pairwise(found)]) < 0.09


def test_a_few_right_symbols_are_not_taken_for_certainty():
    right, wrong = (
        resample_symbols([pd.DataFrame({"target": list("ABCD"), "decoded": list(text)})])
        for text in ("ABCD", "XXXD")
    )
    for found, count in ((right, 4), (wrong, 1)):
        expected = stats.binomtest(count, 4).proportion_ci(method="wilson")
        assert found.interval() == pytest.approx(tuple(expected))
    assert paired_difference(right, wrong)["p"] == pytest.approx(2 / 2**3)

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stacnn.evaluation.statistics import (
    erp_difference_test,
    holm,
    paired_tests,
    repeated_measures_anova,
)
from stacnn.utils.errors import StacnnError

# Chen et al. (2022), Table 4.
ABLATION = pd.DataFrame(
    {
        "cnn": [25.8, 55.1, 24.0, 50.3, 46.1, 32.9, 52.4, 22.8, 35.9, 53.9],
        "ta_cnn": [30.5, 58.7, 26.4, 55.7, 53.9, 30.5, 59.0, 25.2, 43.7, 55.1],
        "sa_cnn": [29.9, 56.3, 24.6, 53.3, 47.9, 24.6, 57.5, 24.6, 40.1, 59.3],
        "sta_cnn": [31.7, 61.7, 28.1, 56.9, 55.7, 29.9, 59.9, 27.0, 44.3, 56.3],
    }
)


def epochs(effect, seed=0):
    X = np.random.default_rng(seed).normal(size=(300, 6, 40)) + 5
    y = (np.arange(300) % 5 == 0).astype(int)
    X[y == 1, 2, 10:20] += effect
    return X, y


@pytest.mark.parametrize("unit", [1, 1e-13])
def test_a_planted_difference_is_found_where_it_is(unit):
    X, y = epochs(-1.0)
    X *= unit
    before = X.copy()
    mask, _ = erp_difference_test(X, y)
    assert mask[2, 10:20].all()
    assert mask.sum() <= 12
    assert np.array_equal(X, before)


def test_p_values_follow_students_test():
    X, y = epochs(0.0)
    _, p = erp_difference_test(X, y)
    assert (
        np.corrcoef(np.log(p).ravel(), np.log(stats.ttest_ind(X[y == 1], X[y == 0])[1]).ravel())[
            0, 1
        ]
        > 0.93
    )


def test_noise_is_seldom_called_a_difference():
    results = [erp_difference_test(*epochs(0.0, seed), seed) for seed in range(40)]
    assert sum(mask.any() for mask, _ in results) <= 5
    assert np.mean([p <= 0.05 for _, p in results]) == pytest.approx(0.05, abs=0.01)


def test_flat_channels_unlabelled_epochs_and_one_class_give_no_discovery():
    X, y = epochs(0.0)
    X[:, 0] = 3.0
    X[:50] += 100
    y[:50] = -1
    mask, p = erp_difference_test(X, y)
    assert not mask.any()
    assert (p[0] == 1).all()
    assert (erp_difference_test(X, np.zeros(300))[1] == 1).all()


def test_holm():
    corrected = holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6]))
    np.testing.assert_allclose(corrected, [0.09, 0.04, np.nan, 0.09, 0.6])


def test_paired_tests_give_the_papers_p_values():
    table = paired_tests(ABLATION).query("second == 'sta_cnn'")
    assert table["t_p"].round(3).tolist() == [0.001, 0.002, 0.005]
    assert (table["t_p_holm"] > table["t_p"]).all()
    assert table["wilcoxon_p"].iloc[0] == pytest.approx(6 / 1024)  # one loss, of rank 2


def test_degenerate_pairs_have_no_t_test():
    table = paired_tests(pd.DataFrame({"a": [1, 2, 3], "b": [1, 2, 3], "c": [1, None, None]}))
    assert table["n"].tolist() == [3, 1, 1]
    assert table["t_p"].isna().all()
    assert table["wilcoxon_p"].iloc[0] == 1


def test_anova_agrees_with_mne():
    result = repeated_measures_anova(ABLATION)
    F, p = mne.stats.f_mway_rm(ABLATION.to_numpy(), [4], "A")
    assert (result["F"], result["p"]) == pytest.approx((F.item(), p.item()))
    assert result["p"] < result["p_corrected"] < stats.f.sf(F.item(), 1, 9)


def test_anova_of_two_models_is_the_t_test():
    pair = ABLATION[["cnn", "sa_cnn"]]
    expected = stats.ttest_rel(pair["cnn"], pair["sa_cnn"]).pvalue
    assert repeated_measures_anova(pair)["p_corrected"] == pytest.approx(expected)
    with pytest.raises(StacnnError, match="two subjects"):
        repeated_measures_anova(pair[:1])

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from stacnn.layers.lda import ShrinkageLDA
from stacnn.utils.errors import StacnnError


@pytest.mark.parametrize("shrinkage", [0.0, 0.3])
def test_scores_are_scikit_learns_without_the_prior(shrinkage):
    rng = np.random.default_rng(0)
    y = (np.arange(120) % 4 == 0).astype(int)
    x = rng.normal(size=(120, 6)) @ rng.normal(size=(6, 6)) + y[:, None]
    oracle = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage).fit(x, y)
    lda = ShrinkageLDA(6, shrinkage).fit(torch.tensor(x), torch.tensor(y))
    expected = oracle.decision_function(x) + np.log(3)
    np.testing.assert_allclose(lda(torch.tensor(x)), expected, atol=1e-3)


def test_one_class_is_refused():
    with pytest.raises(StacnnError, match="0 of the 5 training epochs are targets"):
        ShrinkageLDA(2).fit(torch.ones(5, 2), torch.zeros(5).long())

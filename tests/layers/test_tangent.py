import numpy as np
import pytest
import torch
from scipy.linalg import logm

from stacnn.layers.tangent import logm_by_products


@pytest.mark.parametrize(("condition", "scale"), [(1, 1), (1e2, 1e-12), (1e5, 1e4)])
def test_the_exportable_logarithm_is_scipys(condition, scale):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 16)))[0]
    matrix = basis @ np.diag(np.geomspace(1, condition, 16)) @ basis.T
    found = logm_by_products(torch.from_numpy(scale * matrix)[None])[0]
    np.testing.assert_allclose(found, logm(matrix) + np.log(scale) * np.eye(16), atol=1e-5)

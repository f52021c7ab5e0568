import numpy as np

from stacnn.layers.annealing import anneal


def test_the_leading_eigenvector_is_found_in_64_dimensions():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(64, 64)))[0]
    matrix = basis @ np.diag([2.0, *np.linspace(1, 0, 63)]) @ basis.T
    found = anneal(lambda w: ((w @ matrix) * w).sum(1), 64, seed=1)
    assert abs(found @ basis[:, 0]) > 0.99

import numpy as np
import pytest
import scipy.linalg
import torch
from sklearn.covariance import ledoit_wolf as sklearn_ledoit_wolf

from stacnn.layers import linalg


def rows(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return torch.tensor(rng.normal(size=(n, p)) @ rng.normal(size=(p, p)))


def test_generalised_eigh_matches_scipy():
    A, B = torch.cov(rows(30, 5).T), torch.cov(rows(30, 5, seed=1).T)
    values, W = linalg.generalised_eigh(A, B)
    expected_values, expected = scipy.linalg.eigh(A, B)
    np.testing.assert_allclose(values, expected_values[::-1])
    np.testing.assert_allclose(W.abs(), np.abs(expected[:, ::-1]), rtol=1e-6)
    assert torch.equal(W.max(0).values, W.abs().max(0).values)


def test_an_average_reference_costs_one_direction():
    x = rows(200, 5).float()
    B = torch.cov((x - x.mean(1, keepdim=True)).double().T)
    _, W = linalg.generalised_eigh(torch.eye(5).double(), B)
    np.testing.assert_allclose(W.T @ B @ W, np.eye(4), atol=1e-9)
    root = linalg.inv_sqrtm(B)
    np.testing.assert_allclose(root @ B @ root, np.eye(5) - 0.2, atol=1e-5)


def test_matrix_functions_match_scipy():
    matrices = torch.stack([torch.cov(rows(30, 4, seed).T) for seed in range(2)])
    root = scipy.linalg.sqrtm(matrices[1].numpy())
    np.testing.assert_allclose(linalg.inv_sqrtm(matrices)[1], np.linalg.inv(root))
    np.testing.assert_allclose(scipy.linalg.expm(linalg.logm(matrices)[1].numpy()), matrices[1])


@pytest.mark.parametrize("shape", [(50, 6), (6, 20)])
def test_ledoit_wolf_matches_scikit_learn(shape):
    x = rows(*shape)
    expected, _ = sklearn_ledoit_wolf(x.numpy())
    x = x - x.mean(0)
    weight = linalg.best_shrinkage(x, linalg.smaller_gram(x))
    np.testing.assert_allclose(linalg.shrink(x.T @ x / len(x), weight), expected)


@pytest.mark.parametrize("n", [3, 30])
def test_solve_psd_gives_the_solution_of_least_norm(n):
    matrix, vector = torch.cov(rows(n, 5).T), rows(1, 5)[0]
    expected = np.linalg.lstsq(matrix, vector, rcond=1e-10)[0]
    np.testing.assert_allclose(linalg.solve_psd(matrix, vector), expected)

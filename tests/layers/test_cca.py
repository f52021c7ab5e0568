import numpy as np
import pytest
import torch
from scipy.linalg import eigh, subspace_angles

from stacnn.layers import CCA
from stacnn.utils.errors import StacnnError


def pair(n=40, p=4, q=3, seed=0):
    generator = torch.Generator().manual_seed(seed)
    X, Y = torch.randn(n, p + q, generator=generator, dtype=torch.float64).split([p, q], 1)
    return X + 2, Y + X[:, :1] * torch.linspace(1, -0.5, q)


def reference_pair():
    i = torch.arange(1, 21, dtype=torch.float64)
    X = torch.stack([i.sin(), (2 * i).cos(), i / 10], 1)
    return X, torch.stack([i.sin() + (3 * i).cos(), i / 10 + (5 * i).sin()], 1)


def test_correlations_and_tests_match_reference_values():
    cca = CCA().double().fit(*reference_pair())
    np.testing.assert_allclose(cca.correlations, [0.717813, 0.682216], atol=1e-6)
    expected = [
        [0.259136, 6, 30, 4.822145, 0.001489, 21.606452, 0.001427],
        [0.534582, 2, 16, 6.964968, 0.006670, 10.609514, 0.004968],
    ]
    np.testing.assert_allclose(np.stack(cca.significance(), 1), expected, atol=1e-6)


@pytest.mark.parametrize(("p", "q"), [(4, 3), (2, 6), (1, 1)])
def test_variates_are_white_and_correlate_as_the_principal_angles(p, q):
    X, Y = pair(p=p, q=q)
    U, V, r = CCA()(X, Y)
    angles = subspace_angles((X - X.mean(0)).numpy(), (Y - Y.mean(0)).numpy())
    np.testing.assert_allclose(r, np.cos(angles)[::-1], atol=1e-10)
    expected = np.block([[np.eye(len(r)), np.diag(r)], [np.diag(r), np.eye(len(r))]])
    np.testing.assert_allclose(np.cov(torch.cat([U, V], 1).T.numpy()), expected, atol=1e-10)


def test_units_constants_and_copied_columns_change_nothing():
    X, Y = pair()
    padded = torch.cat([X * torch.tensor([1e-13, 1e-6, 1, 1]), 0 * X[:, :1] + 0.1, X[:, 2:]], 1)
    plain, awkward = CCA().double().fit(X, Y), CCA().double().fit(padded, Y)
    torch.testing.assert_close(awkward.correlations, plain.correlations)
    np.testing.assert_allclose(awkward.significance().p_F, plain.significance().p_F)


def test_shrinkage_solves_the_regularised_eigenproblem():
    X, Y = pair()
    joint = np.corrcoef(torch.cat([X, Y], 1).T.numpy())
    xx, yy = 0.7 * joint[:4, :4] + 0.3 * np.eye(4), 0.7 * joint[4:, 4:] + 0.3 * np.eye(3)
    squared = eigh(joint[4:, :4] @ np.linalg.solve(xx, joint[:4, 4:]), yy)[0][::-1]
    np.testing.assert_allclose(CCA(shrinkage=0.3)(X, Y).correlations, np.sqrt(squared))


@pytest.mark.parametrize(("p", "q", "shrinkage"), [(3, 2, 0), (2, 3, 0.2)])
def test_gradcheck(p, q, shrinkage):
    inputs = [part.requires_grad_() for part in pair(9, p, q)]
    assert torch.autograd.gradcheck(lambda X, Y: tuple(CCA(None, shrinkage)(X, Y)), inputs)


def test_gradcheck_with_deficient_rank():
    def variates(X, Y):
        U, V, _ = CCA()(X - X.mean(1, keepdim=True), Y)
        return U * V

    assert torch.autograd.gradcheck(variates, [part.requires_grad_() for part in pair(9, 3, 3)])


def test_gradcheck_with_repeated_correlations():
    noise = pair(10, 4, 1)[0]
    basis = torch.linalg.qr(noise - noise.mean(0)).Q
    X, Y = basis[:, :2].clone(), 0.6 * basis[:, :2] + 0.8 * basis[:, 2:]
    np.testing.assert_allclose(CCA()(X, Y).correlations, 0.6)

    def invariants(X, Y):
        U, V, r = CCA()(X, Y)
        return U @ V.T, r.sum()

    assert torch.autograd.gradcheck(invariants, [X.requires_grad_(), Y.requires_grad_()])


@pytest.mark.parametrize("kind", ["identical", "flat column", "all flat", "few rows"])
def test_gradients_stay_finite(kind):
    X, Y = pair(3 if kind == "few rows" else 20)
    Y = X.clone() if kind == "identical" else Y
    X[:, : {"flat column": 1, "all flat": 4}.get(kind, 0)] = 1
    U, V, r = CCA(n_components=4)(X.requires_grad_(), Y.requires_grad_())
    assert U.shape == V.shape == (len(X), 4)
    (U[0].sum() + V.pow(3).sum() + r.sum()).backward()
    assert X.grad.isfinite().all()
    assert Y.grad.isfinite().all()


def test_evaluation_uses_the_stored_projections():
    X, Y = (part.float() for part in pair())
    cca, fresh = CCA(2), CCA(2).eval()
    trained = cca(X, Y)
    fresh.load_state_dict(cca.state_dict())
    U, V, r = fresh(X[:1], Y[:1])
    torch.testing.assert_close((U, V, r), (trained.U[:1], trained.V[:1], trained.correlations))
    assert len(fresh.significance().F) == 3


def test_misuse_is_refused():
    X, Y = pair()
    with pytest.raises(StacnnError, match="fit"):
        CCA().eval()(X, Y)
    with pytest.raises(StacnnError, match="same number of rows"):
        CCA()(X, Y[1:])
    with pytest.raises(StacnnError, match="not finite"):
        CCA()(X / 0, Y)
    with pytest.raises(StacnnError, match="shrinkage"):
        CCA(shrinkage=0.1).fit(X, Y).significance()

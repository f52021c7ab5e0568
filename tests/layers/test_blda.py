import numpy as np
import pytest
import torch
from scipy.linalg import null_space
from scipy.stats import multivariate_normal
from sklearn.linear_model import BayesianRidge, Ridge

from stacnn.layers import BLDA
from stacnn.utils.errors import StacnnError


def problem(n, p, shift=0.8, seed=0):
    generator = torch.Generator().manual_seed(seed)
    y = (torch.arange(n) % 4 == 0).long()
    features = torch.randn(n, p, generator=generator, dtype=torch.float64)
    features[:, :3] += shift * y[:, None]
    return features + 5, y, np.where(y == 1, n / int(y.sum()), -n / int((1 - y).sum()))


def test_agrees_with_bayesian_ridge():
    features, y, targets = problem(2000, 12)
    oracle = BayesianRidge(alpha_1=0, alpha_2=0, lambda_1=0, lambda_2=0, tol=1e-10)
    oracle.fit(features.numpy(), targets)
    blda = BLDA(12).fit(features, y)
    np.testing.assert_allclose(blda.weight, oracle.coef_, rtol=1e-3)
    np.testing.assert_allclose([blda.alpha, blda.beta], [oracle.lambda_, oracle.alpha_], rtol=2e-3)
    np.testing.assert_allclose(blda(features), oracle.predict(features.numpy()), atol=1e-3)
    far = 30 * torch.randn(5, 12, generator=torch.Generator().manual_seed(1)).double()
    expected = 1 / oracle.alpha_ + ((far.numpy() @ oracle.sigma_) * far.numpy()).sum(1)
    np.testing.assert_allclose(blda.variance(far + features.mean(0)), expected, rtol=3e-3)


def test_variance_with_more_features_than_epochs():
    features, y, _ = problem(24, 60, shift=2)
    blda = BLDA(60).double().fit(features, y)
    centred, new = features - features.mean(0), problem(4, 60, seed=1)[0] - features.mean(0)
    posterior = torch.linalg.inv(blda.beta * centred.T @ centred + blda.alpha * torch.eye(60))
    expected = (1 + 1 / 24) / blda.beta + ((new @ posterior) * new).sum(1)
    np.testing.assert_allclose(blda.variance(new + blda.mean), expected, rtol=1e-6)


@pytest.mark.parametrize(("n", "p"), [(40, 6), (24, 30)])
def test_leave_one_out_equals_refitting(n, p):
    features, y, targets = problem(n, p, shift=1.5)
    blda = BLDA(p).double().fit(features, y)
    ridge, rows = Ridge(alpha=float(blda.alpha / blda.beta)), features.numpy()
    expected = [
        ridge.fit(np.delete(rows, i, 0), np.delete(targets, i)).predict(rows[[i]])[0]
        for i in range(n)
    ]
    np.testing.assert_allclose(BLDA.leave_one_out(features, y), expected, atol=1e-5)


@pytest.mark.parametrize(("n", "p"), [(40, 6), (24, 30)])
def test_evidence_is_the_density_of_the_labels_at_its_maximum(n, p):
    features, y, targets = problem(n, p, shift=1.5)
    blda = BLDA(p).double().fit(features, y)
    contrasts = null_space(np.ones((1, n))).T
    rows = contrasts @ features.numpy()

    def density(alpha, beta):
        covariance = rows @ rows.T / alpha + np.eye(n - 1) / beta
        return multivariate_normal(cov=covariance).logpdf(contrasts @ targets)

    alpha, beta = float(blda.alpha), float(blda.beta)
    assert float(BLDA.log_evidence(features, y)) == pytest.approx(density(alpha, beta))
    for a, b in [(1.2, 1), (0.8, 1), (1, 1.2), (1, 0.8)]:
        assert density(a * alpha, b * beta) < density(alpha, beta)


def test_evidence_is_differentiable_through_the_fit():
    features, y, _ = problem(16, 3, shift=2)
    assert torch.autograd.gradcheck(lambda f: BLDA.log_evidence(f, y), features.requires_grad_())


@pytest.mark.parametrize("kind", ["flat", "noise", "exact", "tiny"])
def test_degenerate_features_give_finite_scores_and_gradients(kind):
    features, y, _ = problem(32, 4, shift=0)
    made = {"flat": 0 * features, "exact": y[:, None] * torch.ones(4), "tiny": 1e-13 * features}
    features = made.get(kind, features).requires_grad_()
    blda = BLDA(4).fit(features, y)
    assert blda(features).isfinite().all()
    assert blda.variance(features).isfinite().all()
    (BLDA.leave_one_out(features, y).square().sum() + BLDA.log_evidence(features, y)).backward()
    assert features.grad.isfinite().all()


def test_a_fresh_layer_loads_the_fit():
    features, y, _ = problem(20, 30)
    fitted, fresh = BLDA(30).fit(features, y), BLDA(1)
    fresh.load_state_dict(fitted.state_dict())
    assert torch.equal(fresh(features), fitted(features))
    assert torch.equal(fresh.variance(features), fitted.variance(features))


def test_bad_input_is_refused():
    features, y, _ = problem(20, 3)
    with pytest.raises(StacnnError, match="both classes"):
        BLDA(3).fit(features, 0 * y)
    with pytest.raises(StacnnError, match="not finite"):
        BLDA(3).fit(features / 0, y)
    with pytest.raises(StacnnError, match="one label an epoch"):
        BLDA(3).fit(features, y[1:])

import torch

from stacnn.layers.response_prior import _condition, denoise_response
from stacnn.layers.toeplitz import lag_covariances
from tests.models.planted import planted


def test_the_posterior_and_gradients_are_those_of_the_dense_gaussian():
    generator = torch.Generator().manual_seed(0)
    white, a, b = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((3, 5), (3, 3), (5, 2))
    )
    spatial, temporal = (a @ a.T).requires_grad_(), (b @ b.T).requires_grad_()
    prior = torch.kron(spatial, temporal)
    total = prior + torch.eye(15)
    solved = torch.linalg.solve(total, white.flatten())
    gradients = torch.autograd.grad(total.logdet() + white.flatten() @ solved, (spatial, temporal))
    expected = ((prior @ solved).reshape(3, 5), *gradients)
    torch.testing.assert_close(_condition(white, spatial, temporal), expected)


def test_most_of_an_averages_noise_is_removed():
    noise = planted(400, 16, size=0)[0].X.double()
    response = planted(2, 16, size=0.7)[0].X[1] - planted(2, 16, size=0)[0].X[1]
    average = response + noise[:25].mean(0)
    denoised = denoise_response(average, lag_covariances(noise), 25, 40.0)
    assert (denoised - response).square().sum() < 0.5 * (average - response).square().sum()

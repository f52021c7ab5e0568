import numpy as np
import pytest
import torch
from scipy.linalg import fractional_matrix_power
from torch._subclasses import FakeTensorMode

from stacnn.layers.whitening import Whitening


@pytest.fixture
def epochs():
    torch.manual_seed(0)
    return torch.randn(5, 5) @ torch.randn(40, 5, 30)


def covariance(X):
    return np.cov(X.transpose(0, 1).flatten(1).numpy())


def test_it_changes_nothing_until_it_is_fitted(epochs):
    assert torch.equal(Whitening(5)(epochs), epochs)


@pytest.mark.parametrize("shrinkage", [0.0, 0.05, 1.0])
def test_it_is_the_inverse_root_of_the_shrunk_covariance(epochs, shrinkage):
    layer = Whitening(5)
    layer.fit(epochs, shrinkage)
    sample = covariance(epochs)
    shrunk = (1 - shrinkage) * sample + shrinkage * np.trace(sample) / 5 * np.eye(5)
    expected = fractional_matrix_power(shrunk, -0.5) @ epochs.numpy()
    np.testing.assert_allclose(layer(epochs), expected, atol=5e-3)


@pytest.mark.parametrize("shrinkage", [0.0, 0.05])
def test_flat_and_dependent_channels_stay_bounded(epochs, shrinkage):
    epochs[:, 0] = 0
    epochs[:, 1] = -epochs[:, 2]
    layer = Whitening(5)
    layer.fit(epochs, shrinkage)
    assert covariance(layer(epochs)).diagonal().max() < 1.01


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_it_stays_in_float32_under_any_devices_autocast(device):
    # Tensors without data stand in for a GPU's, and follow its autocast.
    with FakeTensorMode():
        layer, x = Whitening(5), torch.empty(2, 5, 30, device=device)
        layer.correction = torch.empty(5, 5, device=device)
        torch.set_autocast_enabled(device, True)
        try:
            assert (layer.matrix @ x).dtype != torch.float32
            assert layer(x).dtype == torch.float32
        finally:
            torch.set_autocast_enabled(device, False)

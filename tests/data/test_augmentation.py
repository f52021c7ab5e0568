import numpy as np
import pytest
import torch

from stacnn.data.augmentation import Augment


def augment(X, y, noise=0.0, shift=0.0):
    varied = Augment(X, y, noise, shift, sfreq=100.0)
    return varied(X.clone(), np.random.default_rng(0))


@pytest.fixture
def planted():
    """Noise that is correlated over channels, with a strong response in a fifth of the epochs."""
    torch.manual_seed(0)
    y = (torch.arange(2000) % 5 == 0).long()
    X = torch.tensor([[1.0, 0.0], [0.8, 0.6]]) @ torch.randn(2000, 2, 20)
    X[y == 1, 0, 10] += 50
    return X, y


def test_nothing_changes_without_noise_or_shift(planted):
    assert torch.equal(augment(*planted), planted[0])


def test_added_noise_has_the_background_s_covariance_and_no_response(planted):
    X, y = planted
    added = augment(X, y, noise=0.5) - X
    expected = 0.25 * torch.tensor([[1.0, 0.8], [0.8, 1.0]])
    torch.testing.assert_close(added.transpose(0, 1).flatten(1).cov(), expected, atol=0.01, rtol=0)
    assert added[y == 1].mean(0).abs().max() < 0.1


def test_added_noise_is_spread_over_the_window(planted):
    X, y = planted
    X[:, :, 1:] = 0
    power = (augment(X, y, noise=1.0) - X).square().mean((0, 1))
    assert power.min() > 0.4 * power.mean()


def test_shifts_reach_their_limit_in_both_directions_and_no_further(planted):
    X, y = planted
    peaks = augment(X, y, shift=0.02)[y == 1, 0].argmax(1)
    assert peaks.unique().tolist() == [8, 9, 10, 11, 12]

"""Epochs with a known response, for the tests of all models."""

import torch
from sklearn.metrics import roc_auc_score

from stacnn.models import FitData


def planted(n_epochs=240, n_channels=6, n_times=32, *, sfreq=40.0, every=4, size=1.5, seed=0):
    """Return epochs whose every `every`-th has a wave at 0.3 s, and that wave's pattern.

    The noise is correlated over channels and time. `seed` changes the noise only.
    """
    head = torch.Generator().manual_seed(n_channels)
    mixing = torch.eye(n_channels) + torch.randn(n_channels, n_channels, generator=head) / (
        2 * n_channels**0.5
    )
    pattern = torch.linspace(1.0, -0.5, n_channels)
    noise = torch.randn(
        n_epochs, n_channels, n_times + 1, generator=torch.Generator().manual_seed(seed)
    )
    noise = mixing @ (0.9 * noise[..., 1:] + 0.4 * noise[..., :-1])
    wave = torch.exp(-(((torch.arange(n_times) / sfreq - 0.3) / 0.07) ** 2))
    index = torch.arange(n_epochs)
    y = (index % every == 1).long()
    X = noise + size * y[:, None, None] * pattern[:, None] * wave
    return FitData(X, y, 2.0 * index.double(), index // (2 * every)), pattern


@torch.no_grad()
def scores(model, X):
    logits = model.eval()(X)
    return logits[:, 1] - logits[:, 0]


def auc(model, data):
    return roc_auc_score(data.y, scores(model, data.X))


def correlation(a, b):
    pair = torch.stack([torch.as_tensor(v).flatten().double() for v in (a, b)])
    return float(torch.corrcoef(pair)[0, 1])

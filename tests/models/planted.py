"""Epochs with a known response, and the plainest way to fit them."""

from dataclasses import replace

import torch
from sklearn.metrics import roc_auc_score

from stacnn.models import ClosedForm, FitData
from stacnn.models.base import Ensemble
from stacnn.models.build import build_model
from stacnn.models.whitened import Whitened
from stacnn.utils.config import model_config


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


def build(name, data, sfreq=40.0):
    _, n_channels, n_times = data.X.shape
    names = [f"E{index}" for index in range(n_channels)]
    return build_model(
        model_config(name),
        n_channels=n_channels,
        n_times=n_times,
        sfreq=sfreq,
        tmin=0.0,
        ch_names=names,
    )


def fit(name, data, *, steps=40, sfreq=40.0):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return _fit(build(name, data, sfreq), data, steps)


def _fit(model, data, steps):
    if isinstance(model, ClosedForm):
        model.fit(data)
    elif isinstance(model, Ensemble):
        half, held_out = len(data) // 2, []
        for index, member in enumerate(model.members()):
            seen = replace(data, X=model.view(index, data.X))
            held_out.append(scores(_fit(member, seen[:half], steps), seen.X[half:]))
            _fit(member, seen, steps)
        model.combine(torch.stack(held_out, dim=1), data.y[half:])
    else:
        network = model.network if isinstance(model, Whitened) else model
        optimiser = torch.optim.Adam(model.parameters(), lr=0.005)
        odds = 1 / data.y.bincount()[data.y]
        for rows in torch.multinomial(odds, steps * 32, replacement=True).split(32):
            optimiser.zero_grad()
            network.loss(data.X[rows], data.y[rows]).backward()
            optimiser.step()
            network.constrain()
        network.eval().refit(data)
    return model.eval()


@torch.no_grad()
def scores(model, X):
    logits = model.eval()(X)
    return logits[:, 1] - logits[:, 0]


def auc(model, data):
    return roc_auc_score(data.y, scores(model, data.X))


def correlation(a, b):
    pair = torch.stack([torch.as_tensor(v).flatten().double() for v in (a, b)])
    return float(torch.corrcoef(pair)[0, 1])

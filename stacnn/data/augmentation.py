"""Varying training epochs in ways that leave their class as it is."""

import numpy as np
import torch
from torch import Tensor

from stacnn.preprocessing.placement import filling

_CAPS = 64  # smaller caps to choose from
_LOST = (0.1, 0.6)  # the least and the largest share of channels that they lack


class Augment:
    """Shifts epochs by up to `shift` seconds, and adds `noise` times another's background."""

    def __init__(self, X: Tensor, y: Tensor, noise: float, shift: float, sfreq: float) -> None:
        self.X, self.y, self.noise = X, y, noise
        self.shift = min(round(shift * sfreq), X.shape[2] - 1)
        members = torch.nn.functional.one_hot(y).T.to(X.dtype)
        self.class_means = torch.tensordot(members / members.sum(1, keepdim=True).clamp(1), X, 1)

    def __call__(self, x: Tensor, random: np.random.Generator) -> Tensor:
        """Return a varied batch; `x` may be overwritten."""
        if self.shift:
            padded = torch.nn.functional.pad(x, (self.shift, self.shift), mode="reflect")
            x = _random_windows(padded, x.shape[2], random)
        if self.noise:
            x.add_(self._background(len(x), random), alpha=self.noise)
        return x

    def _background(self, count: int, random: np.random.Generator) -> Tensor:
        """Return epochs less their class's mean, rolled in time and with a random sign.

        They have the spectrum and topography of this person's noise, and no response.
        """
        rows = torch.from_numpy(random.integers(len(self.X), size=count))
        rest = self.X.index_select(0, rows) - self.class_means.index_select(0, self.y[rows])
        rolled = _random_windows(torch.cat([rest, rest[..., :-1]], dim=2), rest.shape[2], random)
        return rolled * torch.from_numpy(2 * random.integers(2, size=(count, 1, 1)) - 1).to(rolled)


class VaryChannels:
    """Makes whitened epochs look as if they came from other heads and from smaller caps.

    Parameters
    ----------
    ch_names : list of str
    drop : float
        The share of epochs that lose channels, which are then filled in as missing ones are.
    mix : float
        The size of a random mix of all channels that is added to each.
    seed : int
    """

    def __init__(self, ch_names: list[str], drop: float, mix: float, seed: int) -> None:
        self.drop, self.mix = drop, mix
        random, n_channels = np.random.default_rng(seed), len(ch_names)
        caps = []
        for lost in np.linspace(*_LOST, _CAPS if drop else 1):
            kept = random.permutation(n_channels) < max(1, round((1 - lost) * n_channels))
            fill = filling(ch_names, kept)
            caps.append(fill @ fill.T)
        self.caps = torch.tensor(np.array([np.eye(n_channels), *caps]), dtype=torch.float32)

    def __call__(self, x: Tensor, random: np.random.Generator) -> Tensor:
        cap = random.integers(1, len(self.caps), len(x)) * (random.random(len(x)) < self.drop)
        if self.mix:
            noise = random.standard_normal((len(x), x.shape[1], x.shape[1]), dtype=np.float32)
            x = x.baddbmm(torch.from_numpy(noise), x, alpha=self.mix / x.shape[1] ** 0.5)
        return self.caps[cap] @ x


def _random_windows(x: Tensor, n_times: int, random: np.random.Generator) -> Tensor:
    starts = torch.from_numpy(random.integers(x.shape[2] - n_times + 1, size=len(x)))
    return x.unfold(2, n_times, 1)[torch.arange(len(x)), :, starts]

"""Varying training epochs in ways that leave their class as it is."""

import numpy as np
import torch
from torch import Tensor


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


def _random_windows(x: Tensor, n_times: int, random: np.random.Generator) -> Tensor:
    starts = torch.from_numpy(random.integers(x.shape[2] - n_times + 1, size=len(x)))
    return x.unfold(2, n_times, 1)[torch.arange(len(x)), :, starts]

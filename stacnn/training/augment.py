"""Varying training epochs in ways that leave their class as it is."""

import numpy as np
import torch
from torch import Tensor

from stacnn.training.recipe import Recipe


class Augment:
    def __init__(self, X: Tensor, y: Tensor, recipe: Recipe, sfreq: float) -> None:
        self.X, self.nontargets = X, np.flatnonzero(y.numpy() == 0)
        self.noise = recipe.noise
        self.shift = min(round(recipe.shift * sfreq), X.shape[2] - 1)

    def __call__(self, x: Tensor, random: np.random.Generator) -> Tensor:
        """Return a varied batch; `x` may be overwritten."""
        n_times = x.shape[2]
        if self.shift:
            padded = torch.nn.functional.pad(x, (self.shift, self.shift), mode="reflect")
            starts = torch.from_numpy(random.integers(2 * self.shift + 1, size=len(x)))
            x = padded.unfold(2, n_times, 1)[torch.arange(len(x)), :, starts]
        if self.noise:
            # Rolled in time, another epoch is background EEG with no response at the onset.
            others = self.X.index_select(
                0, torch.from_numpy(random.choice(self.nontargets, len(x)))
            )
            x.add_(others.roll(int(random.integers(n_times)), 2), alpha=self.noise)
        return x

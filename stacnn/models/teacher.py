"""A closed-form decoder from which a network learns."""

from dataclasses import replace

import torch
from torch import Tensor

from stacnn.layers.attention import activation_pattern, classes_differ
from stacnn.models.auto import Auto
from stacnn.models.base import ClosedForm, FitData

# Added noise doubles a training epoch's variance, which halves its log-likelihood ratio.
_TEMPERATURE = 2.0


class Teacher:
    """`auto` with its expected blend, fitted once to `data`. It stays on the CPU.

    It is no module, so that no state dict holds it: the same data give it again.
    """

    @torch.no_grad()
    def __init__(self, data: FitData, sfreq: float) -> None:
        X, y = data.X, data.y
        self.model = Auto(X.shape[1], X.shape[2], sfreq).eval()
        for index, member in enumerate(self.model.members()):
            assert isinstance(member, ClosedForm)
            member.fit(replace(data, X=self.model.view(index, X)))
        scores = torch.cat([self._score(chunk) for chunk in X.split(256)])
        self.threshold = (scores[y == 0].mean() + scores[y == 1].mean()) / 2

    def _score(self, x: Tensor) -> Tensor:
        return self.model(x).diff()[:, 0]

    @torch.no_grad()
    def probabilities(self, x: Tensor) -> Tensor:
        """Return softened class probabilities (batch, 2), for classes that are equally likely."""
        with torch.autocast("cpu", enabled=False):
            target = ((self._score(x.cpu().float()) - self.threshold) / _TEMPERATURE).sigmoid()
        return torch.stack([1 - target, target], dim=1).to(x.device)

    @torch.no_grad()
    def response_energy(self, data: FitData) -> Tensor:
        """Return the squared class difference (channels, times), or ones where there is none.

        The matched filter's activation pattern estimates that difference with less noise than the
        class averages do.
        """
        scores = self.model.linear(self.model.view(0, data.X)).diff()[:, 0]
        energy = activation_pattern(data.X, scores).square()
        is_real = energy.any() and classes_differ(data.X, data.y)
        return energy if is_real else torch.ones_like(energy)

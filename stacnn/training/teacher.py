"""A closed-form decoder from which a network learns."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.labels import as_probabilities
from stacnn.layers.lda import class_means
from stacnn.models.auto import Auto
from stacnn.models.base import fit_at_once

# Added noise doubles a training epoch's variance, which halves its log-likelihood ratio.
_TEMPERATURE = 2.0


class Teacher:
    """`auto` with its expected blend, fitted once to `data`. It stays on the CPU.

    It is no module, so that no state dict holds it: the same data give it again.
    """

    @torch.no_grad()
    def __init__(self, data: FitData, sfreq: float) -> None:
        self.n_classes = int(data.y.max()) + 1
        self.model = Auto(data.X.shape[1], data.X.shape[2], sfreq, n_classes=self.n_classes)
        fit_at_once(self.model, data)
        logits = torch.cat([self.model(chunk) for chunk in data.X.split(256)])
        self._middle = class_means(logits, data.y, self.n_classes).mean(0)

    @torch.no_grad()
    def probabilities(self, x: Tensor) -> Tensor:
        """Return softened probabilities (batch, classes), for classes that are equally likely."""
        with torch.autocast("cpu", enabled=False):
            logits = self.model(x.cpu().float()) - self._middle
            return (logits / _TEMPERATURE).softmax(1).to(x.device)

    def soften(self, x: Tensor, y: Tensor, share: float) -> Tensor:
        """Return labels (batch, classes) of which `share` is the teacher's probability for `x`."""
        return as_probabilities(y, self.n_classes).lerp(self.probabilities(x), share)

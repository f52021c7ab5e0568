"""A closed-form decoder from which a network learns."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional as F

from stacnn.layers.attention import activation_pattern, classes_differ
from stacnn.layers.labels import as_probabilities
from stacnn.layers.lda import class_means
from stacnn.models.auto import Auto
from stacnn.models.base import ClosedForm, FitData

# Added noise doubles a training epoch's variance, which halves its log-likelihood ratio.
_TEMPERATURE = 2.0


class Teacher:
    """`auto` with its expected blend, fitted once to `data`. It stays on the CPU.

    Of more than two classes, each is told from the rest. The teacher is no module, so that no
    state dict holds it: the same data give it again.
    """

    @torch.no_grad()
    def __init__(self, data: FitData, sfreq: float) -> None:
        self.n_classes = int(data.y.max()) + 1
        classes = [1] if self.n_classes == 2 else range(self.n_classes)
        self._decoders = [_fit(replace(data, y=(data.y == k).long()), sfreq) for k in classes]

    @torch.no_grad()
    def probabilities(self, x: Tensor) -> Tensor:
        """Return softened probabilities (batch, classes), for classes that are equally likely."""
        with torch.autocast("cpu", enabled=False):
            epochs = x.cpu().float()
            scores = torch.cat(
                [model(epochs).diff() - middle for model, middle in self._decoders], 1
            )
            if self.n_classes == 2:
                scores = torch.cat([-scores, scores], dim=1)
            # Each class stands against so many others.
            logits = scores / _TEMPERATURE - math.log(self.n_classes - 1)
            return F.logsigmoid(logits).softmax(1).to(x.device)

    def soften(self, x: Tensor, y: Tensor, share: float) -> Tensor:
        """Return labels (batch, classes) of which `share` is the teacher's probability for `x`."""
        return as_probabilities(y, self.n_classes).lerp(self.probabilities(x), share)


def _fit(data: FitData, sfreq: float) -> tuple[Auto, Tensor]:
    """Return the decoder of two classes, and the midpoint of their scores."""
    X, y = data.X, data.y
    model = Auto(X.shape[1], X.shape[2], sfreq).eval()
    for index, member in enumerate(model.members()):
        assert isinstance(member, ClosedForm)
        member.fit(replace(data, X=model.view(index, X)))
    scores = torch.cat([model(chunk).diff()[:, 0] for chunk in X.split(256)])
    return model, class_means(scores, y).mean()


@torch.no_grad()
def response_energy(data: FitData, sfreq: float) -> Tensor:
    """Return the squared class difference (channels, times), or ones where there is none.

    The matched filter's activation pattern estimates that difference with less noise than the
    class averages do.
    """
    model = Auto(data.X.shape[1], data.X.shape[2], sfreq).eval()
    seen = model.view(0, data.X)
    model.linear.fit(replace(data, X=seen))
    energy = activation_pattern(data.X, model.linear(seen).diff()[:, 0]).square()
    is_real = energy.any() and classes_differ(data.X, data.y)
    return energy if is_real else torch.ones_like(energy)

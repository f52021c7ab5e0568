"""Whitening in front of a network that has none, so that a recipe can give it to every network."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from stacnn.layers.bridge import Bridge
from stacnn.layers.whitening import Whitening
from stacnn.models.base import Attends, ClosedForm, Ensemble, FitData, Network


class Whitened(nn.Module):
    """Any module, behind a whitening of the channels, which may be a `Bridge`."""

    def __init__(self, network: nn.Module, whitening: Whitening) -> None:
        super().__init__()
        self.whitening, self.network = whitening, network
        if hasattr(network, "not_exportable"):
            self.not_exportable = network.not_exportable
        if isinstance(network, Attends):
            self.attention = self._attention

    def forward(self, x: Tensor) -> Tensor:
        return self.network(self.whitening(x))

    def _attention(self, x: Tensor) -> dict[str, Tensor]:
        assert isinstance(self.network, Attends)
        found, layer = self.network.attention(self.whitening(x)), self.whitening
        if isinstance(layer, Bridge):
            return {name: layer.weights_outside(name, one) for name, one in found.items()}
        return found


class WhitenedNetwork(Whitened, Network):
    """The same for a `Network`, whose own ways of training are passed on."""

    network: Network

    def __init__(self, network: Network, whitening: Whitening) -> None:
        super().__init__(network, whitening)
        self.takes_probabilities = network.takes_probabilities

    @property
    def has_own_loss(self) -> bool:
        return self.network.has_own_loss

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        return self.network.loss(self.whitening(x), y, class_weights)

    def prepare(self, data: FitData) -> None:
        self.network.pretrained = self.pretrained
        self.network.prepare(self._whitened(data))

    def constrain(self) -> None:
        self.network.constrain()

    def refit(self, data: FitData) -> None:
        self.network.refit(self._whitened(data))

    def spatial_filters(self) -> Tensor | None:
        filters = self.network.spatial_filters()
        return None if filters is None else filters @ self.whitening.matrix

    def _whitened(self, data: FitData) -> FitData:
        layer = self.whitening
        with torch.no_grad():
            X = layer(data.X.to(layer.correction.device))
        return replace(data, X=X.to(data.X.device))


def with_whitening(model: nn.Module, n_channels: int) -> nn.Module:
    """Put a whitening in front of a network, unless it has one. Other models stay as they are."""
    has_one = any(isinstance(layer, Whitening) for layer in model.modules())
    if has_one or isinstance(model, (ClosedForm, Ensemble)):
        return model
    return behind(Whitening(n_channels), model)


def behind(whitening: Whitening, network: nn.Module) -> Whitened:
    if isinstance(network, Network):
        return WhitenedNetwork(network, whitening)
    return Whitened(network, whitening)

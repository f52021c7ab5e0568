"""Whitening in front of a network that has none, so that a recipe can give it to every network."""

from dataclasses import replace

from torch import Tensor, nn

from stacnn.layers.whitening import Whitening
from stacnn.models.base import Attends, ClosedForm, Ensemble, FitData, Network


class Whitened(nn.Module):
    """Any module, behind a whitening of the channels."""

    def __init__(self, network: nn.Module, n_channels: int) -> None:
        super().__init__()
        self.whitening, self.network = Whitening(n_channels), network
        if hasattr(network, "not_exportable"):
            self.not_exportable = network.not_exportable
        if isinstance(network, Attends):
            self.attention = self._attention

    def forward(self, x: Tensor) -> Tensor:
        return self.network(self.whitening(x))

    def _attention(self, x: Tensor) -> dict[str, Tensor]:
        assert isinstance(self.network, Attends)
        return self.network.attention(self.whitening(x))


class WhitenedNetwork(Whitened, Network):
    """The same for a `Network`, whose own ways of training are passed on."""

    network: Network

    def __init__(self, network: Network, n_channels: int) -> None:
        super().__init__(network, n_channels)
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
        return replace(data, X=self.whitening.matrix.to(data.X) @ data.X)


def with_whitening(model: nn.Module, n_channels: int) -> nn.Module:
    """Put a whitening in front of a network, unless it has one. Other models stay as they are."""
    has_one = any(isinstance(layer, Whitening) for layer in model.modules())
    if has_one or isinstance(model, (ClosedForm, Ensemble)):
        return model
    if isinstance(model, Network):
        return WhitenedNetwork(model, n_channels)
    return Whitened(model, n_channels)

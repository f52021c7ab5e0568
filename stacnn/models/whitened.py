"""A network as a decoder holds it: behind the whitening that its recipe gave it."""

import copy
from weakref import WeakKeyDictionary

from torch import Tensor, nn

from stacnn.layers.bridge import Bridge
from stacnn.layers.scores import as_logits
from stacnn.layers.whitening import Whitening
from stacnn.models.base import Attends, Model

_TRAINED_BEHIND: WeakKeyDictionary[nn.Module, Whitening] = WeakKeyDictionary()


class Whitened(Model):
    """Maps scaled epochs (batch, channels, times) to logits (batch, classes).

    Parameters
    ----------
    whitening : Whitening
        The one step before the network, which is a `Bridge` where that was made for other epochs.
    network : torch.nn.Module
        Any network. Of two classes it may give one logit.
    """

    def __init__(self, whitening: Whitening, network: nn.Module) -> None:
        super().__init__()
        self.whitening = whitening
        self.network = network

    def forward(self, x: Tensor) -> Tensor:
        return as_logits(self.network(self.whitening(x)), x.shape[0])

    def attention(self, x: Tensor) -> dict[str, Tensor]:
        """Return the network's attention over the times and channels of `x`, if it has any."""
        if not isinstance(self.network, Attends):
            return {}
        weights = self.network.attention(self.whitening(x))
        if isinstance(self.whitening, Bridge):
            return {key: self.whitening.weights_outside(key, one) for key, one in weights.items()}
        return weights

    def spatial_filters(self) -> Tensor | None:
        filters = self.network.spatial_filters() if isinstance(self.network, Model) else None
        return None if filters is None else filters @ self.whitening.matrix


def remember_whitening(network: nn.Module, whitening: Whitening) -> None:
    """Note what a network was trained behind, since its weights mean nothing without it."""
    _TRAINED_BEHIND[network] = whitening


def copy_for_scoring(network: nn.Module, whitening: Whitening | None = None) -> Whitened:
    """Return a copy on the CPU, in float32, behind the whitening that it was trained with."""
    if whitening is None:
        whitening = _TRAINED_BEHIND.get(network, Whitening())
    # Of a LightningModule, the Trainer is left behind.
    trainers = {id(vars(part).get("_trainer")): None for part in network.modules()}
    return copy.deepcopy(Whitened(whitening, network), trainers).cpu().float().eval()

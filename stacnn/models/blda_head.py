"""Bayesian LDA as the last layer of a network."""

import torch
from torch import Tensor

from stacnn.layers.blda import BLDA, regression_targets
from stacnn.layers.labels import as_probabilities
from stacnn.models.base import Attends, FitData, Network, TaughtToAttend, to_logits
from stacnn.models.refitted import can_be_fitted, in_chunks, no_loss


class BLDANetwork(Network):
    """A network whose features are classified by BLDA.

    Each training batch gets a BLDA fit of its own, and `head_loss` is that fit's leave-one-out
    error, so the layers in front learn features on which BLDA generalises.
    """

    def __init__(self, n_features: int) -> None:
        super().__init__()
        self.n_features = n_features
        self.head = BLDA(n_features)

    def classify(self, features: Tensor) -> Tensor:
        return to_logits(self.head(features) - self.head.threshold)

    def head_loss(self, features: Tensor, y: Tensor, class_weights: Tensor | None) -> Tensor:
        """Return the squared error, as a share of the error of always scoring 0."""
        if not can_be_fitted(y):
            return no_loss(features)
        targets = regression_targets(y).to(features)
        weights = torch.ones_like(targets)
        if class_weights is not None:
            weights = (as_probabilities(y) * class_weights).sum(1)
        errors = BLDA.leave_one_out(features, y) - targets
        return (weights * errors.square()).sum() / (weights * targets.square()).sum()

    def refit(self, data: FitData) -> None:
        device = self.head.weight.device
        self.head.fit(in_chunks(self.features, data.X, device), data.y.to(device))


class _Headed(BLDANetwork):
    def __init__(self, network: Network) -> None:
        super().__init__(network.n_features)
        self.network, self.takes_probabilities = network, network.takes_probabilities
        if hasattr(network, "not_exportable"):
            self.not_exportable = network.not_exportable

    def features(self, x: Tensor) -> Tensor:
        return self.network.features(x)

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        # A fit to one batch cannot find a faint response. The network's own classifier, which
        # remembers earlier batches, gets the learning started.
        features, own_loss = self.network.features_and_loss(x, y, class_weights)
        return own_loss + self.head_loss(features, y, class_weights)

    def prepare(self, data: FitData) -> None:
        self.network.pretrained = self.pretrained
        self.network.prepare(data)

    def constrain(self) -> None:
        self.network.constrain()

    def spatial_filters(self) -> Tensor | None:
        return self.network.spatial_filters()


class _HeadedWithAttention(_Headed):
    def attention(self, x: Tensor) -> dict[str, Tensor]:
        assert isinstance(self.network, Attends)
        return self.network.attention(x)

    def attention_guides(self) -> dict[str, Tensor]:
        return self.network.attention_guides() if isinstance(self.network, TaughtToAttend) else {}


def with_blda_head(network: Network) -> Network:
    """Return the network with BLDA as the classifier that scores."""
    if isinstance(network, BLDANetwork):
        return network
    return _HeadedWithAttention(network) if isinstance(network, Attends) else _Headed(network)

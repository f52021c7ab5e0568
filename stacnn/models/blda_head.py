"""Bayesian LDA as the last layer of a network."""

import torch
from torch import Tensor, nn

from stacnn.data.fitdata import FitData
from stacnn.layers.blda import BLDA, regression_targets
from stacnn.layers.labels import as_probabilities
from stacnn.layers.scores import scored_classes
from stacnn.models.base import Attends, Network, to_logits
from stacnn.models.refitted import can_be_fitted, in_chunks, no_loss


class BLDANetwork(Network):
    """A network whose features are classified by BLDA.

    Each training batch gets a BLDA fit of its own, and `head_loss` is that fit's leave-one-out
    error, so the layers in front learn features on which BLDA generalises. Of more than two
    classes, each has a BLDA that tells it from the rest.
    """

    def __init__(self, n_features: int, n_classes: int = 2) -> None:
        super().__init__()
        self.n_features, self.n_classes = n_features, n_classes
        self.head = BLDA(n_features)  # of the last class, which of two is the target
        self.other_heads = nn.ModuleList(BLDA(n_features) for _ in scored_classes(n_classes)[1:])

    def _heads(self) -> list[BLDA]:
        others = self.other_heads if self.n_classes > 2 else ()
        return [head for head in (*others, self.head) if isinstance(head, BLDA)]

    def classify(self, features: Tensor) -> Tensor:
        scores = [head(features) - head.threshold for head in self._heads()]
        return to_logits(scores[0] if self.n_classes == 2 else torch.stack(scores, dim=1))

    def head_loss(self, features: Tensor, y: Tensor, class_weights: Tensor | None) -> Tensor:
        """Return the squared error, as a share of the error of always scoring 0."""
        if not can_be_fitted(y, self.n_classes):
            return no_loss(features)
        shares, losses = as_probabilities(y, self.n_classes), []
        weights = features.new_ones(len(y)) if class_weights is None else shares @ class_weights
        for label in scored_classes(self.n_classes):
            own = torch.stack([1 - shares[:, label], shares[:, label]], dim=1)
            targets = regression_targets(own).to(features)
            errors = BLDA.leave_one_out(features, own) - targets
            losses.append((weights * errors.square()).sum() / (weights * targets.square()).sum())
        return torch.stack(losses).mean()

    def refit(self, data: FitData) -> None:
        device = self.head.weight.device
        features = in_chunks(self.features, data.X, device)
        for label, head in zip(scored_classes(self.n_classes), self._heads(), strict=True):
            head.fit(features, (data.y == label).long().to(device))


class _Headed(BLDANetwork):
    def __init__(self, network: Network, n_classes: int = 2) -> None:
        super().__init__(network.n_features, n_classes)
        self.network, self.takes_probabilities = network, network.takes_probabilities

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


def with_blda_head(network: Network, n_classes: int = 2) -> Network:
    """Return the network with BLDA as the classifier that scores."""
    if isinstance(network, BLDANetwork):
        return network
    return (_HeadedWithAttention if isinstance(network, Attends) else _Headed)(network, n_classes)


def without_blda_head(network: nn.Module) -> nn.Module:
    """Return the network that `with_blda_head` was given."""
    return network.network if isinstance(network, _Headed) else network

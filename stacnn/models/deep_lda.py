"""A network that is trained to separate the classes as LDA measures it.

The between-class scatter comes from the class means. Dorfer's total minus within-class scatter
can grow on unbalanced batches while the means stay together.
"""

import torch
from torch import Tensor, nn

from stacnn.common.errors import check_range
from stacnn.layers.labels import as_probabilities
from stacnn.layers.lda import ShrinkageLDA
from stacnn.models.base import FitData, Network, to_logits
from stacnn.models.eegnet import EEGNet
from stacnn.models.refitted import can_be_fitted, in_chunks, no_loss


class DeepLDA(Network):
    """An EEGNet body trained on the LDA eigenvalue of Dorfer et al. (2016), then shrinkage LDA.

    Maps (batch, channels, times) to logits (batch, 2). Call `refit` before scoring.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    n_features : int
        How many numbers the body hands to LDA.
    ridge : float
        Added to the diagonal of the within-class scatter in the loss.
    dropout : float
        The body's.

    References
    ----------
    Dorfer, Kelz and Widmer (2016). Deep linear discriminant analysis. ICLR.
    """

    takes_probabilities = True

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 128.0,
        n_features: int = 2,
        ridge: float = 1e-3,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        check_range("model.n_features", n_features, 1, integer=True)
        check_range("model.ridge", ridge, 0, exclusive=True)
        self.n_features, self.ridge = n_features, ridge
        self.body = EEGNet(n_channels, n_times, sfreq=sfreq, dropout=dropout)
        self.body.classifier = nn.Linear(self.body.n_features, n_features, bias=False)
        self.lda = ShrinkageLDA(n_features)

    def features(self, x: Tensor) -> Tensor:
        return self.body(x)

    def classify(self, features: Tensor) -> Tensor:
        return to_logits(self.lda(features))

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        """Return -log(1 + eigenvalue). Both classes count alike, so weights are not needed."""
        features = self.features(x)
        if not can_be_fitted(y):
            return no_loss(features)
        return -lda_eigenvalue(features, y, self.ridge).log1p()

    def constrain(self) -> None:
        self.body.constrain()

    def refit(self, data: FitData) -> None:
        device = self.lda.weight.device
        self.lda.fit(in_chunks(self.features, data.X, device), data.y.to(device))

    def spatial_filters(self) -> Tensor:
        return self.body.spatial_filters()


def lda_eigenvalue(features: Tensor, y: Tensor, ridge: float) -> Tensor:
    """Return the one eigenvalue of between-class against within-class scatter, for two classes.

    The between-class scatter comes from the class means. Taken as total minus within, it could
    grow on unbalanced batches without the means moving apart. With probabilities as `y`, an epoch
    counts in both classes.
    """
    columns, (nontargets, targets) = features.double().T, as_probabilities(y).double().T
    within = torch.atleast_2d(columns.cov(aweights=nontargets) + columns.cov(aweights=targets)) / 2
    within = within + torch.diag(within.new_full((len(within),), ridge))
    difference = columns @ (targets / targets.sum() - nontargets / nontargets.sum())
    return (difference @ torch.linalg.solve(within, difference) / 4).to(features.dtype)

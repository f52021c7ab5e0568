"""A network that is trained to separate the classes as LDA measures it.

The between-class scatter comes from the class means. Dorfer's total minus within-class scatter
can grow on unbalanced batches while the means stay together.
"""

import torch
from torch import Tensor, nn

from stacnn.data.fitdata import FitData
from stacnn.layers.labels import as_probabilities
from stacnn.layers.lda import ShrinkageLDA
from stacnn.models.base import Network, to_logits
from stacnn.models.eegnet import EEGNet
from stacnn.models.refitted import can_be_fitted, in_chunks, no_loss
from stacnn.utils.errors import check_range


class DeepLDA(Network):
    """An EEGNet body trained on the LDA eigenvalue of Dorfer et al. (2016), then shrinkage LDA.

    Maps (batch, channels, times) to logits (batch, classes). Call `refit` before scoring.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    n_features : int
        How many numbers the body hands to LDA; at least one fewer than there are classes.
    ridge : float
        Added to the diagonal of the within-class scatter in the loss.
    dropout : float
        The body's.
    n_classes : int
        The number of classes.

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
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        check_range("model.n_features", n_features, 1, integer=True)
        check_range("model.ridge", ridge, 0, exclusive=True)
        n_features = max(n_features, n_classes - 1)
        self.n_features, self.ridge = n_features, ridge
        self.body = EEGNet(n_channels, n_times, sfreq=sfreq, dropout=dropout)
        self.body.classifier = nn.Linear(self.body.n_features, n_features, bias=False)
        self.lda = ShrinkageLDA(n_features, n_classes=n_classes)

    def features(self, x: Tensor) -> Tensor:
        return self.body(x)

    def classify(self, features: Tensor) -> Tensor:
        return to_logits(self.lda(features))

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        """Return the sum of -log(1 + eigenvalue). All classes count alike, so need no weights."""
        features = self.features(x)
        if not can_be_fitted(y, self.lda.n_classes):
            return no_loss(features)
        return -lda_eigenvalue(features, y, self.ridge).log1p().sum()

    def constrain(self) -> None:
        self.body.constrain()

    def refit(self, data: FitData) -> None:
        device = self.lda.weight.device
        self.lda.fit(in_chunks(self.features, data.X, device), data.y.to(device))

    def spatial_filters(self) -> Tensor:
        return self.body.spatial_filters()


def lda_eigenvalue(features: Tensor, y: Tensor, ridge: float) -> Tensor:
    """Return the eigenvalues (classes - 1,) of between-class against within-class scatter.

    The between-class scatter comes from the class means. Taken as total minus within, it could
    grow on unbalanced batches without the means moving apart. With probabilities as `y`, an epoch
    counts in several classes.
    """
    n_classes = y.shape[1] if y.ndim == 2 else int(y.max()) + 1
    columns, members = features.double().T, as_probabilities(y, n_classes).double().T
    within = torch.stack([torch.atleast_2d(columns.cov(aweights=own)) for own in members]).mean(0)
    within = within + torch.diag(within.new_full((len(within),), ridge))
    means = members / members.sum(1, keepdim=True) @ columns.T
    centred = means - means.mean(0)
    between = centred @ torch.linalg.solve(within, centred.T) / n_classes
    return torch.linalg.eigvalsh(between)[1:].to(features.dtype)

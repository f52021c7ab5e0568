"""xDAWN covariances, tangent space and logistic regression."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.lda import class_means
from stacnn.layers.linalg import channel_covariance, in_chunks, inv_sqrtm, signal_basis
from stacnn.layers.scores import score_shape
from stacnn.layers.tangent import for_reference, oas_covariances, riemannian_mean, tangent_vectors
from stacnn.models.base import ClosedForm, to_logits
from stacnn.utils.errors import check_range


class Riemann(ClosedForm):
    """pyRiemann's ERP pipeline (Barachant and Congedo, 2014), with its fit kept as tensors.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    n_filters : int
        xDAWN filters for each class; all together are at most the rank of the data.
    C : float
        The inverse strength of the logistic regression's penalty.
    n_classes : int
        The number of classes.
    """

    fewest_times = 4  # it compares the shapes of waves

    filters: Tensor
    prototypes: Tensor
    inverse_root: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(
        self, n_channels: int, n_times: int, n_filters: int = 4, C: float = 1.0, n_classes: int = 2
    ) -> None:
        super().__init__()
        check_range("model.n_filters", n_filters, 1, integer=True)
        check_range("model.C", C, 0, exclusive=True)
        self.n_filters, self.C, self.n_classes = n_filters, C, n_classes
        self.register_buffer("filters", torch.zeros(2, n_channels))
        self.register_buffer("prototypes", torch.zeros(2, n_times))
        self.register_buffer("inverse_root", torch.eye(4))
        self.register_buffer("weight", torch.zeros(10, *score_shape(n_classes)))
        self.register_buffer("bias", torch.zeros(score_shape(n_classes)))

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        from pyriemann.spatialfilters import Xdawn
        from sklearn.linear_model import LogisticRegression

        # pyRiemann needs full rank, which an average reference or a flat channel takes away.
        covariance = channel_covariance(data.X).cpu()
        basis = signal_basis(covariance)
        means = basis.T @ class_means(data.X, data.y, self.n_classes).double().cpu()
        xdawn = Xdawn(
            max(1, min(self.n_filters, basis.shape[1] // self.n_classes)),
            baseline_cov=(basis.T @ covariance @ basis).numpy(),
        ).fit(means.numpy(), torch.arange(self.n_classes).numpy())
        self.filters = (torch.from_numpy(xdawn.filters_) @ basis.T).to(self.filters)
        self.prototypes = torch.from_numpy(xdawn.evokeds_).to(self.prototypes)

        inverse_root = inv_sqrtm(riemannian_mean(self._covariances(for_reference(data.X))))
        vectors = in_chunks(lambda x: tangent_vectors(self._covariances(x), inverse_root), data.X)
        regression = LogisticRegression(C=self.C, max_iter=1000)
        regression.fit(vectors.cpu().numpy(), data.y.cpu().numpy())
        self.inverse_root = inverse_root.to(self.inverse_root)
        self.weight = torch.from_numpy(regression.coef_.T).squeeze(1).to(self.weight).contiguous()
        self.bias.copy_(torch.from_numpy(regression.intercept_).squeeze())

    def _covariances(self, x: Tensor) -> Tensor:
        prototypes = self.prototypes.expand(x.shape[0], -1, -1)
        return oas_covariances(torch.cat([prototypes, self.filters @ x], dim=1).double())

    def forward(self, x: Tensor) -> Tensor:
        vectors = tangent_vectors(self._covariances(x), self.inverse_root.double())
        return to_logits(vectors.to(x.dtype) @ self.weight + self.bias)

    def spatial_filters(self) -> Tensor:
        """Return the filters of the target response, or else those of the classes in turn."""
        by_class = self.filters.chunk(self.n_classes)
        return by_class[1] if self.n_classes == 2 else torch.stack(by_class, dim=1).flatten(0, 1)

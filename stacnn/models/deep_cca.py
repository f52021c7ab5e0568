"""Learned filters, CCA and BLDA, trained end to end."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.data.fitdata import FitData
from stacnn.layers import fast
from stacnn.layers.blda import regression_targets
from stacnn.layers.cca import CCA
from stacnn.layers.fast.toeplitz import convolve_same
from stacnn.layers.sizes import check_epochs, to_samples
from stacnn.models.blda_head import BLDANetwork
from stacnn.models.refitted import can_be_fitted, in_chunks, no_loss
from stacnn.utils.errors import StacnnError, check_range


class DeepCCA(BLDANetwork):
    """ERPCCA with a learned front end: (batch, channels, times) to logits (batch, 2).

    Spatial and temporal convolutions make nonlinear feature maps. CCA finds the mixtures of
    these that best follow a difference wave, and BLDA classifies their time courses. Both are
    solved afresh on each training batch, and the gradient passes through both solutions. Call
    `refit` before scoring.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    maps : int
        The number of pairs of a spatial and a temporal filter.
    kernel : float
        The length of the temporal filters, in seconds.
    pool : float
        That of the average pool.
    n_components : int
        The canonical components to keep, at most `maps`.
    shrinkage : float
        How far the maps' covariance moves towards its diagonal, from 0 to 1.
    dropout : float
        The share of the pooled maps that is dropped.

    See Also
    --------
    stacnn.layers.CCA, stacnn.layers.BLDA
    """

    takes_probabilities = True
    two_classes_only = "its CCA follows the one difference wave of targets and non-targets"

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 128.0,
        maps: int = 16,
        kernel: float = 0.25,
        pool: float = 0.0625,
        n_components: int = 4,
        shrinkage: float = 0.1,
        dropout: float = 0.25,
    ) -> None:
        check_range("model.maps", maps, 1, integer=True)
        check_range("model.n_components", n_components, 1, maps, integer=True)
        check_range("model.shrinkage", shrinkage, 0, 1)
        check_range("model.dropout", dropout, 0, 0.99)
        width = to_samples("model.pool", pool, sfreq)
        if n_times < width:
            raise StacnnError(
                f"model.pool spans {width} samples, and the epochs have {n_times}. "
                "Raise data.tmax, or shorten model.pool."
            )
        super().__init__(n_components * (n_times // width))
        self.n_channels, self.n_times, self.width = n_channels, n_times, width
        taps = to_samples("model.kernel", kernel, sfreq) // 2 * 2 + 1
        self.spatial = nn.Conv1d(n_channels, maps, 1, bias=False)
        self.temporal = nn.Conv1d(maps, maps, taps, padding=taps // 2, groups=maps, bias=False)
        self.norm = nn.BatchNorm1d(maps)
        self.dropout = nn.Dropout(dropout)
        self.cca = CCA(n_components, shrinkage)
        # Until the first fit, the projections pass the first maps through.
        self.cca.A, self.cca.x_mean = torch.eye(maps, n_components), torch.zeros(maps)

    def features(self, x: Tensor) -> Tensor:
        return self.cca.transform(self._maps(x)).flatten(1)

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        maps = self._maps(x)
        if not can_be_fitted(y):
            return no_loss(maps)
        return self.head_loss((maps @ self._solve_cca(maps, y)).flatten(1), y, class_weights)

    @torch.no_grad()
    def refit(self, data: FitData) -> None:
        device = self.head.weight.device
        maps, y = in_chunks(self._maps, data.X, device), data.y.to(device)
        self._solve_cca(maps, y)
        self.head.fit(self.cca.transform(maps).flatten(1), y)

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.detach().flatten(1)

    def _maps(self, x: Tensor) -> Tensor:
        """Return (batch, pooled times, maps)."""
        check_epochs(x, self.n_channels, self.n_times)
        maps = F.elu(self.norm(self._filter(x)))
        return self.dropout(F.avg_pool1d(maps, self.width)).transpose(1, 2)

    def _filter(self, x: Tensor) -> Tensor:
        if not fast.is_available(x):
            return self.temporal(self.spatial(x))
        mixed = torch.tensordot(self.spatial.weight[:, :, 0], x, dims=([1], [1]))
        return convolve_same(mixed, self.temporal.weight[:, 0]).transpose(0, 1).contiguous()

    def _solve_cca(self, maps: Tensor, y: Tensor) -> Tensor:
        """Return A for model signals that are impulses times each epoch's regression target.

        The targets add up to zero, which cancels the response common to both classes however
        unbalanced they are, and makes the impulses' covariance a multiple of the identity.
        """
        targets, rows = regression_targets(y), maps.double().flatten(0, 1)
        mean, divisor = rows.mean(0), len(rows) - 1
        centred = rows - mean
        xx = centred.T @ centred / divisor
        xy = (targets @ centred.view(len(y), -1)).view(maps.shape[1:]).T / divisor
        yy = torch.diag((targets.square().sum() / divisor).expand(maps.shape[1]))
        return self.cca.solve(xx, xy, yy, mean, yy.new_zeros(len(yy)), len(rows)).A.to(maps.dtype)

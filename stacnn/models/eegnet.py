"""EEGNet."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.layers import fast
from stacnn.layers.fast.toeplitz import convolve_same, fold_norm, same_padding
from stacnn.layers.sizes import check_counts, check_epochs, to_samples
from stacnn.models.base import Network
from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.options import check_flag

# Measured, in multiplications of a matrix product; a tap includes its backward pass.
_COST_OF_A_SUM, _COST_OF_A_TAP = 10, 6


class EEGNet(Network):
    """EEGNet-8,2: (batch, channels, times) to logits (batch, classes).

    Call `constrain` after every optimiser step.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    temporal_maps : int
        Temporal filters, the authors' F1.
    depth : int
        Spatial filters for each of them, D.
    separable_maps : int
        Output maps, F2.
    first_kernel, second_kernel : float
        In seconds. At 128 Hz the defaults are the authors' 64 and 16 samples.
    first_pool : float
        In seconds; the authors' 4 samples.
    second_pool : float
        In seconds; the authors' 8 samples.
    dropout : float
        The share of activations dropped after each pool.
    spatial_max_norm : float
        The norm to which `constrain` holds each spatial filter.
    classifier_max_norm : float
        The same for each class's weights.
    fast : bool
        False runs layer by layer on the CPU too, which forward hooks need.
    n_classes : int
        The number of classes.

    References
    ----------
    Lawhern et al. (2018). EEGNet: a compact convolutional neural network for EEG-based
    brain-computer interfaces. Journal of Neural Engineering 15:056013.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 128.0,
        temporal_maps: int = 8,
        depth: int = 2,
        separable_maps: int = 16,
        first_kernel: float = 0.5,
        first_pool: float = 0.03125,
        second_kernel: float = 0.5,
        second_pool: float = 0.25,
        dropout: float = 0.5,
        spatial_max_norm: float = 1.0,
        classifier_max_norm: float = 0.25,
        fast: bool = True,
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        check_counts(n_channels=n_channels, n_times=n_times, n_classes=n_classes)
        check_counts(temporal_maps=temporal_maps, depth=depth, separable_maps=separable_maps)
        check_range("model.dropout", dropout, 0, 0.99)
        check_flag("model.fast", fast)
        check_range("model.spatial_max_norm", spatial_max_norm, 0, exclusive=True)
        check_range("model.classifier_max_norm", classifier_max_norm, 0, exclusive=True)

        first = to_samples("model.first_kernel", first_kernel, sfreq)
        width1 = to_samples("model.first_pool", first_pool, sfreq)
        second = to_samples("model.second_kernel", second_kernel, sfreq / width1)
        width2 = to_samples("model.second_pool", second_pool, sfreq / width1)
        if n_times < width1 * width2:
            raise StacnnError(
                f"EEGNet pools over {width1 * width2} samples, and the epochs have {n_times}. "
                "Raise data.tmax, or shorten model.second_pool."
            )

        maps = temporal_maps * depth
        self.n_channels, self.n_times = n_channels, n_times
        self.fast = fast
        self.n_features = separable_maps * (n_times // width1 // width2)
        self.spatial_max_norm, self.classifier_max_norm = spatial_max_norm, classifier_max_norm
        self.temporal = nn.Conv2d(1, temporal_maps, (1, first), bias=False)
        self.norm1 = _batch_norm(temporal_maps)
        self.spatial = nn.Conv2d(
            temporal_maps, maps, (n_channels, 1), groups=temporal_maps, bias=False
        )
        self.norm2 = _batch_norm(maps)
        self.pool1 = nn.AvgPool2d((1, width1))
        self.depthwise = nn.Conv2d(maps, maps, (1, second), groups=maps, bias=False)
        self.pointwise = nn.Conv2d(maps, separable_maps, 1, bias=False)
        self.norm3 = _batch_norm(separable_maps)
        self.pool2 = nn.AvgPool2d((1, width2))
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(self.n_features, n_classes)

        for layer in (self.temporal, self.spatial, self.depthwise, self.pointwise, self.classifier):
            nn.init.xavier_uniform_(layer.weight)
        nn.init.zeros_(self.classifier.bias)

    def features(self, x: Tensor) -> Tensor:
        check_epochs(x, self.n_channels, self.n_times)
        if not (self.fast and fast.is_available(x) and self._moments_pay_off(x)):
            return self._features_by_layer(x)
        # What is left of the work is too small to gain from a lower precision.
        with torch.autocast("cpu", enabled=False):
            return self._features_fast(x)

    def classify(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    @torch.no_grad()
    def constrain(self) -> None:
        self.spatial.weight.renorm_(2, 0, self.spatial_max_norm)
        self.classifier.weight.renorm_(2, 0, self.classifier_max_norm)

    def spatial_filters(self) -> Tensor:
        return self.spatial.weight.detach().flatten(1)

    def _moments_pay_off(self, x: Tensor) -> bool:
        """Say whether the first norm's statistics cost less from lagged moments than directly."""
        maps, _, _, taps = self.temporal.weight.shape
        signals = len(x) * self.n_channels
        moments = signals * self.n_times + _COST_OF_A_SUM * (taps**2 + self.n_times)
        return not self.norm1.training or moments < _COST_OF_A_TAP * signals * maps * taps

    def _features_by_layer(self, x: Tensor) -> Tensor:
        maps = self.spatial(self.norm1(_same(self.temporal, x[:, None])))
        maps = self.dropout(self.pool1(F.elu(self.norm2(maps))))
        maps = self.pointwise(_same(self.depthwise, maps))
        return self.dropout(self.pool2(F.elu(self.norm3(maps)))).flatten(1)

    def _features_fast(self, x: Tensor) -> Tensor:
        """Filter in space before time: both filters are linear, and the norm between is affine."""
        batch = len(x)
        kernels, biases = fold_norm(x, self.temporal.weight.flatten(1), self.norm1)
        filters = self.spatial.weight.flatten(1)
        maps = filters @ x.transpose(0, 1).flatten(1)
        maps = convolve_same(maps.view(len(kernels), -1, self.n_times), kernels)
        offsets = filters.sum(1).view(len(kernels), -1) * biases[:, None]
        # From here on the batch lies along the height of a single image.
        maps = maps.view(1, len(filters), batch, -1) + offsets.view(-1, 1, 1)
        maps = self.dropout(self.pool1(F.elu(self.norm2(maps))))
        maps = convolve_same(maps[0], self.depthwise.weight.flatten(1))
        maps = (self.pointwise.weight.flatten(1) @ maps.flatten(1)).view(1, -1, *maps.shape[1:])
        maps = self.dropout(self.pool2(F.elu(self.norm3(maps))))
        return maps[0].transpose(0, 1).flatten(1)


def _batch_norm(maps: int) -> nn.BatchNorm2d:
    # The authors' momentum of 0.01 leaves the statistics stale after a short fit.
    return nn.BatchNorm2d(maps, eps=1e-3, momentum=0.1)


def _same(conv: nn.Conv2d, maps: Tensor) -> Tensor:
    return conv(F.pad(maps, same_padding(conv.kernel_size[1])))

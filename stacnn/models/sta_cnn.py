"""The spatial-temporal attention CNN."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.common.errors import StacnnError, check_range
from stacnn.common.options import check_flag
from stacnn.layers import fast
from stacnn.layers.attention import Attention
from stacnn.layers.fast.filter_bank import filter_elu
from stacnn.layers.fast.norm import norm_elu_drop
from stacnn.layers.fast.spatial import mix_channels
from stacnn.layers.fast.spectral import convolve_valid, pays_off
from stacnn.layers.fast.toeplitz import fold_norm, same_padding
from stacnn.layers.linalg import fix_signs
from stacnn.layers.sizes import check_counts, check_epochs, to_samples
from stacnn.layers.whitening import Whitening
from stacnn.models.base import FitData, Network
from stacnn.models.refitted import can_be_fitted

if TYPE_CHECKING:
    from stacnn.models.teacher import Teacher


class STACNN(Network):
    """The spatial-temporal attention CNN: (batch, channels, times) to logits (batch, 2).

    With the defaults this is Table 1 of Chen et al. (2022). `teacher` and `guide` take effect once
    `prepare` has seen the training epochs, and then through `loss`.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    temporal_attention, spatial_attention : bool
        False leaves that attention out.
    reduction : int
        How many times narrower the hidden layer of each attention is than its input.
    first_kernel, second_kernel, pool : float or None
        In seconds. None keeps the paper's share of the window: 50, 51 and 5 of 100 samples.
    first_maps : int
        The feature maps of the first temporal convolution.
    second_maps : int
        Those of the second.
    spatial_maps : int
        Those of the spatial convolution.
    dropout : float
        The share of activations dropped after the second and the third module.
    teacher : float
        The share, from 0 to 1, of each training label that is replaced by the probability which
        `auto`, fitted to the same epochs, gives the batch as it was augmented.
    guide : float
        The share, from 0 to 0.99, of the mean attention that is taught to follow the squared class
        difference of the training epochs; the rest is spread evenly. 0 leaves attention unguided.
    fast : bool
        False runs layer by layer on the CPU too, which forward hooks and second derivatives need.

    References
    ----------
    Chen et al. (2022). A novel brain-computer interface based on audio-assisted visual evoked EEG
    and spatial-temporal attention CNN. Frontiers in Neurorobotics 16:995552.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 200.0,
        temporal_attention: bool = True,
        spatial_attention: bool = True,
        reduction: int = 4,
        first_kernel: float | None = None,
        second_kernel: float | None = None,
        pool: float | None = None,
        first_maps: int = 16,
        second_maps: int = 32,
        spatial_maps: int = 4,
        dropout: float = 0.5,
        teacher: float = 0.0,
        guide: float = 0.0,
        fast: bool = True,
    ) -> None:
        super().__init__()
        check_counts(n_channels=n_channels, n_times=n_times)
        check_counts(
            reduction=reduction,
            first_maps=first_maps,
            second_maps=second_maps,
            spatial_maps=spatial_maps,
        )
        check_range("model.dropout", dropout, 0, 0.99)
        check_range("model.teacher", teacher, 0, 1)
        check_range("model.guide", guide, 0, 0.99)
        check_flag("model.temporal_attention", temporal_attention)
        check_flag("model.spatial_attention", spatial_attention)
        check_flag("model.fast", fast)

        def samples(option: str, seconds: float | None, default: int) -> int:
            return max(1, default) if seconds is None else to_samples(option, seconds, sfreq)

        first = samples("model.first_kernel", first_kernel, n_times // 2)
        second = samples("model.second_kernel", second_kernel, n_times // 2 + 1)
        remaining = n_times - second + 1
        width = samples("model.pool", pool, remaining // 10)
        if remaining < width:
            raise StacnnError(
                f"model.second_kernel and model.pool need {second + width - 1} samples, and the "
                f"epochs have {n_times}. Shorten them, or raise data.tmax."
            )

        self.n_channels, self.n_times = n_channels, n_times
        self.sfreq, self.teacher, self.guide, self.fast = sfreq, teacher, guide, fast
        self._teacher: Teacher | None = None
        self.n_features = spatial_maps * (remaining // width)
        self.whitening = Whitening(n_channels)
        self.pad = nn.ZeroPad2d((*same_padding(first), 0, 0))
        self.conv1 = nn.Conv2d(1, first_maps, (1, first), bias=False)
        self.norm1 = nn.BatchNorm2d(first_maps)
        self.temporal = Attention(n_times, reduction, guide > 0) if temporal_attention else None
        self.conv2 = nn.Conv2d(first_maps, second_maps, (1, second), bias=False)
        self.norm2 = nn.BatchNorm2d(second_maps)
        self.spatial = Attention(n_channels, reduction, guide > 0) if spatial_attention else None
        self.conv3 = nn.Conv2d(second_maps, spatial_maps, (n_channels, 1), bias=False)
        self.norm3 = nn.BatchNorm2d(spatial_maps)
        self.pool = nn.MaxPool2d((1, width))
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(self.n_features, 2)

    @property
    def gains_from_bfloat16(self) -> bool:
        return self.fast

    def features(self, x: Tensor) -> Tensor:
        return self._pooled(self._attend(x)[0])

    def classify(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    def prepare(self, data: FitData) -> None:
        """Fit the teacher, and from it the guides of attention.

        A pretrained network may know more than a teacher of these epochs, and gets none. The guides
        that it has are renewed, so that it does not show another person's response.
        """
        guided = self._attentions() if self.guide else {}
        if self.pretrained:
            guided = {name: guided[name] for name in self.attention_guides()}
        is_taught = self.teacher > 0 and not self.pretrained
        if not (is_taught or guided) or not can_be_fitted(data.y):
            return
        # Imported here, so that scoring does without what the teacher's fit needs.
        from stacnn.models.teacher import Teacher

        teacher = Teacher(data, self.sfreq)
        self._teacher = teacher if is_taught else None
        if guided:
            energy = teacher.response_energy(data)
            for name, layer in guided.items():
                profile = energy.sum(0 if name == "temporal" else 1)
                layer.follow(self.guide * profile / profile.mean() + 1 - self.guide)

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None = None) -> Tensor:
        """Return the cross-entropy, plus the divergence of each attention from its guide."""
        if self._teacher is None and not self.attention_guides():
            return super().loss(x, y, class_weights)
        return self.features_and_loss(x, y, class_weights)[1]

    def features_and_loss(
        self, x: Tensor, y: Tensor, class_weights: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        maps, weights = self._attend(x)
        features = self._pooled(maps)
        if self._teacher is not None:
            y = F.one_hot(y, 2).float().lerp(self._teacher.probabilities(x), self.teacher)
        loss = F.cross_entropy(self.classify(features), y, class_weights)
        for name, layer in self._attentions().items():
            loss = loss + layer.divergence(weights[name])
        return features, loss

    def attention(self, x: Tensor) -> dict[str, Tensor]:
        """Return `temporal` (batch, maps, times) and `spatial` (batch, maps, channels) weights."""
        return self._attend(x)[1]

    def attention_guides(self) -> dict[str, Tensor]:
        """Return the `temporal` (times,) and `spatial` (channels,) weights that were taught."""
        guides = {name: layer.guide for name, layer in self._attentions().items()}
        return {name: guide for name, guide in guides.items() if guide is not None}

    def spatial_filters(self) -> Tensor:
        """Return, for each spatial map, the channel weights that best explain its kernel."""
        kernels = self.conv3.weight.detach()[..., 0]
        filters = torch.linalg.svd(kernels, full_matrices=False).Vh[:, 0]
        return fix_signs((filters @ self.whitening.matrix).T).T

    def _attentions(self) -> dict[str, Attention]:
        layers = {"temporal": self.temporal, "spatial": self.spatial}
        return {name: layer for name, layer in layers.items() if layer is not None}

    def _pooled(self, maps: Tensor) -> Tensor:
        return self.dropout(self.pool(F.elu(self.norm3(maps)))).flatten(1)

    def _attend(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the output of the spatial convolution, and the attention weights on the way."""
        check_epochs(x, self.n_channels, self.n_times)
        x = self.whitening(x)
        if not (self.fast and fast.is_available(x) and pays_off(x, self.conv2.weight[:, :, 0])):
            return self._attend_by_layer(x)
        dtype = fast.product_dtype(x)
        with torch.autocast("cpu", enabled=False):
            return self._attend_fast(x, dtype)

    def _attend_by_layer(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        weights = {}
        maps = F.elu(self.norm1(self.conv1(self.pad(x[:, None]))))
        if self.temporal is not None:
            weights["temporal"] = self.temporal(maps.mean(2))
            maps = maps * weights["temporal"][:, :, None]
        maps = self.dropout(F.elu(self.norm2(self.conv2(maps))))
        if self.spatial is not None:
            weights["spatial"] = self.spatial(maps.mean(3))
            maps = maps * weights["spatial"][..., None]
        return self.conv3(maps), weights

    def _attend_fast(self, x: Tensor, dtype: torch.dtype) -> tuple[Tensor, dict[str, Tensor]]:
        weights = {}
        temporal = spatial = None
        kernels, biases = fold_norm(x, self.conv1.weight.flatten(1), self.norm1)
        maps, sums = filter_elu(x, kernels, biases, dtype)
        if self.temporal is not None:
            temporal = self.temporal.along_first_axis(sums.to(x.dtype) / self.n_channels)
            weights["temporal"] = temporal.permute(2, 1, 0)
        maps = convolve_valid(maps, temporal, self.conv2.weight[:, :, 0])

        dropout = self.dropout.p if self.dropout.training else 0.0
        maps, sums = norm_elu_drop(maps, self.norm2, dropout)
        if self.spatial is not None:
            means = sums.to(x.dtype) / (len(maps) * (1 - dropout))
            spatial = self.spatial.along_first_axis(means.transpose(0, 1)).transpose(0, 1)
            weights["spatial"] = spatial.permute(2, 0, 1)
        maps = mix_channels(maps, spatial, self.conv3.weight[..., 0] / (1 - dropout))
        return maps.permute(2, 1, 0)[:, :, None].to(x.dtype).contiguous(), weights

"""The spatial-temporal attention CNN."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.data.fitdata import FitData
from stacnn.layers.attention import Attention, classes_differ, powers_differ
from stacnn.layers.fast import sta_cnn as fast_path
from stacnn.layers.fast.toeplitz import same_padding
from stacnn.layers.gate import Gate, apply_gates
from stacnn.layers.linalg import fix_signs
from stacnn.layers.sizes import check_counts, check_epochs, to_samples
from stacnn.models.base import Network
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import check_flag

_SMOOTHING = 0.014  # of learned attention over time, as a share of the window


class STACNN(Network):
    """The spatial-temporal attention CNN: (batch, channels, times) to logits (batch, classes).

    Two convolutions over time and one over the channels, with attention over both. With
    ``attention="paper"`` it is Table 1 of Chen et al. (2022), whose maps mean little.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    attention : {"learned", "paper"}
        ``"learned"`` spends a budget over the times and channels of the signal, and is trained by
        the classification loss alone, in any loop. ``"paper"`` weighs the feature maps.
    temporal_attention, spatial_attention : bool
        False leaves that attention out.
    temporal_budget, spatial_budget : float
        For learned attention: the mean ratio of signal to background in training. A smaller budget
        gives sharper maps and costs accuracy.
    reduction : int
        For the paper's attention: how many times narrower its hidden layer is.
    first_kernel, second_kernel, pool : float or None
        In seconds. None keeps the paper's share of the window: 50, 51 and 5 of 100 samples.
    first_maps : int
        The feature maps of the first temporal convolution.
    second_maps : int
        Those of the second.
    spatial_maps : int
        Those of the spatial convolution.
    dropout : float or None
        The share of activations dropped after the second and the third module. None is the paper's
        0.5, or 0.25 with learned attention, whose background regularises too.
    fast : bool
        False runs layer by layer on the CPU too, which forward hooks and second derivatives need.
    n_classes : int
        The number of classes.

    References
    ----------
    Chen et al. (2022). A novel brain-computer interface based on audio-assisted visual evoked EEG
    and spatial-temporal attention CNN. Frontiers in Neurorobotics 16:995552.
    """

    temporal: Attention | Gate | None
    spatial: Attention | Gate | None
    classes_alike: Tensor | None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # As in any Network, a subclass's own features are what is classified.
        if "features" in vars(cls) and "forward" not in vars(cls):
            cls.forward = Network.forward  # type: ignore[assignment, method-assign]

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 200.0,
        attention: str = "learned",
        temporal_attention: bool = True,
        spatial_attention: bool = True,
        temporal_budget: float = 6.0,
        spatial_budget: float = 12.0,
        reduction: int = 4,
        first_kernel: float | None = None,
        second_kernel: float | None = None,
        pool: float | None = None,
        first_maps: int = 16,
        second_maps: int = 32,
        spatial_maps: int = 4,
        dropout: float | None = None,
        fast: bool = True,
        n_classes: int = 2,
    ) -> None:
        super().__init__()
        check_counts(n_channels=n_channels, n_times=n_times, n_classes=n_classes)
        check_counts(
            reduction=reduction,
            first_maps=first_maps,
            second_maps=second_maps,
            spatial_maps=spatial_maps,
        )
        check_choice("model.attention", attention, ("learned", "paper"))
        if dropout is None:
            dropout = 0.25 if attention == "learned" else 0.5
        check_range("model.dropout", dropout, 0, 0.99)
        check_range("model.temporal_budget", temporal_budget, 0, 1000, exclusive=True)
        check_range("model.spatial_budget", spatial_budget, 0, 1000, exclusive=True)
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

        def attend(size: int, axis: int, budget: float, smoothing: float) -> Attention | Gate:
            if attention == "learned":
                return Gate(size, axis, budget, smoothing)
            return Attention(size, reduction)

        self.n_channels, self.n_times, self.attention_kind = n_channels, n_times, attention
        self.sfreq, self.fast = sfreq, fast
        self.n_features = spatial_maps * (remaining // width)
        self.pad = nn.ZeroPad2d((*same_padding(first), 0, 0))
        self.conv1 = nn.Conv2d(1, first_maps, (1, first), bias=False)
        self.norm1 = nn.BatchNorm2d(first_maps)
        smoothing = _SMOOTHING * n_times
        self.temporal = (
            attend(n_times, 2, temporal_budget, smoothing) if temporal_attention else None
        )
        self.conv2 = nn.Conv2d(first_maps, second_maps, (1, second), bias=False)
        self.norm2 = nn.BatchNorm2d(second_maps)
        self.spatial = attend(n_channels, 1, spatial_budget, 0) if spatial_attention else None
        self.conv3 = nn.Conv2d(second_maps, spatial_maps, (n_channels, 1), bias=False)
        self.norm3 = nn.BatchNorm2d(spatial_maps)
        self.pool = nn.MaxPool2d((1, width))
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(self.n_features, n_classes)
        self.register_buffer("classes_alike", torch.tensor(False) if self._gates() else None)

    def forward(self, x: Tensor, seen: dict[str, Tensor] | None = None) -> Tensor:
        """Return logits (batch, classes) for epochs `x` (batch, channels, times).

        A dict that is given as `seen` receives the `features` and the paper's attention weights.
        """
        check_epochs(x, self.n_channels, self.n_times)
        seen = {} if seen is None else seen

        # Learned attention comes first, because a convolution can shift its maps in time.
        if gates := self._gates():
            x = apply_gates(x, list(gates.values()))

        if self.fast and fast_path.is_faster(self, x):
            maps = fast_path.convolve(self, x, seen)  # the same as the layers below
        else:
            maps = self.conv1(self.pad(x[:, None]))  # over time: (batch, maps, channels, times)
            maps = F.elu(self.norm1(maps))
            if isinstance(self.temporal, Attention):
                seen["temporal"] = self.temporal(maps.mean(2))
                maps = maps * seen["temporal"][:, :, None]

            maps = self.conv2(maps)  # over time again, which halves it
            maps = self.dropout(F.elu(self.norm2(maps)))
            if isinstance(self.spatial, Attention):
                seen["spatial"] = self.spatial(maps.mean(3))
                maps = maps * seen["spatial"][..., None]

            maps = self.conv3(maps)  # over all channels: (batch, maps, 1, times)

        maps = F.elu(self.norm3(maps))
        maps = self.dropout(self.pool(maps))
        seen["features"] = maps.flatten(1)
        return self.classify(seen["features"])

    def features(self, x: Tensor) -> Tensor:
        seen: dict[str, Tensor] = {}
        STACNN.forward(self, x, seen)
        return seen["features"]

    def classify(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    def attention(self, x: Tensor) -> dict[str, Tensor]:
        """Return `temporal` (batch, maps, times) and `spatial` (batch, maps, channels) weights.

        Learned attention acts on the signal itself, which counts as one map.
        """
        if gates := self._gates():
            check_epochs(x, self.n_channels, self.n_times)
            return {name: gate.weights().expand(len(x), 1, -1) for name, gate in gates.items()}
        seen: dict[str, Tensor] = {}
        STACNN.forward(self, x, seen)
        del seen["features"]
        return seen

    def prepare(self, data: FitData) -> None:
        """Test whether the classes differ at all. That only marks the maps in a report."""
        if self.classes_alike is not None and not self.pretrained:
            differ = classes_differ(data.X, data.y) or powers_differ(data.X, data.y)
            self.classes_alike.fill_(not differ)

    def spatial_filters(self) -> Tensor:
        """Return, for each spatial map, the channel weights that best explain its kernel."""
        kernels = self.conv3.weight.detach()[..., 0]
        filters = torch.linalg.svd(kernels, full_matrices=False).Vh[:, 0]
        if isinstance(self.spatial, Gate):
            filters = filters * (self.spatial().detach().T / 2).exp()
        return fix_signs(filters.T).T

    def unused_options(self) -> list[str]:
        unused = [f"{name}_budget" for name in ("temporal", "spatial") if name not in self._gates()]
        if not isinstance(self.temporal or self.spatial, Attention):
            unused.append("reduction")
        return unused

    def _gates(self) -> dict[str, Gate]:
        layers = {"temporal": self.temporal, "spatial": self.spatial}
        return {name: layer for name, layer in layers.items() if isinstance(layer, Gate)}

"""The spatial-temporal attention CNN."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.layers import fast
from stacnn.layers.attention import Attention, classes_differ, powers_differ
from stacnn.layers.fast.filter_bank import filter_elu
from stacnn.layers.fast.norm import norm_elu_drop
from stacnn.layers.fast.spatial import mix_channels
from stacnn.layers.fast.spectral import convolve_valid, pays_off
from stacnn.layers.fast.toeplitz import fold_norm, same_padding
from stacnn.layers.gate import Gate, apply_gates
from stacnn.layers.linalg import fix_signs
from stacnn.layers.sizes import check_counts, check_epochs, to_samples
from stacnn.layers.whitening import Whitening
from stacnn.models.base import FitData, Network
from stacnn.models.refitted import can_be_fitted
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.needs import AnyNeed, Need, Unmet
from stacnn.utils.options import check_flag

if TYPE_CHECKING:
    from stacnn.models.teacher import Teacher

_GUIDE = 0.5
_SMOOTHING = 0.014  # of learned attention over time, as a share of the window


class STACNN(Network):
    """The spatial-temporal attention CNN: (batch, channels, times) to logits (batch, classes).

    With the defaults this is Table 1 of Chen et al. (2022), whose attention maps mean little. Give
    ``attention="learned"``, as ``model=sta_cnn`` does, for maps that show what the network needs.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        The sampling rate in Hz.
    attention : {"learned", "taught", "paper"} or None
        ``"learned"`` spends a budget over the times and channels of the signal, and is trained by
        the classification loss alone, in any loop. ``"paper"``, which None also means, weighs the
        feature maps. ``"taught"`` holds the paper's attention to the class difference; it needs
        `prepare` and `loss`, which `ERPModule` calls.
    temporal_attention, spatial_attention : bool
        False leaves that attention out.
    temporal_budget, spatial_budget : float
        For learned attention: the mean ratio of signal to background in training. A smaller budget
        gives sharper maps and costs accuracy.
    reduction : int
        For taught and the paper's attention: how many times narrower its hidden layer is.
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
    teacher : float or None
        The older place of `ERPModule`'s ``teacher``. In a loop of your own it acts through
        `prepare` and `loss`.
    guide : float or None
        The share, up to 0.99, of the mean attention that is taught to follow the squared class
        difference; the rest is spread evenly. Above 0 it selects taught attention, for which None
        is 0.5.
    fast : bool
        False runs layer by layer on the CPU too, which forward hooks and second derivatives need.
    n_classes : int
        The number of classes.

    References
    ----------
    Chen et al. (2022). A novel brain-computer interface based on audio-assisted visual evoked EEG
    and spatial-temporal attention CNN. Frontiers in Neurorobotics 16:995552.
    """

    takes_probabilities = True
    _fits_teacher = True
    temporal: Attention | Gate | None
    spatial: Attention | Gate | None
    classes_alike: Tensor | None

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        *,
        sfreq: float = 200.0,
        attention: str | None = None,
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
        teacher: float | None = None,
        guide: float | None = None,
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
        self._is_overruled = bool(guide) and attention in ("learned", "paper")
        attention, guide = _choose_attention(attention, guide)
        if dropout is None:
            dropout = 0.25 if attention == "learned" else 0.5
        check_range("model.dropout", dropout, 0, 0.99)
        check_range("model.temporal_budget", temporal_budget, 0, 1000, exclusive=True)
        check_range("model.spatial_budget", spatial_budget, 0, 1000, exclusive=True)
        if teacher is not None:
            check_range("model.teacher", teacher, 0, 1)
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
            return Attention(size, reduction, guided=attention == "taught")

        self.n_channels, self.n_times, self.attention_kind = n_channels, n_times, attention
        self.sfreq, self.teacher, self.guide, self.fast = sfreq, teacher, guide, fast
        self._teacher: Teacher | None = None
        self.n_features = spatial_maps * (remaining // width)
        self.whitening = Whitening(n_channels)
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

    @property
    def gains_from_bfloat16(self) -> bool:
        return self.fast

    @property
    def has_own_loss(self) -> bool:
        kind = type(self)
        is_changed = (kind.loss, kind.features_and_loss) != (STACNN.loss, STACNN.features_and_loss)
        return is_changed or bool(self.guide and self._attentions())

    def hand_over_teacher(self) -> float:
        """Leave the teacher to a training loop, and return the share that it should have."""
        self._fits_teacher, self._teacher = False, None
        return 0.0 if self.pretrained else self.teacher or 0.0

    def features(self, x: Tensor) -> Tensor:
        return self._pooled(self._attend(x)[0])

    def classify(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    def needs(self) -> dict[str, tuple[AnyNeed, ...]]:
        def unless(is_met: object, reason: str) -> tuple[AnyNeed, ...]:
            return () if is_met else (Unmet(reason),)

        gates = self._gates()
        attends = unless(gates or self._attentions(), "the network has no attention")
        return {
            "attention": unless(not self._is_overruled, "model.guide selects taught attention"),
            "guide": (Need.PREPARE_ON, *attends),
            "reduction": (*attends, *unless(not gates, "learned attention has no hidden layer")),
            **{
                f"{name}_budget": unless(name in gates, f"there is no learned {name} attention")
                for name in ("temporal", "spatial")
            },
        }

    def prepare(self, data: FitData) -> None:
        """Fit the teacher and the guides of taught attention, or test learned attention's data.

        A pretrained network may know more than a teacher of these epochs, and gets none. The guides
        that it has are renewed, so that it does not show another person's response.
        """
        if self.classes_alike is not None and not self.pretrained:
            # This only marks the maps in a report. Training never reads it.
            differ = classes_differ(data.X, data.y) or powers_differ(data.X, data.y)
            self.classes_alike.fill_(not differ)
        guided = self._attentions() if self.guide else {}
        if self.pretrained:
            guided = {name: guided[name] for name in self.attention_guides()}
        teaches = self.teacher and self._fits_teacher and not self.pretrained
        if not (teaches or guided) or not can_be_fitted(data.y):
            return
        # Imported here, so that scoring does without what the teacher's fit needs.
        from stacnn.models.teacher import Teacher, response_energy

        self._teacher = Teacher(data, self.sfreq) if teaches else None
        if guided:
            energy = response_energy(data, self.sfreq)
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
            y = self._teacher.soften(x, y, self.teacher or 0)
        loss = F.cross_entropy(self.classify(features), y, class_weights)
        for name, layer in self._attentions().items():
            loss = loss + layer.divergence(weights[name])
        return features, loss

    def attention(self, x: Tensor) -> dict[str, Tensor]:
        """Return `temporal` (batch, maps, times) and `spatial` (batch, maps, channels) weights.

        Learned attention acts on the signal itself, which counts as one map.
        """
        if gates := self._gates():
            check_epochs(x, self.n_channels, self.n_times)
            return {name: gate.weights().expand(len(x), 1, -1) for name, gate in gates.items()}
        return self._attend(x)[1]

    def attention_guides(self) -> dict[str, Tensor]:
        """Return the `temporal` (times,) and `spatial` (channels,) weights that were taught."""
        guides = {name: layer.guide for name, layer in self._attentions().items()}
        return {name: guide for name, guide in guides.items() if guide is not None}

    def spatial_filters(self) -> Tensor:
        """Return, for each spatial map, the channel weights that best explain its kernel."""
        kernels = self.conv3.weight.detach()[..., 0]
        filters = torch.linalg.svd(kernels, full_matrices=False).Vh[:, 0]
        if isinstance(self.spatial, Gate):
            filters = filters * (self.spatial().detach().T / 2).exp()
        return fix_signs((filters @ self.whitening.matrix).T).T

    def _attentions(self) -> dict[str, Attention]:
        layers = {"temporal": self.temporal, "spatial": self.spatial}
        return {name: layer for name, layer in layers.items() if isinstance(layer, Attention)}

    def _gates(self) -> dict[str, Gate]:
        layers = {"temporal": self.temporal, "spatial": self.spatial}
        return {name: layer for name, layer in layers.items() if isinstance(layer, Gate)}

    def _pooled(self, maps: Tensor) -> Tensor:
        return self.dropout(self.pool(F.elu(self.norm3(maps)))).flatten(1)

    def _attend(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Return the output of the spatial convolution, and the attention weights on the way."""
        check_epochs(x, self.n_channels, self.n_times)
        x = self.whitening(x)
        # Gates come first, because a convolution can shift its maps by a quarter of the window.
        if gates := self._gates():
            x = apply_gates(x, list(gates.values()))
        if not (self.fast and fast.is_available(x) and pays_off(x, self.conv2.weight[:, :, 0])):
            return self._attend_by_layer(x)
        dtype = fast.product_dtype(x)
        with torch.autocast("cpu", enabled=False):
            return self._attend_fast(x, dtype)

    def _attend_by_layer(self, x: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        weights = {}
        maps = F.elu(self.norm1(self.conv1(self.pad(x[:, None]))))
        if isinstance(self.temporal, Attention):
            weights["temporal"] = self.temporal(maps.mean(2))
            maps = maps * weights["temporal"][:, :, None]
        maps = self.dropout(F.elu(self.norm2(self.conv2(maps))))
        if isinstance(self.spatial, Attention):
            weights["spatial"] = self.spatial(maps.mean(3))
            maps = maps * weights["spatial"][..., None]
        return self.conv3(maps), weights

    def _attend_fast(self, x: Tensor, dtype: torch.dtype) -> tuple[Tensor, dict[str, Tensor]]:
        weights = {}
        temporal = spatial = None
        kernels, biases = fold_norm(x, self.conv1.weight.flatten(1), self.norm1)
        maps, sums = filter_elu(x, kernels, biases, dtype)
        if isinstance(self.temporal, Attention):
            temporal = self.temporal.along_first_axis(sums.to(x.dtype) / self.n_channels)
            weights["temporal"] = temporal.permute(2, 1, 0)
        maps = convolve_valid(maps, temporal, self.conv2.weight[:, :, 0])

        dropout = self.dropout.p if self.dropout.training else 0.0
        maps, sums = norm_elu_drop(maps, self.norm2, dropout)
        if isinstance(self.spatial, Attention):
            means = sums.to(x.dtype) / (len(maps) * (1 - dropout))
            spatial = self.spatial.along_first_axis(means.transpose(0, 1)).transpose(0, 1)
            weights["spatial"] = spatial.permute(2, 0, 1)
        maps = mix_channels(maps, spatial, self.conv3.weight[..., 0] / (1 - dropout))
        return maps.permute(2, 1, 0)[:, :, None].to(x.dtype).contiguous(), weights


def _choose_attention(attention: str | None, guide: float | None) -> tuple[str, float]:
    """Return the kind of attention, and the share of it that is taught."""
    if attention is not None:
        check_choice("model.attention", attention, ("learned", "taught", "paper"))
    if guide is not None:
        check_range("model.guide", guide, 0, 0.99)
    if attention == "taught" and guide == 0:
        raise StacnnError(
            "model.guide=0 leaves model.attention=taught nothing to teach. Raise model.guide, or "
            "choose model.attention=learned or paper."
        )
    if guide or attention == "taught":
        return "taught", guide or _GUIDE
    return attention or "paper", 0.0

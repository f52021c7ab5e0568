"""The three convolutions of STA-CNN in one rearranged pass. `STACNN.forward` has the plain form."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from stacnn.layers import fast
from stacnn.layers.attention import Attention
from stacnn.layers.fast.filter_bank import filter_elu
from stacnn.layers.fast.norm import norm_elu_drop
from stacnn.layers.fast.spatial import mix_channels
from stacnn.layers.fast.spectral import convolve_valid, pays_off
from stacnn.layers.fast.toeplitz import fold_norm

if TYPE_CHECKING:
    from stacnn.models.sta_cnn import STACNN


def is_faster(network: "STACNN", x: Tensor) -> bool:
    """Tell whether `convolve` can take these epochs, and beats the plain layers on them."""
    return fast.is_available(x) and pays_off(x, network.conv2.weight[:, :, 0])


def convolve(network: "STACNN", x: Tensor, seen: dict[str, Tensor]) -> Tensor:
    """Return the output of `conv3`, (batch, maps, 1, times), for epochs (batch, channels, times).

    The weights of the paper's attention are put into `seen`, as the plain layers do.
    """
    dtype = fast.product_dtype(x)
    temporal = spatial = None
    with torch.autocast("cpu", enabled=False):
        kernels, biases = fold_norm(x, network.conv1.weight.flatten(1), network.norm1)
        maps, sums = filter_elu(x, kernels, biases, dtype)
        if isinstance(network.temporal, Attention):
            temporal = network.temporal.along_first_axis(sums.to(x.dtype) / network.n_channels)
            seen["temporal"] = temporal.permute(2, 1, 0)
        maps = convolve_valid(maps, temporal, network.conv2.weight[:, :, 0])

        dropout = network.dropout.p if network.dropout.training else 0.0
        maps, sums = norm_elu_drop(maps, network.norm2, dropout)
        if isinstance(network.spatial, Attention):
            means = sums.to(x.dtype) / (len(maps) * (1 - dropout))
            spatial = network.spatial.along_first_axis(means.transpose(0, 1)).transpose(0, 1)
            seen["spatial"] = spatial.permute(2, 0, 1)
        maps = mix_channels(maps, spatial, network.conv3.weight[..., 0] / (1 - dropout))
        return maps.permute(2, 1, 0)[:, :, None].to(x.dtype).contiguous()

"""STA-CNN's first module: a bank of temporal filters and an ELU."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import Function, once_differentiable
from torch.nn import functional as F

from stacnn.layers.fast.memory import empty, product
from stacnn.layers.fast.norm import elu_gradient_
from stacnn.layers.fast.toeplitz import same_padding

# Output samples for each product. Longer blocks multiply more zeros; shorter ones copy more input.
_BLOCKS = range(7, 18)


def filter_elu(
    x: Tensor, kernels: Tensor, biases: Tensor, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """Filter x (batch, channels, times) with kernels (maps, taps), add biases and apply an ELU.

    Returns (times, maps, channels, batch) and its sum over channels.
    """
    batch, n_channels, n_times = x.shape
    maps, taps = kernels.shape
    left, right = same_padding(taps)
    block, places = _layout(n_times, taps)
    signals = x.to(dtype).transpose(0, 1).reshape(-1, n_times).T.contiguous()
    signals = F.pad(signals, (0, 0, left, right + -n_times % block))
    windows = signals.unfold(0, block + taps - 1, block).mT
    # A row of ones in each window carries the biases.
    windows = torch.cat([windows, torch.ones_like(windows[:, :1])], dim=1)
    entries = torch.cat([kernels, biases[:, None], kernels.new_zeros(maps, 1)], dim=1)
    matrix = entries.index_select(1, places).view(maps, block, -1).transpose(0, 1)
    shape = (n_times, maps, n_channels, batch)
    return _FilterElu.apply(windows, matrix.flatten(0, 1).to(dtype), shape)


@lru_cache(maxsize=8)
@torch.inference_mode(False)
def _layout(n_times: int, taps: int) -> tuple[int, Tensor]:
    """Return the cheapest block, and where its matrix takes a tap, the bias or a zero from."""
    block = min(_BLOCKS, key=lambda size: (n_times + -n_times % size) * (size + taps))
    lags = torch.arange(block + taps) - torch.arange(block)[:, None]
    places = torch.where((lags >= 0) & (lags < taps), lags, taps + 1)
    places[:, -1] = taps
    return block, places.flatten()


class _FilterElu(Function):
    @staticmethod
    def forward(
        ctx: Any, windows: Tensor, matrix: Tensor, shape: tuple[int, ...]
    ) -> tuple[Tensor, Tensor]:
        out = F.elu_(product(matrix, windows).view(-1, *shape[1:])[: shape[0]])
        ctx.save_for_backward(windows, matrix, out)
        return out, out.sum(2)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor, d_sum: Tensor) -> tuple[Tensor | None, ...]:
        windows, matrix, out = ctx.saved_tensors
        gradient = empty(
            len(windows) * len(matrix) // out.shape[1], *out.shape[1:], dtype=out.dtype
        )
        gradient[len(out) :] = 0
        d_sum = d_sum.contiguous()[:, :, None]
        elu_gradient_(torch.add(d_out, d_sum, out=gradient[: len(out)]), out)
        gradient = gradient.view(len(windows), len(matrix), -1)
        d_windows = product(matrix.T, gradient) if ctx.needs_input_grad[0] else None
        d_matrix = (gradient @ windows.mT).sum(0) if ctx.needs_input_grad[1] else None
        return d_windows, d_matrix, None

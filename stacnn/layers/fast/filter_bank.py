"""STA-CNN's first module: a bank of temporal filters and an ELU."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import Function, once_differentiable
from torch.nn import functional as F

from stacnn.layers.fast.memory import empty, product
from stacnn.layers.fast.norm import elu_gradient_
from stacnn.layers.fast.toeplitz import same_padding, toeplitz

# Output samples for each product. Longer blocks multiply more zeros; shorter ones copy more input.
_BLOCK = 10


def filter_elu(
    x: Tensor, kernels: Tensor, biases: Tensor, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """Filter x (batch, channels, times) with kernels (maps, taps), add biases and apply an ELU.

    Returns (times, maps, channels, batch) and its sum over channels.
    """
    batch, n_channels, n_times = x.shape
    maps, taps = kernels.shape
    left, right = same_padding(taps)
    signals = x.to(dtype).transpose(0, 1).reshape(-1, n_times).T.contiguous()
    signals = F.pad(signals, (0, 0, left, right + -n_times % _BLOCK))
    windows = signals.unfold(0, _BLOCK + taps - 1, _BLOCK).mT
    # A row of ones in each window carries the biases.
    windows = torch.cat([windows, torch.ones_like(windows[:, :1])], dim=1)
    matrix = torch.cat(
        [toeplitz(kernels, _BLOCK).transpose(0, 1), biases[:, None].expand(_BLOCK, -1, -1)], dim=2
    )
    shape = (n_times, maps, n_channels, batch)
    return _FilterElu.apply(windows, matrix.flatten(0, 1).to(dtype), shape)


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
        gradient = empty(len(windows) * _BLOCK, *out.shape[1:], dtype=out.dtype)
        gradient[len(out) :] = 0
        d_sum = d_sum.contiguous()[:, :, None]
        elu_gradient_(torch.add(d_out, d_sum, out=gradient[: len(out)]), out)
        gradient = gradient.view(len(windows), len(matrix), -1)
        d_windows = product(matrix.T, gradient) if ctx.needs_input_grad[0] else None
        d_matrix = (gradient @ windows.mT).sum(0) if ctx.needs_input_grad[1] else None
        return d_windows, d_matrix, None

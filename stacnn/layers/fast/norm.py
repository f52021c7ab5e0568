"""Batch norm, ELU and dropout in few passes over memory."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import Function, once_differentiable

from stacnn.layers.fast.memory import empty_like


@torch.no_grad()
def track(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> None:
    """Update the running statistics as a forward pass of `norm` over `count` values would."""
    batches = norm.get_buffer("num_batches_tracked").add_(1)
    momentum = 1 / int(batches) if norm.momentum is None else norm.momentum
    norm.get_buffer("running_mean").lerp_(mean, momentum)
    norm.get_buffer("running_var").lerp_(variance * (count / max(1, count - 1)), momentum)


def keep_mask(like: Tensor, dropout: float) -> Tensor:
    """Return ones, and zeros with probability `dropout`, seeded by torch's global generator."""
    # torch draws a 64-bit word for each value, from a slow generator. One bit or 16 will do.
    words = np.random.SFC64(int(torch.randint(2**62, ()))).random_raw
    count = like.numel()
    if dropout == 0.5:
        kept = np.unpackbits(words(-(-count // 64)).view(np.uint8), count=count)
    else:
        draws = words(-(-count // 4)).view(np.uint16)[:count]
        kept = (draws >= round(dropout * 2**16)).view(np.uint8)
    return empty_like(like).copy_(torch.from_numpy(kept).view(like.shape))


def elu_gradient_(gradient: Tensor, output: Tensor) -> Tensor:
    """Carry `gradient` back through the ELU that gave `output`, in place."""
    return torch.ops.aten.elu_backward(gradient, 1, 1, 1, True, output, grad_input=gradient)


def norm_elu_drop(maps: Tensor, norm: nn.BatchNorm2d, dropout: float) -> tuple[Tensor, Tensor]:
    """Return the activations of maps (times, maps, channels, batch), and their sum over time.

    `maps` is overwritten. The kept activations are not yet divided by 1 - dropout.
    """
    return _NormEluDrop.apply(maps, norm.weight, norm.bias, norm, dropout)


def _per_map(values: Tensor, like: Tensor) -> Tensor:
    return values.to(like.dtype)[:, None, None]


def _sum_per_map(maps: Tensor, dtype: torch.dtype) -> Tensor:
    return maps.flatten(2).sum(2).sum(0, dtype=dtype)


class _NormEluDrop(Function):
    @staticmethod
    def forward(
        ctx: Any, maps: Tensor, weight: Tensor, bias: Tensor, norm: nn.BatchNorm2d, dropout: float
    ) -> tuple[Tensor, Tensor]:
        count = maps.numel() // len(weight)
        if norm.training:
            mean = _sum_per_map(maps, weight.dtype) / count
            centred = maps.sub_(_per_map(mean, maps))
            lengths = torch.linalg.vector_norm(centred.flatten(2), dim=2).to(weight.dtype)
            variance = lengths.square().sum(0) / count
            track(norm, mean, variance, count)
        else:
            centred = maps.sub_(_per_map(norm.get_buffer("running_mean"), maps))
            variance = norm.get_buffer("running_var")
        inverse_std = (variance + norm.eps).rsqrt()
        scale = weight * inverse_std

        out = torch.mul(centred, _per_map(scale, maps), out=empty_like(maps))
        nn.functional.elu_(out.add_(_per_map(bias, maps)))
        mask = keep_mask(out, dropout) if dropout else None
        if mask is not None:
            out.mul_(mask)
        ctx.batch_statistics = norm.training
        ctx.save_for_backward(centred, out, mask, scale, inverse_std)
        return out, out.sum(0)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor, d_sum: Tensor) -> tuple[Tensor | None, ...]:
        centred, out, mask, scale, inverse_std = ctx.saved_tensors
        gradient = torch.add(d_out, d_sum.contiguous(), out=empty_like(out))
        if mask is not None:
            gradient.mul_(mask)
        elu_gradient_(gradient, out)
        d_bias = _sum_per_map(gradient, scale.dtype)
        products = torch.mul(gradient, centred, out=empty_like(out))
        d_weight = _sum_per_map(products, scale.dtype) * inverse_std
        if ctx.batch_statistics:
            count = out.numel() // len(scale)
            gradient.addcmul_(centred, _per_map(d_weight * inverse_std / -count, out))
            gradient.sub_(_per_map(d_bias / count, out))
        return gradient.mul_(_per_map(scale, out)), d_weight, d_bias, None, None

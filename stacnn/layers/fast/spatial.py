"""A convolution across all maps and channels."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import Function, once_differentiable

from stacnn.layers.fast.memory import empty_like, product


def mix_channels(maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
    """Weight maps (times, inputs, channels, batch) by (inputs, channels, batch), and mix them.

    `kernels` is (outputs, inputs, channels); the result is (times, outputs, batch).
    """
    if weights is not None:
        weights = weights.to(maps.dtype).contiguous().flatten(0, 1)
    return _MixChannels.apply(maps.flatten(1, 2), weights, kernels.to(maps.dtype).flatten(1))


class _MixChannels(Function):
    @staticmethod
    def forward(ctx: Any, maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
        weighted = maps if weights is None else torch.mul(maps, weights, out=empty_like(maps))
        ctx.save_for_backward(maps, weights, kernels, weighted)
        if maps.shape[2] == 1:
            return (weighted[:, :, 0] @ kernels.T).unsqueeze_(2)
        return product(kernels, weighted)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        maps, weights, kernels, weighted = ctx.saved_tensors
        d_out = d_out.contiguous()
        d_kernels = product(d_out, weighted.mT).sum(0)
        gradient = product(kernels.T, d_out)
        if weights is None:
            return gradient, None, d_kernels
        d_weights = torch.mul(gradient, maps, out=empty_like(maps)).sum(0)
        return gradient.mul_(weights), d_weights, d_kernels

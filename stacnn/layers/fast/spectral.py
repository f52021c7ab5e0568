"""A long temporal convolution between many maps, done in the frequency domain."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import Function, once_differentiable

from stacnn.layers.fast.memory import empty_like, product

# Measured: below these, transforming the kernels and calling more operations cost too much.
_FEWEST_SIGNALS = 16
_FEWEST_PRODUCTS = 5e7


def pays_off(x: Tensor, kernels: Tensor) -> bool:
    """Say whether maps of x (batch, channels, times) are faster to convolve here than directly."""
    batch, n_channels, n_times = x.shape
    outputs, inputs, taps = kernels.shape
    signals, remaining = batch * n_channels, n_times - taps + 1
    direct = remaining * kernels.numel()
    transforms = n_times * (n_times * inputs + remaining * outputs)
    passes = 3 if torch.is_grad_enabled() else 1
    is_large = signals >= _FEWEST_SIGNALS and passes * signals * direct >= _FEWEST_PRODUCTS
    return is_large and transforms < direct


def convolve_valid(maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
    """Weight maps (times, inputs, channels, batch) by (times, inputs, batch), and convolve them.

    `kernels` is (outputs, inputs, taps); the result is laid out as `maps`, and taps - 1 shorter.
    """
    if weights is not None:
        weights = weights.to(maps.dtype).contiguous()[:, :, None]
    return _ConvolveValid.apply(maps, weights, kernels.to(maps.dtype))


@lru_cache(maxsize=8)
@torch.inference_mode(False)
def _transforms(n_times: int, taps: int, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """Return the real DFT, a cosine and a sine row a frequency, and its inverse's valid rows.

    The transform is as long as the signal: only outputs that are not valid wrap round.
    """
    frequencies = torch.arange(n_times // 2 + 1, dtype=torch.float64)
    angles = torch.outer(frequencies, torch.arange(n_times)) * (2 * torch.pi / n_times)
    forward = torch.stack([angles.cos(), angles.sin()], dim=1)
    has_mirror_image = 2 * frequencies % n_times != 0
    inverse = forward[..., : n_times - taps + 1] * (1.0 + has_mirror_image.double())[:, None, None]
    return forward.flatten(0, 1).to(dtype), (inverse / n_times).flatten(0, 1).T.contiguous().to(
        dtype
    )


def _mixing(kernels: Tensor, dft: Tensor) -> Tensor:
    """Return each frequency's complex product as a real matrix (2 outputs, 2 inputs)."""
    outputs, inputs, taps = kernels.shape
    spectra = dft[:, :taps] @ kernels.flatten(0, 1).T
    cos, sin = spectra.view(-1, 2, outputs, inputs).unbind(1)
    return torch.cat([torch.cat([cos, sin], dim=2), torch.cat([-sin, cos], dim=2)], dim=1)


def _kernel_gradient(d_mixing: Tensor, dft: Tensor, taps: int) -> Tensor:
    (upper_left, upper_right), (lower_left, lower_right) = (
        half.chunk(2, dim=2) for half in d_mixing.chunk(2, dim=1)
    )
    d_spectra = torch.stack([upper_left + lower_right, upper_right - lower_left], dim=1)
    return (d_spectra.view(len(dft), -1).T @ dft[:, :taps]).view(*upper_left.shape[1:], taps)


class _ConvolveValid(Function):
    @staticmethod
    def forward(ctx: Any, maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
        n_times, _, n_channels, batch = maps.shape
        outputs, _, ctx.taps = kernels.shape
        dft, inverse = _transforms(n_times, ctx.taps, maps.dtype)
        mixing = _mixing(kernels, dft)
        signal = maps if weights is None else torch.mul(maps, weights, out=empty_like(maps))
        spectrum = product(dft, signal.view(n_times, -1)).view(len(mixing), -1, n_channels * batch)
        del signal
        out = product(inverse, product(mixing, spectrum).view(len(dft), -1))
        ctx.save_for_backward(maps, weights, mixing, spectrum)
        return out.view(-1, outputs, n_channels, batch).detach()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        maps, weights, mixing, spectrum = ctx.saved_tensors
        dft, inverse = _transforms(len(maps), ctx.taps, maps.dtype)
        gradient = product(inverse.T, d_out.flatten(1)).view(*mixing.shape[:2], -1)
        d_kernels = None
        if ctx.needs_input_grad[2]:
            d_kernels = _kernel_gradient(product(gradient, spectrum.mT), dft, ctx.taps)
        gradient = product(mixing.mT, gradient)
        gradient = product(dft.T, gradient.view(len(dft), -1)).view_as(maps)
        if weights is None:
            return gradient, None, d_kernels
        d_weights = torch.mul(gradient, maps, out=empty_like(maps)).sum(2, keepdim=True)
        return gradient.mul_(weights), d_weights, d_kernels

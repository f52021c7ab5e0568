"""A long temporal convolution between many maps, done in the frequency domain."""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import Function, once_differentiable

from stacnn.layers.fast.fourier import analyse, basis, synthesise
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
def _kernel_waves(taps: int, period: int, dtype: torch.dtype) -> Tensor:
    """Return the kernels' DFT (4 frequencies, taps), with the inverse transform's factors.

    Each frequency has the four entries of the real matrix that stands for a complex product.
    """
    cos, sin = basis(taps, period, torch.float64).waves.view(-1, 2, taps).unbind(1)
    has_mirror_image = 2 * torch.arange(len(cos)) % period != 0
    factors = (1 + has_mirror_image.double()) / period
    entries = torch.stack([cos, sin, -sin, cos], dim=1) * factors[:, None, None]
    return entries.flatten(0, 1).to(dtype)


def _mixing(kernels: Tensor, waves: Tensor) -> Tensor:
    """Return each frequency's complex product as a real matrix (2 outputs, 2 inputs)."""
    outputs, inputs, _ = kernels.shape
    entries = (waves @ kernels.flatten(0, 1).T).view(-1, 2, 2, outputs, inputs)
    return entries.transpose(2, 3).reshape(-1, 2 * outputs, 2 * inputs)


def _kernel_gradient(d_mixing: Tensor, waves: Tensor) -> Tensor:
    outputs, inputs = d_mixing.shape[1] // 2, d_mixing.shape[2] // 2
    entries = d_mixing.view(-1, 2, outputs, 2, inputs).transpose(2, 3).reshape(len(waves), -1)
    return (entries.T @ waves).view(outputs, inputs, -1)


class _ConvolveValid(Function):
    """The period is the signal's length: only outputs that are not valid would wrap round."""

    @staticmethod
    def forward(ctx: Any, maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
        period, _, n_channels, batch = maps.shape
        outputs, _, taps = kernels.shape
        waves = _kernel_waves(taps, period, maps.dtype)
        mixing = _mixing(kernels, waves)
        signals = maps if weights is None else torch.mul(maps, weights, out=empty_like(maps))
        spectrum = analyse(signals.flatten(2), period)
        del signals
        out = synthesise(product(mixing, spectrum), period - taps + 1, period)
        ctx.save_for_backward(maps, weights, waves, mixing, spectrum)
        return out.view(-1, outputs, n_channels, batch).detach()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        maps, weights, waves, mixing, spectrum = ctx.saved_tensors
        period = len(maps)
        gradient = analyse(d_out.flatten(2).contiguous(), period)
        d_kernels = None
        if ctx.needs_input_grad[2]:
            d_kernels = _kernel_gradient(product(gradient, spectrum.mT), waves)
        gradient = product(mixing.mT, gradient)
        gradient = synthesise(gradient, period, period).view_as(maps)
        if weights is None:
            return gradient, None, d_kernels
        d_weights = torch.mul(gradient, maps, out=empty_like(maps)).sum(2, keepdim=True)
        return gradient.mul_(weights), d_weights, d_kernels

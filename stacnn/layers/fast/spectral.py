"""A long temporal convolution between many maps, done in the frequency domain."""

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


def _kernel_waves(taps: int, period: int, dtype: torch.dtype) -> Tensor:
    """Return the kernels' DFT (2 frequencies, taps), with the inverse transform's factors."""
    waves = basis(taps, period, dtype).waves
    has_mirror_image = 2 * torch.arange(len(waves)) % period != 0
    return (waves * ((1 + has_mirror_image.to(dtype)) / period)[:, None, None]).flatten(0, 1)


def _mixing(kernels: Tensor, waves: Tensor) -> Tensor:
    """Return each frequency's complex product as a real matrix (2 outputs, 2 inputs)."""
    spectra = waves @ kernels.flatten(0, 1).T
    cos, sin = spectra.view(-1, 2, *kernels.shape[:2]).unbind(1)
    return torch.cat([torch.cat([cos, sin], dim=2), torch.cat([-sin, cos], dim=2)], dim=1)


def _kernel_gradient(d_mixing: Tensor, waves: Tensor) -> Tensor:
    (upper_left, upper_right), (lower_left, lower_right) = (
        half.chunk(2, dim=2) for half in d_mixing.chunk(2, dim=1)
    )
    d_spectra = torch.stack([upper_left + lower_right, upper_right - lower_left], dim=1)
    return (d_spectra.view(len(waves), -1).T @ waves).view(*upper_left.shape[1:], -1)


class _ConvolveValid(Function):
    """The period is the signal's length: only outputs that are not valid would wrap round."""

    @staticmethod
    def forward(ctx: Any, maps: Tensor, weights: Tensor | None, kernels: Tensor) -> Tensor:
        period, _, n_channels, batch = maps.shape
        outputs, inputs, taps = kernels.shape
        waves = _kernel_waves(taps, period, maps.dtype)
        mixing = _mixing(kernels, waves)
        signals = maps if weights is None else torch.mul(maps, weights, out=empty_like(maps))
        spectrum = analyse(signals.flatten(1), period).view(len(mixing), 2 * inputs, -1)
        del signals
        out = synthesise(
            product(mixing, spectrum).view(len(mixing), 2, -1), period - taps + 1, period
        )
        ctx.save_for_backward(maps, weights, waves, mixing, spectrum)
        return out.view(-1, outputs, n_channels, batch).detach()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        maps, weights, waves, mixing, spectrum = ctx.saved_tensors
        period = len(maps)
        gradient = analyse(d_out.flatten(1), period).view(*mixing.shape[:2], -1)
        d_kernels = None
        if ctx.needs_input_grad[2]:
            d_kernels = _kernel_gradient(product(gradient, spectrum.mT), waves)
        gradient = product(mixing.mT, gradient).view(len(mixing), 2, -1)
        gradient = synthesise(gradient, period, period).view_as(maps)
        if weights is None:
            return gradient, None, d_kernels
        d_weights = torch.mul(gradient, maps, out=empty_like(maps)).sum(2, keepdim=True)
        return gradient.mul_(weights), d_weights, d_kernels

"""Temporal convolutions as matrix products, and the batch norm that follows one."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from stacnn.layers.fast.norm import track

# Beyond this many samples, building the matrix costs more than a Fourier transform.
_LONGEST_MATRIX = 144
_SIZE_STEP = 32  # transforms are fastest at sizes with small factors


def same_padding(taps: int) -> tuple[int, int]:
    return (taps - 1) // 2, taps // 2


def toeplitz(kernels: Tensor, rows: int) -> Tensor:
    """Return (maps, rows, rows + taps - 1), where row t holds a kernel from column t on."""
    maps, taps = kernels.shape
    columns = rows + taps - 1
    # Read as rows that are one shorter, each copy of the kernel starts one column later.
    copies = F.pad(kernels, (0, rows))[:, None].expand(-1, rows, -1).reshape(maps, -1)
    return copies[:, : rows * columns].view(maps, rows, columns)


def convolve_same(signals: Tensor, kernels: Tensor) -> Tensor:
    """Filter signals (maps, rows, times) with each map's kernel (maps, taps)."""
    n_times = signals.shape[2]
    left, right = same_padding(kernels.shape[1])
    if n_times > _LONGEST_MATRIX:
        size = -(-(n_times + left + right) // _SIZE_STEP) * _SIZE_STEP
        spectra = torch.fft.rfft(signals, size) * torch.fft.rfft(kernels.flip(1), size)[:, None]
        return torch.fft.irfft(spectra, size)[..., right : right + n_times].contiguous()
    return signals @ toeplitz(kernels, n_times)[:, :, left : left + n_times].mT


def fold_norm(x: Tensor, kernels: Tensor, norm: nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    """Return kernels and biases that filter x (..., times) as `kernels` and then `norm` would.

    The filtered signal is never formed: its mean and variance follow from the moments of x.
    """
    if norm.training:
        first, second = _lagged_moments(x.flatten(0, -2), kernels.shape[1])
        mean = kernels @ first
        covariance = torch.addr(second, first, first, alpha=-1)
        variance = ((kernels @ covariance) * kernels).sum(1).clamp(min=0)
        track(norm, mean, variance, x.numel())
    else:
        mean, variance = norm.get_buffer("running_mean"), norm.get_buffer("running_var")
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return kernels * scale[:, None], norm.bias - mean * scale


def _lagged_moments(signals: Tensor, taps: int) -> tuple[Tensor, Tensor]:
    """Return the mean (taps,) and mean product (taps, taps) of the windows that a kernel sees."""
    n_times = signals.shape[1]
    padding = same_padding(taps)
    first = F.pad(signals.mean(0), padding).unfold(0, n_times, 1).mean(1)
    gram = F.pad(signals.T @ signals, padding * 2)
    size = len(gram)
    second = gram.as_strided((n_times, taps, taps), (size + 1, size, 1)).sum(0)
    return first, second / signals.numel()

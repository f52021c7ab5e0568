"""A real DFT along the first axis, as matrix products.

Time is counted from the middle of a signal. Cosines then see only its even part and sines only its
odd part, which halves the products. For short signals, and in bfloat16, they are too cheap for
that to pay.
"""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from stacnn.layers.fast.memory import empty, empty_like, product

_SHORTEST_TO_HALVE = 64  # measured


class Basis(NamedTuple):
    waves: Tensor  # (2 frequencies, times): a cosine and a sine for each
    cos: Tensor  # (frequencies, half), over the later half; a middle sample counts half
    sin: Tensor
    mirror: Tensor  # (half,), the earlier half's samples in reverse


@lru_cache(maxsize=24)
@torch.inference_mode(False)
def basis(n_times: int, period: int, dtype: torch.dtype) -> Basis:
    frequencies = torch.arange(period // 2 + 1, dtype=torch.float64) * (2 * torch.pi / period)
    angles = torch.outer(frequencies, torch.arange(n_times) - (n_times - 1) / 2)
    waves = torch.stack([angles.cos(), angles.sin()], dim=1).to(dtype)
    cos, sin = (wave[:, n_times // 2 :].clone() for wave in waves.unbind(1))
    cos[:, : n_times % 2] /= 2
    return Basis(waves.flatten(0, 1), cos, sin, torch.arange(cos.shape[1]).flip(0))


def _halves(period: int, dtype: torch.dtype) -> bool:
    return period >= _SHORTEST_TO_HALVE and dtype != torch.bfloat16


def analyse(signals: Tensor, period: int) -> Tensor:
    """Turn signals (times, maps, n) into sums over cosines, then sines (frequencies, 2 maps, n)."""
    n_times, maps, n = signals.shape
    waves, cos, sin, mirror = basis(n_times, period, signals.dtype)
    if not _halves(period, signals.dtype):
        return product(waves, signals.flatten(1)).view(len(cos), 2 * maps, n)
    later = signals[n_times // 2 :]
    earlier = torch.index_select(signals, 0, mirror, out=empty_like(later))
    # One product for each map, whose rows then lie close together and stay in the cache.
    part = empty(maps, len(mirror), n, dtype=signals.dtype)
    spectrum = empty(2 * maps, len(cos), n, dtype=signals.dtype)
    for wave, sign, out in zip((cos, sin), (1, -1), spectrum.chunk(2), strict=True):
        torch.add(later, earlier, alpha=sign, out=part.transpose(0, 1))
        torch.bmm(wave.expand(maps, -1, -1), part, out=out)
    return spectrum.transpose(0, 1)


def synthesise(spectrum: Tensor, n_times: int, period: int) -> Tensor:
    """The transpose of `analyse`: add up the waves that (frequencies, 2 maps, n) weights."""
    waves, _, sin, mirror = basis(n_times, period, spectrum.dtype)
    maps, n = spectrum.shape[1] // 2, spectrum.shape[2]
    if not _halves(period, spectrum.dtype):
        return product(waves.T, spectrum.view(len(waves), -1)).view(n_times, maps, n)
    by_map = spectrum.transpose(0, 1)
    even = product(waves[::2, n_times // 2 :].T, by_map[:maps]).transpose(0, 1)
    odd = product(sin.T, by_map[maps:]).transpose(0, 1)
    signals = empty(n_times, maps, n, dtype=spectrum.dtype)
    later = signals[n_times // 2 :]
    half = n_times // 2
    # The later half holds the earlier one for a moment, until that has been reversed into place.
    torch.index_select(torch.sub(even, odd, out=later), 0, mirror[:half], out=signals[:half])
    torch.add(even, odd, out=later)
    return signals

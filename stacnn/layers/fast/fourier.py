"""A real DFT along the first axis, as matrix products.

Time is counted from the middle of a signal. Cosines then see only its even part and sines only its
odd part, which halves the products. In bfloat16 they are too cheap for that to pay.
"""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from stacnn.layers.fast.memory import empty, empty_like, product


class Basis(NamedTuple):
    waves: Tensor  # (frequencies, 2, times): a cosine and a sine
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
    return Basis(waves, cos, sin, torch.arange(cos.shape[1]).flip(0))


def analyse(signals: Tensor, period: int) -> Tensor:
    """Turn signals (times, n) into sums over cosines and sines (frequencies, 2, n)."""
    waves, cos, sin, mirror = basis(len(signals), period, signals.dtype)
    if signals.dtype == torch.bfloat16:
        return product(waves.flatten(0, 1), signals).view(len(waves), 2, -1)
    later = signals[len(signals) // 2 :]
    earlier = torch.index_select(signals, 0, mirror, out=empty_like(later))
    spectrum = empty(len(cos), 2, signals.shape[1], dtype=signals.dtype)
    torch.mm(cos, torch.add(later, earlier, out=empty_like(later)), out=spectrum[:, 0])
    torch.mm(sin, torch.sub(later, earlier, out=earlier), out=spectrum[:, 1])
    return spectrum


def synthesise(spectrum: Tensor, n_times: int, period: int) -> Tensor:
    """The transpose of `analyse`: add up the waves that (frequencies, 2, n) weights."""
    waves, _, sin, mirror = basis(n_times, period, spectrum.dtype)
    if spectrum.dtype == torch.bfloat16:
        return product(waves.flatten(0, 1).T, spectrum.flatten(0, 1))
    signals = empty(n_times, spectrum.shape[2], dtype=spectrum.dtype)
    even = torch.mm(waves[:, 0, n_times // 2 :].T, spectrum[:, 0], out=signals[n_times // 2 :])
    odd = torch.mm(sin.T, spectrum[:, 1], out=empty_like(even))
    earlier = torch.sub(even, odd, out=empty_like(even))
    even.add_(odd)
    torch.index_select(earlier, 0, mirror, out=signals[: len(mirror)])
    return signals

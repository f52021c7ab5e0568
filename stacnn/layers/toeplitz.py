"""The covariance of stationary noise, whose blocks depend on the lag alone."""

import torch
from torch import Tensor

from stacnn.layers.linalg import best_shrinkage, smaller_gram, solve_psd

# Above this many features a dense solve needs more time and memory than iterating does.
_DENSE_LIMIT = 1500


def lag_covariances(residuals: Tensor, shrinkage: float | None = None) -> Tensor:
    """Return the tapered blocks (lags, channels, channels) of residuals (epochs, channels, times).

    Entry [l, c, d] is the covariance of channel c with channel d, l samples later. Correlations
    are first shrunk towards zero; None takes the weight of Ledoit and Wolf (2004).
    """
    n, _, n_times = residuals.shape
    variance = torch.stack([chunk.square().sum(0) for chunk in residuals.split(512)]).sum(0) / n
    if shrinkage is None:
        scale = torch.where(variance > 0, variance, torch.inf).rsqrt()
        rows = (residuals * scale).flatten(1)
        shrinkage = min(1.0, best_shrinkage(rows, smaller_gram(rows)) * n / max(n - 1, 1))
    # Zero-padded spectra give all lags at once, and the full covariance is never formed.
    cross = 0
    for chunk in residuals.split(512):
        spectra = torch.fft.rfft(chunk, 2 * n_times).permute(2, 1, 0).contiguous()
        cross = cross + spectra.conj() @ spectra.mT
    blocks = torch.fft.irfft(cross, 2 * n_times, dim=0)[:n_times] / (n * n_times)
    blocks = (1 - shrinkage) * blocks
    blocks[0] += shrinkage * variance.mean(1).diag()
    return blocks * n / max(n - 1, 1)


def solve_block_toeplitz(blocks: Tensor, right: Tensor) -> Tensor:
    """Solve covariance @ w = right for w (..., channels, times), given `lag_covariances`."""
    n_times, n_channels, _ = blocks.shape
    # A flat channel has no variance and no signal: any variance leaves its weights at zero.
    blocks = blocks.clone()
    blocks[0] += (blocks[0].diagonal() == 0).to(blocks).diag()
    if n_times * n_channels > _DENSE_LIMIT:
        each = right.reshape(-1, n_channels, n_times)
        return torch.stack([_conjugate_gradients(blocks, one.T).T for one in each]).view_as(right)
    steps = torch.arange(n_times, device=blocks.device)
    both_ways = torch.cat([blocks[1:].mT.flip(0), blocks])
    dense = both_ways[steps - steps[:, None] + n_times - 1].transpose(1, 2).flatten(2).flatten(0, 1)
    return solve_psd(dense, right.mT.flatten(-2).t()).t().unflatten(-1, (n_times, n_channels)).mT


def _conjugate_gradients(blocks: Tensor, right: Tensor) -> Tensor:
    """Solve for (times, channels), preconditioned by the inverse of the cross-spectrum."""
    n_times = len(blocks)
    circular = torch.cat([blocks.mT, torch.zeros_like(blocks[:1]), blocks[1:].flip(0)])
    spectrum = torch.fft.rfft(circular, dim=0)
    inverse = torch.linalg.pinv(spectrum, rtol=1e-10, hermitian=True)

    def apply(matrices: Tensor, values: Tensor) -> Tensor:
        product = matrices @ torch.fft.rfft(values, 2 * n_times, dim=0)[..., None]
        return torch.fft.irfft(product[..., 0], 2 * n_times, dim=0)[:n_times]

    solution, residual = torch.zeros_like(right), right.clone()
    direction = apply(inverse, residual)
    size = start = (residual * direction).sum()
    for _ in range(500):
        if size <= 1e-16 * start:
            break
        image = apply(spectrum, direction)
        step = size / (direction * image).sum()
        solution += step * direction
        residual -= step * image
        guess = apply(inverse, residual)
        size, previous = (residual * guess).sum(), size
        direction = guess + size / previous * direction
    return solution

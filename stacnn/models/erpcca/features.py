"""The two feature spaces: correlations (R) and canonical time courses (U).

`variates` are spatially filtered epochs (epochs, components, times), `waves` the canonical waves
after a non-target and a target (2, components, times), and `codes` is (epochs, candidates).
"""

import torch
from torch import Tensor

from stacnn.models.erpcca.timeline import stitch, superpose

_TINY = 1e-20
_LARGEST_CORRELATION = 1 - 1e-6


def correlate(a: Tensor, b: Tensor) -> Tensor:
    """Return Pearson's r along the last axis, and 0 where either side is flat."""
    a, b = a - a.mean(-1, keepdim=True), b - b.mean(-1, keepdim=True)
    return (a * b).sum(-1) / (a.square().sum(-1) * b.square().sum(-1)).clamp_min(_TINY).sqrt()


def fisher_z(correlations: Tensor) -> Tensor:
    r = correlations.clamp(-_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    return ((1 + r) / (1 - r)).log() / 2  # ONNX Runtime lacks atanh for some types


def concatenated_correlations(variates: Tensor, waves: Tensor, codes: Tensor) -> Tensor:
    """Correlate joined epochs with each candidate's model signal, (candidates, components).

    Where non-targets have no wave, only the candidate's own epochs are joined.
    """
    variates, waves, lit = variates.double(), waves.double(), codes.double()
    members = torch.stack([(1 - lit) * waves[0].any(), lit])  # (2, epochs, candidates)
    included, counts = members.sum(0).T, members.sum(1).T
    n = (included.sum(1, keepdim=True) * variates.shape[2]).clamp_min(1)
    u, uu = included @ variates.sum(2), included @ variates.square().sum(2)
    v, vv = counts @ waves.sum(2), counts @ waves.square().sum(2)
    uv = (members.mT @ (variates * waves[:, None]).sum(3)).sum(0)
    spread = ((uu - u * u / n) * (vv - v * v / n)).clamp_min(_TINY).sqrt()
    return (uv - u * v / n) / spread


def continuous_correlations(
    variates: Tensor, waves: Tensor, codes: Tensor, starts: Tensor
) -> Tensor:
    """Correlate the whole signal with each candidate's overlapping responses."""
    responses = waves.double()[codes.long()]  # (epochs, candidates, components, times)
    expected = superpose(responses.flatten(1, 2), starts).unflatten(0, responses.shape[1:3])
    return correlate(stitch(variates.double(), starts), expected)


def average_variates(variates: Tensor, codes: Tensor) -> Tensor:
    """Average each candidate's own epochs, (candidates, components * times)."""
    lit = codes.T.to(variates)
    return lit @ variates.flatten(1) / lit.sum(1, keepdim=True).clamp_min(1)

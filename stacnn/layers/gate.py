"""Attention under a budget: what it does not keep of the signal is replaced by background.

Attention that only scales its input says little, because the next layer can scale it back. No
layer can take noise out again, so a network has to spend these weights where it needs the signal.
"""

import math
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn import functional as F

# Adam moves every parameter by about its learning rate, and logits have much farther to go than
# the weights of a convolution. Scaling them here spares the optimizer a group of its own.
_LOGIT_SCALE = 6.0


class Gate(nn.Module):
    """Learned weights over the times or the channels, which sum to one and start even.

    An entry with weight `a` keeps the share ``s / (1 + s)`` of its power, where
    ``s = budget * size * a`` is its ratio of signal to background. The weights are the same for
    every epoch: weights that depended on the epoch could themselves carry its class.

    Parameters
    ----------
    size : int
        The number of times or channels.
    axis : int
        Their axis in a batch of epochs: 1 for channels, 2 for times.
    budget : float
        The mean ratio of signal to background.
    smoothing : float
        The standard deviation, in entries, of a Gaussian that smooths the logits.
    """

    smoother: Tensor | None

    def __init__(self, size: int, axis: int, budget: float, smoothing: float = 0.0) -> None:
        super().__init__()
        self.axis, self.budget = axis, budget
        self.logits = nn.Parameter(torch.zeros(size))
        smoother = None
        if smoothing:
            distances = (torch.arange(size) - torch.arange(size)[:, None]) / smoothing
            # Far tails would be denormal numbers, which are slow to multiply.
            smoother = (-(distances**2) / 2).masked_fill(distances.abs() > 4, -torch.inf).softmax(1)
        self.register_buffer("smoother", smoother, persistent=False)

    def weights(self) -> Tensor:
        """Return the attention (size,)."""
        return self._log_weights().exp()

    def forward(self) -> Tensor:
        """Return the logarithm of the share of power that is kept, to broadcast over a batch."""
        log_ratio = self._log_weights() + math.log(self.budget * len(self.logits))
        return F.logsigmoid(log_ratio).view((-1, 1) if self.axis == 1 else (1, -1))

    def _log_weights(self) -> Tensor:
        logits = _LOGIT_SCALE * self.logits
        if self.smoother is not None:
            logits = (self.smoother * logits).sum(1)  # autocast would round a matrix product
        return logits.log_softmax(0)


def apply_gates(x: Tensor, gates: Sequence[Gate]) -> Tensor:
    """Keep the gates' share of epochs (batch, channels, times); in training, fill up the rest."""
    log_kept = reduce(torch.add, (gate() for gate in gates))
    kept = x * (log_kept / 2).exp()
    if not (gates[0].training and len(x)):
        return kept
    return kept + background(x.detach()) * (-log_kept.expm1()).sqrt()


def background(x: Tensor) -> Tensor:
    """Return, for each epoch of a batch, another one, rolled in time and with a random sign.

    It has the spectrum and topography of the signal, and tells nothing of the epoch's class. No
    label is needed, so a gate works in any training loop and with any number of classes.
    """
    batch, _, n_times = x.shape
    others = (torch.arange(batch) + torch.randint(1, max(2, batch), ())) % batch
    rolls = torch.cat([x, x[..., :-1]], dim=2).unfold(2, n_times, 1)
    signs = 2 * torch.randint(2, (batch, 1, 1), device=x.device) - 1
    return rolls[others, :, torch.randint(n_times, (batch,))] * signs

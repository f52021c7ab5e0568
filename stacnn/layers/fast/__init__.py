"""The networks' layers, rearranged for the CPU. The mathematics is that of the plain layers.

STA-CNN's large tensors are laid out as (times, maps, channels, batch), so that every convolution
is a matrix product that needs no transposed copy. Its activations are changed in place, with
backward passes written by hand. The statistics of each network's first batch norm follow from the
input's Gram matrix, so it folds into the first kernels. EEGNet's spatial filters go before its
temporal ones, which then see 16 signals in place of 8 for each channel.
"""

import torch
from torch import Tensor


def is_available(x: Tensor) -> bool:
    """Say whether x is on the CPU, and is not being traced for compilation or export."""
    tracing = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return not tracing and x.device.type == "cpu" and len(x) > 0


def product_dtype(x: Tensor) -> torch.dtype:
    """Return bfloat16 if autocast asks for it, and else the type of x."""
    lowered = torch.is_autocast_enabled("cpu") and torch.get_autocast_dtype("cpu") == torch.bfloat16
    return torch.bfloat16 if lowered and x.dtype == torch.float32 else x.dtype

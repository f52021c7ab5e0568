"""Reuse of large blocks of memory.

The system's allocator hands large blocks back after each training step, and touching fresh pages
costs as much as the arithmetic that is done on them.
"""

import math
import threading
import weakref

import numpy as np
import torch
from torch import Tensor

_SMALLEST, _LARGEST = 2**17, 2**25  # bytes; other sizes gain little and are not kept
_MOST_BLOCKS = 12
_ALIGNMENT = 64

_local = threading.local()


def empty(*shape: int, dtype: torch.dtype) -> Tensor:
    """Like `torch.empty`. The memory is handed out again once no tensor refers to it."""
    size = math.prod(shape) * dtype.itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return torch.empty(shape, dtype=dtype)
    free: list[np.ndarray] = vars(_local).setdefault("free", [])
    block = _take(free, size)
    lease = block[:size]
    weakref.finalize(lease, free.append, block).atexit = False
    return torch.frombuffer(lease, dtype=dtype).view(shape).detach()


def empty_like(tensor: Tensor) -> Tensor:
    return empty(*tensor.shape, dtype=tensor.dtype)


def product(left: Tensor, right: Tensor) -> Tensor:
    """Return left @ right, for a matrix or a stack of matrices on either side."""
    if left.ndim == right.ndim == 2:
        return torch.mm(left, right, out=empty(len(left), right.shape[1], dtype=left.dtype))
    stack = (left if left.ndim == 3 else right).shape[0]
    out = empty(stack, left.shape[-2], right.shape[-1], dtype=left.dtype)
    return torch.bmm(left.expand(stack, -1, -1), right.expand(stack, -1, -1), out=out)


def _take(free: list[np.ndarray], size: int) -> np.ndarray:
    # The block that was freed last is the likeliest to be in the cache.
    for index in reversed(range(len(free))):
        if size <= free[index].size < 2 * size:
            return free.pop(index)
    del free[:-_MOST_BLOCKS]
    block = np.empty(size + _ALIGNMENT, dtype=np.uint8)
    return block[-block.ctypes.data % _ALIGNMENT :][:size]

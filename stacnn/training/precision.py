"""What `trainer.precision=auto` means."""

from typing import Any

import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from torch import nn


def choose_precision(options: dict[str, Any], network: nn.Module | None) -> str:
    """Return bfloat16 for a network that gains from it, on a CPU that computes in it."""
    accelerator = options.get("accelerator", "auto")
    has_gpu = CUDAAccelerator.is_available() or MPSAccelerator.is_available()
    on_cpu = accelerator == "cpu" or (accelerator == "auto" and not has_gpu)
    gains = getattr(network, "gains_from_bfloat16", False)
    return "bf16-mixed" if on_cpu and gains and cpu_has_bfloat16() else "32-true"


def cpu_has_bfloat16() -> bool:
    # An older torch cannot say, and emulated bfloat16 is slower than float32.
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))

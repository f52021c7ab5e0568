"""The processes of DDP. Lightning launches them, and each runs the whole command.

They train every network together. The first alone owns the run's folder and speaks, and whatever
it reads from that folder it tells the others, so that all make the same fits.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import torch.distributed as dist

T = TypeVar("T")

# By which Lightning tells, in the first process, that it has launched the others.
_OF_A_LAUNCH = ("LOCAL_RANK", "NODE_RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")


@dataclass(frozen=True)
class Processes:
    """How many processes train a network, and which of them this one is."""

    size: int = 1
    rank: int = 0
    forks: bool = False  # as in a notebook: they begin and end with each fit

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def from_first(self, value: T) -> T:
        """Return the first process's value in all of them. Each waits here for the first."""
        if self.size == 1 or not dist.is_initialized():
            return value
        box = [value]
        dist.broadcast_object_list(box)
        return box[0]


@contextmanager
def launched_anew() -> Iterator[None]:
    """Let Lightning launch other processes after this block, as the next job of a sweep needs."""
    unset = [name for name in _OF_A_LAUNCH if name not in os.environ]
    try:
        yield
    finally:
        if "LOCAL_RANK" in unset and "LOCAL_RANK" in os.environ:
            if dist.is_initialized():
                dist.destroy_process_group()
            for name in unset:
                os.environ.pop(name, None)

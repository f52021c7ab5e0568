"""A process of distributed training other than the leader. It trains what it is sent."""

import os
import sys
import threading
from typing import Any

import torch.distributed as dist

from stacnn.training.descent import train_rounds
from stacnn.training.team import Place, meet


def follow(place: Place) -> None:
    while True:
        box: list[Any] = [None]
        dist.broadcast_object_list(box)
        if box[0] is None:
            return
        train_rounds(place, *box[0])


def _end_with_leader() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the leader's end closes, however it dies
    os._exit(1)


def _main(backend: str, address: str, rank: str, size: str) -> None:
    threading.Thread(target=_end_with_leader, daemon=True).start()
    print("ready", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        meet(backend, address, int(rank), int(size))
        follow(Place(int(rank)))
    except Exception as error:
        print(f"\n{type(error).__name__}: {' '.join(str(error).split())}", flush=True)
        os._exit(1)  # an orderly exit could wait for the other processes


if __name__ == "__main__":
    _main(*sys.argv[1:])

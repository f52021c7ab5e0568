"""Models that record how they are trained, and can send their own process a signal."""

import json
import os
import signal
from pathlib import Path

import torch
import torch.distributed as dist

from stacnn.models import EEGNet
from stacnn.models.shrinkage_lda import ShrinkageLDA

LOG = Path("probe.jsonl")


def _record(**facts):
    rank = dist.get_rank() if dist.is_initialized() else 0
    facts |= {"pid": os.getpid(), "rank": rank, "threads": torch.get_num_threads()}
    with LOG.open("a") as file:
        file.write(json.dumps(facts) + "\n")
    if plan := os.environ.get("PROBE_SIGNAL"):
        name, call, where = plan.split()
        if rank == int(where) and LOG.read_text().count(f'"rank": {rank}') == int(call):
            # A shell starts a background job, such as a CI's, with Ctrl-C ignored.
            signal.signal(signal.SIGINT, signal.default_int_handler)
            os.kill(os.getpid(), signal.Signals[name])


class Net(EEGNet):
    def loss(self, x, y, class_weights=None):
        weights = sum(float(p.detach().double().sum()) for p in self.parameters())
        _record(targets=float(y.float().mean()), batch=float(x.sum()), weights=weights)
        return super().loss(x, y, class_weights)


class LDA(ShrinkageLDA):
    def fit(self, data):
        _record()
        return super().fit(data)

"""The processes of distributed training.

One process leads: it alone reads, scores, writes and prints. For each network it sends the others
what to train, and Lightning's DDP averages their gradients. Lightning's own launcher is not used,
because it repeats the whole command in every process.
"""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from stacnn.errors import StacnnError, check_choice
from stacnn.training.engine import make_trainer

_STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true")
# Followers wait while the leader reads data or fits closed-form models.
_PATIENCE = timedelta(days=1)


class Place(LightningEnvironment):
    """A process's place in a team that is already running."""

    creates_processes_externally = True

    def __init__(self, local_rank: int, node_rank: int = 0) -> None:
        super().__init__()
        self._local_rank, self._node_rank = local_rank, node_rank

    def local_rank(self) -> int:
        return self._local_rank

    def node_rank(self) -> int:
        return self._node_rank

    def teardown(self) -> None:
        pass


class Team:
    def __init__(self, options: dict[str, Any]) -> None:
        check_choice("trainer.strategy", options.get("strategy", "auto"), _STRATEGIES)
        trainer = make_trainer(options | {"plugins": [Place(0)]}, [])
        self.size = trainer.num_devices * trainer.num_nodes
        self.backend = (
            "cpu:gloo,cuda:nccl" if trainer.strategy.root_device.type == "cuda" else "gloo"
        )
        self.cluster = _cluster() if self.size > 1 else None
        if (self.cluster.world_size() if self.cluster else trainer.num_devices) != self.size:
            raise StacnnError(
                f"trainer.devices times trainer.num_nodes is {self.size}, so srun or torchrun must "
                f"start {self.size} processes. On one machine, stacnn starts them itself."
            )
        self._stack, self._joined = ExitStack(), False
        self._followers: list[subprocess.Popen] = []

    @property
    def leads(self) -> bool:
        return self.cluster is None or self.cluster.global_rank() == 0

    @property
    def place(self) -> Place:
        return (
            Place(self.cluster.local_rank(), self.cluster.node_rank()) if self.cluster else Place(0)
        )

    def join(self) -> None:
        """Meet the other processes, starting them if no scheduler has."""
        if self._joined:
            return
        if cluster := self.cluster:
            address = f"tcp://{cluster.main_address}:{cluster.main_port}"
            meet(self.backend, address, cluster.global_rank(), self.size)
        else:
            meet(self.backend, self._start_followers(), 0, self.size)
        self._stack.callback(dist.destroy_process_group)
        self._joined = True

    @contextmanager
    def sharing(self, task: tuple) -> Iterator[None]:
        """Have the followers do `task`, while the body does the same."""
        try:
            self.join()
            dist.broadcast_object_list([task])
            yield
        except BaseException as error:
            lost = self._lost() if isinstance(error, RuntimeError) else None
            self.close(orderly=False)
            if lost:
                raise StacnnError(lost) from error
            raise

    def close(self, orderly: bool) -> None:
        if orderly and self._joined and self.leads and self.cluster:
            dist.broadcast_object_list([None])
        for follower in self._followers:
            follower.kill()
        self._stack.close()
        self._joined, self._followers = False, []

    def _start_followers(self) -> str:
        enter = self._stack.enter_context
        self._scratch = Path(enter(tempfile.TemporaryDirectory(prefix="stacnn-")))
        address = f"file://{self._scratch / 'meeting'}"
        # Processes on one machine need not listen to the network.
        loopback = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
        if loopback and "GLOO_SOCKET_IFNAME" not in os.environ:
            os.environ["GLOO_SOCKET_IFNAME"] = loopback[0]
            self._stack.callback(os.environ.pop, "GLOO_SOCKET_IFNAME")
        self._stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads := max(1, torch.get_num_threads() // self.size))
        variables = {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": str(threads)}
        for rank in range(1, self.size):
            words = [self.backend, address, str(rank), str(self.size)]
            follower = subprocess.Popen(
                [sys.executable, "-m", "stacnn.training.follower", *words],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=enter((self._scratch / f"{rank}.log").open("wb")),
                env=os.environ | variables,
                start_new_session=True,  # Ctrl-C is for the leader
            )
            self._followers.append(enter(follower))
        # One that died before the meeting would keep the others waiting.
        if not all(one.stdout and one.stdout.readline() for one in self._followers):
            raise RuntimeError("a follower did not start")
        return address

    def _lost(self) -> str | None:
        for rank, follower in enumerate(self._followers, 1):
            try:
                status = follower.wait(timeout=1)
            except subprocess.TimeoutExpired:
                continue
            said = (self._scratch / f"{rank}.log").read_text("utf-8", "replace").strip()
            cause = "it was killed, perhaps for lack of memory" if status < 0 else said
            return (
                f"Training process {rank} of {self.size} ended: {cause.rpartition(os.linesep)[2]}. "
                "Repeat the command with resume=true to go on, or use trainer.devices=1."
            )
        return None


_current: list[Team] = []


@contextmanager
def assemble(options: dict[str, Any]) -> Iterator[Team]:
    """Yield the team for these `trainer` options. An inner use shares the outer one's processes."""
    if _current:
        yield _current[0]
        return
    team = Team(options)
    _current.append(team)
    try:
        if team.cluster:
            team.join()
        yield team
    finally:
        _current.clear()
        team.close(orderly=True)


def meet(backend: str, address: str, rank: int, size: int) -> None:
    hook = sys.excepthook
    dist.init_process_group(backend, address, _PATIENCE, world_size=size, rank=rank)
    sys.excepthook = hook  # torch puts the rank before each line of a traceback


def _cluster() -> ClusterEnvironment | None:
    for kind in (TorchElasticEnvironment, SLURMEnvironment):
        if kind.detect() and (found := kind()).world_size() > 1:
            return found
    return None

"""The processes of DDP, for a run on several devices.

The first process alone reads, scores, writes and prints. For each network it sends the workers
what to train, and Lightning's DDP averages their gradients.

Lightning's launchers do not fit a run, as benchmarks/launchers.py shows. That of `ddp` repeats
the whole command in every process, so each would make a run folder, and it refuses to start in a
notebook. That of `ddp_spawn` starts Python anew for each fit, and loses the callbacks' state.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment

from stacnn.utils.errors import StacnnError

_STARTUP = timedelta(minutes=5)
_IDLE = timedelta(days=1)  # workers wait while the first process reads data or fits in closed form


class Environment(LightningEnvironment):
    """Tells Lightning the ranks of a process whose group is already running."""

    creates_processes_externally = True

    def __init__(self, size: int, local_rank: int = 0, node_rank: int = 0) -> None:
        super().__init__()
        self.size, self.ranks = size, (local_rank, node_rank)
        self.is_first = self.ranks == (0, 0)

    def local_rank(self) -> int:
        return self.ranks[0]

    def node_rank(self) -> int:
        return self.ranks[1]

    def teardown(self) -> None:
        pass


@dataclass(frozen=True)
class _Launch:
    """What srun or torchrun tells each process that it has started."""

    rank: int
    environment: Environment
    address: str


def _launch() -> _Launch | None:
    variables = os.environ
    if "TORCHELASTIC_RUN_ID" in variables:
        keys = ("RANK", "WORLD_SIZE", "LOCAL_RANK", "GROUP_RANK")
        address = "env://"
    elif "SLURM_STEP_NUM_TASKS" in variables:
        # A batch script has SLURM_NTASKS too, though it runs once. Only srun sets the step's.
        keys = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID", "SLURM_NODEID")
        nodes = variables.get("SLURM_STEP_NODELIST") or variables.get("SLURM_NODELIST", "localhost")
        host = variables.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(nodes)
        port = variables.get("MASTER_PORT") or 15000 + int(variables.get("SLURM_JOB_ID", 0)) % 10000
        address = f"tcp://{host}:{port}"
    else:
        return None
    rank, size, *ranks = (int(variables.get(key, 0)) for key in keys)
    return _Launch(rank, Environment(size, *ranks), address) if size > 1 else None


class ProcessGroup:
    def __init__(self, devices: int, nodes: int, on_cuda: bool) -> None:
        self.size, self.backend = devices * nodes, "cpu:gloo,cuda:nccl" if on_cuda else "gloo"
        self.launch = _launch()
        self.environment = self.launch.environment if self.launch else Environment(devices)
        if self.environment.size != self.size or self.environment.local_rank() >= devices:
            raise StacnnError(
                f"trainer.devices times trainer.num_nodes is {self.size}, so srun or torchrun must "
                f"start {self.size} processes, as with srun --nodes={nodes} "
                f"--ntasks-per-node={devices}. On one machine, stacnn starts them itself."
            )
        self._stack, self._running = ExitStack(), False
        self._workers: list[subprocess.Popen] = []

    def start(self) -> None:
        """Connect to the other processes, starting them if no scheduler has."""
        if not self._running:
            launch = self.launch or _Launch(0, self.environment, self._start_workers())
            _connect(self.backend, launch.address, launch.rank, self.size)
            self._stack.callback(dist.destroy_process_group)
            self._running = True

    def call_in_all(self, function: Callable, arguments: tuple) -> Any:
        """Call `function(*arguments, environment)` in every process; return this one's result."""
        try:
            self.start()
            dist.broadcast_object_list([(function, arguments)])
            return function(*arguments, self.environment)
        except BaseException as error:
            lost = self._lost_worker() if isinstance(error, RuntimeError) else None
            self.close(orderly=False)
            if lost:
                raise StacnnError(lost) from error
            raise

    def close(self, orderly: bool) -> None:
        if orderly and self._running and self.launch and self.environment.is_first:
            dist.broadcast_object_list([None])
        for worker in self._workers:
            worker.kill()
        self._stack.close()
        self._running, self._workers = False, []

    def _start_workers(self) -> str:
        enter = self._stack.enter_context
        self._scratch = Path(enter(tempfile.TemporaryDirectory(prefix="stacnn-")))
        address = f"file://{self._scratch / 'store'}"
        # Processes on one machine need not listen to the network.
        loopback = [name for _, name in socket.if_nameindex() if name in ("lo", "lo0")]
        if loopback and "GLOO_SOCKET_IFNAME" not in os.environ:
            os.environ["GLOO_SOCKET_IFNAME"] = loopback[0]
            self._stack.callback(os.environ.pop, "GLOO_SOCKET_IFNAME")
        self._stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads := max(1, torch.get_num_threads() // self.size))
        variables = {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": str(threads)}
        for rank in range(1, self.size):
            call = f"from {__name__} import _work; _work{self.backend, address, rank, self.size}"
            worker = subprocess.Popen(
                [sys.executable, "-c", call],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=enter((self._scratch / f"{rank}.log").open("wb")),
                env=os.environ | variables | {"RANK": str(rank)},
                start_new_session=True,  # Ctrl-C is for the first process
            )
            self._workers.append(enter(worker))
        # One that died before connecting would keep the others waiting.
        if not all(one.stdout and one.stdout.readline() for one in self._workers):
            raise RuntimeError("a worker did not start")
        return address

    def _lost_worker(self) -> str | None:
        for rank, worker in enumerate(self._workers, 1):
            try:
                status = worker.wait(timeout=1)
            except subprocess.TimeoutExpired:
                continue
            said = (self._scratch / f"{rank}.log").read_text("utf-8", "replace").strip()
            cause = "it was killed, perhaps for lack of memory" if status < 0 else said
            return (
                f"Training process {rank} of {self.size} ended: {cause.rpartition(os.linesep)[2]}. "
                "Repeat the command with resume=true to go on, or use trainer.devices=1."
            )
        return None


_open: list[ProcessGroup] = []


@contextmanager
def process_group(devices: int, nodes: int, on_cuda: bool) -> Iterator[ProcessGroup | None]:
    """Yield None for one device. An inner use shares the outer one's processes."""
    if _open or (devices, nodes) == (1, 1):
        yield _open[0] if _open else None
        return
    _open.append(group := ProcessGroup(devices, nodes, on_cuda))
    try:
        if group.launch:
            group.start()
        yield group
    finally:
        _open.clear()
        group.close(orderly=True)


def from_first(value: Any) -> Any:
    box = [value]
    dist.broadcast_object_list(box)
    return box[0]


def serve(environment: Environment) -> None:
    """Train what the first process sends, until it has no more."""
    while task := from_first(None):
        task[0](*task[1], environment)


def _connect(backend: str, address: str, rank: int, size: int) -> None:
    hook = sys.excepthook
    try:
        store = next(dist.rendezvous(address, rank, size, timeout=_STARTUP))[0]
    except dist.DistError as error:
        raise StacnnError(
            f"The {size} training processes did not all start ({str(error).splitlines()[0]}). "
            "Start one for each device with srun or torchrun, or use trainer.devices=1."
        ) from error
    dist.init_process_group(backend, timeout=_IDLE, world_size=size, rank=rank, store=store)
    sys.excepthook = hook  # torch puts the rank before each line of a traceback


def _work(backend: str, address: str, rank: int, size: int) -> None:
    def end_with_first() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the other end closes, however it dies
        os._exit(1)

    threading.Thread(target=end_with_first, daemon=True).start()
    print("ready", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        _connect(backend, address, rank, size)
        serve(Environment(size, rank))
    except Exception as error:
        print(f"\n{type(error).__name__}: {' '.join(str(error).split())}", flush=True)
        os._exit(1)  # an orderly exit could wait for the other processes

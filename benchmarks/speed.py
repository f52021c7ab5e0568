"""Speed of the networks on random signals, mostly as ratios to plain versions in the same run.

python benchmarks/speed.py [steps] [shapes] [scoring] [scaling] --threads 2
"""

import argparse
import multiprocessing
import resource
import runpy
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from scipy.io import savemat
from tasks import fit_epochs
from torch import nn

from stacnn.cli.train import compose
from stacnn.models import STACNN, EEGNet
from stacnn.run.plan import plan_run
from stacnn.run.spec import RunSpec

Rows = Iterator[tuple[str, ...]]

_ORACLES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "models" / "plain.py"))
_SHAPES = [(32, 4, 50), (32, 8, 100), (8, 4, 500), (8, 306, 50), (2, 306, 500)]


def race(runs: list[Callable[[], object]], repeats: int, wall: bool = False) -> list[float]:
    """Return each run's median seconds. They take turns, so that other load hits all alike."""
    # One thread's CPU time holds on a busy machine too.
    clock = time.process_time if torch.get_num_threads() == 1 and not wall else time.perf_counter
    seconds: list[list[float]] = [[] for _ in runs]
    for _ in range(repeats + 1):
        for run, found in zip(runs, seconds, strict=True):
            started = clock()
            run()
            found.append(clock() - started)
    return [statistics.median(found[1:]) for found in seconds]


def pair(name: str, n_channels: int, n_times: int) -> tuple[nn.Module, nn.Module]:
    """Return the plain network and ours, with the same weights."""
    if name == "EEGNet":
        plain, ours = _ORACLES["PlainEEGNet"](n_channels, n_times), EEGNet(n_channels, n_times)
    else:
        ours = STACNN(n_channels, n_times, attention="paper")
        sizes = [layer.kernel_size[1] for layer in (ours.conv1, ours.conv2, ours.pool)]
        plain = _ORACLES["PlainSTACNN"](n_channels, n_times, sizes)
    plain.load_state_dict(ours.state_dict())
    return plain, ours


def stepper(network: nn.Module, shape: tuple[int, ...], lowered: bool = False) -> Callable:
    x, y = torch.randn(shape), torch.arange(shape[0]) % 2
    optimizer = torch.optim.AdamW(network.parameters(), fused=True)

    def step() -> None:
        optimizer.zero_grad()
        with torch.autocast("cpu", torch.bfloat16, enabled=lowered):
            loss = nn.functional.cross_entropy(network(x), y)
        loss.backward()
        optimizer.step()

    return step


def compared(name: str, shape: tuple[int, ...], plain: float, ours: float) -> tuple[str, ...]:
    times = (f"{1e3 * seconds:.1f}" for seconds in (plain, ours))
    return name, " x ".join(map(str, shape)), *times, f"{plain / ours:.1f}x"


def step_row(name: str, shape: tuple[int, ...], repeats: int, lowered: bool = False) -> tuple:
    plain, ours = pair(name, *shape[1:])
    seconds = race([stepper(plain, shape), stepper(ours, shape, lowered)], repeats)
    return compared(f"{name}, bfloat16" if lowered else name, shape, *seconds)


def steps(repeats: int) -> Rows:
    yield "Training step", "Batch", "Plain (ms)", "stacnn (ms)", "Gain"
    yield step_row("STA-CNN", (32, 8, 51), 10 * repeats)
    yield step_row("STA-CNN", (32, 8, 51), 10 * repeats, lowered=True)
    yield step_row("STA-CNN", (32, 62, 100), repeats)
    yield step_row("STA-CNN", (32, 62, 100), repeats, lowered=True)
    yield step_row("EEGNet", (64, 64, 128), repeats)


def shapes(repeats: int) -> Rows:
    yield "Training step", "Batch", "Plain (ms)", "stacnn (ms)", "Gain"
    for name in ("STA-CNN", "EEGNet"):
        for shape in _SHAPES:
            yield step_row(name, shape, repeats if np.prod(shape) < 200_000 else 2)


def scoring(repeats: int) -> Rows:
    yield "Scoring one epoch", "Epoch", "Plain (ms)", "stacnn (ms)", "Gain"
    for name in ("STA-CNN", "EEGNet"):
        for shape in ((4, 50), (8, 100), (62, 100), (4, 500), (306, 500)):
            x = torch.randn(1, *shape)
            runs = [partial(network.eval(), x) for network in pair(name, *shape)]
            with torch.no_grad():
                seconds = race(runs, 10 * repeats if x.numel() < 100_000 else 2)
            yield compared(name, shape, *seconds)


def scaling(repeats: int) -> Rows:
    yield "Epochs, 32 channels", "File (MB)", "Load (s)", "Fit, 2 passes (s)", "Added peak (MB)"
    with tempfile.TemporaryDirectory() as folder:
        for n_epochs in (1_000, 10_000):
            path = Path(folder, f"{n_epochs}.mat")
            # Fresh processes, since a process's peak of memory never falls.
            in_new_process(write_recording, path, n_epochs)
            figures = in_new_process(load_and_fit, path, torch.get_num_threads())
            yield f"{n_epochs:,}", f"{path.stat().st_size / 1e6:.0f}", *figures


def in_new_process(function: Callable, *arguments: object) -> tuple[str, ...]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_recording(path: Path, n_epochs: int) -> None:
    """Write noise at 256 Hz with four stimuli a second, laid out as g.tec's files are."""
    trigger = np.zeros(64 * n_epochs + 1024)
    trigger[512:-512:64] = np.where(np.arange(n_epochs) % 6, -1, 1)
    signal = np.random.default_rng(0).normal(0, 10, (len(trigger), 32))
    savemat(path, {"fs": 256, "y": signal, "trig": trigger})


def load_and_fit(path: Path, threads: int) -> tuple[str, ...]:
    torch.set_num_threads(threads)
    config = compose(["model=sta_cnn", "data=recordings", "data.cache=false", "training.passes=2"])
    config["data"]["files"] = str(path)
    before, started = peak_megabytes(), time.perf_counter()
    plan = plan_run(RunSpec.from_config(config))
    loading = time.perf_counter() - started
    fit = fit_epochs(plan, plan.epochs)
    return f"{loading:.1f}", f"{fit.seconds:.1f}", f"{peak_megabytes() - before:.0f}"


def peak_megabytes() -> float:
    if (status := Path("/proc/self/status")).exists():
        # On Linux, getrusage starts from the peak of the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def main() -> None:
    parts = {part.__name__: part for part in (steps, shapes, scoring, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part named {', '.join(unknown)}")
    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    print(f"torch {torch.__version__}, {options.threads} threads")
    for name in options.parts:
        print()
        for index, row in enumerate(parts[name](options.repeats)):
            print("| " + " | ".join(row) + " |", flush=True)
            if index == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()

"""Time and memory with many epochs. Times are CPU seconds, and memory is read from Linux's /proc.

python benchmarks/scale.py auto --release DIR   # one fit to Akimpech, beside an earlier checkout
python benchmarks/scale.py loso --folds 2       # leaving one subject out, beside pyRiemann
python benchmarks/scale.py memory               # networks on 100,000 and 1,000,000 simulated epochs
python benchmarks/scale.py estimate             # the memory check's estimate, beside the peak
"""

import argparse
import functools
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from accuracy import fit_peer
from sklearn.metrics import roc_auc_score
from tasks import DATA

import stacnn
from stacnn.data import datamodule
from stacnn.run import plan as planning
from stacnn.run import run as running
from stacnn.run.api import spec_of
from stacnn.run.folds import fit_and_test, plan_outcomes
from stacnn.run.memory import estimate_memory

LAYOUT = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
SHAPE, PER_PERSON = (32, 51), 10_000


def one_fit(data: Path, checkouts: dict[str, Path]) -> None:
    """Fit `auto` to eleven people, and test it on the first."""
    test, *train = sorted((data / "akimpech").resolve().glob("*.npz"))
    for name, folder in checkouts.items():
        with tempfile.TemporaryDirectory() as out:
            words = ["model=auto", "data=recordings", f"data.files=[{','.join(map(str, train))}]"]
            words += [f"data.test_files={test}", f"data.layout=[{','.join(LAYOUT)}]"]
            words += ["data.cache=false", "report=false", "logger=none", f"out={out}/run"]
            process = subprocess.Popen(
                [sys.executable, "train.py", *words],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(folder)},
                stdout=subprocess.DEVNULL,
            )
            used = os.wait4(process.pid, 0)[2]
            metrics = json.loads(Path(out, "run", "metrics.json").read_text())
        print(
            f"{name}: fit {metrics['fit_seconds']:.1f} s by the clock, "
            f"whole run {used.ru_utime + used.ru_stime:.1f} s, "
            f"peak {1024 * used.ru_maxrss / 1e9:.2f} GB, AUC {metrics['auc']:.4f}",
            flush=True,
        )


def leaving_out(data: Path, folds: int) -> None:
    keys = {"files": data / "akimpech" / "*.npz", "layout": LAYOUT}
    plan = planning.plan_run(spec_of(model="auto", data=keys, protocol="loso"))
    sides = {"auto": lambda one: fit_and_test(plan, one, plan.context())}
    sides["pyRiemann"] = functools.partial(fit_peer, plan)
    for outcome in [one for one in plan_outcomes(plan)[0] if one.fold.is_main][:folds]:
        for name, side in sides.items():
            started = time.process_time()
            side(outcome)
            seconds, table = time.process_time() - started, outcome.predictions
            auc = roc_auc_score(table["label"], table["score"])
            print(f"Fold {outcome.fold.name}, {name}: {seconds:.1f} s, AUC {auc:.3f}", flush=True)


def simulate(folder: Path, n_epochs: int, shape: tuple[int, int] = SHAPE) -> list[Path]:
    """Write a file of noise with a small response for each person."""
    random, size = np.random.default_rng(0), min(n_epochs, PER_PERSON)
    noise = 10 * random.standard_normal((size + 100, *shape), dtype=np.float32)
    response = np.outer(random.standard_normal(shape[0]), np.hanning(shape[1])).astype(np.float32)
    paths = [folder / f"sub-{number + 1:03}.npz" for number in range(n_epochs // size)]
    for number, path in enumerate(paths):
        X = noise[number % 100 :][:size] * np.float32(random.uniform(0.5, 1))
        X += noise[:size][::-1] * np.float32(random.uniform(0.5, 1))
        X[y := random.random(size) < 1 / 6] += response
        np.savez(path, X=X, y=y.astype(int), sfreq=64.0, tmin=0.0)
    return paths


class Watch(threading.Thread):
    """Follows the memory of this process that is not backed by a file."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.peak = 0

    def run(self) -> None:
        while True:
            lines = Path("/proc/self/status").read_text().splitlines()
            kinds = [line for line in lines if line.startswith(("RssAnon", "RssShmem"))]
            self.peak = max(self.peak, 1024 * sum(int(line.split()[1]) for line in kinds))
            time.sleep(0.05)


def watched_runs(runs: list[dict]) -> None:
    """Make runs on one set of epochs, which is read once. The peaks only ever rise."""
    from lightning import Callback

    steps, estimates, watch = [], [], Watch()

    class Steps(Callback):
        def on_train_batch_end(self, trainer, *_) -> None:
            steps.append(time.process_time())

    load, loaded = datamodule.load_epochs, []

    def load_once(data):
        if not loaded:
            loaded.append(load(data))
        return loaded[0]

    datamodule.load_epochs = load_once
    running.check_fits_in_memory = lambda plan: estimates.append(estimate_memory(plan))
    watch.start()
    for keys in runs:
        steps.clear()
        with tempfile.TemporaryDirectory() as out:
            timed = {"callbacks": [Steps()]} if "training" in keys else {}
            stacnn.train(**keys, **timed, out=Path(out, "run"), verbose=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        step = f", {1000 * np.median(np.diff(steps)):.1f} ms a step" if steps else ""
        print(
            f"  {keys['model']}: not file-backed {watch.peak / 1e9:.2f} GB, peak {peak / 1e9:.2f} "
            f"GB, estimate {estimates[-1] / 1e9:.2f} GB{step}; {time.process_time():.0f} s so far",
            flush=True,
        )


def in_new_process(runs: list[dict]) -> None:
    process = multiprocessing.get_context("spawn").Process(target=watched_runs, args=(runs,))
    process.start()
    process.join()


def memory(sizes: list[int], steps: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = simulate(Path(folder), max(sizes))
        for size in sizes:
            print(f"{size:,} simulated epochs of {SHAPE[0]} x {SHAPE[1]}", flush=True)
            data = {"files": paths[: size // PER_PERSON], "sfreq": 64.0, "cache": False}
            common = {"data": data, "protocol": "pretrain", "training": {"steps": steps}}
            in_new_process([common | {"model": model} for model in ("eegnet", "sta_cnn")])


def estimates(models: list[str], n_epochs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        data = {"files": simulate(Path(folder), n_epochs), "sfreq": 64.0, "cache": False}
        print(f"{n_epochs:,} simulated epochs of {SHAPE[0]} x {SHAPE[1]}", flush=True)
        protocol = {"permutations": 0, "train_fraction": 0.9}
        for model in models:
            in_new_process([{"data": data, "model": model, "protocol": protocol}])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["auto", "loso", "memory", "estimate"])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--folds", type=int, default=12)
    parser.add_argument("--sizes", nargs="+", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--steps", type=int, default=40)
    parser.add_argument("--models", nargs="+", default=["auto", "shrinkage_lda", "xdawn_blda"])
    parser.add_argument("--epochs", type=int, default=10_000, help="for the estimates")
    options = parser.parse_args()
    if options.plan == "auto":
        earlier = {"The release": options.release.resolve()} if options.release else {}
        one_fit(options.data, {"This checkout": Path(__file__).resolve().parents[1]} | earlier)
    elif options.plan == "loso":
        leaving_out(options.data, options.folds)
    elif options.plan == "memory":
        memory(options.sizes, options.steps)
    else:
        estimates(options.models, options.epochs)


if __name__ == "__main__":
    main()

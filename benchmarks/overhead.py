"""What the framework costs, beside the plainest code that does the same work.

python benchmarks/overhead.py [first] [fit] [command] [report] --threads 2 --against OTHER_CHECKOUT
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from speed import Rows, race
from tasks import DATA, TASKS, load_task
from torch.nn.functional import cross_entropy

from stacnn.data.splits import Fold
from stacnn.models.whitened import Whitened
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.training.optimizers import make_optimizer, make_scheduler
from stacnn.training.teacher import Teacher
from stacnn.training.trainer import train_network

_SCRIPT = """
import sys, pathlib, mne, numpy as np, pandas as pd
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

def load(folder):
    X, y = [], []
    for path in sorted(pathlib.Path(folder).glob("*.csv*")):
        table = pd.read_csv(path).to_numpy()
        raw = mne.io.RawArray(1e-6 * table[:, 1:5].T, mne.create_info(4, 256.0, "eeg"))
        at = np.flatnonzero(table[:, -1])
        events = np.c_[at, 0 * at, table[at, -1]].astype(int)
        epochs = mne.Epochs(raw.filter(1, 24, method="iir"), events, None, 0, 0.8, None, decim=2)
        X.append(epochs.get_data()), y.append(epochs.events[:, 2] == 2)
    return np.concatenate(X), np.concatenate(y)

mne.set_log_level("error")
model = make_pipeline(XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression())
model.fit(*load(sys.argv[1]))
X, y = load(sys.argv[2])
print(roc_auc_score(y, model.decision_function(X)))
"""


def first(repeats: int) -> Rows:
    yield "The README's command, simulated", "Seconds"

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            words = [sys.executable, Path(__file__).parents[1] / "train.py", "model=sta_cnn"]
            empty_cache = os.environ | {"STACNN_CACHE": folder}
            subprocess.run(words, cwd=folder, env=empty_cache, check=True, capture_output=True)

    yield "python train.py model=sta_cnn", f"{race([run], repeats, wall=True)[0]:.1f}"


def fit(repeats: int) -> Rows:
    yield "Training, 8 channels", "Steps", "Bare loop (s)", "Lightning (s)", "Ratio"
    for name in ("sta_cnn", "eegnet"):
        yield fit_row(name, repeats)


def fit_row(name: str, repeats: int) -> tuple[str, ...]:
    plan = load_task("guger8", [f"model={name}", "callbacks=none"])
    recipe, epochs = plan.recipe, plan.epochs[plan.epochs.column("part") == "train"]
    data = plan.data.for_fold(Fold.of_all(epochs), validation_fraction=0)
    sample = data.train_sample()

    def fresh() -> Whitened:
        return SpellingPipeline.unfitted(plan.spec.model, epochs).model.train()

    def bare() -> None:
        model = fresh()
        model.whitening.fit(sample.X, recipe.whiten)
        model.network.prepare(replace(sample, X=model.whitening(sample.X)))
        teacher = Teacher(sample, data.sfreq) if recipe.teacher else None
        optimizer = make_optimizer([*model.parameters()], "adamw", recipe.lr, recipe.weight_decay)
        schedule = make_scheduler(optimizer, "one_cycle", None, recipe.steps, 1)["scheduler"]
        data.steps_per_epoch = recipe.steps
        for x, y in data.train_dataloader():
            optimizer.zero_grad()
            labels = teacher.soften(x, y, recipe.teacher) if teacher else y
            cross_entropy(model(x), labels).backward()
            optimizer.step()
            model.network.constrain()
            schedule.step()

    def whole() -> None:
        with tempfile.TemporaryDirectory() as folder:
            train_network(fresh(), data, recipe, plan.context(Path(folder)))

    loop, trainer = race([bare, whole], repeats)
    return name, str(recipe.steps), f"{loop:.2f}", f"{trainer:.2f}", f"{trainer / loop:.2f}"


def command(repeats: int) -> Rows:
    yield "Whole command, Muse task", "MNE and pyRiemann (s)", "stacnn (s)", "Ratio"
    days = [str(DATA / "muse" / "p300" / day) for day in ("session1", "session2")]
    with tempfile.TemporaryDirectory() as folder:
        words = ["data=recordings", f"data.files={days[0]}", f"data.test_files={days[1]}"]
        words += ["data.target=2", "data.nontarget=1", "data.cache=false", "report=false"]
        words += [f"out={folder}", "overwrite=true"]
        ours = [sys.executable, str(Path(__file__).parents[1] / "train.py"), *words]
        models = ("riemann", "toeplitz_lda", "auto")
        commands = [
            [sys.executable, "-c", _SCRIPT, *days],
            *([*ours, f"model={m}"] for m in models),
        ]
        runs = [lambda c=c: subprocess.run(c, check=True, capture_output=True) for c in commands]
        peer, *seconds = race(runs, repeats, wall=True)
    for model, own in zip(models, seconds, strict=True):
        yield model, f"{peer:.1f}", f"{own:.1f}", f"{own / peer:.2f}"


def report(repeats: int, against: Path | None) -> Rows:
    """Time the default network's whole command, with its report, here and in another checkout.

    Each checkout runs once more beforehand, untimed, which caches its bytecode.
    """
    yield "sta_cnn with its report, BCI2000 pair", "Seconds", "Ratio", "CPU seconds", "Ratio"
    checkouts = [Path(__file__).resolve().parents[1], *([against.resolve()] if against else [])]
    words = ["model=sta_cnn", "data=recordings", "data.cache=false"]
    words += [f"data.{key}={DATA.resolve() / name}" for key, name in TASKS["bci2000"].items()]
    used: dict[Path, list[float]] = {checkout: [] for checkout in checkouts}

    def run(checkout: Path) -> None:
        before = os.times()
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, "train.py", *words, f"out={folder}"],
                cwd=checkout,
                env=os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""},
                check=True,
                capture_output=True,
            )
        used[checkout].append(sum(os.times()[2:4]) - sum(before[2:4]))

    wall = race([partial(run, checkout) for checkout in checkouts], repeats, wall=True)
    cpu = [np.median(used[checkout][1:]) for checkout in checkouts]
    for number, checkout in enumerate(checkouts):
        cells = [(f"{s[number]:.1f}", f"{s[number] / s[0]:.2f}") for s in (wall, cpu)]
        yield checkout.name, *cells[0], *cells[1]


def main() -> None:
    parts = {"first": first, "fit": fit, "command": command}
    parts["report"] = lambda repeats: report(repeats, options.against)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--against", type=Path, help="for `report`: a checkout of another version")
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    for library in ("OMP", "MKL", "OPENBLAS"):
        os.environ[f"{library}_NUM_THREADS"] = str(options.threads)
    for name in options.parts:
        header, *rows = parts[name](options.repeats)
        for row in (header, ["---"] * len(header), *rows):
            print("| " + " | ".join(row) + " |")
        print()


if __name__ == "__main__":
    main()

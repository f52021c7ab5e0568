"""Running `stacnn train` on tiny simulated data, in this process or a new one."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stacnn.cli.main import main

ROOT = Path(__file__).parents[2]
TIMEOUT = 900
SIZES = {"selections": 6, "runs": 2, "channels": 4, "repetitions": 2}
TINY = [
    "data=matrix",
    *(f"data.simulation.{key}={value}" for key, value in SIZES.items()),
    "report=false",
    "protocol.permutations=20",
]
LDA = ["model=shrinkage_lda", "model._target_=tests.cli.probes.LDA"]
NET = [
    "model=eegnet",
    "model._target_=tests.cli.probes.Net",
    "training.steps=20",
    "training.check_every=5",
    "training.refit=0.25",
    "training.monitor=loss",
    "training.validation_fraction=0.15",
]


def train(*words, base=TINY):
    """Return the exit status."""
    try:
        main(["train", *base, *words])
    except SystemExit as stop:
        return stop.code
    return 0


def train_apart(*words, **variables):
    return subprocess.run(
        [sys.executable, ROOT / "train.py", *TINY, *words],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def scores(folder):
    return pd.read_csv(Path(folder, "predictions.csv"))["score"].tolist()


def probed():
    """Return what the probes have recorded since the last call."""
    path = Path("probe.jsonl")
    lines = path.read_text().splitlines() if path.exists() else []
    path.unlink(missing_ok=True)
    return pd.DataFrame(map(json.loads, lines))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


def write_recording(path, seed=0, flipped=False):
    """Write a table of two noisy channels in which marker 2 is followed by a bump."""
    random = np.random.default_rng(seed)
    signal, markers = random.normal(0, 10, (6400, 2)), np.zeros(6400, dtype=int)
    for number, onset in enumerate(range(64, 6300, 64)):
        target = number % 4 == 0
        markers[onset] = 2 if (number % 4 == 1 if flipped else target) else 1
        signal[onset + 16 : onset + 26] += 6 * target
    table = pd.DataFrame(signal, columns=["Cz", "Pz"]).assign(marker=markers)
    table.insert(0, "time", np.arange(6400) / 64)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False)


OWN_FILES = ["data=recordings", "data.target=2", "data.nontarget=1", "report=false"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """Work in an empty folder, with the probes importable in any process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(sys, "path", list(sys.path))

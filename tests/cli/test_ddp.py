import signal
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import torch.distributed as dist

from stacnn import Decoder
from stacnn.data import store
from tests.cli.running import (
    LDA,
    NET,
    TIMEOUT,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    train,
    train_apart,
)

pytestmark = pytest.mark.slow

DDP = ["trainer.strategy=ddp", "trainer.devices=2", "trainer.accelerator=cpu"]


def test_two_processes_train_pooled_folds_and_one_writes(capfd, monkeypatch):
    monkeypatch.setattr(store, "MOST_IN_MEMORY", 0)  # each process opens the epochs' file itself
    words = ["data.subject=[1,2]", "protocol=kfold", "protocol.folds=2", "protocol.subjects=pooled"]
    assert train(*NET, *DDP, *words, "training.steps=8") == 0
    said, steps = capfd.readouterr(), probed()
    first, second = (own.reset_index() for _, own in steps.groupby("rank"))
    assert len(first) == len(second) == 3 * (8 + 2)  # two folds and the final fit, each refitted
    assert set(steps["targets"]) == {0.5}
    assert (first["batch"] != second["batch"]).all()
    assert (first["weights"] == second["weights"]).all()
    assert first["weights"].nunique() > 20

    [folder] = Path("runs").iterdir()
    predictions = pd.read_csv(folder / "predictions.csv")
    assert len(predictions) == metrics(folder)["n_epochs"] == 2 * 6 * 2 * 12
    assert train(*LDA, *words, "out=alone") == 0
    tested = ["subject", "file", "onset", "fold", "label"]
    assert predictions[tested].equals(pd.read_csv("alone/predictions.csv")[tested])
    events = list((folder / "tensorboard").rglob("events.*"))
    assert len(events) == len({path.parent for path in events}) == 1 + 3 * 2
    assert (said.out.count("Results are in"), said.err) == (1, "")
    Decoder.load(folder, trust_code=True)
    assert not psutil.pid_exists(second["pid"][0])
    assert not dist.is_initialized()


def test_a_lost_worker_is_one_message(monkeypatch, capfd):
    monkeypatch.setenv("PROBE_SIGNAL", "SIGKILL 7 1")
    assert train(*NET, *DDP, "out=a") == 1
    [line] = capfd.readouterr().err.splitlines()
    assert "process 1 of 2 ended: it was killed" in line
    assert not dist.is_initialized()


def test_sigterm_ends_both_processes_and_keeps_the_weights(monkeypatch):
    monkeypatch.setenv("PROBE_SIGNAL", "SIGTERM 7 0")
    assert train(*NET, *DDP, "out=a") == 143
    assert Path("a/decoder.pt").exists()
    assert not is_running(int(probed().query("rank == 1")["pid"].iloc[0]))


def test_no_worker_outlives_a_killed_first_process():
    killed = train_apart(*NET, *DDP, "out=a", PROBE_SIGNAL="SIGKILL 7 0", TMPDIR=str(Path.cwd()))
    assert (killed.returncode, killed.stderr) == (-signal.SIGKILL, "")
    pid = int(probed().query("rank == 1")["pid"].iloc[0])
    deadline = time.monotonic() + TIMEOUT
    while is_running(pid) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not is_running(pid)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_closed_form_model_needs_no_second_process():
    assert train(*LDA, *DDP) == 0
    assert probed()["pid"].nunique() == 1


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("trainer.strategy=ddp_spawn", "must be one of auto, ddp"),
        ("trainer.num_nodes=2", "srun or torchrun must start 4 processes"),
    ],
)
def test_what_cannot_work_is_refused_at_once(word, message, capsys):
    assert train(*NET, *DDP, word) == 1
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()

"""DDP on two CPU processes. Lightning launches it by repeating the command, so tests start one."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from stacnn import Decoder
from tests.cli.running import (
    LDA,
    NET,
    TIMEOUT,
    TINY,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    train,
    train_apart,
)

pytestmark = pytest.mark.slow

DDP = ["trainer.strategy=ddp", "trainer.devices=2", "trainer.accelerator=cpu"]


@pytest.fixture(autouse=True)
def on_loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")


def has_ended(pid):
    """Wait for it. A process that is still there after the timeout has been left behind."""
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.1)
    return False


def second_process():
    return int(probed().query("rank == 1")["pid"].iloc[0])


def test_two_processes_train_pooled_folds_and_one_writes():
    words = ["data.subject=[1,2]", "protocol=kfold", "protocol.folds=2", "protocol.subjects=pooled"]
    done = train_apart(*NET, *DDP, *words, "training.steps=8")
    assert (done.returncode, done.stderr) == (0, "")
    steps = probed()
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
    assert done.stdout.count("Results are in") == 1
    Decoder.load(folder, trust_code=True)
    assert has_ended(int(second["pid"][0]))


def test_each_job_of_a_sweep_has_its_processes():
    """Through `stacnn train`, whose words Lightning must repeat too."""
    program = [Path(sys.executable).with_name("stacnn"), "train", "-m", *TINY]
    words = [*NET, *DDP, "training.steps=4", "seed=0,1", "out=s"]
    done = subprocess.run([*program, *words], capture_output=True, text=True, timeout=TIMEOUT)
    assert (done.returncode, done.stderr) == (0, "")
    assert [metrics(f"s/{job}")["seed"] for job in (0, 1)] == [0, 1]
    steps = probed()
    assert steps.groupby("rank")["pid"].nunique().tolist() == [1, 2]
    assert steps.groupby("rank")["weights"].sum().nunique() == 1


def test_sigterm_ends_both_processes_and_the_run_goes_on_with_one():
    stopped = train_apart(*NET, *DDP, "out=a", PROBE_SIGNAL="SIGTERM 7 0")
    assert (stopped.returncode, stopped.stderr.splitlines()[0]) == (143, "Terminated.")
    assert "Traceback" not in stopped.stderr
    assert Path("a/decoder.pt").exists()
    assert has_ended(second_process())
    assert train(*NET, "out=a", "resume=true") == 0
    assert len(probed()) == 20 - 5 + 5  # from the first validation on, and the refit


@pytest.mark.parametrize("rank", [0, 1])
def test_no_process_outlives_one_that_is_killed(rank):
    killed = train_apart(*NET, *DDP, "out=a", PROBE_SIGNAL=f"SIGKILL 7 {rank}")
    assert killed.returncode in (1, -signal.SIGKILL)
    assert "Traceback" not in killed.stderr
    assert has_ended(second_process())
    assert not Path("a/metrics.json").exists()


NOTEBOOK = """
import stacnn
sizes = {"selections": 6, "runs": 2, "channels": 4, "repetitions": 2, "noise": 0.1}
trainer = {"accelerator": "cpu", "devices": 2, "strategy": "ddp_notebook"}
stacnn.train(
    model={"name": "eegnet", "_target_": "tests.cli.probes.Net"},
    data={"simulation": sizes},
    training={"steps": 40, "check_every": 10, "monitor": "loss"},
    protocol={"name": "kfold", "folds": 2, "permutations": 0},
    trainer=trainer, report=False, out="a",
)
"""


def test_a_notebook_forks_its_processes():
    done = subprocess.run(
        [sys.executable, "-c", NOTEBOOK], capture_output=True, text=True, timeout=TIMEOUT
    )
    assert done.returncode == 0, done.stderr
    assert probed().groupby("rank").size().tolist() == [3 * 50] * 2
    assert metrics("a")["auc"] > 0.8
    assert pd.read_csv("a/history.csv")["step"].max() == 40


def test_a_closed_form_model_needs_no_second_process():
    assert train(*LDA, *DDP) == 0
    assert probed()["pid"].nunique() == 1


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("trainer.strategy=ddp_spawn", "must be one of auto, ddp"),
        ("trainer.num_nodes=2", "srun or torchrun"),
    ],
)
def test_what_cannot_work_is_refused_at_once(word, message, capsys):
    assert train(*NET, *DDP, word) == 1
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()

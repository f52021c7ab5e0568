"""Windows, GPUs and SLURM, by emulation."""

import os
import socket
import subprocess
import sys
from datetime import timedelta

import pytest
import torch

from stacnn.utils import shell
from tests.cli import probes
from tests.cli.running import (
    LDA,
    NET,
    ROOT,
    TIMEOUT,
    TINY,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    train,
)
from tests.cli.test_ddp import DDP

pytestmark = pytest.mark.slow

BATCH_SCRIPT = {"SLURM_NTASKS": "2", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_JOB_ID": "7"}


def srun(rank, port, tasks=2):
    step = {"SLURM_STEP_NUM_TASKS": tasks, "SLURM_PROCID": rank, "SLURM_LOCALID": rank}
    step |= {"SLURM_STEP_NODELIST": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
    return BATCH_SCRIPT | {key: str(value) for key, value in step.items()}


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def set_all(monkeypatch, variables):
    for key, value in variables.items():
        monkeypatch.setenv(key, value)


def test_a_batch_script_without_srun_starts_its_own_processes(monkeypatch):
    set_all(monkeypatch, BATCH_SCRIPT | {"SLURM_NTASKS_PER_NODE": "2"})
    assert train(*NET, *DDP, "training.steps=4", "out=a") == 0
    assert set(probed()["rank"]) == {0, 1}


def test_sruns_two_tasks_train_together(port, monkeypatch):
    words = [*NET, *DDP, "training.steps=4", "out=a"]
    command = [sys.executable, ROOT / "train.py", *TINY, *words]
    with subprocess.Popen(command, env=os.environ | srun(1, port), stdout=subprocess.PIPE) as other:
        set_all(monkeypatch, srun(0, port))
        assert train(*words) == 0
        assert (other.communicate(timeout=TIMEOUT)[0], other.returncode) == (b"", 0)
    assert probed().groupby("rank")["weights"].sum().nunique() == 1
    assert metrics("a")["n_epochs"]


@pytest.mark.parametrize(
    ("tasks", "message"), [(2, "did not all start"), (3, "srun --nodes=1 --ntasks-per-node=2")]
)
def test_tasks_that_are_missing_or_too_many_are_one_message(
    tasks, message, port, monkeypatch, capsys
):
    set_all(monkeypatch, srun(0, port, tasks))
    monkeypatch.setattr(distributed, "_STARTUP", timedelta(seconds=1))
    assert train(*NET, *DDP) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_gpu_out_of_memory_is_one_message(monkeypatch, capsys):
    def fail(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setattr(probes.Net, "loss", fail)
    assert train(*NET) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "training.batch_size" in line


def test_a_code_page_without_micro_or_accents_crashes_nothing(tmp_path, monkeypatch):
    with (tmp_path / "shown").open("w", encoding="gbk") as console, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        assert train(*LDA, "out=5 µV ñ") == 0
    assert "Results are in 5 uV \\xf1" in (tmp_path / "shown").read_text("gbk")


def test_printed_commands_are_quoted_for_cmd(monkeypatch):
    words = ["stacnn", r"data.files=C:\day 1\*.edf", "data.target=[1,2]", "out=a b\\", 'x="y"']
    monkeypatch.setattr(sys, "platform", "win32")
    expected = r'''stacnn "data.files=C:\day 1\*.edf" "data.target=[1,2]" "out=a b\\" "x=""y"""'''
    assert shell.join(words) == expected

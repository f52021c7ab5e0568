"""Windows, GPUs and SLURM, by emulation."""

import os
import socket
import subprocess
import sys
from pathlib import Path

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
    train_apart,
)
from tests.cli.test_ddp import DDP

pytestmark = pytest.mark.slow


def srun(rank, port, tasks=2):
    """Return the environment of one of srun's tasks."""
    job = {"SLURM_JOB_ID": 7, "SLURM_NTASKS": tasks, "SLURM_NTASKS_PER_NODE": tasks}
    job |= {"SLURM_PROCID": rank, "SLURM_LOCALID": rank, "SLURM_NODEID": 0}
    job |= {"SLURM_NODELIST": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
    return {key: str(value) for key, value in job.items()}


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_sruns_two_tasks_train_together(port):
    words = [*NET, *DDP, "training.steps=4", "out=a"]
    command = [sys.executable, ROOT / "train.py", *TINY, *words]
    with subprocess.Popen(command, env=os.environ | srun(1, port), stdout=subprocess.PIPE) as other:
        first = train_apart(*words, **srun(0, port))
        assert (first.returncode, first.stderr) == (0, "")
        assert (other.communicate(timeout=TIMEOUT)[0], other.returncode) == (b"", 0)
    steps = probed()
    assert steps["pid"].nunique() == 2
    assert steps.groupby("rank")["weights"].sum().nunique() == 1
    assert metrics("a")["n_epochs"]


def test_tasks_that_do_not_match_the_devices_are_one_message(port):
    [line] = train_apart(*NET, *DDP, "out=a", **srun(0, port, tasks=3)).stderr.splitlines()
    assert "ntasks-per-node" in line
    assert not Path("a").exists()


def test_on_one_device_a_task_of_a_larger_job_trains_alone(port, monkeypatch):
    for key, value in srun(1, port).items():
        monkeypatch.setenv(key, value)
    assert train(*NET, "training.steps=4", "out=a") == 0
    assert Path("a/model_checkpoints/last.ckpt").exists()


def test_a_gpu_out_of_memory_is_one_message(monkeypatch, capsys):
    def fail(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setattr(probes.Net, "loss", fail)
    assert train(*NET) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "trainer.accelerator=cpu resume=true" in line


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

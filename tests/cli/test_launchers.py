import os
import shlex
from pathlib import Path

import pytest
from joblib.externals.loky import get_reusable_executor
from omegaconf import OmegaConf

from stacnn.cli import launchers
from tests.cli.running import (
    LDA,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    scores,
    train,
)

# submitit leaves its local jobs' log files and processes to the garbage collector.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ResourceWarning")]
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def test_joblib_workers_share_the_cores_and_a_cache(monkeypatch, capfd):
    monkeypatch.setattr(launchers, "cpu_count", lambda: 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setenv("MKL_NUM_THREADS", "2")
    try:
        words = ["-m", *LDA, *JOBLIB, "data.cache=cache", "seed=0,1,-1", "out=grid"]
        assert train(*words) == 1
        search = ["sweep=erpcca", *JOBLIB, "out=search", "resume=true"]
        assert train(*search, "hydra.sweeper.n_trials=1") == 0
        assert train(*search, "hydra.sweeper.n_trials=3") == 0
    finally:
        get_reusable_executor(reuse=True).shutdown()
    fits, said = probed(), capfd.readouterr()
    assert os.getpid() not in set(fits["pid"])
    assert set(fits["threads"]) == {1}
    assert "Job 2 (seed=-1) failed. seed must be" in said.err
    assert "Traceback" not in said.err
    assert len({metrics(f"search/{number}")["command"] for number in range(3)}) == 3

    entries = {path: path.stat().st_ino for path in Path("cache").iterdir()}
    assert len(entries) == 2  # one for each recording
    assert train(*LDA, "data.cache=cache", "out=cached") == 0
    assert {path: path.stat().st_ino for path in Path("cache").iterdir()} == entries
    assert train(*LDA, "data.cache=false", "out=alone") == 0
    assert scores("cached") == scores("alone") == pytest.approx(scores("grid/0"), abs=1e-4)


@pytest.mark.parametrize(("jobs", "stated", "threads"), [(4, "", 4), (4, "8", 2), (32, "", 1)])
def test_threads_are_divided_among_jobs(jobs, stated, threads, monkeypatch):
    monkeypatch.setattr(launchers, "cpu_count", lambda: 16)
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert launchers.share_cores(OmegaConf.create({"n_jobs": jobs})) == (jobs, threads)


def test_submitit_runs_jobs_locally():
    assert train("-m", *LDA, "hydra/launcher=submitit_local", "seed=3", "out=s é") == 0
    assert metrics("s é/0")["seed"] == 3
    assert os.getpid() not in set(probed()["pid"])


def test_the_script_that_slurm_is_given(tmp_path, monkeypatch, capsys):
    words = ["-m", *LDA, "seed=0,1,2", "hydra/launcher=submitit_slurm", "out=s"]
    options = {"partition": "gpu", "timeout_min": 90, "cpus_per_task": 4, "mem_gb": 8}
    words += [f"hydra.launcher.{key}={value}" for key, value in options.items()]
    monkeypatch.setenv("PATH", str(tmp_path))
    assert train(*words) == 1
    assert "sbatch, which is not on the PATH" in capsys.readouterr().err

    for name in ("sbatch", "srun"):
        Path(name).write_text(
            '#!/bin/sh\n/bin/cat "$1" > script\necho "no such partition" >&2\nexit 1\n'
        )
        Path(name).chmod(0o755)
    assert train(*words) == 1
    assert "no such partition" in capsys.readouterr().err
    lines = Path("script").read_text().splitlines()
    wanted = [
        "array=0-2%3",
        "partition=gpu",
        "time=90",
        "cpus-per-task=4",
        "mem=8GB",
        "job-name=stacnn",
    ]
    assert {f"#SBATCH --{option}" for option in wanted} <= set(lines)
    [command] = [shlex.split(line) for line in lines if line.startswith("srun")]
    assert command[-2] == "submitit.core._submit"
    assert Path(command[-1]).is_relative_to(tmp_path / "s")

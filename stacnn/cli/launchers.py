"""What Hydra's launchers leave to us: sharing the cores, and plain words when a worker dies."""

import os
import shutil
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path

from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig

from stacnn.utils.errors import StacnnError, check_range

_SUBMITTED_TRIALS = 4


def check_launcher(launcher: DictConfig, trainer: DictConfig) -> None:
    """Refuse a launcher that cannot work here, or with these `trainer` settings."""
    if "n_jobs" in launcher and trainer.get("devices", 1) != 1:
        raise StacnnError(
            "Lightning cannot launch DDP from joblib's workers. Give each job one device, with "
            "trainer.devices=1, or leave out hydra/launcher=joblib."
        )
    if launcher._target_.endswith("SlurmLauncher") and not shutil.which("sbatch"):
        raise StacnnError(
            "hydra/launcher=submitit_slurm needs SLURM's sbatch, which is not on the PATH. Run it "
            "on the cluster's login node, or use hydra/launcher=joblib."
        )


def share_cores(launcher: DictConfig) -> tuple[int, int | None]:
    """Return how many trials run at a time, and each job's threads if jobs run side by side."""
    if "cpus_per_task" in launcher:
        return _SUBMITTED_TRIALS, launcher.cpus_per_task or 1
    if "n_jobs" not in launcher:
        return 1, None
    if launcher.n_jobs >= 0:
        check_range("hydra.launcher.n_jobs", launcher.n_jobs, 1, integer=True)
    # joblib would hand a user's OMP_NUM_THREADS to every worker in full.
    stated = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(cpu_count(), int(stated)) if stated.isdecimal() else cpu_count()
    workers = effective_n_jobs(launcher.n_jobs)
    return workers, max(1, cores // workers)


@contextmanager
def launcher_errors(folder: Path) -> Iterator[None]:
    again = f"Repeat the command with out={folder} resume=true to go on."
    try:
        yield
    except BrokenExecutor as error:
        raise StacnnError(
            "A worker process was killed, most often for lack of memory; if so, lower "
            f"hydra.launcher.n_jobs. {again}"
        ) from error
    except Exception as error:
        if not type(error).__module__.startswith("submitit."):
            raise
        cause = "\n".join(str(error).strip().splitlines()[:3])
        raise StacnnError(
            f"A job was refused, killed or out of time: {cause}\nThe logs are in "
            f"{folder / '.submitit'}. Other jobs may still be running. {again}"
        ) from error

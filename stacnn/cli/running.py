"""What Hydra calls with each config that it has composed: a single run, or a job of a sweep."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from stacnn.cli.failures import exit_on_mistakes, explain
from stacnn.cli.job import FAILURE, LOG, Job, repeated, typed_overrides
from stacnn.utils import shell
from stacnn.utils.config import resolved
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text

if TYPE_CHECKING:
    from stacnn.run.spec import RunSpec


def run_job(cfg: DictConfig) -> float | None:
    """Make the run of this config, and return its validation AUC.

    A mistake ends a single run with a message. In a sweep it is recorded, and the sweep goes on.
    """
    runtime = HydraConfig.get()
    job = Job.from_config(runtime)
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)  # for a user's own model, callback or logger
    metrics: dict[str, Any] = {}
    is_alone = runtime.mode != RunMode.MULTIRUN
    with _alone(job) if is_alone else _in_sweep(job, runtime, metrics):
        # Here, so that help and slips in the command need not wait for torch.
        from stacnn.run.run import run

        finished = run(_spec(cfg, job, runtime))
        if finished is not None:
            metrics |= finished.metrics
    return metrics.get("validation_auc")


def _spec(cfg: DictConfig, job: Job, runtime: Any) -> "RunSpec":
    from stacnn.run.spec import RunSpec

    if runtime.mode == RunMode.MULTIRUN:
        # The sweep has checked its folder. A job that SLURM requeues must go on.
        place = {"out": str(_folder(runtime)), "resume": True, "overwrite": False}
    else:
        stated = runtime.sweep.dir if job.ranges else runtime.run.dir
        place = {"out": stated} if stated else {}
    overrides, flags = repeated(typed_overrides(runtime)), job.flags
    if any(map(runtime.runtime.choices.get, ("sweep", "experiment"))):
        flags = [*flags, "--run"]
    command = shell.join(["stacnn", "train", *flags, *overrides])
    spec = RunSpec.from_config(resolved(cfg) | place, command, overrides)
    if job.ranges:
        from stacnn.cli.nested import with_search  # needs Optuna

        return with_search(spec, cfg, runtime.sweeper, job)
    return spec


def _folder(runtime: Any) -> Path:
    return Path(runtime.sweep.dir, str(runtime.sweep.subdir))


@contextmanager
def _alone(job: Job) -> Iterator[None]:
    # Hydra would put a line of its own before an error, so none is left to reach it.
    with exit_on_mistakes(), _repeatable_by([*job.program, *job.words]):
        yield


@contextmanager
def _repeatable_by(argv: list[str]) -> Iterator[None]:
    """Lightning starts DDP's other processes by repeating `sys.argv`, which must be this run's."""
    before, sys.argv = sys.argv, argv
    try:
        yield
    finally:
        sys.argv = before


@contextmanager
def _in_sweep(job: Job, runtime: Any, metrics: dict[str, Any]) -> Iterator[None]:
    """Tell how a job went, from the `metrics` that the block fills in, and keep its failure."""
    from stacnn.training.processes import launched_anew

    folder, overrides = _folder(runtime), typed_overrides(runtime)
    words = [word for word in overrides if word.split("=")[0] in job.varied]
    title = f"{'Trial' if job.searching else 'Job'} {folder.name} ({' '.join(words)})"
    alone = [*job.flags, "--run", *repeated(overrides), f"out={folder}", "resume=true"]
    is_quiet = job.searching or job.threads is not None
    if not is_quiet:
        print(f"\n=== {title}", flush=True)
    try:
        (folder / FAILURE).unlink(missing_ok=True)
        with ExitStack() as stack:
            stack.enter_context(_repeatable_by([*job.program, *alone]))
            stack.enter_context(launched_anew())
            if is_quiet:
                log = stack.enter_context((folder / LOG).open("a", encoding="utf-8"))
                stack.enter_context(redirect_stdout(log))
            if job.threads is not None:
                stack.enter_context(limited_threads(job.threads))
            yield
        if is_quiet and metrics:
            print(f"{title}: {_outcome(metrics, job.searching)}", flush=True)
    except Exception as error:
        metrics.clear()
        if (message := explain(error)) is None:
            traceback.print_exc()
            message = f"{type(error).__name__}: {error}"
        print(f"Error: {title} failed. {message}", file=sys.stderr, flush=True)
        with suppress(OSError):
            write_text(folder / FAILURE, f"{title} failed. {message}\n")


def _outcome(metrics: dict[str, Any], searching: bool) -> str:
    mark = " (simulated)" if metrics["simulated"] else ""
    if not searching:
        score = "done" if metrics["auc"] is None else f"test AUC {metrics['auc']:.3f}{mark}"
        return f"{score}. Warning: {metrics['verdict']}" if metrics["verdict"] else score
    if metrics["validation_auc"] is None:
        raise StacnnError(
            "It has no validation part with both classes. Raise training.validation_fraction."
        )
    return f"validation AUC {metrics['validation_auc']:.3f}{mark}"


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    # Only libraries that are loaded can be limited.
    import scipy.linalg  # noqa: F401
    import torch
    from threadpoolctl import threadpool_limits

    before = torch.get_num_threads()
    with threadpool_limits(threads):
        torch.set_num_threads(threads)
        try:
            yield
        finally:
            torch.set_num_threads(before)

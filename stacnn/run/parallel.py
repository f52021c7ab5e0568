"""Fitting several folds at once, through joblib."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from stacnn.run.folds import Outcome, fit_and_test
from stacnn.run.plan import RunPlan
from stacnn.training.context import FitContext
from stacnn.utils.errors import StacnnError

Task = tuple[RunPlan, Outcome, FitContext]


def count_jobs(plan: RunPlan, n_folds: int) -> int:
    """Return how many folds are fitted at once."""
    return min(joblib.effective_n_jobs(plan.protocol.n_jobs), n_folds)


def in_parallel(tasks: Iterable[Task], n_jobs: int) -> Iterator[Outcome]:
    """Fill in the outcomes, and yield each when it is done."""
    # A sum's last bits depend on how many threads share it, and training magnifies them. So each
    # worker has as many threads as this process, which gives the results of a run in sequence.
    threads = {pool["user_api"]: pool["num_threads"] for pool in threadpool_info()}
    threads["torch"] = torch.get_num_threads()
    tasks = list(tasks)
    calls = [
        joblib.delayed(_work)(index, replace(plan, folds={}), outcome, _quiet(context), threads)
        for index, (plan, outcome, context) in enumerate(tasks)
    ]
    parallel = joblib.Parallel(
        n_jobs, backend="loky", return_as="generator_unordered", batch_size=1, mmap_mode="c"
    )
    try:
        with _idle_threads_sleeping():
            for index, found in parallel(calls):
                vars(outcome := tasks[index][1]).update(found)
                yield outcome
    except BrokenExecutor as error:
        raise StacnnError(
            "A fold's process ended, perhaps for lack of memory, or because it could not import a "
            "class of yours. Lower protocol.n_jobs, and go on with resume=true."
        ) from error


def _work(
    index: int, plan: RunPlan, outcome: Outcome, context: FitContext, threads: dict[str, int]
) -> tuple[int, dict[str, Any]]:
    torch.set_num_threads(threads["torch"])
    with threadpool_limits(threads.get("blas"), "blas"):
        fit_and_test(plan, outcome, context)
    return index, {key: value for key, value in vars(outcome).items() if key != "fold"}


def _quiet(context: FitContext) -> FitContext:
    """Leave out progress bars, which several processes would draw over one another."""
    trainer = context.lightning.trainer | {"enable_progress_bar": False}
    return replace(context, lightning=replace(context.lightning, trainer=trainer))


@contextmanager
def _idle_threads_sleeping() -> Iterator[None]:
    """Keep the workers' waiting threads from spinning on cores that other workers need."""
    wanted = {"OMP_WAIT_POLICY": "PASSIVE", "OPENBLAS_THREAD_TIMEOUT": "4"}
    added = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)

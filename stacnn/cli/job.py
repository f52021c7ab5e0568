"""The function that Hydra's launchers call for each job of a sweep."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from stacnn.cli.failures import explain
from stacnn.cli.running import run_composed
from stacnn.config.catalog import resolved
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text

FAILURE = "failure.txt"
LOG = "log.txt"


@dataclass(frozen=True)
class Job:
    """Launchers pickle this, so it holds all that a job in another process has to know."""

    flags: list[str]
    varied: tuple[str, ...] = ()  # the keys that differ between jobs
    searching: bool = False
    threads: int | None = None  # set where jobs run side by side

    def in_sweep(self, composed: DictConfig) -> float | None:
        """Return the validation AUC. A failure is told and recorded, and the sweep goes on."""
        runtime = HydraConfig.get()
        folder = Path(runtime.sweep.dir, str(runtime.sweep.subdir))
        words = [word for word in runtime.overrides.task if word.split("=")[0] in self.varied]
        title = f"{'Trial' if self.searching else 'Job'} {folder.name} ({' '.join(words)})"
        quiet = self.searching or self.threads is not None
        if not quiet:
            print(f"\n=== {title}", flush=True)
        try:
            (folder / FAILURE).unlink(missing_ok=True)
            with ExitStack() as stack:
                if quiet:
                    log = stack.enter_context((folder / LOG).open("a", encoding="utf-8"))
                    stack.enter_context(redirect_stdout(log))
                if self.threads is not None:
                    stack.enter_context(limited_threads(self.threads))
                # The sweep has checked its folder. A job that SLURM requeues must go on.
                place = {"out": str(folder), "resume": True, "overwrite": False}
                metrics = run_composed(resolved(composed) | place, self.flags)
            if quiet and metrics:
                print(f"{title}: {self._outcome(metrics)}", flush=True)
        except Exception as error:
            if (message := explain(error)) is None:
                traceback.print_exc()
                message = f"{type(error).__name__}: {error}"
            print(f"Error: {title} failed. {message}", file=sys.stderr, flush=True)
            with suppress(OSError):
                write_text(folder / FAILURE, f"{title} failed. {message}\n")
            return None
        return metrics.get("validation_auc")

    def _outcome(self, metrics: dict[str, Any]) -> str:
        mark = " (simulated)" if metrics["simulated"] else ""
        if not self.searching:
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

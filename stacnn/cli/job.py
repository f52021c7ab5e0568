"""The function that Hydra calls, for a run alone or as one job of a sweep."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from stacnn import shell
from stacnn.cli.failures import explain
from stacnn.errors import StacnnError
from stacnn.files import write_text

FAILURE = "failure.txt"
LOG = "log.txt"
_NOT_REPEATED = ("out=", "resume=", "overwrite=")


def resolved(composed: DictConfig) -> dict[str, Any]:
    try:
        plain = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise StacnnError(f"{error.full_key} needs a value, as in {error.full_key}=...") from error
    except OmegaConfBaseException as error:
        raise StacnnError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    return cast(dict[str, Any], plain)


def repeated(words: list[str]) -> list[str]:
    """Keep the words that say what is run, as opposed to where."""
    return [word for word in words if not word.startswith(_NOT_REPEATED)]


@dataclass(frozen=True)
class Job:
    """Launchers pickle this, so it holds all that a job in another process has to know."""

    flags: list[str]
    varied: tuple[str, ...] = ()  # the keys that differ between jobs
    searching: bool = False
    threads: int | None = None  # set where jobs run side by side

    def alone(self, composed: DictConfig) -> None:
        self._run(resolved(composed))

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
                    stack.enter_context(_limited(self.threads))
                # The sweep has checked its folder. A job that SLURM requeues must go on.
                place = {"out": str(folder), "resume": True, "overwrite": False}
                metrics = self._run(resolved(composed) | place)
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

    def _run(self, config: dict[str, Any]) -> dict[str, Any]:
        runtime = HydraConfig.get()
        overrides = repeated(list(runtime.overrides.task))
        once = ["--run"] * any(map(runtime.runtime.choices.get, ("sweep", "experiment")))
        command = shell.join(["stacnn", "train", *self.flags, *once, *overrides])
        # A user's own model class may lie in the working folder.
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)

        from stacnn.run.run import run

        return run(config, command, overrides)


@contextmanager
def _limited(threads: int) -> Iterator[None]:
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

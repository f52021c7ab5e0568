"""Running a config that Hydra has composed, alone or as a job of a sweep."""

import sys
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from stacnn.utils import shell

_NOT_REPEATED = ("out=", "resume=", "overwrite=")


def run_composed(config: dict[str, Any], flags: list[str]) -> dict[str, Any]:
    """Make the run, and return its metrics. `flags` are the command's, such as --config-dir."""
    runtime = HydraConfig.get()
    overrides = repeated(list(runtime.overrides.task))
    if any(map(runtime.runtime.choices.get, ("sweep", "experiment"))):
        flags = [*flags, "--run"]
    command = shell.join(["stacnn", "train", *flags, *overrides])
    allow_own_modules()

    # Here, so that help and slips in the command need not wait for torch.
    from stacnn.config.spec import RunSpec
    from stacnn.run.run import run

    finished = run(RunSpec.from_config(config, command, overrides))
    return {} if finished is None else finished.metrics


def allow_own_modules() -> None:
    """Let a user's own model, callback or logger lie in the working folder."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)


def repeated(words: list[str]) -> list[str]:
    """Keep the words that say what is run, as opposed to where."""
    return [word for word in words if not word.startswith(_NOT_REPEATED)]

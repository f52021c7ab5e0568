"""Building a quiet lightning.Trainer from the `trainer` config."""

import inspect
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from torch import nn

from stacnn.errors import StacnnError, check_keys, check_range
from stacnn.training.precision import choose_precision

# The recipe and the run decide these.
_FIXED: dict[str, Any] = {
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
    "inference_mode": False,
    "max_steps": -1,
    "max_epochs": -1,
}


def make_trainer(
    options: dict[str, Any], callbacks: list[Callback], network: nn.Module | None = None
) -> Trainer:
    accepted = inspect.signature(Trainer.__init__).parameters
    check_keys(options, accepted, "trainer", of="Lightning")
    for key in ("max_epochs", "max_steps"):
        if options.get(key) not in (None, -1):
            check_range(f"trainer.{key}", options[key], 1, integer=True)
    options = {"devices": 1} | options | _FIXED | {"callbacks": callbacks}
    if options.get("precision") == "auto":
        options["precision"] = choose_precision(options, network)
    if options["devices"] == 1 and options.get("num_nodes", 1) == 1:
        # Inside a SLURM job, Lightning would take the job's other tasks for its own processes.
        options.setdefault("plugins", [LightningEnvironment()])
    try:
        with quiet_lightning():
            return Trainer(**options)
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise StacnnError(f"Lightning cannot use the `trainer` options: {error}") from error


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's tips, and undo what it does to Ctrl-C."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    loggers.append(logging.getLogger("lightning.pytorch.utilities.rank_zero"))
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=PossibleUserWarning)
            warnings.filterwarnings("ignore", message=".*LeafSpec.*")
            warnings.filterwarnings("ignore", message=".*available but not used.*")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)

"""Training one network with a lightning.Trainer."""

import logging
import math
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Callback, Fabric, Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.callbacks.progress import ProgressBar
from lightning.pytorch.loggers.logger import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from torch import nn

from stacnn.data.datamodule import ERPDataModule
from stacnn.models.whitened import Whitened
from stacnn.training import checkpoints
from stacnn.training.callbacks import ExactResume, History, KeepSigterm, OneThread, make_callbacks
from stacnn.training.context import FitContext, load_if_sound
from stacnn.training.module import ERPModule, has_closed_form_parts
from stacnn.training.objective import check_takes_loss
from stacnn.training.optimizers import make_optimizer, make_scheduler
from stacnn.training.processes import Processes
from stacnn.training.progress import TimeLeft
from stacnn.training.recipe import Recipe
from stacnn.training.settings import LightningSpec
from stacnn.utils.building import instantiate, locate, parameters, target_of
from stacnn.utils.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.utils.memory import check_memory
from stacnn.utils.migrations import can_resume_from
from stacnn.utils.options import as_list

_ACTIVATIONS = 200  # values kept for the backward pass, per input value, in the widest network
_STRATEGIES = (
    *("auto", "ddp", "ddp_find_unused_parameters_true"),
    *("ddp_notebook", "ddp_notebook_find_unused_parameters_true"),
)
# Warnings about what a run does on purpose, or about the libraries' own code.
_TIPS = (
    "LeafSpec",
    "available but not used",
    "exists and is not empty",
    "No (posi|nega)tive samples",
    "Total length of `list` across ranks is zero",
)
_DEFAULTS = {
    "_target_": "lightning.Trainer",
    "devices": 1,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "enable_autolog_hparams": False,  # a run logs its whole config, once
}


def train_network(
    model: Whitened, data: ERPDataModule, recipe: Recipe, context: FitContext, share: float = 1.0
) -> tuple[list[dict[str, float]], float]:
    """Train for `share` of the recipe's steps; return each epoch's losses, and the share done.

    The model ends on the CPU in float32 and in evaluation mode, with its best weights, even after
    Ctrl-C.
    """
    check_memory(
        4.0 * _ACTIVATIONS * data.batch_size * data.n_channels * data.n_times,
        f"A batch of {data.batch_size:,} epochs",
        "Lower training.batch_size or data.sfreq.",
    )
    processes = processes_of(context.lightning)
    per_pass = data.sampler(processes.size).steps_per_pass
    steps, data.steps_per_epoch, max_epochs = _length(recipe, share, per_pass, context.lightning)
    module = ERPModule(model, **recipe.module_options)
    module.total_steps = steps

    with _checkpoint_folder(context) as (folder, is_kept), quiet_lightning():
        history, last = History(), folder / checkpoints.LAST
        configured = make_callbacks(recipe, context, folder, validates=len(data.parts.val) > 0)
        best = configured.get("model_checkpoint")
        callbacks = [history, ExactResume(context.seed, steps, data.steps_per_epoch), KeepSigterm()]
        if context.lightning.trainer.get("enable_progress_bar", True) and context.folder:
            callbacks.append(TimeLeft(steps, f"Training ({context.name})"))
        if processes.forks:
            callbacks.append(OneThread())
        callbacks += configured.values()
        if is_kept or processes.forks:  # as the last callback, it saves the others' latest state
            callbacks.append(checkpoints.last_checkpoint(folder))
        options = {"default_root_dir": folder} | context.lightning.trainer
        options |= {"max_epochs": max_epochs, "max_steps": None}
        if not len(data.parts.val):
            options["limit_val_batches"] = 0
        trainer = make_trainer(options, callbacks, context.loggers(), model.network)

        resumes = processes.from_first(processes.is_first and _can_resume(folder))
        try:
            trainer.fit(module, datamodule=data, ckpt_path=last if resumes else None)
        except SystemExit as stop:
            # Lightning turns Ctrl-C into a silent exit. Any other exit is a callback's own.
            if not isinstance(stop.__context__, KeyboardInterrupt):
                raise
            _take_weights(module, data, _best_path(best) or last)
            raise KeyboardInterrupt from stop
        except (MisconfigurationException, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "Early stopping conditioned" not in str(error):
                raise
            raise StacnnError(f"Lightning cannot use these settings: {error}") from error

        if processes.forks:  # what the callbacks noted ended with their processes
            states = (load_if_sound(last) or {}).get("callbacks", {})
            for callback in (one for one in callbacks if one.state_key in states):
                callback.load_state_dict(states[callback.state_key])
        _take_weights(module, data, _best_path(best) if processes.is_first else None)
    if processes.size > 1:  # a batch norm's last statistics differ between them
        model.load_state_dict(processes.from_first(model.state_dict()))
    done = history.rows[-1]["step"] if history.rows else 0
    return history.rows, min(1.0, done / steps)


@contextmanager
def _checkpoint_folder(context: FitContext) -> Iterator[tuple[Path, bool]]:
    """Yield where this fit's checkpoints go, and whether they are kept."""
    if context.folder and context.lightning.keeps_checkpoints:
        yield (context.folder / "checkpoints" / "fits" / context.subfolder).resolve(), True
        return
    # The best weights need a file even where the user wants none.
    with tempfile.TemporaryDirectory(prefix="stacnn-") as scratch:
        yield Path(scratch).resolve(), False


def _can_resume(folder: Path) -> bool:
    """Tell whether the fit goes on from a checkpoint. If not, clear away any earlier ones."""
    checkpoint = load_if_sound(folder / checkpoints.LAST)
    if checkpoint is not None and can_resume_from(checkpoint):
        return True
    for path in folder.glob("*.ckpt"):
        path.unlink()
    return False


def _length(
    recipe: Recipe, share: float, per_pass: int, lightning: LightningSpec
) -> tuple[int, int, int]:
    """Return the optimizer's steps, the batches in each of Lightning's epochs, and `max_epochs`."""
    per_step = lightning.trainer.get("accumulate_grad_batches") or 1
    check_range("trainer.accumulate_grad_batches", per_step, 1, integer=True)
    if recipe.passes:
        per_epoch = math.ceil(per_pass / per_step)
        steps = max(1, round(share * recipe.passes * per_epoch))
        return steps, min(steps * per_step, per_pass), math.ceil(steps / per_epoch)
    steps = max(1, round(share * recipe.steps))
    per_epoch = min(steps, recipe.check_every)
    # These can make an epoch's steps fewer, so the epochs cannot be counted in advance.
    names = [str(target_of(one) or type(one)) for one in lightning.callbacks.values()]
    limits = [lightning.trainer.get(key) for key in ("limit_train_batches", "overfit_batches")]
    varies = any(limits) or "Accumulation" in "".join(names)
    return steps, per_epoch * per_step, -1 if varies else math.ceil(steps / per_epoch)


def _best_path(callback: Callback | None) -> Path | None:
    if isinstance(callback, ModelCheckpoint) and callback.monitor and callback.best_model_path:
        return Path(callback.best_model_path)
    return None


def _take_weights(module: ERPModule, data: ERPDataModule, path: Path | None) -> None:
    """Make the module ready to score, with the weights of that checkpoint if there is one."""
    module.cpu().float().eval()
    if checkpoint := load_if_sound(path):
        module.load_state_dict(checkpoint["state_dict"])
    if has_closed_form_parts(module.network):
        module.refit(data.train_sample())


def make_trainer(
    options: dict[str, Any],
    callbacks: list[Callback],
    loggers: list[Logger] | None = None,
    network: nn.Module | None = None,
) -> Trainer:
    """Instantiate the `trainer` config, with these callbacks and loggers, for this network."""
    check_keys(options, ["_target_", *parameters(Trainer)], "trainer", of="Lightning")
    config = _DEFAULTS | {key: value for key, value in options.items() if value is not None}
    check_choice("trainer.strategy", config.get("strategy", "auto"), _STRATEGIES)
    if unfit := [logger for logger in loggers or [] if not isinstance(logger, Logger)]:
        raise StacnnError(f"A logger must be one of Lightning's Logger class; got {unfit[0]!r}.")
    needs_float64 = network is not None and has_closed_form_parts(network)
    if config.get("accelerator", "auto") == "auto" and needs_float64:
        config["accelerator"] = "cpu" if MPSAccelerator.is_available() else "auto"

    plugins = [_built(one, "trainer.plugins") for one in as_list(config.pop("plugins", None))]
    plugins.append(checkpoints.RunCheckpointIO())
    if LightningSpec(config).has_one_device:
        # Inside a SLURM job, Lightning would take the job's other tasks for its own processes.
        plugins.append(LightningEnvironment())
        config["strategy"] = "auto"
    has_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    shows_bar = config.get("enable_progress_bar", True) and (sys.stdout.isatty() or has_bar)
    if shows_bar and not has_bar:
        callbacks = [*callbacks, TQDMProgressBar(10)]
    config["enable_progress_bar"] = shows_bar
    config["enable_checkpointing"] = any(isinstance(one, ModelCheckpoint) for one in callbacks)
    with quiet_lightning():
        return instantiate(
            config, "trainer", callbacks=list(callbacks), logger=loggers or False, plugins=plugins
        )


def _built(value: Any, option: str) -> Any:
    return instantiate(value, option) if target_of(value) else value


def check_training(model: nn.Module, recipe: Recipe, context: FitContext) -> None:
    """Raise now whatever the configs would raise at the first fit."""
    callbacks = make_callbacks(recipe, context, Path(), validates=True)
    if context.lightning.keeps_checkpoints:
        callbacks["last"] = checkpoints.last_checkpoint(Path())
    make_trainer(context.lightning.trainer, [*callbacks.values()])
    for key, config in context.lightning.logger.items():
        locate(target_of(config), f"logger.{key}._target_")  # building one would write files
    if isinstance(model, Whitened):
        ERPModule(model, **recipe.module_options)
        weights = list(model.parameters())
        optimizer = make_optimizer(weights, recipe.optimizer, recipe.lr, recipe.weight_decay)
        make_scheduler(optimizer, recipe.schedule, None, 1000, 50)
        check_takes_loss(model.network, recipe.loss, weighted=recipe.rebalance == "weighted")


def processes_of(lightning: LightningSpec) -> Processes:
    """Ask Lightning how many processes the `trainer` settings come to, and which one this is."""
    if lightning.has_one_device:
        return Processes()
    trainer = make_trainer(lightning.trainer, [])
    strategy = trainer.strategy
    if not isinstance(strategy, DDPStrategy) or strategy.launcher is None:
        return Processes()
    environment = strategy.cluster_environment or LightningEnvironment()
    has_no_scheduler = isinstance(environment, LightningEnvironment)
    if trainer.num_nodes > 1 and has_no_scheduler and "MASTER_ADDR" not in os.environ:
        raise StacnnError(
            f"trainer.num_nodes={trainer.num_nodes} needs srun or torchrun to start the processes, "
            f"as with srun --nodes={trainer.num_nodes} --ntasks-per-node={trainer.num_devices}."
        )
    try:
        environment.validate_settings(trainer.num_devices, trainer.num_nodes)
    except ValueError as error:
        raise StacnnError(f"trainer.devices and num_nodes must fit the job. {error}") from error
    size = trainer.num_nodes * trainer.num_devices
    return Processes(size, trainer.global_rank, strategy.launcher.is_interactive_compatible)


def launch(lightning: LightningSpec) -> None:
    """Let Lightning start DDP's other processes, or join them, before the first fit does.

    Each starts the command or script from its beginning, and arrives here too.
    """
    processes = processes_of(lightning)
    if processes.size == 1 or processes.forks:
        return
    trainer = make_trainer(lightning.trainer, [])
    assert isinstance(trainer.strategy, DDPStrategy)
    with quiet_lightning():
        Fabric(
            accelerator=trainer.strategy.root_device.type,
            strategy="ddp",
            devices=lightning.trainer.get("devices", 1),
            num_nodes=trainer.num_nodes,
            plugins=trainer.strategy.cluster_environment,
        ).launch()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide the tips that Lightning would repeat for every fit, and undo what it does to Ctrl-C."""
    names = ("pytorch", "fabric", "pytorch.utilities.rank_zero", "fabric.utilities.rank_zero")
    loggers = [logging.getLogger(f"lightning.{name}") for name in names]
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=PossibleUserWarning)
            warnings.filterwarnings("ignore", message=f".*({'|'.join(_TIPS)})")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)

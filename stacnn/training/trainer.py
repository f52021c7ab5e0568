"""Training one network with a lightning.Trainer."""

import logging
import math
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.callbacks import ModelCheckpoint, TQDMProgressBar
from lightning.pytorch.callbacks.progress import ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger, Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning
from torch import nn

from stacnn.compat.checkpoints import upgrade_checkpoint
from stacnn.config.lightning import LightningSpec, target_of
from stacnn.config.recipe import Recipe
from stacnn.data.datamodule import ERPDataModule
from stacnn.data.splits import Parts
from stacnn.models.base import Network
from stacnn.training import checkpoints, distributed
from stacnn.training.callbacks import ExactResume, History, make_callbacks
from stacnn.training.context import FitContext, load_if_sound
from stacnn.training.freezing import frozen_layers, without_gradients
from stacnn.training.module import ERPModule, needs_float64
from stacnn.training.objective import check_takes_loss
from stacnn.training.optimizers import make_optimizer, make_scheduler, one_cycle
from stacnn.training.progress import TimeLeft
from stacnn.utils.building import instantiate, parameters
from stacnn.utils.errors import StacnnError, check_choice, check_keys, check_range
from stacnn.utils.memory import check_memory
from stacnn.utils.options import as_list

_ACTIVATIONS = 200  # values kept for the backward pass, per input value, in the widest network
_STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true")
_DEFAULTS = {
    "devices": 1,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "enable_autolog_hparams": False,  # a run logs its whole config, once
}


def train_network(
    network: nn.Module,
    parts: Parts,
    recipe: Recipe,
    context: FitContext,
    share: float = 1.0,
) -> tuple[list[dict[str, float]], float]:
    """Train for `share` of the recipe's steps; return each epoch's losses, and the share done.

    The network ends on the CPU, in evaluation mode, with its best weights, even after Ctrl-C.
    """
    check_memory(
        4.0 * _ACTIVATIONS * recipe.batch_size * math.prod(parts.data.X.shape[1:]),
        f"A batch of {recipe.batch_size:,} epochs",
        "Lower training.batch_size or data.sfreq.",
    )
    with tempfile.TemporaryDirectory(prefix="stacnn-") as scratch:
        # The best weights need a file even where the user wants none.
        keeps = (
            context.lightning.trainer.get("enable_checkpointing") is not False and context.folder
        )
        folder = (keeps / "checkpoints" / "fits" / context.subfolder) if keeps else Path(scratch)
        task = (network, parts, recipe, context, share, folder.resolve(), bool(keeps))
        with training_processes(context.lightning) as group:
            return group.call_in_all(_fit, task) if group else _fit(*task, None)


def _fit(
    network: nn.Module,
    parts: Parts,
    recipe: Recipe,
    context: FitContext,
    share: float,
    folder: Path,
    resumable: bool,
    environment: distributed.Environment | None,
) -> tuple[list[dict[str, float]], float]:
    sampling = ("batch_size", "rebalance", "noise", "shift")
    data = ERPDataModule._of(parts, seed=context.seed, **{k: getattr(recipe, k) for k in sampling})
    data._channel_variation = [recipe.drop_channels, recipe.mix_channels]
    per_pass = data._sampler(environment.size if environment else 1).steps_per_pass
    steps, data.steps_per_epoch, epochs = _length(recipe, share, per_pass, context.lightning)
    module = ERPModule(
        network,
        recipe.lr,
        weight_decay=recipe.weight_decay,
        optimizer=recipe.optimizer,
        scheduler=recipe.schedule,
        whiten=recipe.whiten,
        teacher=recipe.teacher,
        loss=recipe.loss,
        augment=recipe.augment,
    )
    module.max_steps, module.prepares = steps, recipe.prepare
    module.frozen = frozen_layers(network, as_list(recipe.freeze))

    history, first = History(), environment is None or environment.is_first
    callbacks = make_callbacks(recipe, context, folder, validates=len(parts.val) > 0)
    own = [history, ExactResume(context.seed, steps, data.steps_per_epoch), _KeepSigterm()]
    if context.lightning.trainer.get("enable_progress_bar", True) and context.folder:
        own.append(TimeLeft(steps, f"Training ({context.name})"))
    if resumable:
        own.append(checkpoints.last_checkpoint(folder))
    options = {"default_root_dir": folder} | context.lightning.trainer
    options |= {"max_epochs": epochs, "max_steps": None}
    if not len(parts.val):
        options["limit_val_batches"] = 0
    # Every process must log if one does, since logging waits for all.
    loggers = context.loggers() if first else [DummyLogger() for _ in context.lightning.logger]
    trainer = make_trainer(options, [*own, *callbacks.values()], loggers, network, environment)

    last = folder / checkpoints.LAST
    if first and resumable and not last.exists() and (state := context.load()):
        schedule = partial(one_cycle, total_steps=steps)
        upgrade_checkpoint(state, last, trainer, callbacks | {"history": history}, recipe, schedule)
    resume = load_if_sound(last) is not None
    resume = distributed.from_first(resume) if environment else resume
    try:
        with quiet_lightning(), without_gradients(module.frozen):
            trainer.fit(module, datamodule=data, ckpt_path=last if resume else None)
    except SystemExit as stop:
        # Lightning turns Ctrl-C into a silent exit. Any other exit is a callback's own.
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        _restore(module, data, callbacks.get("model_checkpoint"), last)
        raise KeyboardInterrupt from stop
    except (MisconfigurationException, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "Early stopping conditioned" not in str(error):
            raise
        raise StacnnError(f"Lightning cannot use these settings: {error}") from error
    _restore(module, data, callbacks.get("model_checkpoint"))
    return history.rows, min(1.0, trainer.global_step / steps)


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
    # These two can make an epoch's steps fewer, so the epochs cannot be counted in advance.
    names = [str(target_of(one) or type(one)) for one in lightning.callbacks.values()]
    varies = lightning.trainer.get("limit_train_batches") or "Accumulation" in "".join(names)
    return steps, per_epoch * per_step, -1 if varies else math.ceil(steps / per_epoch)


@contextmanager
def training_processes(lightning: LightningSpec) -> Iterator[distributed.ProcessGroup | None]:
    """Yield the processes of DDP, or None where the `trainer` settings come to one device."""
    options = lightning.trainer
    check_choice("trainer.strategy", options.get("strategy", "auto"), _STRATEGIES)
    if lightning.has_one_device:
        yield None
        return
    trainer = make_trainer(options, [], environment=distributed.Environment(1))
    on_cuda = trainer.strategy.root_device.type == "cuda"
    with distributed.process_group(trainer.num_devices, trainer.num_nodes, on_cuda) as group:
        yield group


def check_training(network: nn.Module | None, recipe: Recipe, context: FitContext) -> None:
    """Raise now whatever the configs would raise at the first fit."""
    callbacks = make_callbacks(recipe, context, Path(), validates=True)
    make_trainer(context.lightning.trainer, [*callbacks.values()])
    if network is not None and list(network.parameters()):
        optimizer = make_optimizer(network, recipe.optimizer, recipe.lr, recipe.weight_decay)
        make_scheduler(optimizer, recipe.schedule, None, 1000, 50)
        check_takes_loss(network, recipe.loss, weighted=recipe.rebalance == "weighted")


@torch.no_grad()
def _restore(module: ERPModule, data: ERPDataModule, best: Any, last: Path | None = None) -> None:
    module.cpu().eval()
    chosen = isinstance(best, ModelCheckpoint) and best.monitor and best.best_model_path
    if checkpoint := load_if_sound(Path(chosen) if chosen else last):
        module.load_state_dict(checkpoint["state_dict"])
    if isinstance(module.network, Network):
        module.network.refit(data._sample())


def make_trainer(
    options: dict[str, Any],
    callbacks: list[Callback],
    loggers: list[Logger] | None = None,
    network: nn.Module | None = None,
    environment: distributed.Environment | None = None,
) -> Trainer:
    """Build it from the `trainer` config. Without an `environment` it trains in one process."""
    check_keys(options, parameters(Trainer), "trainer", of="Lightning")
    stated = {key: value for key, value in options.items() if value is not None}
    options = _DEFAULTS | instantiate(stated, "trainer")
    if unfit := [logger for logger in loggers or [] if not isinstance(logger, Logger)]:
        raise StacnnError(f"A logger must be one of Lightning's Logger class; got {unfit[0]!r}.")
    if options.get("accelerator", "auto") == "auto" and network and needs_float64(network):
        options["accelerator"] = "cpu" if MPSAccelerator.is_available() else "auto"
    if options.get("precision") == "auto":
        options["precision"] = _fastest_precision(options, network)
    # Inside a SLURM job, Lightning would take the job's other tasks for its own processes.
    plugins = [environment or LightningEnvironment(), checkpoints.RunCheckpointIO()]
    options["plugins"] = [*as_list(options.get("plugins")), *plugins]
    options["strategy"] = options.get("strategy", "auto") if environment else "auto"
    bars = [callback for callback in callbacks if isinstance(callback, ProgressBar)]
    shown = options.get("enable_progress_bar", True) and (sys.stdout.isatty() or bool(bars))
    options |= {
        "callbacks": callbacks + ([TQDMProgressBar(10)] if shown and not bars else []),
        "logger": loggers or False,
        "enable_progress_bar": shown,
        "enable_checkpointing": any(isinstance(one, ModelCheckpoint) for one in callbacks),
    }
    try:
        with quiet_lightning():
            return Trainer(**options)
    except ImportError as error:
        kinds = ("accelerator", "strategy", "precision")
        chosen = " ".join(f"trainer.{key}={options[key]}" for key in kinds if key in options)
        raise StacnnError(f"Lightning lacks a package for {chosen}: {error}") from error
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise StacnnError(f"Lightning cannot use the `trainer` options: {error}") from error


def _fastest_precision(options: dict[str, Any], network: nn.Module | None) -> str:
    """Return bfloat16 for a network that gains from it, on a CPU that computes in it."""
    accelerator = options.get("accelerator", "auto")
    has_gpu = CUDAAccelerator.is_available() or MPSAccelerator.is_available()
    on_cpu = accelerator == "cpu" or (accelerator == "auto" and not has_gpu)
    # An older torch cannot say, and emulated bfloat16 is slower than float32.
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    native = capabilities.get("avx512_bf16") or capabilities.get("amx_bf16")
    gains = getattr(network, "gains_from_bfloat16", False)
    return "bf16-mixed" if on_cpu and native and gains else "32-true"


class _KeepSigterm(Callback):
    """Lightning's handler exits with status 0, and under DDP waits for the other processes."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide the tips that Lightning would repeat for every fit, and undo what it does to Ctrl-C."""
    names = ("pytorch", "fabric", "pytorch.utilities.rank_zero")
    loggers = [logging.getLogger(f"lightning.{name}") for name in names]
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=PossibleUserWarning)
            tips = "LeafSpec|available but not used|exists and is not empty|No (posi|nega)tive sam"
            warnings.filterwarnings("ignore", message=f".*({tips})")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)

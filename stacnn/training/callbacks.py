"""The callbacks of one fit: those that are configured, and the little that Lightning lacks."""

import math
import signal
import threading
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from stacnn.data.rebalancing import epoch_randomness
from stacnn.training.context import FitContext
from stacnn.training.recipe import Recipe
from stacnn.utils.building import instantiate, locate, target_of
from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.files import user_path

_LOGGED = {"train/loss": "train_loss", "val/loss": "val_loss", "val/auc": "val_auc"}


def make_callbacks(
    recipe: Recipe, context: FitContext, folder: Path, validates: bool
) -> dict[str, Callback]:
    """Build the `callbacks` group. A null monitor is the recipe's, and other nulls Lightning's."""
    configs = dict(context.lightning.callbacks)
    stopping, best = (_stated(configs.pop(k, None)) for k in ("early_stopping", "model_checkpoint"))
    monitor = best.get("monitor") or stopping.get("monitor")
    if recipe.monitor or stopping or best.get("save_top_k", 1) > 1:
        monitor = monitor or f"val/{recipe.monitor or 'loss'}"
    if stopping:
        check_range("callbacks.early_stopping.patience", stopping.get("patience", 3), 1)
        configs["early_stopping"] = _monitoring(EarlyStopping, stopping, monitor)
    if best or monitor:
        named = {"filename": "best", "enable_version_counter": False}
        named = named if best.get("save_top_k", 1) == 1 and monitor else {}
        configs["model_checkpoint"] = named | _monitoring(ModelCheckpoint, best, monitor)

    callbacks = {}
    for key, config in configs.items():
        kind = locate(target_of(config), f"callbacks.{key}._target_")
        if isinstance(kind, type) and issubclass(kind, ModelCheckpoint):
            root = config.get("dirpath")
            config = config | {"dirpath": user_path(root) / context.subfolder if root else folder}
        callback = instantiate(config, f"callbacks.{key}") if kind else config
        if not isinstance(callback, Callback):
            raise StacnnError(f"callbacks.{key} must be a lightning.Callback; got {callback!r}.")
        if validates or not follows_validation(callback):
            callbacks[key] = callback
    return callbacks


def follows_validation(callback: Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val")


def _stated(config: dict[str, Any] | None) -> dict[str, Any]:
    """Return the settings that are not null, without a `_target_` that is Lightning's own."""
    stated = {key: value for key, value in (config or {}).items() if value is not None}
    if str(stated.get("_target_")).startswith("lightning."):
        del stated["_target_"]
    return stated


def _monitoring(kind: type, stated: dict[str, Any], monitor: str | None) -> dict[str, Any]:
    monitor = stated.get("monitor", monitor)
    mode = "min" if monitor is None or "loss" in monitor else "max"
    return {"_target_": kind, "monitor": monitor, "mode": mode} | stated


class History(Callback):
    """Keeps each epoch's losses for the report, and ends a fit that diverges."""

    def __init__(self) -> None:
        self.rows: list[dict[str, float]] = []

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        logged = trainer.callback_metrics
        row = {name: float(logged[key]) for key, name in _LOGGED.items() if key in logged}
        if not all(map(math.isfinite, row.values())):
            raise StacnnError(
                f"The loss diverged by step {trainer.global_step}. Lower training.lr "
                f"(now {module.hparams['lr']:g}), or limit artefacts with data.clip=3."
            )
        self.rows.append({"step": trainer.global_step} | row)

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.rows = list(state_dict["rows"])


class ExactResume(Callback):
    """Makes a resumed fit end as an unbroken one does.

    Lightning's checkpoints hold neither the random state nor the decision to stop. Its `max_steps`
    skips the last validation, and makes a resumed fit repeat the end of an epoch.
    """

    def __init__(self, seed: int, steps: int, batches_per_epoch: int) -> None:
        self.seed, self.steps, self.batches_per_epoch = seed, steps, batches_per_epoch

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        first = trainer.current_epoch * self.batches_per_epoch
        torch.manual_seed(epoch_randomness(self.seed, first, trainer.global_rank)[0])

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step >= self.steps:
            trainer.should_stop = True

    def on_save_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["stopped"] = trainer.should_stop

    def on_load_checkpoint(self, trainer: Trainer, _: Any, checkpoint: dict[str, Any]) -> None:
        trainer.should_stop = checkpoint["stopped"]


class KeepSigterm(Callback):
    """Keeps the command's handler of SIGTERM. Lightning's would end the run with status 0."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if self.handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)


class OneThread(Callback):
    """Keeps a forked process from waiting for ever for OpenMP's threads, which it has not got."""

    def setup(self, *_: Any, **__: Any) -> None:
        torch.set_num_threads(1)

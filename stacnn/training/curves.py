"""The charts that TensorBoard opens on."""

from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

_EVERY = 10  # steps


class FirstCharts(Callback):
    """Logs the losses, the validation AUC and the learning rate as TensorBoard's first group.

    TensorBoard sorts by tag and opens only the first two groups, so `train/loss` and `val/loss`,
    which callbacks monitor, lie out of sight.
    """

    def __init__(self) -> None:
        self._losses: list[torch.Tensor] = []

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        _log(trainer, "4_lr", trainer.optimizers[0].param_groups[0]["lr"])

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if outputs and "loss" in outputs:  # Lightning has divided it for accumulation
            self._losses.append(outputs["loss"] * trainer.accumulate_grad_batches)
        if len(self._losses) == _EVERY * trainer.accumulate_grad_batches:
            self._log_training(trainer)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._losses:
            self._log_training(trainer)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        for key, name in {"val/loss": "2_val_loss", "val/auc": "3_val_auc"}.items():
            if key in trainer.callback_metrics:
                _log(trainer, name, trainer.callback_metrics[key])

    def _log_training(self, trainer: Trainer) -> None:
        _log(trainer, "1_train_loss", torch.stack(self._losses).mean())
        _log(trainer, "4_lr", trainer.optimizers[0].param_groups[0]["lr"])
        self._losses.clear()


def _log(trainer: Trainer, name: str, value: Any) -> None:
    for logger in trainer.loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.log_metrics({f"1_curves/{name}": float(value)}, trainer.global_step)

"""A Lightning callback that shows what a network looks at while it trains."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from PIL import Image

from stacnn.data.datamodule import ERPDataModule
from stacnn.data.splits import has_every_class
from stacnn.evaluation.inspection import attention_arrays, inspect_pipeline
from stacnn.training.module import scoring_model
from stacnn.training.pipeline import Pipeline
from stacnn.utils.errors import StacnnError, check_range
from stacnn.utils.files import atomic_path, user_path

_FIRST_STEP = 8
_GROUP = "2_attention"  # TensorBoard opens the first two groups of tags
_SHORT_NAMES = {"training": "train", "validation": "val", "test": "test"}  # as the metrics have


class AttentionLogger(Callback):
    """Logs figures of what the network looks at: its attention, or else its pattern.

    They are drawn on the validation part of an `ERPDataModule` during ``fit``, and on the test
    part after ``test``. TensorBoard gets them as images, and so does a logger with ``log_image``.
    Without such a logger they are written to the log folder, with their values in an ``.npz``.

    Parameters
    ----------
    every_n_epochs : int | None
        None draws at steps 8, 16, 32 and so on, since attention changes most at first. The first
        and the last step are always drawn.
    dirpath : str | Path | None
        A folder to which the figures and their values are written in any case.
    """

    def __init__(self, every_n_epochs: int | None = None, dirpath: str | Path | None = None):
        if every_n_epochs is not None:
            check_range("every_n_epochs", every_n_epochs, 1, integer=True)
        self.every_n_epochs, self.dirpath = every_n_epochs, dirpath
        self._drawn_at: int | None = None

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        data = getattr(trainer, "datamodule", None)
        if stage in ("fit", "test") and not isinstance(data, ERPDataModule):
            raise StacnnError(
                "AttentionLogger needs times and channel names. Give the Trainer an "
                "ERPDataModule, as datamodule=."
            )

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.global_step == 0:
            self._draw(trainer, module, "validation")

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        step = trainer.global_step
        is_due = step >= _FIRST_STEP and step.bit_count() == 1
        if self.every_n_epochs is None and is_due and self._drawn_at != step:
            self._draw(trainer, module, "validation")

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.every_n_epochs and (trainer.current_epoch + 1) % self.every_n_epochs == 0:
            self._draw(trainer, module, "validation")

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._drawn_at != trainer.global_step:
            self._draw(trainer, module, "validation")

    def on_test_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._draw(trainer, module, "test")

    @torch.inference_mode(False)  # saliency is a gradient
    @torch.random.fork_rng(devices=[])  # looking must not change what training draws
    def _draw(self, trainer: Trainer, module: LightningModule, part: str) -> None:
        self._drawn_at = step = trainer.global_step
        if not trainer.is_global_zero:
            return
        from stacnn.reporting.tensorboard import add_png, card_images

        data: ERPDataModule = trainer.datamodule  # type: ignore[attr-defined]
        parts = data.parts
        epochs, front = data.test_epochs if part == "test" else parts.epochs[parts.val], parts.front
        if not has_every_class(epochs.y, epochs.n_classes):
            epochs, part = parts.epochs[parts.train], "training"
        network = scoring_model(module)  # a copy, so that looking changes nothing of the training
        pipeline = Pipeline(
            {}, epochs.channels, epochs.settings, front.keep, model=network, classes=epochs.classes
        )
        pipeline.front = front
        found = inspect_pipeline(pipeline, epochs, "", part, brief=True)
        images, shown, short = card_images(found), False, _SHORT_NAMES[part]
        for logger in trainer.loggers:
            for name, image in images.items():
                if isinstance(logger, TensorBoardLogger):
                    add_png(logger.experiment, f"{_GROUP}/{short}/{name}", image, step)
                elif hasattr(logger, "log_image"):
                    pixels = np.array(Image.open(io.BytesIO(image)).convert("RGB"))
                    logger.log_image(f"{short}/{name}", [pixels], step)
            shown |= isinstance(logger, TensorBoardLogger) or hasattr(logger, "log_image")
        if self.dirpath or not shown:
            logs = trainer.logger and (trainer.logger.log_dir or trainer.logger.save_dir)
            folder = user_path(self.dirpath or Path(logs or trainer.default_root_dir, "attention"))
            with atomic_path(folder / f"{part}.npz") as partial, partial.open("wb") as file:
                np.savez(file, allow_pickle=False, **attention_arrays([found]))
            for name, image in images.items():
                (folder / f"{part}_{name}_step{step}.png").write_bytes(image)

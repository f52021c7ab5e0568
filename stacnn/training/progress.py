"""Saying how far a long training has come, and how long it will yet take."""

import time
from typing import Any

from lightning import Callback, LightningModule, Trainer
from tqdm.auto import tqdm

from stacnn.utils.progress import time_left

_FIRST_WORD, _INTERVAL = 10.0, 60.0  # seconds
_WORTH_SAYING = 20.0  # seconds that are left


class TimeLeft(Callback):
    """Prints a line now and then. Lightning's own bar knows only of the present epoch."""

    def __init__(self, steps: int, name: str) -> None:
        self.steps, self.name = steps, name

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._began, self._first_step = time.monotonic(), trainer.global_step
        self._next = self._began + _FIRST_WORD

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        now, step = time.monotonic(), trainer.global_step
        if now < self._next or step == self._first_step or not trainer.is_global_zero:
            return
        self._next = now + _INTERVAL
        left = (now - self._began) / (step - self._first_step) * (self.steps - step)
        if left > _WORTH_SAYING:
            tqdm.write(f"{self.name}: step {step:,} of {self.steps:,}, {time_left(left)}")

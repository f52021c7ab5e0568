"""What happens after each round of training: keeping the best weights, stopping, checkpoints."""

import copy
import math
import time
from collections.abc import Callable
from typing import Any

import torch
from lightning import Callback, Trainer

from stacnn.errors import StacnnError
from stacnn.training.context import FitContext
from stacnn.training.module import ERPModule

CHECKPOINT_SECONDS = 5.0
_LOOKS = 3


class RoundKeeper(Callback):
    """`state` describes the last finished round, and is all that resuming needs."""

    def __init__(
        self, context: FitContext, state: dict[str, Any], look: Callable[[int], None] | None
    ) -> None:
        self.context, self.state, self.look = context, state, look
        self._saved_at = time.monotonic()

    def on_train_epoch_end(self, trainer: Trainer, module: ERPModule) -> None:  # type: ignore[override]
        progress, recipe = module.progress, module.recipe
        loss = float(trainer.strategy.reduce(torch.stack(module.losses).float().mean()))
        module.losses.clear()
        row = {"step": progress.step, "train_loss": loss, **module.validated}
        if not all(map(math.isfinite, row.values())):
            raise StacnnError(
                f"The loss diverged by step {progress.step}. Lower training.lr "
                f"(now {recipe.lr:g}), or limit artefacts with data.clip=3."
            )

        weights = {key: value.cpu().clone() for key, value in module.network.state_dict().items()}
        history = [*self.state["history"], row]
        best = _best_round(history, recipe.monitor)
        waited = len(history) - 1 - best
        trainer.should_stop = recipe.patience is not None and waited >= recipe.patience
        before = self.state["step"]
        self.state = {
            "step": progress.step,
            "finished": trainer.should_stop or progress.step >= progress.total_steps,
            "history": history,
            "weights": weights,
            "best": self.state["best"] if waited else weights,
            "optimizer": copy.deepcopy(trainer.optimizers[0].state_dict()),
        }
        if self.state["finished"] or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self.context.save(self.state)
            self._saved_at = time.monotonic()

        self.context.watcher.checked(self.context.name, row, progress.total_steps)
        thirds = [step * _LOOKS // progress.total_steps for step in (before, progress.step)]
        if self.look and thirds[0] != thirds[1]:
            self.look(progress.step)


def _best_round(history: list[dict[str, float]], monitor: str | None) -> int:
    key = f"val_{monitor}"
    rounds = [index for index, row in enumerate(history) if key in row]
    sign = -1 if monitor == "auc" else 1
    return min(rounds, key=lambda index: sign * history[index][key], default=len(history) - 1)

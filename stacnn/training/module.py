"""The one LightningModule, into which any network is passed."""

import math
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torchmetrics.functional.classification import binary_auroc

from stacnn.data.datamodule import Batch, Progress
from stacnn.models.base import FitData, Network
from stacnn.training.recipe import Recipe

_WARM_UP = 0.1


def learning_rate(recipe: Recipe, progress: float) -> float:
    """Return the rate once a share `progress` of the steps is done."""
    if recipe.schedule == "constant":
        return recipe.lr
    if progress < _WARM_UP:
        return recipe.lr * (0.52 - 0.48 * math.cos(math.pi * progress / _WARM_UP))
    return recipe.lr * (0.5 + 0.5 * math.cos(math.pi * (progress - _WARM_UP) / (1 - _WARM_UP)))


def make_optimizer(network: nn.Module, recipe: Recipe) -> torch.optim.Optimizer:
    kind = torch.optim.AdamW if recipe.optimizer == "adamw" else torch.optim.Adam
    parameters = list(network.parameters())
    fused = parameters[0].device.type in ("cpu", "cuda")
    return kind(parameters, lr=recipe.lr, weight_decay=recipe.weight_decay, fused=fused)


class ERPModule(LightningModule):
    class_weights: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        recipe: Recipe,
        progress: Progress,
        train: FitData,
        class_weights: np.ndarray | None,
    ) -> None:
        super().__init__()
        self.network, self.recipe, self.progress, self.train_data = network, recipe, progress, train
        weights = None if class_weights is None else torch.tensor(class_weights).float()
        self.register_buffer("class_weights", weights)
        self.optimizer_state: dict[str, Any] | None = None  # to resume from
        self.losses: list[Tensor] = []
        self.validated: dict[str, float] = {}
        self._scored: list[Batch] = []

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = make_optimizer(self.network, self.recipe)
        if self.optimizer_state is not None:
            optimizer.load_state_dict(self.optimizer_state)
        return optimizer

    def on_train_epoch_start(self) -> None:
        self.validated = {}
        # The last round can be short, and must end in a validation too.
        left = self.progress.total_steps - self.progress.step
        self.trainer.val_check_batch = min(self.trainer.val_check_batch or left, left)

    def training_step(self, batch: Batch) -> Tensor:
        x, y = batch
        if isinstance(self.network, Network):
            loss = self.network.loss(x, y, self.class_weights)
        else:
            loss = nn.functional.cross_entropy(self(x), y, weight=self.class_weights)
        self.losses.append(loss.detach())
        self.progress.step += 1
        return loss

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        rate = learning_rate(self.recipe, self.progress.step / self.progress.total_steps)
        optimizer.param_groups[0]["lr"] = rate
        optimizer.step(closure=optimizer_closure)
        if isinstance(self.network, Network):
            self.network.constrain()

    def on_validation_epoch_start(self) -> None:
        if isinstance(self.network, Network):
            self.network.refit(self.train_data)

    def validation_step(self, batch: Batch) -> None:
        x, y = batch
        self._scored.append((self(x).float().cpu(), y.cpu()))

    def on_validation_epoch_end(self) -> None:
        logits, y = (torch.cat(parts) for parts in zip(*self._scored, strict=True))
        self._scored.clear()
        # The loss weighs the classes as training does, though no epoch is repeated.
        weights = None if self.recipe.rebalance == "none" else 1 / y.bincount(minlength=2).clamp(1)
        ranks = (logits[:, 1] - logits[:, 0]).unique(return_inverse=True)[1]
        found = {
            "val_loss": float(nn.functional.cross_entropy(logits, y, weight=weights)),
            "val_auc": float(binary_auroc(ranks / len(y), y, validate_args=False)),
        }
        # Every process validates on all the epochs, and all must draw the same conclusion.
        self.validated = self.trainer.strategy.broadcast(found)

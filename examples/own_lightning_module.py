"""Train a LightningModule of your own on stacnn's batches of simulated data."""

import lightning as L
import torch
from torch import nn
from torchmetrics.classification import BinaryAUROC

import stacnn


class LogisticRegression(L.LightningModule):
    def __init__(self, n_channels: int, n_times: int) -> None:
        super().__init__()
        self.linear = nn.Linear(n_channels * n_times, 1)
        self.auc = BinaryAUROC()

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.linear(x.flatten(1))[:, 0]

    def training_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> torch.Tensor:
        x, y = batch  # scaled, half targets, and augmented anew in every epoch
        return nn.functional.binary_cross_entropy_with_logits(self(x), y.float())

    def validation_step(self, batch: tuple[torch.Tensor, torch.Tensor]) -> None:
        x, y = batch
        self.auc.update(self(x).sigmoid(), y)
        self.log("val/auc", self.auc)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), lr=1e-3)


data = stacnn.ERPDataModule("matrix", simulation={"selections": 10, "repetitions": 8})
module = LogisticRegression(data.n_channels, data.n_times)
trainer = L.Trainer(max_epochs=12)
trainer.fit(module, datamodule=data)
[result] = trainer.validate(module, datamodule=data)

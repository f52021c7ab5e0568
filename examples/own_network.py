"""Train a network of your own, with any optimizer, on simulated data."""

from functools import partial

import lightning as L
import torch
from torch import nn

import stacnn


class SmallNet(nn.Module):
    """Maps epochs (batch, channels, times) to one logit. Two would do as well."""

    def __init__(self, n_chans: int, n_times: int, n_filters: int = 4) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(n_chans, n_filters, kernel_size=1),
            nn.AvgPool1d(3),
            nn.Flatten(),
            nn.Linear(n_filters * (n_times // 3), 1),
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.layers(x)


data = stacnn.ERPDataModule("matrix", simulation={"selections": 10, "repetitions": 8})
module = stacnn.ERPModule(
    SmallNet(data.n_channels, data.n_times),
    lr=0.03,
    optimizer=partial(torch.optim.SGD, momentum=0.9),
    scheduler=torch.optim.lr_scheduler.CosineAnnealingLR,
)
trainer = L.Trainer(max_epochs=12)
trainer.fit(module, datamodule=data)
[result] = trainer.test(module, datamodule=data)

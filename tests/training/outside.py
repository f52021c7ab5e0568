"""Networks, a callback and a logger as users write them, with nothing of stacnn's."""

import json
from pathlib import Path

from lightning import Callback
from lightning.pytorch.loggers import Logger
from torch import nn


class Braindecoded(nn.Module):
    def __init__(self, n_chans=None, n_outputs=None, n_times=None, activation=None):
        super().__init__()
        self.activation = activation or nn.Identity()
        self.linear = nn.Linear(n_chans * n_times, n_outputs)

    def forward(self, x):
        return self.linear(self.activation(x.flatten(1)))


class OneLogit(nn.Module):
    def __init__(self, channels, times, width=3):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(channels, width, 1), nn.Flatten(), nn.Linear(width * times, 1)
        )

    def forward(self, x):
        return self.layers(x)[:, 0]


class Rates(Callback):
    def __init__(self, path="rates.jsonl"):
        self.path = Path(path)

    def on_train_batch_start(self, trainer, *_):
        [optimizer] = trainer.optimizers
        row = [type(optimizer).__name__, optimizer.param_groups[0]["lr"], trainer.global_rank]
        with self.path.open("a") as file:
            print(json.dumps(row), file=file)


class Lines(Logger):
    name, version = "lines", 0

    def __init__(self, path="lines.jsonl"):
        super().__init__()
        self.path = Path(path)

    def log_hyperparams(self, params):
        self.log_metrics(dict(params))

    def log_metrics(self, metrics, step=None):
        with self.path.open("a") as file:
            print(json.dumps(metrics), file=file)


def read(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


class Exits(Callback):
    def on_train_epoch_end(self, trainer, module):
        raise SystemExit(7)

"""The Lightning DataModule. Batches are indexed from one tensor, with no worker processes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from stacnn.data.rebalancing import Sampler

Batch = tuple[Tensor, Tensor]

_VALIDATION_BATCH = 64


@dataclass
class Progress:
    """Training goes in rounds, each of which is an epoch to Lightning and ends in a validation."""

    total_steps: int
    round_steps: int
    step: int = 0

    @property
    def rounds_left(self) -> int:
        return -(-(self.total_steps - self.step) // self.round_steps)


class EpochDataModule(LightningDataModule):
    def __init__(
        self,
        train: Batch,
        validation: Batch | None,
        sampler: Sampler,
        augment: Callable[[Tensor, np.random.Generator], Tensor],
        progress: Progress,
        seed: int,
    ) -> None:
        super().__init__()
        self.train, self.validation = train, validation
        self.sampler, self.augment, self.progress, self.seed = sampler, augment, progress, seed

    def train_dataloader(self) -> "_Round":
        return _Round(self)

    def val_dataloader(self) -> DataLoader | list[DataLoader]:
        if self.validation is None:
            return []
        rows = torch.arange(len(self.validation[1])).split(_VALIDATION_BATCH)
        return DataLoader(TensorDataset(*self.validation), batch_size=None, sampler=rows)

    def batches(self, rank: int = 0) -> Iterator[Batch]:
        """Yield the next round, which depends only on the seed, the step and the process."""
        first = self.progress.step
        count = min(self.progress.round_steps, self.progress.total_steps - first)
        random = np.random.default_rng([self.seed, first, rank, 1])
        torch.manual_seed(int(random.integers(2**62)))  # for dropout
        X, y = self.train
        for rows in torch.from_numpy(self.sampler.rows(first, count, rank)):
            yield self.augment(X.index_select(0, rows), random), y[rows]


class _Round:
    def __init__(self, data: EpochDataModule) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.progress.round_steps

    def __iter__(self) -> Iterator[Batch]:
        yield from self.data.batches(self.data.trainer.global_rank if self.data.trainer else 0)

"""DataLoaders that index each batch from one tensor, with no worker processes.

Their samplers are DistributedSamplers, since Lightning leaves those as they are. Any other it would
share out between DDP's processes, and pad with repeats.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler, SequentialSampler

from stacnn.data.rebalancing import Sampler, epoch_randomness

Batch = tuple[Tensor, Tensor]  # epochs (batch, channels, times), and labels (batch,)
Augmentation = Callable[[Tensor, np.random.Generator], Tensor]

_SCORING_BATCH = 64


class Rows(Dataset):
    """Some rows of scaled epochs `X` and their labels `y`, of which a batch is taken at a time."""

    def __init__(self, X: Tensor, y: Tensor, rows: np.ndarray) -> None:
        self.X, self.y, self.rows = X, y, torch.from_numpy(rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, places: Any) -> Batch:
        rows = self.rows[places]
        return self.X[rows], self.y[rows]

    __getitems__ = __getitem__  # by which a DataLoader asks for a whole batch

    @property
    def tensors(self) -> Batch:
        """All these epochs and their labels in memory, as a `TensorDataset` gives them."""
        return self[:]


@dataclass
class Position:
    """The next of Lightning's epochs. A DataModule's loaders share it, to draw new batches."""

    epoch: int = 0


class _DrawnRows(DistributedSampler):
    """Goes on to the next epoch by itself, in a loop that does not call `set_epoch`."""

    def __init__(
        self, dataset: Rows, sampler: Sampler, steps: int, rank: int, position: Position
    ) -> None:
        super().__init__(dataset, num_replicas=sampler.world_size, rank=rank)
        self.sampler, self.steps, self.position = sampler, steps, position
        self.random = np.random.default_rng(sampler.seed)

    def __len__(self) -> int:
        return self.steps * self.sampler.batch_size

    def set_epoch(self, epoch: int) -> None:
        self.position.epoch = epoch

    def __iter__(self) -> Iterator[int]:
        first_step = self.position.epoch * self.steps
        self.position.epoch += 1
        self.random = epoch_randomness(self.sampler.seed, first_step, self.rank)[1]
        yield from self.sampler.rows(first_step, self.steps, self.rank).ravel().tolist()


@dataclass
class _Augmenting:
    rows: _DrawnRows
    augmentations: Sequence[Augmentation]

    def __call__(self, batch: Batch) -> Batch:
        x, y = batch
        for augment in self.augmentations:
            x = augment(x, self.rows.random)
        return x, y


def drawn(
    dataset: Rows,
    sampler: Sampler,
    steps: int,
    rank: int,
    augmentations: Sequence[Augmentation],
    position: Position,
) -> DataLoader:
    """Return a loader of `steps` batches an epoch, as `sampler` draws them for this `rank`."""
    rows = _DrawnRows(dataset, sampler, steps, rank, position)
    return _loader(dataset, sampler.batch_size, rows, _Augmenting(rows, augmentations))


def in_order(dataset: Rows) -> DataLoader:
    """Return a loader that gives every process all of the data set, as it is."""
    whole: DistributedSampler = DistributedSampler(dataset, num_replicas=1, rank=0, shuffle=False)
    return _loader(dataset, _SCORING_BATCH, whole, tuple)


def fixed(dataset: Rows, batch_size: int) -> DataLoader:
    """Return a loader of the same batches in every epoch, as `overfit_batches` expects one."""
    return _loader(dataset, batch_size, SequentialSampler(dataset), tuple)


def _loader(dataset: Rows, batch_size: int, rows: Iterable[int], collate: Any) -> DataLoader:
    # With a generator of its own, a loader leaves the global one, and so dropout, alone.
    generator = torch.Generator()
    return DataLoader(
        dataset, batch_size=batch_size, sampler=rows, collate_fn=collate, generator=generator
    )

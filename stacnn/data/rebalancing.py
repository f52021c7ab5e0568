"""The order in which training epochs are drawn, with the classes rebalanced."""

from dataclasses import replace

import numpy as np

from stacnn.data.epochs import EpochSet, places_by
from stacnn.utils.errors import StacnnError

REBALANCING = ("sampler", "replicate", "weighted", "none")


class Sampler:
    """Gives the rows of every batch. Each of `world_size` processes gets batches of its own.

    A batch depends only on the seed and the step, so that a resumed run draws the same ones.
    Given each epoch's number in `people`, ``"sampler"`` also draws equally often from everyone.
    """

    def __init__(
        self,
        y: np.ndarray,
        rebalance: str,
        batch_size: int,
        seed: int,
        world_size: int = 1,
        people: np.ndarray | None = None,
    ) -> None:
        self.batch_size, self.seed, self.world_size = batch_size, seed, world_size
        by_class = [np.flatnonzero(y == label) for label in range(max(2, y.max() + 1))]
        counts = np.array([len(rows) for rows in by_class])
        self.class_weights = len(y) / (len(counts) * counts) if rebalance == "weighted" else None
        self._pools = [np.arange(len(y))]
        if rebalance == "sampler":
            self._pools = by_class
        elif rebalance == "replicate":
            self._pools = [np.concatenate([np.resize(rows, counts.max()) for rows in by_class])]
        self._people = people if rebalance == "sampler" else None
        if batch_size < len(self._pools):
            raise StacnnError(
                f"A batch of {batch_size} cannot hold each of {len(counts)} classes. Raise "
                "training.batch_size, or set training.rebalance=weighted."
            )
        self.steps_per_pass = -(-sum(map(len, self._pools)) // (batch_size * world_size))

    def rows(self, first_step: int, n_steps: int, rank: int = 0) -> np.ndarray:
        """Return (n_steps, batch_size) rows."""
        shares = np.diff(np.linspace(0, self.batch_size, len(self._pools) + 1).astype(int))
        parts = []
        for index, share in enumerate(shares.tolist()):
            per_step = share * self.world_size
            drawn = self._drawn(index, first_step * per_step, n_steps * per_step)
            parts.append(drawn.reshape(n_steps, self.world_size, share)[:, rank])
        return np.concatenate(parts, axis=1)

    def _drawn(self, index: int, start: int, count: int) -> np.ndarray:
        """Return a stretch of what that pool gives, in which its people take turns."""
        pool = self._pools[index]
        if self._people is None or len(people := places_by(self._people[pool])) == 1:
            return self._shuffled(pool, (index,), start, count)
        drawn = np.empty(count, dtype=pool.dtype)
        order = np.random.default_rng([self.seed, index]).permutation(len(people))
        for place in range(min(count, len(people))):
            turn, seat = divmod(start + place, len(people))
            own, theirs = pool[people[order[seat]]], drawn[place :: len(people)]
            theirs[:] = self._shuffled(own, (index, seat + 1), turn, len(theirs))
        return drawn

    def _shuffled(self, pool: np.ndarray, key: tuple, start: int, count: int) -> np.ndarray:
        """Return a stretch of one shuffle of a pool after another."""
        first, offset = divmod(start, len(pool))
        passes = range(first, (start + count - 1) // len(pool) + 1)
        drawn = [np.random.default_rng([self.seed, *key, n]).permutation(pool) for n in passes]
        return np.concatenate(drawn)[offset : offset + count]


def epoch_randomness(seed: int, first_step: int, rank: int) -> tuple[int, np.random.Generator]:
    """Return a seed for dropout and a generator for augmentation, for the steps from there on."""
    random = np.random.default_rng([seed, first_step, rank, 1])
    return int(random.integers(2**62)), random


def shuffle_labels(epochs: EpochSet, random: np.random.Generator) -> EpochSet:
    """Shuffle the labels, and with them the stimulus codes, within each selection or recording."""
    order = np.arange(len(epochs))
    for rows in epochs.table.groupby(["recording", "trial"]).indices.values():
        order[rows] = random.permutation(rows)
    shuffled = {name: epochs.column(name)[order] for name in ("label", "code")}
    return replace(epochs, table=epochs.table.assign(**shuffled))

"""The order in which training epochs are drawn, with the classes rebalanced."""

import numpy as np


class _Deck:
    """Deals rows from one shuffle after another. Any position can be dealt again, for resuming."""

    def __init__(self, rows: np.ndarray, seed: list[int]) -> None:
        self.rows, self.seed = rows, seed

    def deal(self, start: int, count: int) -> np.ndarray:
        first, offset = divmod(start, len(self.rows))
        shuffles = range(first, (start + count - 1) // len(self.rows) + 1)
        dealt = [np.random.default_rng([*self.seed, n]).permutation(self.rows) for n in shuffles]
        return np.concatenate(dealt)[offset : offset + count]


class Sampler:
    """Gives the rows of every batch. Each of `world_size` processes gets batches of its own."""

    def __init__(
        self, y: np.ndarray, rebalance: str, batch_size: int, seed: int, world_size: int = 1
    ) -> None:
        self.batch_size, self.world_size = batch_size, world_size
        by_class = [np.flatnonzero(y == label) for label in (0, 1)]
        counts = np.array([len(rows) for rows in by_class])
        self.class_weights = len(y) / (2 * counts) if rebalance == "weighted" else None
        pools = [np.arange(len(y))]
        if rebalance == "sampler":
            pools = by_class
        elif rebalance == "replicate":
            pools = [np.concatenate([np.resize(rows, counts.max()) for rows in by_class])]
        self._decks = [_Deck(rows, [seed, index]) for index, rows in enumerate(pools)]
        self.steps_per_pass = -(-sum(map(len, pools)) // (batch_size * world_size))

    def rows(self, first_step: int, n_steps: int, rank: int = 0) -> np.ndarray:
        """Return (n_steps, batch_size) rows."""
        shares = np.diff(np.linspace(0, self.batch_size, len(self._decks) + 1).astype(int))
        parts = []
        for deck, share in zip(self._decks, shares.tolist(), strict=True):
            per_step = share * self.world_size
            dealt = deck.deal(first_step * per_step, n_steps * per_step)
            parts.append(dealt.reshape(n_steps, self.world_size, share)[:, rank])
        return np.concatenate(parts, axis=1)

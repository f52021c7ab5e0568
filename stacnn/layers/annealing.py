"""Simulated annealing over unit vectors."""

from collections.abc import Callable

import numpy as np

_CHAINS = 4
_TEMPERATURES = 40
_COOLING = 0.8


def anneal(objective: Callable[[np.ndarray], np.ndarray], size: int, seed: int) -> np.ndarray:
    """Return the best unit vector (size,) found for an objective from (chains, size) to (chains,).

    Several Metropolis chains run side by side, each adapting the length of its steps.
    """
    rng = np.random.default_rng(seed)
    moves = min(max(size, 15), 100)
    temperature = float(objective(_unit(rng.standard_normal((32, size)))).std())
    points = _unit(rng.standard_normal((_CHAINS, size)))
    values = objective(points)
    best, best_value = points[values.argmax()], values.max()
    lengths = np.full((_CHAINS, 1), 0.5)
    for _ in range(_TEMPERATURES):
        steps = rng.standard_normal((moves, _CHAINS, size)) / np.sqrt(size)
        allowances = temperature * rng.standard_exponential((moves, _CHAINS))
        for step, allowance in zip(steps, allowances, strict=True):
            proposals = _unit(points + lengths * step)
            proposed = objective(proposals)
            accept = proposed >= values - allowance
            points = np.where(accept[:, None], proposals, points)
            values = np.where(accept, proposed, values)
            # These factors balance when a quarter of the moves are accepted.
            lengths = np.minimum(lengths * np.where(accept[:, None], 1.06, 0.98), 2.0)
            if values.max() > best_value:
                best, best_value = points[values.argmax()], values.max()
        temperature *= _COOLING
    return best


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)

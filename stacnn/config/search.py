"""A search for settings that takes place inside each fold of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from stacnn.config.catalog import Config

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler


@dataclass(frozen=True)
class Search:
    """What a nested search may vary, and how it proposes trials."""

    space: dict[str, "BaseDistribution"]  # by dotted key
    n_trials: int  # in each fold
    new_sampler: Callable[[], "BaseSampler"]
    config_with: Callable[[dict[str, Any]], Config]  # the run's whole config, with these values

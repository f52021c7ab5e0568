"""Turning Hydra's settings for a search into one run that searches inside each fold."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Transformer
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from stacnn.cli.job import Job, repeated
from stacnn.run.spec import RunSpec, Search
from stacnn.utils import shell
from stacnn.utils.config import resolved
from stacnn.utils.errors import StacnnError, check_keys
from stacnn.utils.options import Config, flatten


def as_one_run(config: DictConfig, settings: list[Override], job: Job) -> list[str]:
    """Return Hydra's words for the run. `settings` are the sweep's and the command's, one a key."""
    _check(config)
    ranges = [one for one in settings if one.is_sweep_override()]
    fixed = [str(one.input_line) for one in settings if not one.is_sweep_override()]
    job = replace(job, ranges=[str(one.input_line) for one in ranges])
    return [*fixed, "hydra.mode=RUN", job.as_override()]


def with_search(spec: RunSpec, cfg: DictConfig, sweeper: DictConfig, job: Job) -> RunSpec:
    """Give the spec of `cfg` the search over the job's ranges."""
    ranges = {one.key_or_group: one for one in OverridesParser.create().parse_overrides(job.ranges)}
    check_keys([key for key, one in ranges.items() if one.type.name == "CHANGE"], _keys(cfg))
    search = Search(
        {key: _distribution(one) for key, one in ranges.items()},
        sweeper.n_trials,
        partial(instantiate, sweeper.sampler),
        partial(_config_with, cfg),
    )
    described = {
        "n_trials": sweeper.n_trials,
        "sampler": resolved(sweeper.sampler),
        "params": {key: str(one.input_line).partition("=")[2] for key, one in ranges.items()},
    }
    record = replace(
        spec.record,
        values=spec.record.values | {"search": described},
        command=shell.join(["stacnn", "train", *repeated(job.words)]),
    )
    return replace(spec, search=search, record=record, stated=(*spec.stated, *ranges))


def _check(config: DictConfig) -> None:
    nested = f"Under protocol={config.protocol.name} a search is nested in one run"
    if config.protocol.scheme == "over_time":
        raise StacnnError(
            "protocol=over_time fits a model for each latency, and a search would judge one for "
            "the whole epoch. Give each key one value."
        )
    if "BasicLauncher" not in config.hydra.launcher._target_ or config.hydra.sweeper.n_jobs > 1:
        raise StacnnError(
            f"{nested}, so it has no jobs to run side by side. Leave out hydra/launcher and "
            "hydra.sweeper.n_jobs."
        )
    if config.hydra.sweeper.sampler._target_.endswith("GridSampler"):
        raise StacnnError(
            f"{nested}, which tries every combination by itself if hydra.sweeper.n_trials is "
            "enough. Leave out hydra/sweeper/sampler."
        )
    if config.hydra.sweeper.get("custom_search_space"):
        raise StacnnError(f"{nested}, which takes its ranges from hydra.sweeper.params alone.")
    if config.protocol.refit_permutations:
        raise StacnnError(
            f"{nested}, and each permutation would have to repeat all of it. Leave out "
            "protocol.refit_permutations."
        )


def _keys(config: DictConfig) -> set[str]:
    """Return the dotted keys, also those that hold further keys."""
    paths = [key.split(".") for key in flatten(resolved(config))]
    return {".".join(path[: end + 1]) for path in paths for end in range(len(path))}


def _distribution(override: Override) -> BaseDistribution:
    if not isinstance(interval := override.value(), IntervalSweep):
        choices: list[Any] = list(override.sweep_iterator(Transformer.encode))
        return CategoricalDistribution(choices)
    low, high, log = interval.start, interval.end, "log" in interval.tags
    assert low is not None
    assert high is not None
    try:
        if isinstance(low, int) and isinstance(high, int):
            return IntDistribution(low, high, log)
        return FloatDistribution(low, high, log)
    except ValueError as error:
        raise StacnnError(f"{override.input_line} cannot be searched: {error}") from error


def _config_with(base: DictConfig, values: dict[str, Any]) -> Config:
    config, parser = copy.deepcopy(base), OverridesParser.create()
    for key, text in values.items():
        value = parser.parse_override(f"{key}={text}").value()
        OmegaConf.update(config, key, value, merge=False, force_add=True)
    return resolved(config)

"""Turning Hydra's settings for a search into one run that searches inside each fold."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Transformer
from hydra.types import RunMode
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from stacnn.cli.running import allow_own_modules, repeated
from stacnn.config.catalog import Config, flatten, resolved
from stacnn.config.search import Search
from stacnn.config.spec import RunSpec
from stacnn.run.run import run
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError, check_keys


def run_nested(
    app: Any, config: DictConfig, settings: list[Override], overrides: list[str], flags: list[str]
) -> None:
    """Make the run. `settings` are the sweep's and the command's words, with one for each key."""
    sweeper = config.hydra.sweeper
    _check(config)
    ranges = {one.key_or_group: one for one in settings if one.is_sweep_override()}
    fixed = [str(one.input_line) for one in settings if not one.is_sweep_override()]
    of_hydra = list(config.hydra.overrides.hydra)
    composed = app.compose_config("config", [*fixed, *of_hydra], RunMode.RUN)
    composed.out = composed.hydra.sweep.dir or composed.out
    HydraConfig.instance().set_config(composed)
    base = OmegaConf.masked_copy(composed, [key for key in composed if key != "hydra"])
    check_keys([key for key, one in ranges.items() if one.type.name == "CHANGE"], _keys(base))

    allow_own_modules()
    words = [word for word in overrides if not word.startswith(("hydra.mode", "hydra.searchpath"))]
    command = shell.join(["stacnn", "train", *flags, "-m", *repeated(words)])
    spec = RunSpec.from_config(resolved(base), command, repeated(fixed))
    described = {
        "n_trials": sweeper.n_trials,
        "sampler": resolved(sweeper.sampler),
        "params": {key: str(one.input_line).partition("=")[2] for key, one in ranges.items()},
    }
    search = Search(
        {key: _distribution(one) for key, one in ranges.items()},
        sweeper.n_trials,
        partial(instantiate, sweeper.sampler),
        partial(_config_with, base),
    )
    record = replace(spec.record, values=spec.record.values | {"search": described})
    run(replace(spec, search=search, record=record, stated=(*spec.stated, *ranges)))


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

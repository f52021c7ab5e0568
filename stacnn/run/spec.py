"""`RunSpec`: all settings of a run, typed and checked. The config goes no further than here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from stacnn.data.settings import NETWORK_CLIP, DataSpec
from stacnn.evaluation.protocols.settings import Protocol
from stacnn.models.build import is_closed_form
from stacnn.models.description import ModelSpec, storable
from stacnn.run.folder import Output
from stacnn.run.stored_config import with_stored_defaults
from stacnn.spelling.settings import DecisionSettings
from stacnn.training.recipe import Recipe
from stacnn.training.settings import LightningSpec
from stacnn.utils.config import GROUPS, MODEL_SECTIONS, defaults_of, follows_model, unresolved
from stacnn.utils.errors import StacnnError, check_keys, check_range
from stacnn.utils.files import user_path
from stacnn.utils.options import Config, check_flag, from_config, settings_of

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler


@dataclass(frozen=True)
class Record:
    """How a run was asked for. It is written down and compared, and nothing is decided by it."""

    values: Config  # the content of config.yaml
    command: str = ""  # repeats the run
    overrides: tuple[str, ...] = ()  # the key=value words of that command


@dataclass(frozen=True)
class Search:
    """A search for settings inside each fold: what it may vary, and how it proposes trials."""

    space: dict[str, "BaseDistribution"]  # by dotted key
    n_trials: int  # in each fold
    new_sampler: Callable[[], "BaseSampler"]
    config_with: Callable[[dict[str, Any]], Config]  # the run's whole config, with these values


@dataclass(frozen=True)
class RunSpec:
    """The settings of one run. Each package is given only its part.

    Attributes
    ----------
    data : dict
        The `data` group, from which a run instantiates its DataModule.
    signals : dict
        The DataModule's `signals` and `test_signals`, where a program gives MNE's objects.
    stated : tuple of str
        The dotted keys that the user set, by an override or in a config of their own.
    """

    model: ModelSpec
    data: Config
    training: Recipe
    protocol: Protocol
    decision: DecisionSettings
    lightning: LightningSpec
    output: Output
    seed: int
    init: Path | None
    stated: tuple[str, ...]
    record: Record
    search: Search | None = None
    signals: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_range("seed", self.seed, 0, 2**32 - 1, integer=True)
        check_flag("decision.adapt", self.decision.adapt)
        check_flag("decision.rest", self.decision.rest)
        protocol, data = self.protocol, DataSpec.from_config(self.data)
        has_test_part = data.has_test_part or self.signals.get("test_signals") is not None
        if has_test_part and not protocol.uses_test_files:
            raise StacnnError(
                f"protocol={protocol.name} takes all recordings alike, so it cannot use "
                "data.test_files. List all recordings in data.files, or use protocol=holdout."
            )
        if protocol.n_jobs != 1 and not self.lightning.has_one_device:
            raise StacnnError(
                "protocol.n_jobs fits several folds at once, and trainer.devices spreads one fit "
                "over several processes. Choose one of them."
            )
        if self.decision.adapt and protocol.scheme != "replay":
            raise StacnnError(
                "decision.adapt learns from selections as they come, which "
                f"protocol={protocol.name} does not play. Use protocol=replay."
            )
        if protocol.scheme == "replay" and data.preprocessing.align:
            raise StacnnError(
                "data.align=true uses each whole recording, which a replay may not see. Leave it "
                "out: decision.adapt=true aligns by the signal so far."
            )

    @classmethod
    def from_config(cls, config: Config, command: str = "", overrides: Iterable[str] = ()) -> Self:
        """Check a composed config, and divide it into its parts.

        `overrides` are the key=value words that it was composed from, and `command` repeats it.
        """
        check_keys(config, (*GROUPS, "seed", "init", *(one.name for one in fields(Output))))
        output, overrides = Output.from_config(config), tuple(overrides)
        named = {word.partition("=")[0].lstrip("+") for word in overrides}
        config = config | {"model": _named(config["model"])}
        stated = _stated_keys(storable(config), named)
        if output.resume:
            is_default = config["data"]["name"] == unresolved({})["data"]["name"]
            chose_data = bool(named & {"data", "experiment"}) or not is_default
            config = with_stored_defaults(output.resumed_folder, config, stated, chose_data)

        model = ModelSpec.from_config(config["model"])
        if config["data"]["clip"] == "auto":
            clip = None if is_closed_form(model.blueprint) else NETWORK_CLIP
            config = config | {"data": config["data"] | {"clip": clip}}
        return cls(
            model=model,
            data=config["data"],
            training=_with_limits(config, stated),
            protocol=Protocol.from_config(config["protocol"]),
            decision=from_config(DecisionSettings, config.get("decision") or {}, "decision"),
            lightning=LightningSpec.from_config(config),
            output=output,
            seed=config["seed"],
            init=None if config["init"] is None else user_path(str(config["init"])),
            stated=stated,
            record=Record(storable(config), command, overrides),
        )


def _named(model: Config) -> Config:
    """Give `model=network` the name of its class."""
    if model.get("name") != "network" or model.get("_target_") is None:
        return model
    described = storable({"_target_": model["_target_"]})
    return model | {"name": described.get("name") or described["_target_"].rpartition(".")[2]}


def _stated_keys(config: Config, named: set[str]) -> tuple[str, ...]:
    """Return the keys that an override names, or whose value is not the packaged configs'."""
    usual = settings_of(defaults_of(config))
    stated = [k for k, value in settings_of(config).items() if k in named or value != usual.get(k)]
    # A misplaced key in a model config of the user's is a setting too.
    for group, section in MODEL_SECTIONS.items():
        own = config["model"].get(section) or {}
        stated += [f"model.{section}.{key}" for key in own if not follows_model(group, key)]
    return tuple(dict.fromkeys(stated))


def _with_limits(config: Config, stated: tuple[str, ...]) -> Recipe:
    """Return the recipe, with the length that the user gave under the Trainer's name for it."""
    recipe = Recipe.from_config(config["training"], stated)
    for key in ("max_epochs", "max_steps"):
        limit = config["trainer"].get(key)
        if f"trainer.{key}" in stated and limit not in (None, -1):
            check_range(f"trainer.{key}", limit, 1, integer=True)
            length = {"steps": limit, "passes": None} if key == "max_steps" else {"passes": limit}
            recipe = replace(recipe, **length, stated=recipe.stated | {"steps"})
    return recipe

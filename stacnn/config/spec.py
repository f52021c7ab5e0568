"""`RunSpec`: all settings of a run, typed and checked. The config goes no further than here."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

from stacnn.config import catalog
from stacnn.config.catalog import MODEL_SECTIONS, Config, flatten
from stacnn.config.data import DataSpec
from stacnn.config.lightning import LightningSpec
from stacnn.config.model import ModelSpec
from stacnn.config.output import Output
from stacnn.config.protocol import Protocol
from stacnn.config.recipe import Recipe
from stacnn.config.resuming import with_stored_defaults
from stacnn.config.search import Search
from stacnn.config.settling import settled, takes_older_teacher
from stacnn.models.description import storable
from stacnn.spelling.settings import DecisionSettings
from stacnn.utils.errors import StacnnError, check_keys, check_range, suggest
from stacnn.utils.needs import AnyNeed, Unmet, needs_of
from stacnn.utils.options import check_flag, from_config


@dataclass(frozen=True)
class Record:
    """How a run was asked for. It is written down and compared, and nothing is decided by it."""

    values: Config  # the content of config.yaml
    command: str = ""  # repeats the run
    overrides: tuple[str, ...] = ()  # the key=value words of that command


@dataclass(frozen=True)
class RunSpec:
    """The settings of one run. Each package is given only its part.

    Attributes
    ----------
    stated : tuple of str
        The dotted keys that the user set, by an override or in a config of their own.
    """

    model: ModelSpec
    data: DataSpec
    training: Recipe
    protocol: Protocol
    decision: DecisionSettings
    lightning: LightningSpec
    output: Output
    seed: int
    init: Path | None
    stated: tuple[str, ...]
    record: Record
    search: Search | None = None  # of settings, inside each fold

    def __post_init__(self) -> None:
        check_range("seed", self.seed, 0, 2**32 - 1, integer=True)
        check_flag("decision.adapt", self.decision.adapt)
        check_flag("decision.rest", self.decision.rest)
        protocol = self.protocol
        if self.data.has_test_part and not protocol.uses_test_files:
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
        if protocol.scheme == "replay" and self.data.preprocessing.align:
            raise StacnnError(
                "data.align=true uses each whole recording, which a replay may not see. Leave it "
                "out: decision.adapt=true aligns by the signal so far."
            )

    @classmethod
    def from_config(cls, config: Config, command: str = "", overrides: Iterable[str] = ()) -> Self:
        """Check a composed config, and divide it into its parts.

        `overrides` are the key=value words that it was composed from, and `command` repeats it.
        """
        singles = ("seed", "init", *(field.name for field in fields(Output)))
        check_keys(config, (*catalog.default_choices(), *singles))
        output, overrides = Output.from_config(config), tuple(overrides)
        named = {word.partition("=")[0].lstrip("+") for word in overrides}
        stated = _stated_keys(storable(config), named)
        config = settled(config, stated)
        if output.resume and output.out is not None:
            config = with_stored_defaults(output.resumed_folder, config, named)
        record = Record(storable(config), command, overrides)
        recipe = Recipe.from_config(config["training"], stated)
        return cls(
            model=ModelSpec.from_config(config["model"], recipe.add_whitening),
            data=DataSpec.from_config(config["data"]),
            training=recipe,
            protocol=Protocol.from_config(config["protocol"]),
            decision=from_config(DecisionSettings, config.get("decision") or {}, "decision"),
            lightning=LightningSpec.from_config(config),
            output=output,
            seed=config["seed"],
            init=None if config["init"] is None else Path(str(config["init"])).expanduser(),
            stated=stated,
            record=record,
        )

    def needs(self) -> dict[str, tuple[AnyNeed, ...]]:
        """Say what each key needs in order to have an effect, and so do the keys below it."""
        needs = self.lightning.needs()
        for group in ("data", "training", "protocol", "decision"):
            needs |= {f"{group}.{k}": v for k, v in needs_of(getattr(self, group)).items()}
        for group, section in MODEL_SECTIONS.items():
            known = catalog.model_defaults(group)
            for key, value in (self.model.stored.get(section) or {}).items():
                name = f"model.{section}.{key}"
                if key not in known:
                    needs[name] = (Unmet(f"a model cannot set it.{suggest(key, known)}"),)
                elif self.record.values[group].get(key) != value:
                    needs[name] = (Unmet(f"{group}.{key} takes precedence"),)
        if takes_older_teacher(self.model.stored):
            newer = (Unmet("training.teacher takes precedence"),)
            both = "training.teacher" in self.stated
            needs["model.teacher"] = newer if both else needs["training.teacher"]
        told = (Unmet("the model is told these by the data"),)
        return needs | {f"model.{key}": told for key in ("sfreq", "tmin", "ch_names")}


def _stated_keys(config: Config, named: set[str]) -> tuple[str, ...]:
    """Return the keys that an override names, or whose value is not the packaged configs'."""
    usual = flatten(catalog.defaults_of(config))
    stated = [key for key, v in flatten(config).items() if key in named or v != usual.get(key)]
    # A misplaced key in a model config of the user's is a setting too.
    for group, section in MODEL_SECTIONS.items():
        own = config["model"].get(section) or {}
        stated += [f"model.{section}.{key}" for key in own.keys() - catalog.model_defaults(group)]
    return tuple(dict.fromkeys(stated))

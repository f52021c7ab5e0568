"""The `training` group: how a model is fitted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from stacnn.config.lightning import LightningSpec
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.needs import Need
from stacnn.utils.options import as_list, check_flag, from_config

REBALANCING = ("sampler", "replicate", "weighted", "none")
# In epochs. Up to the first, a recipe is used as it is.
_CALIBRATION_SIZE, _MANY, _ENOUGH_TO_VALIDATE, _LARGE_BATCH = 4000, 20_000, 3000, 128


@dataclass(frozen=True)
class Recipe:
    """conf/training/default.yaml explains each field and gives its default."""

    name: str
    steps: Annotated[int, Need.NETWORK, Need.NO_MAX_STEPS, Need.NO_MAX_EPOCHS, Need.NO_PASSES]
    passes: Annotated[int | None, Need.NETWORK, Need.NO_MAX_STEPS, Need.NO_MAX_EPOCHS]
    batch_size: Annotated[int, Need.NETWORK]
    optimizer: Annotated[Any, Need.NETWORK]
    lr: Annotated[float, Need.NETWORK]
    weight_decay: Annotated[float, Need.NETWORK]
    schedule: Annotated[Any, Need.NETWORK]
    rebalance: Annotated[str, Need.NETWORK]
    whiten: Annotated[float | None, Need.NETWORK, Need.WHITENING]
    noise: Annotated[float, Need.NETWORK]
    shift: Annotated[float, Need.NETWORK]
    validation_fraction: Annotated[float, Need.NETWORK, Need.VALIDATION_IN_USE]
    check_every: Annotated[int, Need.NETWORK, Need.COUNTS_STEPS]
    monitor: Annotated[str | None, Need.NETWORK, Need.VALIDATION, Need.VALIDATION_IN_USE]
    patience: Annotated[int | None, Need.NETWORK]
    refit: Annotated[float, Need.NETWORK, Need.VALIDATION, Need.NO_CALIBRATION_FOLDS]
    fine_tune: Annotated[float, Need.NETWORK, Need.INIT]
    calibration_folds: int | None
    shuffle_labels: bool
    # A default is what a run meant before the key existed; a resumed one may lack it.
    prepare: Annotated[bool, Need.NETWORK, Need.PREPARATION] = False
    # None leaves it to a network that was built with a `teacher`.
    teacher: Annotated[float | None, Need.NETWORK, Need.PREPARE_ON, Need.NO_INIT] = None
    loss: Annotated[Any, Need.NETWORK] = None
    augment: Annotated[Any, Need.NETWORK] = None
    add_whitening: Annotated[bool, Need.NETWORK, Need.NO_OWN_WHITENING, Need.WHITEN_ON] = False
    follow_data: Annotated[bool, Need.NETWORK, Need.MANY_EPOCHS] = False
    whiten_each: Annotated[bool, Need.NETWORK, Need.WHITEN_ON, Need.SUBJECTS] = False
    drop_channels: Annotated[float, Need.NETWORK, Need.PERSONAL] = 0.0
    mix_channels: Annotated[float, Need.NETWORK, Need.PERSONAL] = 0.0
    freeze: Annotated[Any, Need.NETWORK, Need.INIT] = None
    fall_back: Annotated[bool, Need.NETWORK, Need.INIT] = False
    sample_size: Annotated[int | None, Need.CLOSED_FORM] = None
    stated: frozenset[str] = frozenset()  # the keys that the user set; no key itself

    @classmethod
    def from_config(cls, config: Mapping[str, Any], stated: Collection[str] = ()) -> Self:
        """Read the `training` group. `stated` are the dotted keys that the user set."""
        keys = {key: value for key, value in config.items() if key != "preprocessing"}
        if not keys.get("teacher"):
            keys["teacher"] = 0.0 if "training.teacher" in stated else None
        own = {key.split(".")[1] for key in stated if key.startswith("training.")}
        own |= {"teacher"} if "model.teacher" in stated else set()
        return replace(from_config(cls, keys, "training"), stated=frozenset(own))

    def __post_init__(self) -> None:
        if isinstance(self.optimizer, dict):
            # Refitting and fine-tuning scale the rate, so it has to stand in one place.
            own = dict(self.optimizer)
            for key in {"lr", "weight_decay"} & {*own}:
                object.__setattr__(self, key, own.pop(key))
            object.__setattr__(self, "optimizer", own)
        check_choice("training.rebalance", self.rebalance, REBALANCING)
        check_choice("training.monitor", self.monitor, ("loss", "auc", None))
        for key, least in {"steps": 1, "batch_size": 2, "check_every": 1}.items():
            check_range(f"training.{key}", getattr(self, key), least, integer=True)
        for key, least in {
            "passes": 1,
            "patience": 1,
            "calibration_folds": 2,
            "sample_size": 100,
        }.items():
            if getattr(self, key) is not None:
                check_range(f"training.{key}", getattr(self, key), least, integer=True)
        for key in ("weight_decay", "noise", "shift", "refit", "mix_channels"):
            check_range(f"training.{key}", getattr(self, key), 0)
        for key in ("lr", "fine_tune"):
            check_range(f"training.{key}", getattr(self, key), 0, exclusive=True)
        for key in ("whiten", "teacher", "drop_channels"):
            if getattr(self, key) is not None:
                check_range(f"training.{key}", getattr(self, key), 0, 1)
        check_range("training.validation_fraction", self.validation_fraction, 0, 0.5)
        if not all(isinstance(name, str) for name in as_list(self.freeze)):
            raise StacnnError(
                f"training.freeze must name layers, as in [conv1,norm1]; got {self.freeze!r}."
            )
        flags = ("shuffle_labels", "prepare", "add_whitening", "follow_data", "whiten_each")
        for key in (*flags, "fall_back"):
            check_flag(f"training.{key}", getattr(self, key))
        if self.patience and not self.validation_fraction:
            raise StacnnError(
                "training.patience stops by the validation part, and training.validation_fraction "
                "is 0. Raise it to 0.15 or so."
            )

    def within_limits(self, lightning: LightningSpec) -> Self:
        """Let Lightning's `max_epochs` and `max_steps` stand for `passes` and `steps`."""
        recipe = self
        for key in ("max_epochs", "max_steps"):
            if (limit := lightning.limit(key)) is not None:
                check_range(f"trainer.{key}", limit, 1, integer=True)
                by_steps = replace(recipe, steps=limit, passes=None)
                recipe = by_steps if key == "max_steps" else replace(recipe, passes=limit)
                recipe = replace(recipe, stated=recipe.stated | {"steps"})
        return recipe

    def changes_for(self, n_epochs: int) -> dict[str, Any]:
        """Return the keys that `follow_data` changes for so many epochs; none that the user set.

        The defaults suit one person's calibration. With more epochs a network needs more steps,
        and less help against overfitting.
        """
        if not self.follow_data or n_epochs <= _CALIBRATION_SIZE:
            return {}
        changes: dict[str, Any] = {}
        if n_epochs >= _MANY:
            changes |= {"batch_size": max(self.batch_size, _LARGE_BATCH), "noise": 0.0}
            changes |= {"teacher": 0.0} if self.teacher else {}
            most = max(0.001, round(_ENOUGH_TO_VALIDATE / n_epochs, 3))
            changes["validation_fraction"] = min(self.validation_fraction, most)
        changes = {key: value for key, value in changes.items() if key not in self.stated}
        if self.passes is None and "steps" not in self.stated:
            larger = changes.get("batch_size", self.batch_size) / self.batch_size
            steps = round(self.steps * n_epochs / _CALIBRATION_SIZE / larger)
            changes["steps"] = max(self.steps, steps)
        if "steps" in changes and "check_every" not in self.stated:
            changes["check_every"] = round(self.check_every * changes["steps"] / self.steps)
        return {key: value for key, value in changes.items() if value != getattr(self, key)}

    def stops_early(self, lightning: LightningSpec) -> bool:
        """Tell whether validation stopping was asked for, by any key."""
        return bool(self.patience) or lightning.stops_early

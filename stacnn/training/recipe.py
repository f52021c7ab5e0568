"""The `training` group: how a model is fitted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from stacnn.data.rebalancing import REBALANCING
from stacnn.data.scaled import SHRINKAGE
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import as_list, check_flag, from_config

# In epochs. Up to the first, a recipe is used as it is.
_CALIBRATION_SIZE, _MANY, _ENOUGH_TO_VALIDATE, _LARGE_BATCH = 4000, 20_000, 3000, 128
# What a recipe holds only for other groups to interpolate.
_FOR_OTHER_GROUPS = ("preprocessing", "attention")


@dataclass(frozen=True)
class Recipe:
    """conf/training/default.yaml explains each field and gives its default."""

    name: str
    steps: int
    follow_data: bool
    passes: int | None
    batch_size: int
    optimizer: Any
    lr: float
    weight_decay: float
    schedule: Any
    rebalance: str
    loss: Any
    teacher: float | None
    whiten: float | None
    whiten_each: bool
    drop_channels: float
    mix_channels: float
    prepare: bool
    noise: float
    shift: float
    augment: Any
    validation_fraction: float
    check_every: int
    monitor: str | None
    patience: int | None
    refit: float
    fine_tune: float
    freeze: Any
    fall_back: bool
    calibration_folds: int | None
    sample_size: int | None
    shuffle_labels: bool
    stated: frozenset[str] = frozenset()  # the keys that the user set; no key itself

    @classmethod
    def from_config(cls, config: Mapping[str, Any], stated: Collection[str] = ()) -> Self:
        """Read the `training` group. `stated` are the dotted keys that the user set."""
        keys = {key: value for key, value in config.items() if key not in _FOR_OTHER_GROUPS}
        if isinstance(keys["optimizer"], dict):
            # Refitting and fine-tuning scale the rate, so it has to stand in one place.
            optimizer = keys["optimizer"] = dict(keys["optimizer"])
            keys |= {key: optimizer.pop(key) for key in ("lr", "weight_decay") if key in optimizer}
        own = {key.split(".")[1] for key in stated if key.startswith("training.")}
        return replace(from_config(cls, keys, "training"), stated=frozenset(own))

    def __post_init__(self) -> None:
        check_choice("training.rebalance", self.rebalance, REBALANCING)
        check_choice("training.monitor", self.monitor, ("loss", "auc", None))
        for key, least in {"steps": 1, "batch_size": 2, "check_every": 1}.items():
            check_range(f"training.{key}", getattr(self, key), least, integer=True)
        optional = {"passes": 1, "patience": 1, "calibration_folds": 2, "sample_size": 100}
        for key, least in optional.items():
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
        for key in ("shuffle_labels", "prepare", "follow_data", "whiten_each", "fall_back"):
            check_flag(f"training.{key}", getattr(self, key))
        if self.patience and not self.validation_fraction:
            raise StacnnError(
                "training.patience stops by the validation part, and training.validation_fraction "
                "is 0. Raise it to 0.15 or so."
            )

    @property
    def data_options(self) -> dict[str, Any]:
        """Its part that `ERPDataModule` carries out, as that class's arguments."""
        # A user's whiten=null is for all whitening, and a model's only for the step before it.
        is_off = self.whiten is None and "whiten" in self.stated
        whiten_each = self.whiten_each and not is_off
        shrinkage = self.whiten
        if shrinkage is None:
            shrinkage = SHRINKAGE if whiten_each else 1.0
        return {
            "batch_size": self.batch_size,
            "rebalance": self.rebalance,
            "noise": self.noise,
            "shift": self.shift,
            "validation_fraction": self.validation_fraction,
            "whiten_each": whiten_each,
            "shrinkage": shrinkage,
            "drop_channels": self.drop_channels or 0.0,
            "mix_channels": self.mix_channels,
        }

    @property
    def module_options(self) -> dict[str, Any]:
        """Its part that `ERPModule` carries out, as that class's arguments."""
        return {
            "lr": self.lr,
            "weight_decay": self.weight_decay,
            "optimizer": self.optimizer,
            "scheduler": self.schedule,
            "whiten": self.whiten,
            "teacher": self.teacher if self.prepare else 0.0,
            "prepare": self.prepare,
            "loss": self.loss,
            "augment": self.augment,
            "freeze": self.freeze,
        }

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

"""The `training` config."""

from dataclasses import dataclass, replace
from typing import Any, Self

from stacnn.common.errors import StacnnError, check_choice, check_range
from stacnn.common.options import check_flag
from stacnn.data.rebalancing import REBALANCING


@dataclass(frozen=True)
class Recipe:
    """conf/training/default.yaml explains each field and gives its default."""

    name: str
    steps: int
    passes: int | None
    batch_size: int
    optimizer: Any
    lr: float
    weight_decay: float
    schedule: Any
    rebalance: str
    whiten: float | None
    noise: float
    shift: float
    validation_fraction: float
    check_every: int
    monitor: str | None
    patience: int | None
    refit: float
    fine_tune: float
    calibration_folds: int | None
    shuffle_labels: bool
    prepare: bool = False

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
        for key, least in {"passes": 1, "patience": 1, "calibration_folds": 2}.items():
            if getattr(self, key) is not None:
                check_range(f"training.{key}", getattr(self, key), least, integer=True)
        for key in ("weight_decay", "noise", "shift", "refit"):
            check_range(f"training.{key}", getattr(self, key), 0)
        for key in ("lr", "fine_tune"):
            check_range(f"training.{key}", getattr(self, key), 0, exclusive=True)
        if self.whiten is not None:
            check_range("training.whiten", self.whiten, 0, 1)
        check_range("training.validation_fraction", self.validation_fraction, 0, 0.5)
        for key in ("shuffle_labels", "prepare"):
            check_flag(f"training.{key}", getattr(self, key))
        if self.patience and not self.validation_fraction:
            raise StacnnError(
                "training.patience stops by the validation part, and training.validation_fraction "
                "is 0. Raise it to 0.15 or so."
            )

    def within_limits(self, trainer: dict[str, Any]) -> Self:
        """Let Lightning's `max_epochs` and `max_steps` stand for `passes` and `steps`."""
        recipe = self
        for key in ("max_epochs", "max_steps"):
            if (limit := trainer.get(key)) not in (None, -1):
                check_range(f"trainer.{key}", limit, 1, integer=True)
                by_steps = replace(recipe, steps=limit, passes=None)
                recipe = by_steps if key == "max_steps" else replace(recipe, passes=limit)
        return recipe

"""The `training` config."""

from dataclasses import dataclass

from stacnn.errors import check_choice, check_range
from stacnn.options import check_flag


@dataclass(frozen=True)
class Recipe:
    """conf/training/default.yaml explains each field and gives its default."""

    name: str
    steps: int
    passes: int | None
    batch_size: int
    optimizer: str
    lr: float
    weight_decay: float
    schedule: str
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

    def __post_init__(self) -> None:
        choices = {
            "optimizer": ("adamw", "adam"),
            "schedule": ("one_cycle", "constant"),
            "rebalance": ("sampler", "replicate", "weighted", "none"),
            "monitor": ("loss", "auc", None),
        }
        for key, allowed in choices.items():
            check_choice(f"training.{key}", getattr(self, key), allowed)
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
        check_flag("training.shuffle_labels", self.shuffle_labels)

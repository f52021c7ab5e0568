"""Settings that pass between the `model` and `training` groups, put where they take effect."""

from collections.abc import Collection

from stacnn.config.catalog import Config
from stacnn.models.build import is_own
from stacnn.utils.errors import check_range


def settled(config: Config, stated: Collection[str] = ()) -> Config:
    """Return the config as config.yaml holds it, so that equal runs have equal configs.

    `model.teacher` moves to `training.teacher`. What a recipe gives under `model:` replaces those
    keys in a model that has them. Neither changes a key that the user has `stated`.
    """
    model, training = dict(config.get("model") or {}), dict(config.get("training") or {})
    if takes_older_teacher(model) and (teacher := model.pop("teacher", None)) is not None:
        check_range("model.teacher", teacher, 0, 1)
        if "training.teacher" not in stated:
            training["teacher"] = teacher
    for key, value in (training.pop("model", None) or {}).items():
        if key in model and is_own(model) and f"model.{key}" not in stated:
            model[key] = value
    return config | {"model": model, "training": training}


def takes_older_teacher(model: Config) -> bool:
    """Tell whether `model.teacher` means `training.teacher`, and no argument of a user's class."""
    return is_own(model) or "teacher" in (model.get("training") or {})

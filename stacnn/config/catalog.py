"""The packaged configs, for use without the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from stacnn.common.errors import check_choice

_PACKAGE = Path(__file__).parents[1]
# The wheel carries conf/ inside the package; a clone has it beside the package.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def choices(group: str) -> list[str]:
    return sorted({path.stem for path in (CONF_DIR / group).glob("*.yaml")} - {"base"})


def model_names() -> list[str]:
    return choices("model")


def model_config(name: str) -> dict[str, Any]:
    return group_config("model", name)


def group_config(group: str, name: str) -> dict[str, Any]:
    """Return the config of `group=name`, merged over the configs that it extends."""
    if name != "base" or not (CONF_DIR / group / "base.yaml").exists():
        check_choice(group, name, choices(group))
    own = yaml.safe_load((CONF_DIR / group / f"{name}.yaml").read_text(encoding="utf-8")) or {}
    config: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        if parent != "_self_":
            config = merge(config, group_config(group, parent))
    return merge(config, own)


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def default_config(
    model: str | dict[str, Any],
    changes: dict[str, dict[str, Any]],
    data: str = "base",
    training: str = "default",
) -> dict[str, Any]:
    """Return the groups `model`, `data` and `training`, as `stacnn train` would resolve them."""
    config = {
        "model": model_config(model) if isinstance(model, str) else model,
        "data": group_config("data", data),
        "training": group_config("training", training),
    }
    composed = OmegaConf.create(merge(config, changes), flags={"allow_objects": True})
    return cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))

"""Where the packaged configs are, and reading a model's without Hydra."""

from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from stacnn.errors import check_choice

_PACKAGE = Path(__file__).parent
# The wheel carries conf/ inside the package; a clone has it beside the package.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def model_names() -> list[str]:
    return sorted(path.stem for path in (CONF_DIR / "model").glob("*.yaml"))


def model_config(name: str) -> dict[str, Any]:
    """Return the config of `model=name`, merged over the configs that it extends."""
    check_choice("model", name, model_names())
    own = yaml.safe_load((CONF_DIR / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
    config: dict[str, Any] = {}
    for parent in own.pop("defaults", []):
        if parent != "_self_":
            config = merge(config, model_config(parent))
    return merge(config, own)


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def default_config(model: str, changes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the groups `model`, `data` and `training`, as `stacnn train` would resolve them."""
    groups = {"data": "data/base.yaml", "training": "training/default.yaml"}
    config = {
        group: yaml.safe_load((CONF_DIR / file).read_text(encoding="utf-8"))
        for group, file in groups.items()
    }
    config = merge(config | {"model": model_config(model)}, changes)
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(config), resolve=True))

"""The packaged configs, and composing them as Hydra does, for use from Python."""

import json
import pickle
from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from stacnn.utils.errors import StacnnError, check_choice

Config = dict[str, Any]

_PACKAGE = Path(__file__).parents[1]
# The wheel carries conf/ inside the package; a clone has it beside the package.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

MODEL_DEFAULTS = "model_defaults"
# For each group whose defaults a model's config can change: the section in which it does so.
MODEL_SECTIONS = {"data": "preprocessing", "training": "training"}
_BAND_AND_WINDOW = ("l_freq", "h_freq", "filter_order", "sfreq", "tmin", "tmax", "baseline", "clip")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BASES = {"data": "base", "training": "default"}


def choices(group: str) -> list[str]:
    return sorted({path.stem for path in (CONF_DIR / group).glob("*.yaml")} - {"base"})


def model_names() -> list[str]:
    return choices("model")


def model_config(name: str) -> Config:
    return group_config("model", name)


def _read(name: str) -> Config:
    return yaml.load((CONF_DIR / f"{name}.yaml").read_text(encoding="utf-8"), _LOADER) or {}


def default_choices() -> dict[str, str]:
    """Return each group of a run, with the config that it has unless another is chosen."""
    entries = [entry for entry in _read("config")["defaults"] if isinstance(entry, dict)]
    pairs = [pair for entry in entries for pair in entry.items()]
    return {group: name for group, name in pairs if name and " " not in group}


def model_defaults(group: str) -> Config:
    """Return the config that makes a group's keys follow the model's, where it gives them.

    It stands between the group's base and all that extends it, so any other choice overrides it.
    """
    base = _read(f"{group}/{_BASES[group]}")
    fixed = ("defaults", "name", "shuffle_labels")
    keys = _BAND_AND_WINDOW if group == "data" else [key for key in base if key not in fixed]
    values = {key: json.dumps(base[key]) for key in keys}
    # A recipe's own preprocessing, as that of training=matched, goes before the model's.
    for owner in ("model", "training") if group == "data" else ("model",):
        section = f"{owner}.{MODEL_SECTIONS[group]}"
        values = {key: f"${{oc.select:{section}.{key},{value}}}" for key, value in values.items()}
    return values


def group_config(group: str, name: str) -> Config:
    """Return the config of `group=name`, merged with the configs that it extends."""
    if name == MODEL_DEFAULTS:
        return model_defaults(group)
    if name != "base" or not (CONF_DIR / group / "base.yaml").exists():
        check_choice(group, name, choices(group))
    own = _read(f"{group}/{name}")
    order = own.pop("defaults", [])
    config: Config = {}
    for entry in order if "_self_" in order else [*order, "_self_"]:
        config = merge(config, own if entry == "_self_" else group_config(group, entry))
    return config


def compose(chosen: Mapping[str, Any] | None = None, changes: Config | None = None) -> Config:
    """Return a run's whole config, as `stacnn train` would resolve it.

    Parameters
    ----------
    chosen : mapping
        For any group, a config's name, a list of names, or a dict that is the whole config.
    changes : dict
        Nested values that override those configs. They may hold any object, and are taken as
        they are: a path with "${" in it is no interpolation.
    """
    config = {key: v for key, v in _read("config").items() if key not in ("defaults", "hydra")}
    for group, choice in (default_choices() | dict(chosen or {})).items():
        config[group] = {}
        for one in choice if isinstance(choice, list) else [choice]:
            config[group] |= one if isinstance(one, dict) else group_config(group, one)
    config = merge(config, changes or {})
    # OmegaConf gets a placeholder for whatever it might copy, convert or interpret.
    held: dict[str, Any] = {}

    def hide(value: Any, is_given: Any) -> Any:
        if isinstance(value, dict):
            given = is_given if isinstance(is_given, dict) else {}
            return {key: hide(item, given.get(key)) for key, item in value.items()}
        if value is None or type(value) in (bool, int, float):
            return value
        if is_given is None and isinstance(value, (str, list)):
            return value
        held[placeholder := f"<held {len(held)}>"] = value
        return placeholder

    def show(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: show(item) for key, item in value.items()}
        return held.get(value, value) if isinstance(value, str) else value

    return show(deepcopy(_interpolated(pickle.dumps(hide(config, changes)))))


@lru_cache  # OmegaConf is slow, and every fit of a run or a sweep asks for the same
def _interpolated(pickled_config: bytes) -> Config:
    return resolved(OmegaConf.create(pickle.loads(pickled_config)))


def resolved(config: DictConfig) -> Config:
    """Return plain values, with every interpolation filled in."""
    try:
        plain = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise StacnnError(f"{error.full_key} needs a value, as in {error.full_key}=...") from error
    except OmegaConfBaseException as error:
        raise StacnnError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    return cast(Config, plain)


def defaults_of(config: Config) -> Config:
    """Return what the packaged configs that `config` names would give, with no key changed."""

    def packaged(group: str, otherwise: Any) -> Any:
        return name if (name := config[group].get("name")) in choices(group) else otherwise

    sections = {key: config["model"].get(key) or {} for key in MODEL_SECTIONS.values()}
    chosen = {"model": packaged("model", sections), "training": packaged("training", "default")}
    chosen |= {"data": packaged("data", "recordings"), "protocol": packaged("protocol", "holdout")}
    mandatory = {
        group: {k: None for k, v in group_config(group, chosen[group]).items() if v == "???"}
        for group in ("data", "protocol")
    }
    return compose(chosen, mandatory)


def merge(base: Config, changes: Config) -> Config:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def flatten(config: Mapping[str, Any], prefix: str = "") -> Config:
    flat: Config = {}
    for key, value in config.items():
        nested = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat

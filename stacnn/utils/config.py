"""The packaged configs, composed by Hydra for programs that are no Hydra app of ours."""

import copy
import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.options import Config, flatten, merge

_PACKAGE = Path(__file__).parents[1]
# The wheel carries conf/ inside the package; a clone has it beside the package.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

GROUPS = ("model", "data", "training", "protocol", "decision", "callbacks", "logger", "trainer")
# For each group whose defaults a model's config can change: the section in which it does so.
MODEL_SECTIONS = {"data": "preprocessing", "training": "training"}

_ONE_AT_A_TIME = threading.RLock()  # Hydra's search path is global


def choices(group: str) -> list[str]:
    """Return the names of a group's packaged configs."""
    return sorted({path.stem for path in (CONF_DIR / group).glob("*.yaml")} - {"base"})


def model_names() -> list[str]:
    """Return the names of stacnn's own models. `network` only stands for a user's."""
    return [name for name in choices("model") if name != "network"]


@contextmanager
def initialized(folder: Path = CONF_DIR) -> Iterator[None]:
    """Let `hydra.compose` find the configs in `folder`, also inside a Hydra app that is running."""
    with _ONE_AT_A_TIME:
        running = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with hydra.initialize_config_dir(str(folder), version_base="1.3"):
                yield
        finally:
            if running is not None:
                GlobalHydra.instance().initialize(running)


@lru_cache  # composing takes a tenth of a second, and each fit of a classifier asks for the same
def _composed(overrides: tuple[str, ...]) -> Config:
    with initialized():
        config = hydra.compose("config", list(overrides))
    return cast(Config, OmegaConf.to_container(config, resolve=False))


def unresolved(chosen: Mapping[str, str | Sequence[str]]) -> Config:
    """Return the config with these choices for its groups, and its interpolations as they are."""
    overrides = []
    for group, choice in sorted(chosen.items()):
        names = [choice] if isinstance(choice, str) else choice
        for name in names:
            check_choice(group, name, choices(group))
        value = choice if isinstance(choice, str) else f"[{','.join(names)}]"
        overrides.append(f"{group}={value}")
    return copy.deepcopy(_composed(tuple(overrides)))


def group_config(group: str, name: str) -> Config:
    """Return the config of `group=name`. A key that has no default is None."""
    return _with_blanks({group: name})[group]


def model_config(name: str) -> Config:
    """Return the config of `model=name`."""
    return group_config("model", name)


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
    whole = {group: one for group, one in (chosen or {}).items() if isinstance(one, dict)}
    named = {group: one for group, one in (chosen or {}).items() if group not in whole}
    held: dict[str, Any] = {}
    config = unresolved(named) | _with_placeholders(whole, held)
    config = merge(config, _with_placeholders(changes or {}, held))
    return _without_placeholders(_interpolated(pickle.dumps(config)), held)


def _with_placeholders(value: Any, held: dict[str, Any]) -> Any:
    """Keep from OmegaConf whatever it might copy, convert or interpret."""
    if isinstance(value, dict):
        return {key: _with_placeholders(item, held) for key, item in value.items()}
    if value is None or type(value) in (bool, int, float):
        return value
    placeholder = f"<held {len(held)}>"
    held[placeholder] = value
    return placeholder


def _without_placeholders(value: Any, held: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        return {key: _without_placeholders(item, held) for key, item in value.items()}
    if isinstance(value, str):
        return held.get(value, value)
    return copy.deepcopy(value)


@lru_cache  # by a pickle, since a dict cannot be a key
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
    chosen: dict[str, Any] = {}
    for group, otherwise in {"data": "recordings", "training": "default"}.items():
        name = config[group].get("name")
        chosen[group] = name if name in choices(group) else otherwise
    if config["protocol"].get("name") in choices("protocol"):
        chosen["protocol"] = config["protocol"]["name"]
    if config["model"].get("name") in model_names():
        chosen["model"] = config["model"]["name"]
    else:
        chosen["model"] = {key: config["model"].get(key) or {} for key in MODEL_SECTIONS.values()}
    return _with_blanks(chosen)


def follows_model(group: str, key: str) -> bool:
    """Tell whether a model's config can give the default of this key of `data` or `training`."""
    defaults = CONF_DIR / group / ("base.yaml" if group == "data" else "default.yaml")
    return f"model.{MODEL_SECTIONS[group]}.{key}," in defaults.read_text(encoding="utf-8")


def _with_blanks(chosen: Mapping[str, Any]) -> Config:
    """Compose, with None for each key that a user would have to give."""
    named = {group: one for group, one in chosen.items() if not isinstance(one, dict)}
    blanks: Config = {}
    for key, value in flatten(unresolved(named)).items():
        if value == "???":
            group, name = key.split(".")
            blanks.setdefault(group, {})[name] = None
    return compose(chosen, blanks)

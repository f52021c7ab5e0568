"""Comparing a run's config with the one that its folder holds."""

from collections.abc import Collection
from pathlib import Path

import yaml

from stacnn.config.catalog import Config, choices, defaults_of, flatten
from stacnn.config.output import FLAGS
from stacnn.config.settling import settled
from stacnn.utils.errors import StacnnError

# These may change between a run and its resumption.
INCIDENTAL = ("out", *FLAGS, "data.cache", "protocol.n_jobs", "trainer.enable_progress_bar")


def stored_config(folder: Path) -> Config:
    try:
        return {**yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))}
    except (yaml.YAMLError, TypeError, UnicodeError) as error:
        raise StacnnError(f"{folder / 'config.yaml'} is damaged. Use overwrite=true.") from error


def check_same_settings(folder: Path, config: Config) -> None:
    earlier, now = flatten(settled(stored_config(folder))), flatten(config)
    # A key that the earlier run did not know is one that a later release added.
    changed = [key for key in earlier if key not in INCIDENTAL and earlier[key] != now.get(key)]
    searched = [{key for key in one if key.startswith("search.params.")} for one in (earlier, now)]
    if searched[0] != searched[1]:
        raise StacnnError(
            f"resume=true needs the settings of the run in {folder}, which searched "
            f"{'other keys' if searched[0] else 'nothing'}. Give those, or choose another out=."
        )
    if changed:
        was = " ".join(f"{key}={earlier[key]}" for key in changed[:5])
        raise StacnnError(
            f"resume=true needs the settings of the run in {folder}, which had {was}. "
            "Give those, or choose another out=."
        )


def with_stored_defaults(folder: Path, config: Config, named: Collection[str]) -> Config:
    """Let a run go on with the model and recipe that it began with, where defaults have changed.

    `named` are the keys that the user gave. A key that the run did not know is left out, which
    means what it meant before there was one.
    """
    groups = ("model", "training")
    if not (folder / "config.yaml").exists() or config["model"].get("name") not in choices("model"):
        return config
    stored = settled(stored_config(folder))
    if any(config[group].get("name") != stored.get(group, {}).get("name") for group in groups):
        return config
    defaults, resumed = defaults_of(config), dict(config)
    for group in groups:
        resumed[group] = stored[group] | {
            key: value
            for key, value in config[group].items()
            if f"{group}.{key}" in named or value != defaults[group].get(key, ...)
        }
    return resumed

"""Comparing a run's config with the one that its folder holds."""

from collections.abc import Collection
from pathlib import Path

import yaml

from stacnn.run.folder import FINISHED, FLAGS
from stacnn.utils.errors import StacnnError
from stacnn.utils.migrations import upgrade_unfinished_config
from stacnn.utils.options import Config, is_under, settings_of

# These say where a run computes and what it shows, so they may change when it is resumed.
INCIDENTAL = (
    *("out", *FLAGS, "data.cache", "protocol.n_jobs", "logger", "callbacks.attention"),
    *(f"trainer.{key}" for key in ("accelerator", "devices", "num_nodes", "strategy")),
    *(f"trainer.{key}" for key in ("enable_progress_bar", "log_every_n_steps", "profiler")),
)


def stored_config(folder: Path) -> Config:
    """Return the content of a run's config.yaml."""
    try:
        return {**yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))}
    except (yaml.YAMLError, TypeError, UnicodeError) as error:
        raise StacnnError(f"{folder / 'config.yaml'} is damaged. Use overwrite=true.") from error


def config_to_resume(folder: Path) -> Config:
    """Return the config with which the run in `folder` goes on, in today's keys."""
    try:
        return upgrade_unfinished_config(stored_config(folder))
    except (KeyError, TypeError, AttributeError) as error:
        raise StacnnError(f"{folder / 'config.yaml'} is damaged. Use overwrite=true.") from error


def check_same_settings(folder: Path, config: Config, stated: Collection[str]) -> None:
    """Refuse to resume with a setting that has been changed, added or removed.

    `stated` are the dotted keys that the user set. Any other key that the run did not know is one
    that a later release added.
    """
    earlier, now = settings_of(config_to_resume(folder)), settings_of(config)
    searched = [{key for key in one if key.startswith("search.params.")} for one in (earlier, now)]
    if searched[0] != searched[1]:
        raise StacnnError(
            f"resume=true needs the settings of the run in {folder}, which searched "
            f"{'other keys' if searched[0] else 'nothing'}. Give those, or choose another out=."
        )
    keys = [*earlier, *(key for key in now if key not in earlier and is_under(key, stated))]
    changed = [k for k in keys if earlier.get(k) != now.get(k) and not is_under(k, INCIDENTAL)]
    if changed:
        was = [f"{key}={earlier[key]}" if key in earlier else f"no {key}" for key in changed[:5]]
        remedy = "" if (folder / FINISHED).exists() else ", start again with overwrite=true,"
        raise StacnnError(
            f"resume=true needs the settings of the run in {folder}, which had {', '.join(was)}. "
            f"Give those{remedy} or choose another out=."
        )


def with_stored_defaults(
    folder: Path, config: Config, stated: Collection[str], chose_data: bool
) -> Config:
    """Let a run go on with what it began with, wherever the user leaves a key at its default.

    That holds for its model and recipe, and for its data unless the user chose a data config.
    """
    if not (folder / "config.yaml").exists():
        return config
    stored, resumed = config_to_resume(folder), dict(config)
    for group in ("model", "training"):
        if config[group].get("name") == stored[group].get("name"):
            resumed[group] = _with_stated(stored[group], config[group], stated, group)
    if not chose_data:
        resumed["data"] = _with_stated(stored["data"], config["data"], stated, "data")
    elif config["data"]["clip"] == "auto":
        resumed["data"] = config["data"] | {"clip": stored["data"]["clip"]}
    return resumed


def _with_stated(stored: Config, now: Config, stated: Collection[str], prefix: str) -> Config:
    merged = dict(stored)
    for key, value in now.items():
        name = f"{prefix}.{key}"
        if isinstance(value, dict) and isinstance(stored.get(key), dict):
            merged[key] = _with_stated(stored[key], value, stated, name)
        elif is_under(name, stated) or any(is_under(one, [name]) for one in stated):
            merged[key] = value
    return merged

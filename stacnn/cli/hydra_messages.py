"""Hydra's errors in words that name the remedy."""

import re

from hydra.errors import MissingConfigException, OverrideParseException
from yaml import YAMLError

from stacnn.utils.config import (
    CONF_DIR,
    choices,
    compose,
    group_config,
    model_names,
)
from stacnn.utils.errors import suggest
from stacnn.utils.options import flatten

_EXTRAS = {
    "hydra/sweeper/optuna": "sweep",
    "hydra/launcher/joblib": "launchers",
    "hydra/launcher/submitit_local": "launchers",
    "hydra/launcher/submitit_slurm": "launchers",
}


def reworded(error: Exception, words: list[str]) -> str:
    text = str(error)
    if isinstance(error, YAMLError):
        return f"A config is not valid YAML: {' '.join(text.split())}"
    if isinstance(error, MissingConfigException):
        return _missing(error)
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot understand {error.override}. Write key=value or key=[a,b], and put a word "
            "that holds spaces in quotes, as in data.files='day 1/*.edf'."
        )
    if found := re.search(r"Ambiguous value for argument '(.+?)=(.*)'", text):
        key, value = found.groups()
        return f"{key} has several values. Add -m for a run with each, or write {key}=[{value}]."
    if found := re.search(r"Could not override '([^']+)'", text):
        hint = suggest(found[1], [key for key in _keys(words) if key != found[1]])
        if found[1].startswith(("trainer.", "callbacks.", "logger.")):
            hint += f" To give Lightning a further argument, write +{found[1]}=..."
        return f"{found[1]} is not an option here.{hint} `--cfg job` lists them all."
    if cause := error.__cause__:
        return f"{text.splitlines()[0]}: {str(cause).splitlines()[0]}"
    return text.split("\n\n")[0]


def _missing(error: MissingConfigException) -> str:
    group, _, name = str(error.missing_cfg_file).rpartition("/")
    if extra := _EXTRAS.get(f"{group}/{name}"):
        return (
            f"{group}={name} is not installed. "
            f'In your clone of stacnn, run: pip install ".[{extra}]"'
        )
    if not (options := [one for one in error.options or [] if one != "base"]):
        return str(error).split("\n\n")[0]
    return f"There is no {group}={name}.{suggest(name, options)} Choose from {', '.join(options)}."


def _keys(words: list[str]) -> list[str]:
    chosen = [word[6:] for word in words if word.startswith("model=") and word[6:] in model_names()]
    model = chosen[-1] if chosen else "sta_cnn"
    keys = [*flatten(compose({"model": model})), *(path.name for path in CONF_DIR.glob("*/"))]
    for name in choices("protocol"):
        keys += flatten(group_config("protocol", name), "protocol.")
    return keys

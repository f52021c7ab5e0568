"""Hydra's errors in words that name the remedy."""

import re

from hydra.errors import MissingConfigException, OverrideParseException

from stacnn.catalog import CONF_DIR, default_config, model_names
from stacnn.errors import suggest


def reworded(error: Exception, words: list[str]) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = [option for option in error.options if option != "base"]
        return (
            f"There is no {group}={name}.{suggest(name, options)} Choose from {', '.join(options)}."
        )
    if isinstance(error, OverrideParseException):
        key, equals, value = error.override.partition("=")
        remedy = f"""Quote the value twice: {key}='"{value}"'""" if equals else "Write key=value."
        return f"Cannot understand {error.override}. {remedy}"
    if found := re.search(r"Could not override '([^']+)'", text):
        return f"{found[1]} is not an option.{suggest(found[1], _keys(words))} See --help for all."
    return text.split("\n\n")[0]


def _keys(words: list[str]) -> list[str]:
    chosen = [word[6:] for word in words if word.startswith("model=") and word[6:] in model_names()]
    config = default_config(chosen[-1] if chosen else "sta_cnn", {})
    keys = [f"{group}.{key}" for group, values in config.items() for key in values]
    for path in (CONF_DIR / "config.yaml", *CONF_DIR.glob("[pt]r*/*.yaml")):
        prefix = "" if path.parent == CONF_DIR else f"{path.parent.name}."
        keys += [prefix + key for key in re.findall(r"(?m)^(\w+):", path.read_text("utf-8"))]
    return keys + [path.name for path in CONF_DIR.iterdir() if path.is_dir()]

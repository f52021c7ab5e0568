"""`stacnn train`: Hydra composes the config, and `stacnn.run` does the rest."""

import os
import shlex
import sys
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from stacnn.catalog import CONF_DIR
from stacnn.cli.hydra_messages import reworded
from stacnn.errors import StacnnError

_NOT_REPEATED = ("out=", "resume=", "overwrite=")


def train(words: list[str]) -> None:
    OmegaConf.register_new_resolver(
        "sweep_folder", lambda out, now: out or f"runs/{now}_sweep", replace=True
    )
    # Hydra would print its own version of each error and exit.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    original, sys.argv = sys.argv, [sys.argv[0], *words]
    try:
        hydra.main(version_base="1.3", config_path=str(CONF_DIR), config_name="config")(_job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise StacnnError(reworded(error, words)) from error
    finally:
        sys.argv = original


def compose(overrides: list[str]) -> dict[str, Any]:
    """Return the config that `stacnn train` would run with these words."""
    with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return _resolved(hydra.compose("config", overrides))


def _resolved(composed: DictConfig) -> dict[str, Any]:
    try:
        plain = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise StacnnError(f"{error.full_key} needs a value, as in {error.full_key}=...") from error
    return cast(dict[str, Any], plain)


def _job(composed: DictConfig) -> float | None:
    config, runtime = _resolved(composed), HydraConfig.get()
    if runtime.mode == RunMode.MULTIRUN:
        config["out"] = str(Path(runtime.sweep.dir, str(runtime.sweep.subdir)))
    overrides = [word for word in runtime.overrides.task if not word.startswith(_NOT_REPEATED)]
    # A user's own model class may lie in the working folder.
    sys.path.append(str(Path.cwd()))

    from stacnn.run.run import run

    return run(config, shlex.join(["stacnn", "train", *overrides]), overrides)["validation_auc"]

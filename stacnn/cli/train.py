"""`stacnn train`: Hydra composes the config, and `stacnn.run` does the rest."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from stacnn.catalog import CONF_DIR
from stacnn.cli.hydra_messages import reworded
from stacnn.cli.job import Job, resolved
from stacnn.cli.quoting import quote, quoted
from stacnn.cli.usage import train_parser
from stacnn.errors import StacnnError


def train(words: list[str]) -> None:
    arguments = train_parser().parse_intermixed_args(words)
    overrides = [quoted(word, arguments.multirun) for word in arguments.overrides]
    flags = []
    if arguments.config_dir is not None:
        overrides.append(_search_path(arguments.config_dir))
        flags = ["--config-dir", str(arguments.config_dir)]
    with _hydra(overrides) as app:
        _start(app, arguments, overrides, Job(flags))


def compose(overrides: list[str]) -> dict[str, Any]:
    """Return the config that `stacnn train` would run with these words."""
    overrides = [quoted(word, multirun=False) for word in overrides]
    with _hydra(overrides):
        return resolved(hydra.compose("config", overrides))


def _start(app: Any, arguments: argparse.Namespace, overrides: list[str], job: Job) -> None:
    if arguments.cfg:
        app.show_cfg("config", overrides, arguments.cfg, None, resolve=arguments.cfg == "job")
        return
    if not arguments.run and (
        arguments.multirun or app.get_mode("config", overrides) == RunMode.MULTIRUN
    ):
        from stacnn.cli.sweep import sweep

        sweep(app, [*overrides, "hydra.mode=MULTIRUN"], job)
        return
    # Not app.run, which puts a line of its own before each error.
    composed = app.compose_config("config", overrides, RunMode.RUN)
    if composed.hydra.run.dir:
        composed.out = composed.hydra.run.dir
    HydraConfig.instance().set_config(composed)
    job.alone(OmegaConf.masked_copy(composed, [key for key in composed if key != "hydra"]))


@contextmanager
def _hydra(overrides: list[str]) -> Iterator[Any]:
    try:
        with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            yield GlobalHydra.instance().hydra
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise StacnnError(reworded(error, overrides)) from error


def _search_path(folder: Path) -> str:
    folder = folder.expanduser().resolve()
    if not folder.is_dir():
        raise StacnnError(f"--config-dir {folder} is not a folder.")
    for path in folder.glob("*/*.yaml") if folder != CONF_DIR.resolve() else []:
        if (CONF_DIR / path.relative_to(folder)).exists():
            raise StacnnError(
                f"{path} has the name of one of stacnn's own configs, which Hydra would take "
                f"instead. Rename it; `defaults: [{path.stem}, _self_]` in it extends ours."
            )
    return f"hydra.searchpath=[{quote(f'file://{folder}')}]"

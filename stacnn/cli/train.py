"""`stacnn train`: Hydra composes the config, and `stacnn.run` does the rest."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from stacnn.cli.failures import exit_on_mistakes
from stacnn.cli.hydra_messages import reworded
from stacnn.cli.quoting import quote, quoted
from stacnn.cli.usage import train_parser
from stacnn.common import shell
from stacnn.common.errors import StacnnError
from stacnn.config.catalog import CONF_DIR

_NOT_REPEATED = ("out=", "resume=", "overwrite=")


def train(words: list[str]) -> None:
    """Compose the config from the command's words, and make one run or a sweep of them."""
    with exit_on_mistakes():
        arguments = train_parser().parse_intermixed_args(words)
        overrides = [quoted(word, arguments.multirun) for word in arguments.overrides]
        flags = []
        if arguments.config_dir is not None:
            overrides.append(_search_path(arguments.config_dir))
            flags = ["--config-dir", str(arguments.config_dir)]
        with _hydra(overrides) as app:
            if arguments.cfg:
                resolve = arguments.resolve or arguments.cfg == "job"
                app.show_cfg("config", overrides, arguments.cfg, arguments.package, resolve)
            elif arguments.package or arguments.resolve:
                raise StacnnError("--package and --resolve go with --cfg.")
            elif arguments.info:
                app.show_info(arguments.info, "config", overrides)
            elif not arguments.run and (
                arguments.multirun or app.get_mode("config", overrides) == RunMode.MULTIRUN
            ):
                from stacnn.cli.sweep import sweep

                sweep(app, [*overrides, "hydra.mode=MULTIRUN"], flags)
            else:
                run_composed(_for_one_run(app, overrides), flags)


def _for_one_run(app: Any, overrides: list[str]) -> dict[str, Any]:
    # Not app.run, which puts a line of its own before each error.
    composed = app.compose_config("config", overrides, RunMode.RUN)
    composed.out = composed.hydra.run.dir or composed.out
    HydraConfig.instance().set_config(composed)
    return resolved(OmegaConf.masked_copy(composed, [key for key in composed if key != "hydra"]))


def run_composed(config: dict[str, Any], flags: list[str]) -> dict[str, Any]:
    """Run the config that Hydra has just composed, and return its metrics."""
    runtime = HydraConfig.get()
    overrides = repeated(list(runtime.overrides.task))
    once = ["--run"] * any(map(runtime.runtime.choices.get, ("sweep", "experiment")))
    command = shell.join(["stacnn", "train", *flags, *once, *overrides])
    # A user's own model, callback or logger may lie in the working folder.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)

    from stacnn.run.run import run

    return run(config, command, overrides)


def compose(overrides: list[str]) -> dict[str, Any]:
    """Return the config that `stacnn train` would run with these words."""
    overrides = [quoted(word, multirun=False) for word in overrides]
    with _hydra(overrides):
        return resolved(hydra.compose("config", overrides))


def resolved(composed: DictConfig) -> dict[str, Any]:
    try:
        plain = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise StacnnError(f"{error.full_key} needs a value, as in {error.full_key}=...") from error
    except OmegaConfBaseException as error:
        raise StacnnError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    return cast(dict[str, Any], plain)


def repeated(words: list[str]) -> list[str]:
    """Keep the words that say what is run, as opposed to where."""
    return [word for word in words if not word.startswith(_NOT_REPEATED)]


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

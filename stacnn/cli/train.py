"""What surrounds `@hydra.main` in `stacnn train`: plain paths and errors, and sweeps."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from stacnn.cli.collector import collect_rarely
from stacnn.cli.failures import exit_on_mistakes
from stacnn.cli.hydra_messages import reworded
from stacnn.cli.job import Job, repeated
from stacnn.cli.quoting import quote, quoted
from stacnn.cli.running import run_job
from stacnn.cli.usage import train_parser
from stacnn.utils import shell
from stacnn.utils.config import CONF_DIR, initialized, resolved
from stacnn.utils.errors import StacnnError
from stacnn.utils.options import Config

if TYPE_CHECKING:
    from stacnn.run.spec import RunSpec

main = hydra.main(config_path=str(CONF_DIR), config_name="config", version_base="1.3")(run_job)


@contextmanager
def command_line(program: list[str], words: list[str]) -> Iterator[bool]:
    """Prepare `sys.argv` for a function under `@hydra.main`, which the block is to call.

    Parameters
    ----------
    program : list of str
        How this command was started, such as ``["train.py"]`` or ``["stacnn", "train"]``.
    words : list of str
        Its flags and overrides.

    Yields
    ------
    bool
        False if there is nothing to do, as for a search that has all its trials.
    """
    collect_rarely()
    with exit_on_mistakes(), _plain_errors(words), ExitStack() as stack:
        arguments = train_parser().parse_intermixed_args(words)
        overrides = [quoted(word, arguments.multirun) for word in arguments.overrides]
        flags = _config_flags(arguments.config_dir)
        job = Job(program, flags, words)
        hydra_words: list[str] | None
        if showing := _showing_flags(arguments):
            hydra_words = [*overrides, *showing]
        elif config := _sweep_config(arguments, overrides):
            from stacnn.cli.sweep import sweep

            hydra_words = stack.enter_context(sweep(config, overrides, job))
        else:
            hydra_words = [*overrides, "hydra.mode=RUN", job.as_override()]
        stack.enter_context(_as_argv([program[0], *(hydra_words or ()), *flags]))
        yield hydra_words is not None


def _showing_flags(arguments: argparse.Namespace) -> list[str]:
    """Return Hydra's flags for showing the config, if that is all that is asked for."""
    if not arguments.cfg:
        if arguments.package or arguments.resolve:
            raise StacnnError("--package and --resolve go with --cfg.")
        return ["--info", arguments.info] if arguments.info else []
    flags = ["--cfg", arguments.cfg]
    if arguments.resolve or arguments.cfg == "job":
        flags.append("--resolve")
    return [*flags, "--package", arguments.package] if arguments.package else flags


def _config_flags(folder: Path | None) -> list[str]:
    if folder is None:
        return []
    if not folder.is_dir():
        raise StacnnError(f"--config-dir {folder} is not a folder.")
    for path in folder.glob("*/*.yaml") if folder.resolve() != CONF_DIR.resolve() else []:
        if (CONF_DIR / path.relative_to(folder)).exists():
            raise StacnnError(
                f"{path} has the name of one of stacnn's own configs, which Hydra would take "
                f"instead. Rename it; `defaults: [{path.stem}, _self_]` in it extends ours."
            )
    return ["--config-dir", str(folder)]


def _sweep_config(arguments: argparse.Namespace, overrides: list[str]) -> DictConfig | None:
    """Return the config without its swept keys, if the command or a config asks for a sweep."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    keys = {one.key_or_group for one in parsed}
    may_sweep = arguments.config_dir or keys & {"sweep", "experiment", "hydra.mode"}
    if arguments.run or not (arguments.multirun or may_sweep):
        return None
    fixed = [str(one.input_line) for one in parsed if not one.is_sweep_override()]
    if arguments.config_dir:
        fixed.append(f"hydra.searchpath=[{quote(f'file://{arguments.config_dir.resolve()}')}]")
    with initialized():
        config = hydra.compose("config", fixed, return_hydra_config=True)
    return config if arguments.multirun or config.hydra.mode == RunMode.MULTIRUN else None


@contextmanager
def _as_argv(argv: list[str]) -> Iterator[None]:
    """Give Hydra these arguments, and have it raise its errors in place of printing them."""
    before, sys.argv = sys.argv, argv
    was_set = "HYDRA_FULL_ERROR" in os.environ
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = before
        if not was_set:
            del os.environ["HYDRA_FULL_ERROR"]


@contextmanager
def _plain_errors(words: list[str]) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise StacnnError(reworded(error, words)) from error


def compose(overrides: list[str]) -> Config:
    """Return the config that `stacnn train` would run with these words."""
    overrides = [quoted(word, multirun=False) for word in overrides]
    with _plain_errors(overrides), initialized():
        return resolved(hydra.compose("config", overrides))


def spec_from_words(words: list[str]) -> "RunSpec":
    """Return the spec that `stacnn train` would run with these words."""
    from stacnn.run.spec import RunSpec

    overrides = repeated(words)
    command = shell.join(["stacnn", "train", *overrides])
    return RunSpec.from_config(compose(words), command, overrides)

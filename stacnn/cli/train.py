"""`stacnn train`: Hydra composes the config, and `stacnn.run` does the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from stacnn.cli.failures import exit_on_mistakes
from stacnn.cli.hydra_messages import reworded
from stacnn.cli.quoting import quote, quoted
from stacnn.cli.running import repeated, run_composed
from stacnn.cli.usage import train_parser
from stacnn.config.catalog import CONF_DIR, MODEL_DEFAULTS, MODEL_SECTIONS, model_defaults, resolved
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError

if TYPE_CHECKING:
    from stacnn.config.spec import RunSpec

for _group in MODEL_SECTIONS:
    ConfigStore.instance().store(MODEL_DEFAULTS, model_defaults(_group), _group)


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
            elif (arguments.run or not arguments.multirun) and (
                config := _for_one_run(app, overrides, insists=arguments.run)
            ):
                run_composed(config, flags)
            else:
                from stacnn.cli.sweep import sweep

                sweep(app, [*overrides, "hydra.mode=MULTIRUN"], flags)


def _for_one_run(app: Any, overrides: list[str], insists: bool) -> dict[str, Any] | None:
    """Return the run's config, or None if it asks for a sweep and the user does not insist."""
    try:
        # Not app.run, which puts a line of its own before each error.
        composed = app.compose_config("config", overrides, RunMode.RUN)
    except HydraException:
        # Several values for a key are a mistake only outside a sweep.
        if insists or app.get_mode("config", overrides) != RunMode.MULTIRUN:
            raise
        return None
    if composed.hydra.mode == RunMode.MULTIRUN and not insists:
        return None
    composed.out = composed.hydra.run.dir or composed.out
    HydraConfig.instance().set_config(composed)
    return resolved(OmegaConf.masked_copy(composed, [key for key in composed if key != "hydra"]))


def compose(overrides: list[str]) -> dict[str, Any]:
    """Return the config that `stacnn train` would run with these words."""
    overrides = [quoted(word, multirun=False) for word in overrides]
    with _hydra(overrides):
        return resolved(hydra.compose("config", overrides))


def spec_from_words(words: list[str]) -> "RunSpec":
    """Return the spec that `stacnn train` would run with these words."""
    from stacnn.config.spec import RunSpec

    overrides = repeated(words)
    return RunSpec.from_config(
        compose(words), shell.join(["stacnn", "train", *overrides]), overrides
    )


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

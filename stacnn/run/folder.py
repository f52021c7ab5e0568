"""A run's folder: never overwritten unasked, and used by one run at a time."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from stacnn.common.errors import StacnnError
from stacnn.common.options import check_flag
from stacnn.config.catalog import choices, default_config, flatten

FLAGS = ("resume", "overwrite", "report")
SWEEP = "multirun.yaml"  # marks the folder of a sweep
# Where a sweep that is being overwritten waits, until a new job has passed its checks.
REPLACED = ".replaced-sweep"
INTACT = f"{REPLACED}/intact"
# metrics.json is written last and removed first, so it stands for a finished run.
RESULTS = (
    *("metrics.json", "decoder.pt", "predictions.csv", "selections.csv", "attention.npz"),
    *("report.html", "epochs.csv", "symbols.csv", "dropped.csv", "curve.csv"),
    *(
        "eog_deflection.csv",
        "tensorboard",
        "loggers",
        "model_checkpoints",
        "checkpoints",
        "versions.json",
        "config.yaml",
    ),
)
# These may change between a run and its resumption.
INCIDENTAL = ("out", *FLAGS, "data.cache", "trainer.enable_progress_bar")


def fresh_folder(model: str) -> Path:
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{model}"
    for number in count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}_{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.parent.is_dir():
                raise
        else:
            break
    return folder


def check_flags(config: dict[str, Any]) -> None:
    for flag in FLAGS:
        check_flag(flag, config[flag])
    if config["out"] == "":
        raise StacnnError("out= is empty. Name a folder, or leave it out to get a fresh one.")
    if config["resume"] and (config["out"] is None or config["overwrite"]):
        raise StacnnError("resume=true needs out= to name the run's folder, and no overwrite=true.")


def results_in(folder: Path) -> list[str]:
    return [name for name in RESULTS if (folder / name).exists()]


def check_folder(folder: Path, config: dict[str, Any]) -> None:
    """Raise unless this run may write there."""
    _refuse_file(folder)
    present = results_in(folder)
    if (folder / SWEEP).exists():
        raise StacnnError(f"{folder} holds a sweep. Give this run another out=.")
    if not present or config["overwrite"]:
        return
    if not config["resume"] or "config.yaml" not in present:
        raise StacnnError(
            f"{folder} already holds an earlier run ({present[0]}). Choose another out=, go on "
            "with it with resume=true, or replace it with overwrite=true."
        )
    earlier, now = flatten(_stored_config(folder)), flatten(config)
    # A key that the earlier run did not know is one that a later release added.
    changed = [key for key in earlier if key not in INCIDENTAL and earlier[key] != now.get(key)]
    if changed:
        was = " ".join(f"{key}={earlier[key]}" for key in changed[:5])
        raise StacnnError(
            f"resume=true needs the settings of the run in {folder}, which had {was}. "
            "Give those, or choose another out=."
        )


def _stored_config(folder: Path) -> dict[str, Any]:
    try:
        return {**yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))}
    except (yaml.YAMLError, TypeError, UnicodeError) as error:
        raise StacnnError(f"{folder / 'config.yaml'} is damaged. Use overwrite=true.") from error


def with_stored_defaults(folder: Path, config: dict[str, Any]) -> dict[str, Any]:
    """Let a run go on with the model and recipe that it began with, where defaults have changed.

    A key that the run did not know is left out, which means what it meant before there was one.
    """
    names = config["model"].get("name"), config["training"]["name"]
    if not (folder / "config.yaml").exists() or names[0] not in choices("model"):
        return config
    stored = _stored_config(folder)
    if names != tuple(stored.get(group, {}).get("name") for group in ("model", "training")):
        return config
    recipe = names[1] if names[1] in choices("training") else "default"
    defaults, resumed = default_config(names[0], {}, training=recipe), dict(config)
    for group in ("model", "training"):
        stated = {k: v for k, v in config[group].items() if v != defaults[group].get(k, ...)}
        resumed[group] = stored[group] | stated
    return resumed


@contextmanager
def claim(folder: Path, config: dict[str, Any]) -> Iterator[None]:
    with locked(folder):
        check_folder(folder, config)
        for path in (*folder.glob(".*.partial"), *folder.glob("checkpoints/**/.*.partial")):
            path.unlink()
        if config["overwrite"]:
            remove(folder / name for name in RESULTS)
        if sweep := next((above for above in folder.parents if (above / SWEEP).exists()), None):
            discard_replaced(sweep)
        yield


def discard_replaced(sweep: Path) -> None:
    (sweep / INTACT).unlink(missing_ok=True)
    shutil.rmtree(sweep / REPLACED, ignore_errors=True)  # other jobs may be removing it too


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    _refuse_file(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise StacnnError(f"Another run is writing to {folder}. Choose another out=.") from None
    try:
        yield
    finally:
        lock.release()


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def _refuse_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise StacnnError(f"out={folder} is a file. Name a folder.")

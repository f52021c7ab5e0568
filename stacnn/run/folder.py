"""A run's folder: used by one run at a time, and replaced only when asked and by a whole run."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from stacnn.utils.errors import StacnnError
from stacnn.utils.files import user_path
from stacnn.utils.options import check_flag

SWEEP = "multirun.yaml"  # marks the folder of a sweep
REPLACED = ".replaced-sweep"  # where an overwritten sweep waits until the new one is whole
FINISHED = "metrics.json"  # written last and removed first, so it marks a finished run
FIGURE_DATA = "figures.pt"
OVER_TIME = "over_time.npz"
RESULTS = (
    *(FINISHED, "decoder.pt", "predictions.csv", "selections.csv", "attention.npz", "figures.pt"),
    *("report.html", "epochs.csv", "symbols.csv", "dropped.csv", "curve.csv", "eog_deflection.csv"),
    *("history.csv", "channels.csv", "search.csv", "trials.csv", "over_time.npz"),
    *("tensorboard", "loggers", "model_checkpoints", "checkpoints", "versions.json", "config.yaml"),
)
_LOCK = ".lock"
_MOVING_IN = ".moving-in"  # the replacement's name from when the old run is out of its way
FLAGS = ("resume", "overwrite", "report")
# Under overwrite=true a run is made here, and takes the place of the finished one once it is whole.
REPLACEMENT = ".replacement"


@dataclass(frozen=True)
class Output:
    """The keys that say where a run or a sweep writes, and what; see conf/config.yaml."""

    out: Path | None
    resume: bool
    overwrite: bool
    report: bool

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        for flag in FLAGS:
            check_flag(flag, config[flag])
        if (out := config["out"]) == "":
            raise StacnnError("out= is empty. Name a folder, or leave it out to get a fresh one.")
        if config["resume"] and (out is None or config["overwrite"]):
            raise StacnnError(
                "resume=true needs out= to name the run's folder, and no overwrite=true."
            )
        folder = None if out is None else user_path(str(out))
        return cls(folder, *(config[flag] for flag in FLAGS))

    @property
    def resumed_folder(self) -> Path:
        """The run that resume=true goes on with: an interrupted replacement, or else `out`."""
        assert self.out is not None
        replacement = self.out / REPLACEMENT
        return replacement if (replacement / "config.yaml").exists() else self.out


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


def results_in(folder: Path) -> list[str]:
    return [name for name in (*RESULTS, REPLACEMENT) if (folder / name).exists()]


def check_folder(folder: Path, output: Output) -> None:
    """Raise unless a run may write there. Nothing is created."""
    _refuse_file(folder)
    if (folder / _LOCK).exists():
        with locked(folder):
            _complete_replacement(folder)
    _check_contents(folder, output)


def _check_contents(folder: Path, output: Output) -> None:
    if (folder / SWEEP).exists():
        raise StacnnError(f"{folder} holds a sweep. Give this run another out=.")
    present = results_in(folder)
    if present and not (output.overwrite or (output.resume and "config.yaml" in present)):
        raise StacnnError(
            f"{folder} already holds an earlier run ({present[0]}). Choose another out=, go on "
            "with it with resume=true, or replace it with overwrite=true."
        )


@contextmanager
def claim(folder: Path, output: Output) -> Iterator[Path]:
    """Lock the folder, and yield where the run is to write.

    A run that overwrites a finished one writes beside it, and moves in once it has finished too.
    """
    with locked(folder):
        _check_contents(folder, output)
        place = output.resumed_folder if output.resume else folder
        if output.overwrite:
            place = folder / REPLACEMENT if (folder / FINISHED).exists() else folder
            remove([folder / REPLACEMENT, *(place / name for name in RESULTS)])
        remove([*place.glob(".*.partial"), *place.glob("checkpoints/**/.*.partial")])
        yield place
        _complete_replacement(folder)


def _complete_replacement(folder: Path) -> None:
    """Put a finished replacement in the old run's place. After a kill, it goes on where it was."""
    replacement, moving = folder / REPLACEMENT, folder / _MOVING_IN
    if (replacement / FINISHED).exists():
        # A file that both runs have is replaced in one step, so there is always a decoder.
        stale = [name for name in RESULTS if not (replacement / name).is_file()]
        remove(folder / name for name in (FINISHED, *stale))
        replacement.rename(moving)
    if moving.exists():
        for path in sorted(moving.iterdir(), key=lambda path: path.name == FINISHED):
            path.replace(folder / path.name)
        with suppress(FileNotFoundError):
            moving.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    _refuse_file(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise StacnnError(
            f"Another run is writing to {folder}, which is in use until that run ends. Wait for "
            "it, or choose another out=."
        ) from None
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

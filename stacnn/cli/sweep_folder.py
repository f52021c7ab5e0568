"""A sweep's folder: numbered jobs beside multirun.yaml, never overwritten unasked."""

import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml
from omegaconf import DictConfig, OmegaConf

from stacnn.cli.job import FAILURE, LOG, repeated
from stacnn.errors import StacnnError
from stacnn.files import write_text
from stacnn.run.folder import SWEEP, clear, locked, results_in

STUDY = "study.db"
_OWN = (STUDY, f"{STUDY}-journal", "optimization_results.yaml", SWEEP)
_JOB_NOTES = (FAILURE, LOG, ".lock")
_INCIDENTAL = ("report=", "data.cache=", "trainer.enable_progress_bar=")


def job_folders(folder: Path) -> list[Path]:
    found = [path for path in folder.iterdir() if path.name.isdecimal() and path.is_dir()]
    return sorted(filter(_is_job, found), key=lambda path: int(path.name))


def _is_job(folder: Path) -> bool:
    """A folder that holds only the user's own files is none."""
    names = {path.name for path in folder.iterdir()}
    return not names or bool(names & set(_JOB_NOTES) or results_in(folder))


@contextmanager
def claim_sweep(folder: Path, config: DictConfig) -> Iterator[None]:
    with locked(folder):
        if results_in(folder):
            raise StacnnError(f"{folder} holds a single run. Give the sweep another out=.")
        if config.overwrite:
            _clear(folder)
        elif config.resume and (folder / SWEEP).exists():
            _check_same(folder, list(config.hydra.overrides.task))
        elif job_folders(folder) or any((folder / name).exists() for name in _OWN):
            raise StacnnError(
                f"{folder} already holds an earlier sweep. Choose another out=, go on with it "
                "with resume=true, or replace it with overwrite=true."
            )
        write_text(folder / SWEEP, OmegaConf.to_yaml(config))
        yield


def _check_same(folder: Path, words: list[str]) -> None:
    try:
        stored = yaml.safe_load((folder / SWEEP).read_text(encoding="utf-8"))
        earlier = stored["hydra"]["overrides"]["task"]
    except (yaml.YAMLError, TypeError, KeyError, UnicodeError):
        return  # Hydra was killed while writing it. Each job still checks its own settings.
    if _essence(earlier) != _essence(words):
        raise StacnnError(
            f"resume=true needs the settings of the sweep in {folder}, which were: "
            f"{shlex.join(repeated(earlier))}. Give those, or choose another out=."
        )


def _essence(words: list[str]) -> tuple[set[str], list[str]]:
    # The order of the words that hold several values numbers the jobs.
    kept = [word for word in repeated(words) if not word.startswith(_INCIDENTAL)]
    return set(kept), [word for word in kept if "," in word]


def _clear(folder: Path) -> None:
    """Remove what a sweep wrote, and leave whatever else the user keeps there."""
    for job in job_folders(folder):
        with locked(job):
            clear(job)
        for name in _JOB_NOTES:
            (job / name).unlink(missing_ok=True)
        with suppress(OSError):
            job.rmdir()
    shutil.rmtree(folder / ".submitit", ignore_errors=True)
    for name in _OWN:
        (folder / name).unlink(missing_ok=True)

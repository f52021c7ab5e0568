"""A sweep's folder: numbered jobs beside multirun.yaml, never overwritten unasked."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml
from omegaconf import DictConfig, OmegaConf

from stacnn.cli.job import FAILURE, LOG, repeated, typed_overrides
from stacnn.run.folder import FINISHED, REPLACED, RESULTS, SWEEP, locked, remove, results_in
from stacnn.run.stored_config import INCIDENTAL
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text
from stacnn.utils.options import is_under

_SET_ASIDE = f"{REPLACED}/intact"  # marks that all of the earlier sweep has arrived there
STUDY = "study.db"
_OWN = (STUDY, f"{STUDY}-journal", "optimization_results.yaml", SWEEP)
_JOB_NOTES = (FAILURE, LOG, ".lock")


def job_folders(folder: Path) -> list[Path]:
    found = [path for path in folder.iterdir() if path.name.isdecimal() and path.is_dir()]
    return sorted(filter(_is_job, found), key=lambda path: int(path.name))


def _is_job(folder: Path) -> bool:
    """Tell a job's folder from one that holds only the user's own files."""
    names = {path.name for path in folder.iterdir()}
    return not names or bool(names & set(_JOB_NOTES) or results_in(folder))


@contextmanager
def claim_sweep(folder: Path, config: DictConfig) -> Iterator[None]:
    with locked(folder):
        if results_in(folder):
            raise StacnnError(f"{folder} holds a single run. Give the sweep another out=.")
        if config.overwrite:
            _set_aside(folder)
        elif config.resume and (folder / SWEEP).exists():
            from stacnn.run.resuming import check_jobs_data  # loads torch

            _check_same(folder, typed_overrides(config.hydra))
            check_jobs_data(job_folders(folder))
        elif job_folders(folder) or any((folder / name).exists() for name in _OWN):
            raise StacnnError(
                f"{folder} already holds an earlier sweep. Choose another out=, go on with it "
                "with resume=true, or replace it with overwrite=true."
            )
        write_text(folder / SWEEP, OmegaConf.to_yaml(config))
        try:
            yield
        except BaseException as error:
            if isinstance(error, Exception) and replaces_nothing_yet(folder):
                _put_back(folder)
                print(f"No job finished, so the earlier sweep in {folder} is kept.", flush=True)
            elif (folder / _SET_ASIDE).exists():
                print(f"The earlier sweep waits in {folder / REPLACED} until this one is whole.")
            raise
        _discard_replaced(folder)


def replaces_nothing_yet(folder: Path) -> bool:
    """Tell whether this sweep is to overwrite another, and has no result of its own so far."""
    finished = any((job / FINISHED).exists() for job in job_folders(folder))
    return (folder / _SET_ASIDE).exists() and not finished


def _discard_replaced(folder: Path) -> None:
    remove([folder / _SET_ASIDE, folder / REPLACED])


def _check_same(folder: Path, words: list[str]) -> None:
    try:
        stored = yaml.safe_load((folder / SWEEP).read_text(encoding="utf-8"))
        earlier = stored["hydra"]["overrides"]["task"]
    except (yaml.YAMLError, TypeError, KeyError, UnicodeError):
        return  # Hydra was killed while writing it. Each job still checks its own settings.
    if _essence(earlier) != _essence(words):
        raise StacnnError(
            f"resume=true needs the settings of the sweep in {folder}, which were: "
            f"{shell.join(repeated(earlier))}. Give those, or choose another out=."
        )


def _essence(words: list[str]) -> tuple[set[str], list[str]]:
    # The order of the words that hold several values numbers the jobs.
    kept = [word for word in words if not is_under(word.partition("=")[0].lstrip("+~"), INCIDENTAL)]
    return set(kept), [word for word in kept if "," in word]


def _written(folder: Path) -> list[Path]:
    """Return what a sweep wrote, and none of what else the user keeps there."""
    of_jobs = [job / name for job in job_folders(folder) for name in (*RESULTS, *_JOB_NOTES)]
    return [path for path in (*of_jobs, *(folder / name for name in _OWN)) if path.exists()]


def _move(source: Path, target: Path) -> None:
    for path in _written(source):
        moved = target / path.relative_to(source)
        moved.parent.mkdir(parents=True, exist_ok=True)
        path.replace(moved)


def _clear(folder: Path) -> None:
    remove(_written(folder))
    for job in job_folders(folder):
        with suppress(OSError):
            job.rmdir()


def _set_aside(folder: Path) -> None:
    for job in job_folders(folder):
        with locked(job):  # refuses while a job of the earlier sweep is still running
            pass
    # If one waits there already, it is the last whole sweep, and what is here is unfinished.
    if not (folder / _SET_ASIDE).exists() and _written(folder):
        _move(folder, folder / REPLACED)
        (folder / _SET_ASIDE).touch()
    _clear(folder)
    shutil.rmtree(folder / ".submitit", ignore_errors=True)


def _put_back(folder: Path) -> None:
    _clear(folder)
    (folder / _SET_ASIDE).unlink()
    _move(folder / REPLACED, folder)
    _discard_replaced(folder)

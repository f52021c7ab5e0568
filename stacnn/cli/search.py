"""Searching for settings with Hydra's Optuna sweeper, by validation AUC alone."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from stacnn.cli.quoting import quote
from stacnn.cli.sweep_folder import STUDY, job_folders
from stacnn.utils import shell
from stacnn.utils.errors import StacnnError, check_range, import_extra

_NAME = "stacnn"
# Scores can be compared only if every trial is validated on the same epochs and labels.
_SAME_EPOCHS = ("l_freq", "h_freq", "filter_order", "sfreq", "clip", "reference", "ica")
_OTHER_EPOCHS = (
    *("validation_fraction", "calibration_folds", "shuffle_labels"),
    *("tmin", "tmax", "baseline", "_target_"),
)


def check(config: DictConfig, searched: list[str]) -> None:
    import_extra("optuna", "sweep", "A search")
    check_range("hydra.sweeper.n_trials", config.hydra.sweeper.n_trials, 1, integer=True)
    check_range("hydra.sweeper.n_jobs", config.hydra.sweeper.n_jobs, 0, integer=True)
    for key in searched:
        group, *path = key.lstrip("+").split(".")
        free = group in ("model", "training") and path and path[-1] not in _OTHER_EPOCHS
        if not free and not (group == "data" and path and path[0] in _SAME_EPOCHS):
            raise StacnnError(
                f"A search cannot vary {key}: its trials must differ only in how they model the "
                f"same validation epochs. Give {key} one value, and search once for each."
            )
    if not searched and not config.hydra.sweeper.get("custom_search_space"):
        raise StacnnError(
            "The search has nothing to vary. Give a key several values or a range, as in "
            "model.dropout=0.25,0.5 or 'training.lr=tag(log,interval(0.001,0.01))'."
        )


@contextmanager
def lacking_trials(config: DictConfig, folder: Path, workers: int) -> Iterator[list[str] | None]:
    """Yield the overrides with which the sweeper adds the trials that the study lacks, if any."""
    sweeper = config.hydra.sweeper
    with _study(folder) as study:
        for trial in study.trials:
            if trial.state.name == "RUNNING":  # it was interrupted
                study.tell(trial.number, state=type(trial.state).FAIL)
                study.enqueue_trial(trial.params)
        states = [trial.state.name for trial in study.trials]
    if (lacking := sweeper.n_trials - states.count("COMPLETE")) <= 0:
        yield None
        return
    first = len(states) - states.count("WAITING")
    # The sweeper numbers its jobs from 0, and seeds its sampler afresh, each time that it starts.
    settings = {
        "sweeper.storage": quote(_storage(folder)),
        "sweeper.study_name": _NAME,
        "sweeper.direction": "maximize",
        "sweeper.max_failure_rate": 1.0,
        "sweeper.n_trials": lacking,
        "sweeper.n_jobs": sweeper.n_jobs or workers,
        "sweep.subdir": quote(f"${{trial:${{hydra.job.num}},{first}}}"),
    }
    if (seed := sweeper.sampler.get("seed")) is not None:
        settings["sweeper.sampler.seed"] = (seed + 1000 * first) % 2**32
    # Launchers carry resolvers to their workers.
    OmegaConf.register_new_resolver("trial", _trial_number, replace=True)
    logging.getLogger("hydra_plugins.hydra_optuna_sweeper").setLevel(logging.ERROR)
    try:
        yield [f"hydra.{key}={value}" for key, value in settings.items()]
    except ValueError as error:
        # The sweeper asks for the best trial, even if none has finished.
        if "Record does not exist" not in str(error):
            raise


def summarize(folder: Path, failures: list[str]) -> None:
    from stacnn.reporting import console

    with _study(folder) as study:
        finished = [trial for trial in study.trials if trial.state.name == "COMPLETE"]
    if not finished:
        raise StacnnError("\n".join(["No trial finished.", *failures[:3]]))
    best = max(finished, key=lambda trial: trial.value)
    place = folder / str(best.number)
    print(f"\n{len(finished)} trials finished and {len(failures)} failed.")
    print(f"Trial {best.number} is the best, with a validation AUC of {best.value:.3f}:")
    print(" ", shell.join(f"{key}={value}" for key, value in best.params.items()), flush=True)
    if place in job_folders(folder):
        metrics = json.loads((place / "metrics.json").read_text(encoding="utf-8"))
        terminal = console.make_console()
        console.show_notes(terminal, metrics["notes"])
        console.show_result(terminal, metrics, {})
        print(f"Its decoder and results are in {place}")
    print(f"To see all trials: {shell.join(['tensorboard', '--logdir', str(folder)])}")


def _trial_number(job: int, first: int) -> str:
    return str(first + job)


def _storage(folder: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(folder.resolve() / STUDY)).render_as_string()


@contextmanager
def _study(folder: Path) -> Iterator[Any]:
    import optuna
    from sqlalchemy.exc import DatabaseError

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        storage = optuna.storages.RDBStorage(_storage(folder))
    except DatabaseError as error:
        raise StacnnError(
            f"Cannot use {folder / STUDY}: {error.orig}. If it is damaged, use overwrite=true."
        ) from error
    try:
        yield optuna.create_study(
            study_name=_NAME, storage=storage, direction="maximize", load_if_exists=True
        )
    finally:
        storage.engine.dispose()

"""Writing a run's files, each whole or not at all."""

import json
import platform
import shutil
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from stacnn.decoder import stored
from stacnn.evaluation.inspection import attention_arrays
from stacnn.evaluation.over_time import TimeCourse
from stacnn.evaluation.result import Blanking, Inspection, RunResult
from stacnn.reporting.tables import read_results, write_csv, write_predictions
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan
from stacnn.run.resuming import remember_data
from stacnn.utils.files import atomic_path, write_text
from stacnn.utils.storage import as_arrays, as_tensors, load_tensors, save_tensors

FIGURE_DATA = "figures.pt"
OVER_TIME = "over_time.npz"
_PACKAGES = (
    *("stacnn", "torch", "lightning", "torchmetrics", "numpy", "scipy", "scikit-learn"),
    *("pandas", "mne", "pyriemann", "hydra-core"),
)


def write_setup(plan: RunPlan, folder: Path) -> None:
    write_text(folder / "config.yaml", yaml.safe_dump(plan.spec.record.values, sort_keys=False))
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    write_text(folder / "versions.json", json.dumps(versions, indent=2) + "\n")
    remember_data(folder, plan.fingerprint)


def decoder_of(plan: RunPlan, kept: list[Outcome]) -> stored.Contents:
    trained = np.concatenate([outcome.fold.train for outcome in kept])
    rows = np.concatenate([trained, *(outcome.played for outcome in kept)])
    if not len(rows):  # interrupted before anything was learned
        rows = kept[0].fold.test
    pipelines = {outcome.subject: outcome.pipelines for outcome in kept}
    # A nested search may have chosen another preprocessing.
    plan = replace(plan, epochs=kept[0].fold.epochs)
    return plan.contents(rows, pipelines, rows if plan.adapt else trained)


def write_results(result: RunResult, folder: Path, report: bool) -> None:
    write_predictions(result.predictions, result.selections, folder)
    for name, table in (result.tables | result.details | {"dropped": result.dropped}).items():
        write_csv(table, folder / f"{name}.csv")
    arrays = attention_arrays(result.inspections) if result.inspections else {}
    with atomic_path(folder / "attention.npz") as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    if result.over_time is not None:
        with atomic_path(folder / OVER_TIME) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **asdict(result.over_time))
    _write_figure_data(result, folder)
    if report:
        from stacnn.reporting.html import write_report  # loads matplotlib

        write_report(result, folder / "report.html")
    text = json.dumps(result.metrics, indent=2, allow_nan=False, default=lambda x: x.item())
    write_text(folder / "metrics.json", text + "\n")
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


def _write_figure_data(result: RunResult, folder: Path) -> None:
    """Keep what the figures show, so that they can be drawn again."""
    values = {"inspections": [asdict(one) for one in result.inspections]}
    save_tensors(as_tensors(values), folder / FIGURE_DATA)
    if result.histories:
        history = pd.concat(result.histories, names=["fit"]).reset_index(level="fit")
        write_csv(history, folder / "history.csv")


def read_time_course(folder: Path) -> TimeCourse | None:
    if not (folder / OVER_TIME).exists():
        return None
    with np.load(folder / OVER_TIME) as arrays:
        return TimeCourse.from_arrays(dict(arrays))


def read_figure_data(folder: Path) -> tuple[list[Inspection], dict[str, pd.DataFrame]]:
    """Return a run's inspections and training histories. Earlier releases kept neither."""
    if not (folder / FIGURE_DATA).exists():
        return [], {}
    values = as_arrays(load_tensors(folder / FIGURE_DATA))
    inspections = [
        Inspection(**one | {"blanking": {k: Blanking(**v) for k, v in one["blanking"].items()}})
        for one in values["inspections"]
    ]
    if not (folder / "history.csv").exists():
        return inspections, {}
    fits = read_results(folder / "history.csv").groupby("fit", sort=False)
    return inspections, {
        str(name): rows.drop(columns="fit").dropna(axis=1, how="all") for name, rows in fits
    }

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
from stacnn.evaluation.result import RunResult
from stacnn.reporting.tables import write_csv, write_predictions
from stacnn.run.folder import FIGURE_DATA, OVER_TIME
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan
from stacnn.run.resuming import remember_data
from stacnn.utils.files import atomic_path, write_text
from stacnn.utils.storage import as_tensors, save_tensors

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

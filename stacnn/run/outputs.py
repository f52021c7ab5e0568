"""Writing a run's files, each whole or not at all."""

import json
import platform
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import yaml

from stacnn.common.errors import StacnnError
from stacnn.common.files import atomic_path, write_text
from stacnn.decoder import stored
from stacnn.evaluation.inspection import attention_arrays
from stacnn.evaluation.result import RunResult
from stacnn.reporting.tables import write_csv, write_predictions
from stacnn.run.folds import Outcome
from stacnn.run.plan import RunPlan

_PACKAGES = (
    *("stacnn", "torch", "lightning", "torchmetrics", "numpy", "scipy", "scikit-learn"),
    *("pandas", "mne", "pyriemann", "hydra-core"),
)


def write_setup(plan: RunPlan, folder: Path) -> None:
    marker = folder / "checkpoints" / "data.txt"
    if marker.exists() and not plan.has_data(marker.read_text(encoding="utf-8")):
        raise StacnnError(
            f"The recordings have changed since the run in {folder} began, so it cannot be "
            "resumed. Choose another out=, or start again with overwrite=true."
        )
    write_text(folder / "config.yaml", yaml.safe_dump(plan.config, sort_keys=False))
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    write_text(folder / "versions.json", json.dumps(versions, indent=2) + "\n")
    write_text(marker, plan.fingerprint)


def write_decoder(plan: RunPlan, kept: list[Outcome], folder: Path) -> None:
    trained = np.concatenate([outcome.fold.train for outcome in kept])
    rows = np.concatenate([trained, *(outcome.played for outcome in kept)])
    if not len(rows):  # interrupted before anything was learned
        rows = kept[0].fold.test
    pipelines = {outcome.subject: outcome.pipelines for outcome in kept}
    contents = plan.contents(rows, pipelines, rows if plan.adapt else trained)
    stored.write(contents, folder / "decoder.pt")


def write_results(result: RunResult, folder: Path, report: bool) -> None:
    write_predictions(result.predictions, result.selections, folder)
    for name, table in (result.tables | {"dropped": result.dropped}).items():
        write_csv(table, folder / f"{name}.csv")
    arrays = attention_arrays(result.inspections) if result.inspections else {}
    with atomic_path(folder / "attention.npz") as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    if report:
        from stacnn.reporting.html import write_report  # loads matplotlib

        write_report(result, folder / "report.html")
    text = json.dumps(result.metrics, indent=2, allow_nan=False, default=lambda x: x.item())
    write_text(folder / "metrics.json", text + "\n")
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)

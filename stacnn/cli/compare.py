"""`stacnn compare`: tables of subjects by models, from finished runs."""

import json
from pathlib import Path
from typing import Any

from stacnn.common.errors import StacnnError
from stacnn.evaluation.comparison import compare, natural_order
from stacnn.reporting.comparison import as_text, write_comparison
from stacnn.run.folder import REPLACED

_REQUIRED = ("model", "data", "seed", "simulated", "subjects")


def compare_runs(folders: list[Path], out: Path) -> None:
    """Compare the runs in or under `folders`, and write the tables into `out`."""
    found = {path.resolve(): path for folder in folders for path in _find_runs(folder)}
    comparison = compare({path.parent: _read(path) for path in found.values()})
    write_comparison(comparison, out)
    print(as_text(comparison, comparison.headline))
    print(f"All metrics are in {out / 'comparison.html'}")


def _find_runs(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise StacnnError(f"{folder} is not a folder. Give the folder of a run or of a sweep.")
    found = (p for p in folder.rglob("metrics.json") if REPLACED not in p.relative_to(folder).parts)
    paths = sorted(found, key=lambda path: natural_order(str(path)))
    if not paths:
        raise StacnnError(f"{folder} holds no finished run: there is no metrics.json under it.")
    return paths


def _read(path: Path) -> dict[str, Any]:
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        complete = all(key in result for key in _REQUIRED) and result["subjects"]
        if complete and all("test_fingerprint" in own for own in result["subjects"].values()):
            return result
        cause = "it lacks a run's model, subjects or test fingerprints"
    except (OSError, ValueError, TypeError, AttributeError) as error:
        cause = str(error)
    raise StacnnError(f"{path} is not the result of a run ({cause}). Leave its folder out.")

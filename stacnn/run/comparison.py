"""Comparing finished runs, from Python and for `stacnn compare`."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from matplotlib.figure import Figure

from stacnn.evaluation.comparison import Tables, tabulate
from stacnn.evaluation.naming import StoredRun, natural_order
from stacnn.reporting import comparison as output
from stacnn.reporting.canvas import styled
from stacnn.reporting.comparison_figures import comparison_figures
from stacnn.reporting.tables import read_csv
from stacnn.run.folder import REPLACED
from stacnn.spelling.predictions import with_numbered_labels
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.files import user_path
from stacnn.utils.migrations import upgrade_config, upgrade_metrics
from stacnn.utils.options import settings_of

Folder = str | os.PathLike[str]

_REQUIRED = ("model", "data", "seed", "simulated", "subjects")
_EPOCH_COLUMNS = {"file": str, "run": str, "subject": str, "selection": int}


class Comparison(Tables):
    """The result of `stacnn.compare`. Print it, or let Jupyter show it.

    Attributes
    ----------
    metrics : dict
        By the name of a test score, such as ``"auc"``, its tables: ``scores`` (subjects by
        models), ``summary`` (with mean and SD), ``intervals``, ``tests`` and ``anova`` (over
        subjects), and ``subject_tests`` (within each). A table that the runs do not allow is None.
    ranking : pandas.DataFrame
        The settings of each model in order of their validation AUC. Empty if none differ.
    settings : pandas.DataFrame
        For each column of the tables, the settings that tell it from the others.
    runs : pandas.DataFrame
        A row for each run and subject, before any averaging.
    curves, histories : pandas.DataFrame
        The points of the protocol's curves and of the training curves.
    simulated : bool
    notes : list of str
        What to know before reading the tables.
    """

    @property
    def scores(self) -> pd.DataFrame:
        """The test AUC as a table of subjects by models, with seeds averaged."""
        return self.main_metrics[0].scores

    @property
    def chosen(self) -> dict[str, str]:
        """For each model that was run with several settings, the column that validation chose."""
        return {row.family: row.model for row in self.ranking.itertuples() if row.chosen}

    def plot(self, name: str = "comparison") -> Figure:
        """Draw ``"comparison"``, the protocol's ``"curves"``, or ``"training"``."""
        figures = comparison_figures(self)
        check_choice("For these runs, the figure", name, figures)
        with styled():
            return figures[name].draw()

    def to_latex(self) -> str:
        """Return the tables as LaTeX, for the package booktabs."""
        return output.as_latex(self)

    def save(self, out: Folder) -> None:
        """Write the tables and figures into a folder that holds no comparison yet."""
        output.write_comparison(self, user_path(out))

    def __repr__(self) -> str:
        return output.as_text(self, brief=True)

    def _repr_html_(self) -> str:
        return output.as_html(self)


def compare(
    runs: Folder | Iterable[Folder],
    *,
    labels: Sequence[str] | Mapping[str, str] | None = None,
    baseline: Folder | None = None,
    out: Folder | None = None,
) -> Comparison:
    """Compare finished runs, subject by subject.

    Runs with equal settings make one column, in which their seeds are averaged. Where a model
    was run with several settings, validation chooses among them.

    Parameters
    ----------
    runs : Run | path | list of these
        Runs, or folders that hold runs at any depth, such as a sweep's.
    labels : list of str | dict | None
        Names for the columns: one for each of `runs`, one for each column, or a mapping from
        the names that the columns would have had.
    baseline : str | Run | path | None
        A column's name, or its run. Every other column is tested against it. None tests all pairs.
    out : path | None
        A folder for the tables (HTML, CSV and LaTeX) and figures (PNG, PDF and SVG).

    Returns
    -------
    Comparison
    """
    folders = [runs] if isinstance(runs, (str, os.PathLike)) else list(runs)
    if not folders:
        raise StacnnError("There is nothing to compare. Give runs, or the folder of a sweep.")
    found: dict[Path, StoredRun] = {}
    for argument, folder in enumerate(folders):
        for run in _find_runs(folder):
            if run.resolve() not in found:
                found[run.resolve()] = _read(run, argument)
    labels = [labels] if isinstance(labels, str) else labels
    reference = baseline if baseline is None or isinstance(baseline, str) else user_path(baseline)
    comparison = Comparison(**vars(tabulate(list(found.values()), labels, reference)))
    if out is not None:
        comparison.save(out)
    return comparison


def _find_runs(given: Folder) -> list[Path]:
    if not isinstance(given, (str, os.PathLike)):
        raise StacnnError(f"Give runs or their folders to compare; got a {type(given).__name__}.")
    folder = user_path(given)
    if not folder.is_dir():
        raise StacnnError(f"{folder} is not a folder. Give the folder of a run or of a sweep.")
    found = (p for p in folder.rglob("metrics.json") if REPLACED not in p.relative_to(folder).parts)
    runs = sorted((path.parent for path in found), key=lambda path: natural_order(str(path)))
    if not runs:
        raise StacnnError(f"{folder} holds no finished run: there is no metrics.json under it.")
    return runs


def _read(folder: Path, argument: int) -> StoredRun:
    try:
        metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
        complete = all(key in metrics for key in _REQUIRED) and metrics["subjects"]
        if not complete or any("test_fingerprint" not in s for s in metrics["subjects"].values()):
            raise ValueError("metrics.json lacks a run's model, subjects or test fingerprints")
        metrics = upgrade_metrics(metrics)
        run = StoredRun(folder, metrics, _read_config(folder / "config.yaml"), argument=argument)
        if (epochs := read_csv(folder / "epochs.csv")) is not None:
            epochs = with_numbered_labels(epochs[epochs["label"] != ""], metrics.get("classes", ()))
            scored = {"score": float} if "score" in epochs else {}
            run.epochs = epochs.astype(_EPOCH_COLUMNS | scored)
        symbols = read_csv(folder / "symbols.csv", ["subject", "target", "decoded"])
        run.selections = None if symbols is None else symbols[symbols["target"] != ""]
        if (folder / "history.csv").exists():
            run.history = pd.read_csv(folder / "history.csv")
    except (OSError, ValueError, KeyError, TypeError, AttributeError, yaml.YAMLError) as error:
        raise StacnnError(
            f"{folder} does not hold the results of a run ({error}). Leave it out."
        ) from error
    return run


def _read_config(path: Path) -> dict[str, Any]:
    """Return a run's config in today's keys, which are dotted."""
    if not path.exists():
        return {}
    return settings_of(upgrade_config(yaml.safe_load(path.read_text(encoding="utf-8"))))

"""Pairing finished runs by subject: the tables of subjects by models that papers print."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from stacnn.common.errors import StacnnError
from stacnn.evaluation.statistics import paired_tests, repeated_measures_anova

_METRICS = ("auc", "symbol_accuracy", "itr", "balanced_accuracy", "accuracy", "f1")
_STAGE_METRICS = ("auc", "accuracy", "f1")
_FILE_OPTIONS = ("data.files", "data.test_files")
# Options that say where, on whom or how often a method ran, and not which method it was.
_NOT_THE_METHOD = re.compile(
    r"model|seed|out|resume|overwrite|report|hydra[./].*"
    r"|data|data\.(subject|root|cache|files|test_files)"
)


@dataclass
class Metric:
    name: str
    scores: pd.DataFrame  # subjects by models, seeds averaged
    summary: pd.DataFrame  # the same, followed by the mean and SD
    tests: pd.DataFrame | None = None
    anova: dict[str, float] = field(default_factory=dict)


@dataclass
class Comparison:
    runs: pd.DataFrame  # a row per run and subject
    metrics: list[Metric]
    simulated: bool
    notes: list[str]

    @property
    def headline(self) -> list[Metric]:
        return [m for m in self.metrics if m.name in _METRICS[:2]] or self.metrics[:1]


def compare(results: Mapping[Path, dict[str, Any]]) -> Comparison:
    """Compare runs, given the content of each folder's metrics.json."""
    runs = pd.DataFrame([row for item in results.items() for row in _rows(*item)])
    if runs["simulated"].nunique() > 1:
        one, other = runs.drop_duplicates("simulated").sort_values("simulated")["run"]
        raise StacnnError(f"{other} is simulated and {one} is not. Compare them separately.")
    runs["subject"] = _subject_names(runs)
    runs["model"] = _model_names(runs)
    _check_test_sets(runs)
    runs = runs.drop(columns=["options", "files", "data"]).dropna(axis=1, how="all")
    names = [name for name in runs if name in _METRICS or name.startswith("stage_")]
    metrics = [metric for name in names if (metric := _metric(runs, name))]
    if not metrics:
        raise StacnnError(
            "No subject has a score from every model. Give runs that were tested on the same "
            f"labelled data; these are {_coverage(runs)}."
        )
    return Comparison(runs, metrics, bool(runs["simulated"].any()), _notes(runs, metrics[0]))


def _rows(folder: Path, result: dict[str, Any]) -> list[dict[str, Any]]:
    pairs = (override.partition("=") for override in result.get("overrides", []))
    options = {key.lstrip("+"): value for key, _, value in pairs}
    shared = {
        "run": str(folder),
        **{key: result[key] for key in ("model", "data", "seed", "simulated")},
        "transductive": bool(result.get("transductive")),
        "options": {k: v for k, v in options.items() if not _NOT_THE_METHOD.fullmatch(k)},
        "files": " ".join(options[key] for key in _FILE_OPTIONS if key in options),
    }
    rows = []
    for subject, scores in result["subjects"].items():
        row = {**shared, "subject": subject, "test_fingerprint": scores["test_fingerprint"]}
        row |= {name: scores.get(name) for name in _METRICS}
        # A run's stages are pooled over its subjects, so they are a subject's own only if alone.
        stages = scores.get("stages") or (len(result["subjects"]) == 1 and result.get("stages"))
        if stages and len(stages) > 1:
            for stage, own in stages.items():
                prefix = f"stage_{stage.removeprefix('stage').strip()}"
                row |= {f"{prefix}_{name}": own.get(name) for name in _STAGE_METRICS}
        rows.append(row)
    return rows


def _subject_names(runs: pd.DataFrame) -> pd.Series:
    """Tell subjects of one name apart by their data set and, in a sweep over files, by these."""
    names = runs["subject"].replace("", "all")
    if runs["data"].nunique() > 1:
        names = runs["data"] + " " + names
    files = runs.groupby("test_fingerprint")["files"].transform("first")
    several = files.groupby(names).transform("nunique") > 1
    return names.where(~several, (names + " " + files).str.removeprefix("all "))


def _model_names(runs: pd.DataFrame) -> list[str]:
    """Add to a model's name the options in which runs on one subject differ."""
    options = pd.DataFrame(list(runs["options"]), index=runs.index)
    differs = options.groupby(runs["subject"]).nunique(dropna=False).gt(1).any()
    return [
        " ".join([model, *(f"{key}={own[key]}" for key in sorted(own) if differs[key])])
        for model, own in zip(runs["model"], runs["options"], strict=True)
    ]


def _check_test_sets(runs: pd.DataFrame) -> None:
    for subject, own in runs.groupby("subject"):
        if len(distinct := own.drop_duplicates("test_fingerprint")) > 1:
            one, other = distinct["run"].iloc[:2]
            raise StacnnError(
                f"{one} and {other} cannot be paired: their test sets differ (subject {subject}). "
                "Run them with the same data, protocol, epoch window and rejection."
            )


def _metric(runs: pd.DataFrame, name: str) -> Metric | None:
    cells = runs.astype({name: float}).groupby(["subject", "model"])[name]
    subjects = sorted(set(runs["subject"]), key=natural_order)
    scores = cells.mean().unstack().reindex(index=subjects, columns=runs["model"].unique())
    complete = scores.dropna()
    if complete.empty:
        return None
    below = {"mean": complete.mean(), "SD": complete.std()} if len(complete) > 1 else {}
    if cells.count().max() > 1:
        below["SD between seeds"] = cells.var().groupby("model").mean() ** 0.5
    summary = pd.concat([scores, *(row.to_frame(label).T for label, row in below.items())])
    metric = Metric(name, scores, summary.rename_axis(index="subject", columns=None).reset_index())
    if min(complete.shape) > 1:
        metric.tests, metric.anova = paired_tests(scores), repeated_measures_anova(scores)
    return metric


def _notes(runs: pd.DataFrame, first: Metric) -> list[str]:
    notes = []
    counts = runs.groupby(["subject", "model"]).size()
    complete = len(first.scores.dropna())
    if counts.max() > 1:
        span = " to ".join(map(str, sorted({counts.min(), counts.max()})))
        notes.append(f"Each score is the mean of {span} runs.")
    if complete < len(first.scores):
        notes.append(
            f"Means, SDs and the ANOVA cover the {complete} of {len(first.scores)} subjects that "
            "have a score from every model."
        )
    if first.tests is not None:
        notes.append("Tests are two-sided over subjects; Holm's correction is within each metric.")
        if complete < 6:
            notes.append("With fewer than 6 subjects, Wilcoxon's test cannot reach p < 0.05.")
    elif first.scores.shape[1] > 1:
        notes.append("Paired tests need at least two subjects; seeds do not count as subjects.")
    if transductive := list(runs.loc[runs["transductive"], "model"].unique()):
        notes.append(f"Transductive, using the unlabelled test signal: {', '.join(transductive)}.")
    return notes


def _coverage(runs: pd.DataFrame) -> str:
    subjects = runs.groupby("model", sort=False)["subject"].unique()
    return "; ".join(f"{model} on {', '.join(names)}" for model, names in subjects.items())


def natural_order(name: str) -> list[Any]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]

"""Pairing finished runs by subject: the tables of subjects by models that papers print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stacnn.evaluation.naming import StoredRun, apply_labels, name_runs, natural_order
from stacnn.evaluation.resampling import (
    Resampled,
    paired_difference,
    resample_auc,
    resample_symbols,
)
from stacnn.evaluation.statistics import ALPHA, holm, paired_tests, repeated_measures_anova
from stacnn.utils.errors import StacnnError, check_choice

_MAIN_METRICS = ("auc", "symbol_accuracy")
_METRICS = (*_MAIN_METRICS, "itr", "balanced_accuracy", "accuracy", "f1")
_STAGE_METRICS = ("auc", "accuracy", "f1")
_FILE_OPTIONS = ("data.files", "data.test_files")
_RESERVED = ("subject", "metric")  # columns of the tables
# Runs that differ in one of these are validated on different epochs or labels.
_CHANGE_VALIDATION = (
    *("training.validation_fraction", "training.calibration_folds", "training.shuffle_labels"),
    *("data.files", "data.reject", "protocol.name"),
)
_ONE_TEST_SET = ("holdout", "learning_curve", "replay")

Pairs = list[tuple[str, str]]


@dataclass
class Metric:
    """The tables of one test score, such as the AUC."""

    name: str
    scores: pd.DataFrame  # subjects by models, seeds averaged
    summary: pd.DataFrame  # the same, followed by the mean and SD
    tests: pd.DataFrame | None = None  # over subjects
    anova: dict[str, float] = field(default_factory=dict)
    intervals: pd.DataFrame | None = None  # subject, model, score, low, high, n, unit
    subject_tests: pd.DataFrame | None = None  # within each subject


@dataclass
class Tables:
    """All that a comparison finds. `stacnn.Comparison` describes the fields."""

    runs: pd.DataFrame
    metrics: dict[str, Metric]
    settings: pd.DataFrame
    ranking: pd.DataFrame
    curves: pd.DataFrame
    histories: pd.DataFrame
    simulated: bool
    notes: list[str]

    @property
    def main_metrics(self) -> list[Metric]:
        """The AUC and the symbol accuracy, or else the first metric that there is."""
        metrics = list(self.metrics.values())
        return [metric for metric in metrics if metric.name in _MAIN_METRICS] or metrics[:1]


def tabulate(
    stored: Sequence[StoredRun],
    labels: Sequence[str] | Mapping[str, str] | None = None,
    baseline: str | Path | None = None,
) -> Tables:
    """Compare runs. With a `baseline`, a column's name or a folder, only it is tested against."""
    rows = [(number, row) for number, run in enumerate(stored) for row in _rows(run)]
    runs = pd.DataFrame([row for _, row in rows], index=[number for number, _ in rows])
    if runs["simulated"].nunique() > 1:
        one, other = runs.drop_duplicates("simulated").sort_values("simulated")["run"]
        raise StacnnError(f"{other} is simulated and {one} is not. Compare them separately.")
    runs["subject"] = _subject_names(runs.reset_index(drop=True)).to_numpy()
    _check_test_sets(runs)
    names, settings = name_runs(stored, runs["subject"])
    if labels is not None:
        names = apply_labels(names, labels, stored, runs["subject"])
    if taken := {*names} & {*_RESERVED}:
        raise StacnnError(f"The label {taken.pop()!r} names a column of the tables. Use another.")
    runs["model"] = [names[number] for number in runs.index]
    runs = runs.rename_axis("number").reset_index()
    settings = settings.assign(model=names).drop_duplicates("model").set_index("model")

    pairs = _pairs(runs, baseline)
    keys = [key for key in runs if key in _METRICS or key.startswith("stage_")]
    metrics = {key: metric for key in keys if (metric := _metric(runs, key, pairs))}
    if not metrics:
        raise StacnnError(
            "No subject has a score from every model. Give runs that were tested on the same "
            f"labelled data; these are {_coverage(runs)}."
        )
    for key in metrics.keys() & _MAIN_METRICS:
        _add_intervals(metrics[key], _resampled(runs, stored, key), pairs)
    ranking, remarks = _rank_by_validation(runs, settings)
    notes = [*remarks, *_notes(runs, next(iter(metrics.values())))]
    curves, histories = _curves(runs, stored), _histories(stored, names)
    private = ["number", "family", "own_name", "files", "data", "protocol", "data_fingerprint"]
    runs = runs.drop(columns=private).dropna(axis=1, how="all")
    simulated = bool(runs["simulated"].any())
    return Tables(runs, metrics, settings, ranking, curves, histories, simulated, notes)


def _rows(run: StoredRun) -> list[dict[str, Any]]:
    result, overrides = run.metrics, run.overrides
    shared = {
        "run": str(run.folder),
        **{key: result[key] for key in ("model", "data", "seed", "simulated")},
        **{key: result.get(key) for key in ("protocol", "data_fingerprint")},
        "transductive": result["transductive"],
        "family": run.model,
        "files": " ".join(overrides[key] for key in _FILE_OPTIONS if key in overrides),
    }
    rows = []
    for subject, scores in result["subjects"].items():
        row = {**shared, "subject": subject, "own_name": subject}
        row |= {"test_fingerprint": scores["test_fingerprint"]}
        row |= {"validation_auc": result.get("validation_auc")}
        row |= {name: scores.get(name) for name in _METRICS}
        stages = scores.get("stages")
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
    short = files.map(lambda text: text.replace("\\", "/").rpartition("/")[2])
    if short.nunique() == files.nunique():
        files = short
    return names.where(~several, (names + " " + files).str.removeprefix("all "))


def _check_test_sets(runs: pd.DataFrame) -> None:
    for subject, own in runs.groupby("subject"):
        if len(distinct := own.drop_duplicates("test_fingerprint")) > 1:
            one, other = distinct["run"].iloc[:2]
            raise StacnnError(
                f"{one} and {other} cannot be paired: their test sets differ (subject {subject}). "
                "Run them with the same data, protocol, epoch window and rejection."
            )


def _pairs(runs: pd.DataFrame, baseline: str | Path | None) -> Pairs:
    columns = list(runs["model"].unique())
    if baseline is None:
        return list(combinations(columns, 2))
    if baseline not in columns:
        inside = [Path(run).resolve().is_relative_to(Path(baseline).resolve()) for run in runs.run]
        found = runs.loc[inside, "model"].unique()
        baseline = found[0] if len(found) == 1 else str(baseline)
    check_choice("The baseline, if it is not the folder of one model's runs,", baseline, columns)
    return [(column, str(baseline)) for column in columns if column != baseline]


def _by_subject(runs: pd.DataFrame, name: str) -> pd.DataFrame:
    means = runs.astype({name: float}).groupby(["subject", "model"])[name].mean().unstack()
    subjects = sorted(set(runs["subject"]), key=natural_order)
    return means.reindex(index=subjects, columns=runs["model"].unique())


def _metric(runs: pd.DataFrame, name: str, pairs: Pairs) -> Metric | None:
    scores = _by_subject(runs, name)
    complete = scores.dropna()
    if complete.empty:
        return None
    below = {"mean": complete.mean(), "SD": complete.std()} if len(complete) > 1 else {}
    # A seed that was run twice says nothing about the spread between seeds.
    by_seed = runs.astype({name: float}).groupby(["subject", "model", "seed"])[name].mean()
    cells = by_seed.groupby(["subject", "model"])
    if cells.count().max() > 1:
        below["SD between seeds"] = cells.var().groupby("model").mean() ** 0.5
    summary = pd.concat([scores, *(row.to_frame(label).T for label, row in below.items())])
    metric = Metric(name, scores, summary.rename_axis(index="subject", columns=None).reset_index())
    if min(complete.shape) > 1:
        metric.tests, metric.anova = paired_tests(scores, pairs), repeated_measures_anova(scores)
    return metric


def _resampled(
    runs: pd.DataFrame, stored: Sequence[StoredRun], name: str
) -> dict[tuple[str, str], Resampled]:
    """Bootstrap each subject's score under each model, where the runs' tables are there."""
    found = {}
    for (subject, model), cell in runs.groupby(["subject", "model"]):
        tables = [stored[n].epochs if name == "auc" else stored[n].selections for n in cell.number]
        own = [
            table[table["subject"] == subject_name]
            for table, subject_name in zip(tables, cell["own_name"], strict=True)
            if table is not None
        ]
        resample = resample_auc if name == "auc" else resample_symbols
        if len(own) == len(tables) and (resampled := resample(own)):
            found[subject, model] = resampled
    return found


def _add_intervals(metric: Metric, cells: dict[tuple[str, str], Resampled], pairs: Pairs) -> None:
    rows: list[tuple[Any, ...]] = []
    tests = []
    for subject in metric.scores.index:
        own = {m: cells[subject, m] for m in metric.scores if (subject, m) in cells}
        rows += [(subject, m, c.score, *c.interval(), c.n, c.unit) for m, c in own.items()]
        tests += [
            {"subject": subject, "first": a, "second": b} | paired_difference(own[a], own[b])
            for a, b in pairs
            if a in own and b in own and own[a].n == own[b].n
        ]
    complete = metric.scores.dropna()
    if (n := len(complete)) > 1:
        margins = complete.sem() * stats.t.isf(ALPHA / 2, n - 1)
        for model, mean in complete.mean().items():
            limits = np.clip([mean - margins[model], mean + margins[model]], 0, 1)
            if margins[model] > 1e-12:  # equal scores would claim certainty
                rows.append(("mean", model, mean, *limits, n, "subjects"))
    if rows:
        columns = ["subject", "model", "score", "low", "high", "n", "unit"]
        metric.intervals = pd.DataFrame(rows, columns=columns)
    if tests:
        table = pd.DataFrame(tests)
        corrected = table.groupby("subject")["p"].transform(lambda p: holm(p.to_numpy()))
        metric.subject_tests = table.assign(p_holm=corrected)


def _rank_by_validation(
    runs: pd.DataFrame, settings: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """For each model that was run with several settings, choose one without the test scores."""
    tables, notes = [], []
    for family, own in runs.groupby("family", sort=False):
        differing = settings.loc[own["model"].unique()].nunique().gt(1)
        if not differing.any():
            continue
        validation = _by_subject(own, "validation_auc").dropna()
        means = validation.mean().sort_values(ascending=False, kind="stable")
        if unfair := [key for key in _CHANGE_VALIDATION if differing.get(key)]:
            obstacle = f"they differ in {unfair[0]}, and so are validated on different data"
        elif validation.empty:
            obstacle = "no subject has a validation score from all of them"
        else:
            obstacle = "their validation scores are equal" if np.ptp(means) < 1e-12 else ""
        if obstacle:
            notes.append(f"Validation cannot choose among the settings of {family}: {obstacle}.")
            continue
        table = pd.DataFrame({"rank": range(1, len(means) + 1), "validation_auc": means})
        for name in _MAIN_METRICS:
            table[f"test_{name}"] = _by_subject(own, name).loc[validation.index].mean()
        tables.append(table.reset_index().assign(chosen=lambda t: t["rank"] == 1, family=family))
        if not own["protocol"].dropna().isin(_ONE_TEST_SET).all():
            notes.append(
                f"One fold validates on epochs that another tests, so the score of the chosen "
                f"{family} is a little optimistic. A nested search (sweep=) avoids that."
            )
    ranking = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return ranking.dropna(axis=1, how="all"), notes


def _curves(runs: pd.DataFrame, stored: Sequence[StoredRun]) -> pd.DataFrame:
    """Gather the protocol's curves: model, subject, the condition, then the scores."""
    return pd.DataFrame(
        {"model": row.model, **point, "subject": row.subject}
        for row in runs.itertuples()
        for point in stored[row.number].metrics.get("curve") or []
        if point["subject"] == row.own_name
    )


def _histories(stored: Sequence[StoredRun], names: list[str]) -> pd.DataFrame:
    tables = [
        run.history.assign(model=name, run=str(run.folder))
        for run, name in zip(stored, names, strict=True)
        if run.history is not None
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _notes(runs: pd.DataFrame, first: Metric) -> list[str]:
    notes = []
    cells = runs.groupby(["subject", "model"])
    counts, complete = cells.size(), len(first.scores.dropna())
    if counts.max() > 1:
        span = " to ".join(map(str, sorted({counts.min(), counts.max()})))
        notes.append(f"Each score is the mean of {span} runs.")
    for subject, model in counts.index[cells["data_fingerprint"].nunique() > 1][:1]:
        notes.append(
            f"The runs of {model} on subject {subject} read different recordings, so their "
            "spread is not only that between seeds. Tell them apart with labels."
        )
    if complete < len(first.scores):
        notes.append(
            f"Means, SDs and the ANOVA cover the {complete} of {len(first.scores)} subjects that "
            "have a score from every model."
        )
    if first.tests is not None:
        notes.append("Tests are two-sided; Holm's correction is within each metric.")
        # At best every subject favours the same model, which has this p-value.
        needed = next(n for n in count(1) if len(first.tests) * 2 / 2**n < ALPHA)
        if complete < needed:
            notes.append(
                f"With {complete} subjects, Wilcoxon's test cannot reach p < 0.05 however large "
                f"the difference: that takes {needed}. A high p-value here does not show that the "
                "models are equally good."
            )
    elif first.scores.shape[1] > 1:
        notes.append("Tests over subjects need at least two; seeds do not count as subjects.")
    if first.subject_tests is not None:
        notes.append(
            "A test within a subject holds for that person and these trained models. It says "
            "nothing about other people or other seeds."
        )
    if transductive := list(runs.loc[runs["transductive"], "model"].unique()):
        notes.append(f"Transductive, using the unlabelled test signal: {', '.join(transductive)}.")
    return notes


def _coverage(runs: pd.DataFrame) -> str:
    subjects = runs.groupby("model", sort=False)["subject"].unique()
    return "; ".join(f"{model} on {', '.join(names)}" for model, names in subjects.items())

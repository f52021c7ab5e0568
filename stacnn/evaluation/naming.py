"""Naming compared runs by the settings in which their resolved configs differ."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.options import as_list

# Keys that say where, on whom or how often a method ran, or what was logged. The keys under
# model.training and model.preprocessing are only defaults for `training` and `data`.
_NOT_A_SETTING = re.compile(
    r"seed|out|resume|overwrite|report|(hydra|logger)([./].*)?|callbacks\.attention\..*"
    r"|model\.(training|preprocessing)\..*|trainer\.(enable_progress_bar|log_every_n_steps)"
    r"|(data|trainer)\._target_|protocol\.(refit_)?permutations|data(\.(name|subject|root|cache|test_files))?|model"
)
_LONGEST_NAME = 64
_UNSET = "(unset)"


@dataclass
class StoredRun:
    """What a comparison reads from a run's folder."""

    folder: Path
    metrics: dict[str, Any]
    config: dict[str, Any] = field(default_factory=dict)  # resolved, with dotted keys
    epochs: pd.DataFrame | None = None
    selections: pd.DataFrame | None = None
    history: pd.DataFrame | None = None
    argument: int = 0  # which of the folders that the user gave holds it

    @property
    def overrides(self) -> dict[str, str]:
        """What the user set, by key."""
        pairs = (word.partition("=") for word in self.metrics["overrides"])
        return {key.lstrip("+~"): value for key, _, value in pairs}

    @property
    def model(self) -> str:
        """The model's name. A nested search is a method of its own."""
        return self.metrics["model"] + (" (nested search)" if self.metrics.get("search") else "")

    @property
    def settings(self) -> dict[str, str]:
        """The keys that make up the method, with their values as text."""
        values = dict(self.config or self.overrides)
        if values.get("data.files"):  # a recording stays the same when its folder moves
            values["data.files"] = [PurePath(str(p)).name for p in as_list(values["data.files"])]
        for key in (self.metrics.get("search") or {}).get("keys", []):
            values[key] = "searched"
        return {key: _as_text(value) for key, value in values.items() if is_setting(key)}


def is_setting(key: str) -> bool:
    """Tell whether a config key is part of the method, and so can change a result."""
    return not _NOT_A_SETTING.fullmatch(key)


def name_runs(runs: Sequence[StoredRun], subjects: pd.Series) -> tuple[list[str], pd.DataFrame]:
    """Give runs of equal settings one name, and runs of different settings different names.

    `subjects` holds each run's subjects, indexed by the run's position. Only what differs
    between runs on one subject counts, so that a name holds across data sets.

    Returns the name of each run, and the settings that tell the runs apart, a row a run.
    """
    settings = pd.DataFrame([run.settings for run in runs]).fillna(_UNSET)
    models = pd.Series([run.model for run in runs])
    across_models = [key for key in _differing(settings, subjects) if not key.startswith("model.")]
    names = pd.Series("", index=settings.index)
    shown: dict[int, dict[str, str]] = {}
    for model, own in settings.groupby(models, sort=False):
        keys = _differing(own, subjects[subjects.index.isin(own.index)])
        stated = [key for key in across_models if all(_states(runs[i], key) for i in own.index)]
        keys += [key for key in stated if key not in keys and own[key].nunique() == 1]
        names[own.index] = _names(str(model), own[keys], [runs[i] for i in own.index])
        shown |= own[keys].to_dict("index")
    return list(names), pd.DataFrame([shown[i] for i in settings.index])


def apply_labels(
    names: list[str],
    labels: Sequence[str] | Mapping[str, str],
    runs: Sequence[StoredRun],
    subjects: pd.Series,
) -> list[str]:
    """Replace the names by the user's: one for each folder given, or one for each column."""
    columns = list(dict.fromkeys(names))
    if isinstance(labels, Mapping):
        for name in labels:
            check_choice("A key of labels", name, columns)
        options = [[labels.get(name, name) for name in names]]
    else:
        options = []
        if len(labels) == max(run.argument for run in runs) + 1:
            options.append([labels[run.argument] for run in runs])
        if len(labels) == len(columns):
            options.append([labels[columns.index(name)] for name in names])
    for option in options:
        table = pd.DataFrame({"label": option, "name": names}).join(subjects.rename("subject"))
        if table.groupby(["label", "subject"])["name"].nunique().max() == 1:
            return [str(label) for label in option]
    raise StacnnError(
        f"Give {len(columns)} different labels, one for each of these in order: "
        f"{'; '.join(columns)}."
    )


def natural_order(name: str) -> list[Any]:
    """A sorting key that puts "2" before "10"."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def _differing(settings: pd.DataFrame, subjects: pd.Series) -> list[str]:
    differs = settings.loc[subjects.index].groupby(subjects.to_numpy()).nunique().gt(1).any()
    return list(differs.index[differs])


def _states(run: StoredRun, key: str) -> bool:
    return key in run.overrides or key.removesuffix(".name") in run.overrides


def _names(model: str, settings: pd.DataFrame, runs: list[StoredRun]) -> list[str]:
    """Name each row by its settings, or else by a number that the table of settings explains."""
    if settings.columns.empty:
        return [model] * len(settings)
    variant = settings.groupby(list(settings), sort=False).ngroup()
    for words in (_with_presets(settings, runs), settings):
        words = words.groupby(variant).transform("first").apply(_rounded)
        names = [_spelt_out(model, row.items()) for row in words.to_dict("records")]
        if len(set(names)) == variant.nunique() and max(map(len, names)) <= _LONGEST_NAME:
            return names
    return [f"{model} #{number + 1}" for number in variant]


def _with_presets(settings: pd.DataFrame, runs: list[StoredRun]) -> pd.DataFrame:
    """Let a choice such as training=paper stand for all the keys that it sets."""
    chosen = pd.DataFrame([run.overrides for run in runs], index=settings.index).fillna(_UNSET)
    presets = chosen[[key for key in chosen if "." not in key and is_setting(key)]]
    presets = presets.loc[:, presets.nunique() > 1].drop(columns=settings.columns, errors="ignore")
    for key in settings:
        if re.fullmatch(r"\w+\.name", key):
            presets = presets.assign(**{key.removesuffix(".name"): settings[key]})
    if presets.columns.empty:
        return settings
    follows = settings.groupby([presets[key] for key in presets]).nunique().eq(1).all()
    return presets.join(settings[[key for key in settings if key in chosen or not follows[key]]])


def _spelt_out(model: str, settings: Iterable[tuple[Any, str]]) -> str:
    return " ".join([model, *(f"{key}={value}" for key, value in settings if value != _UNSET)])


def _rounded(values: pd.Series) -> pd.Series:
    """Shorten the long numbers that a search draws, unless two would then look alike."""
    short = values.map(lambda v: f"{float(v):.3g}" if re.fullmatch(r"-?\d+\.\d{6,}\S*", v) else v)
    return short if short.nunique() == values.nunique() else values


def _as_text(value: object) -> str:
    """Write a value as on the command line, and 64.0 as 64."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_text, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)

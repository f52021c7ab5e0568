"""How metrics and numbers read in a report."""

from numbers import Integral, Real
from typing import Any

import pandas as pd

MISSING = "\N{EN DASH}"
_WORDS = {"auc": "AUC", "itr": "ITR", "f1": "F1", "eog": "EOG", "heog": "hEOG", "uv": "(µV)"}
_HEADINGS = {
    "itr": "ITR (bit/min)",
    "n_epochs": "Epochs",
    "n_targets": "Targets",
    "n_selections": "Selections",
    "nontargets": "Non-targets",
    "n_sure": "Sure selections",
    "sfreq": "Rate (Hz)",
    "t_p": "p (t-test)",
    "t_p_holm": "p (t-test, Holm)",
    "wilcoxon_p": "p (Wilcoxon)",
    "wilcoxon_p_holm": "p (Wilcoxon, Holm)",
    "p_holm": "p (Holm)",
    "low": "95% from",
    "high": "95% to",
    "p_corrected": "p (Greenhouse-Geisser)",
    **{symbol: symbol for symbol in ("n", "t", "p", "df1", "df2")},
}


def heading(key: object, capital: bool = True) -> str:
    """Turn a column's key, such as `symbol_accuracy`, into words. A config key stays as it is."""
    words = " ".join(_WORDS.get(word, word) for word in str(key).split("_"))
    if capital and not words[1:2].isupper():
        words = words[:1].upper() + words[1:]
    return str(key) if "." in str(key) else _HEADINGS.get(str(key), words)


def cell(value: object) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return MISSING
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if 0 < abs(number) < 0.0005:
        return f"{number:.0e}"
    return f"{number:.{3 if abs(number) < 10 else 0 if number.is_integer() else 1}f}"


def stopping_summary(stopping: dict[str, Any]) -> str:
    """Put `dynamic_stopping` of metrics.json into words, leaving out the figures that it lacks."""
    language = stopping.get("language")
    conditions = [f"with the language prior {language}" if language else "with no language prior"]
    if stopping.get("adapted"):
        conditions.append("adapting")
    if stopping.get("rest"):
        conditions.append("resting")
    forms = {
        "accuracy": "accuracy {:.3f}",
        "mean_flashes": "{:.1f} flashes a symbol",
        "symbols_per_minute": "{:.1f} symbols a minute",
        "itr": "{:.1f} bit/min",
    }
    figures = [
        form.format(stopping[key]) for key, form in forms.items() if stopping.get(key) is not None
    ]
    text = f"Dynamic stopping at {stopping['threshold']:g}, {', '.join(conditions)}: "
    text += f"{', '.join(figures)}."
    if untyped := stopping.get("untyped") or 0:
        text += f" {untyped:.0%} of the selections typed nothing, which counts as not right."
    if (guessed := (stopping.get("unsure") or 0) - untyped) > 0:
        text += f" In {guessed:.0%} of the selections the flashes ran out, so the symbol is unsure."
    if stopping.get("unsure") and stopping.get("accuracy_when_sure") is not None:
        text += f" The others have an accuracy of {stopping['accuracy_when_sure']:.3f}."
    if (revised := stopping.get("revised_accuracy")) not in (None, stopping.get("accuracy")):
        text += f" Judging the first letters again made the accuracy {revised:.3f}."
    return text


def over_time_summary(found: dict[str, Any]) -> str:
    """Put `over_time` of metrics.json into words."""
    peak = f"The AUC peaks at {1000 * found['peak_time']:.0f} ms, with {found['peak_auc']:.3f}."
    if found["test"] == "nothing":
        return f"{peak} It was not tested against chance."
    test = "over people" if found["test"] == "people" else "of the labels"
    clusters = [
        f"{1000 * one['start']:.0f} to {1000 * one['end']:.0f} ms (p = {one['p']:.3f})"
        for one in found["clusters"]
    ]
    return f"{peak} Significant by cluster permutation {test}: {', '.join(clusters) or 'nothing'}."

"""How metrics and numbers read in a report."""

from numbers import Integral, Real

import pandas as pd

MISSING = "\N{EN DASH}"
_WORDS = {"auc": "AUC", "itr": "ITR", "f1": "F1", "eog": "EOG", "heog": "hEOG", "uv": "(µV)"}
_HEADINGS = {
    "itr": "ITR (bit/min)",
    "n_epochs": "Epochs",
    "n_targets": "Targets",
    "n_selections": "Selections",
    "nontargets": "Non-targets",
    "sfreq": "Rate (Hz)",
    "t_p": "p (t-test)",
    "t_p_holm": "p (t-test, Holm)",
    "wilcoxon_p": "p (Wilcoxon)",
    "wilcoxon_p_holm": "p (Wilcoxon, Holm)",
    "p_corrected": "p (Greenhouse-Geisser)",
    **{symbol: symbol for symbol in ("n", "t", "p", "df1", "df2")},
}


def heading(key: object) -> str:
    """Turn a column's key, such as `symbol_accuracy`, into words."""
    words = " ".join(_WORDS.get(word, word) for word in str(key).split("_"))
    return _HEADINGS.get(str(key), words if words[1:2].isupper() else words[:1].upper() + words[1:])


def cell(value: object) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return MISSING
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if 0 < abs(number) < 0.0005:
        return f"{number:.0e}"
    return f"{number:.{3 if abs(number) < 10 else 0 if number.is_integer() else 1}f}"

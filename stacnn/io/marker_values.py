"""From the values in a channel or a column to markers."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np


def edges(values: np.ndarray) -> np.ndarray:
    """Return the samples at which a channel takes a new value other than zero."""
    return np.flatnonzero((values != 0) & np.r_[True, values[1:] != values[:-1]][: len(values)])


def marker_name(value: Any) -> str:
    """Spell 2, 2.0 and " 2 " alike; a missing value is the empty name."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.15g}"
    text = "" if value is None else str(value).strip()
    whole = re.fullmatch(r"\+?(-?\d{1,15})([.,]0*)?", text)
    return str(int(whole[1])) if whole else text


def marker_names(values: Iterable[Any]) -> list[str]:
    return [marker_name(value) for value in values]

"""Tables as CSV files in which a spreadsheet runs nothing."""

from pathlib import Path

import pandas as pd

from stacnn.files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 without the index. Text that starts like a formula gains an apostrophe."""
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].astype(object).map(_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell

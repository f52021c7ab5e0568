"""Tables as CSV files in which a spreadsheet runs nothing."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from stacnn.spelling.predictions import classes_of, probability_columns, with_named_labels
from stacnn.utils.errors import StacnnError
from stacnn.utils.files import write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PREDICTIONS = ["file", "onset", "subject", "fold", "label"]
_SELECTIONS = ["file", "selection", "target", "decoded", "confidence"]
_TEXT = ["file", "subject", "target", "decoded"]
_INTERNAL = ["digest", "continuous", "trial", "recording"]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 without the index. Text that starts like a formula gains an apostrophe."""
    safe = table.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].astype(object).map(_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def read_results(path: Path) -> pd.DataFrame:
    """Read a run's table, in which a symbol or a name stays text even if it looks like a number."""
    if (table := read_csv(path)) is None:
        raise StacnnError(f"{path} is missing. Copy the run's whole folder.")
    names = ["label", "predicted"] if "predicted" in table else []
    for column in table.columns.difference([*_TEXT, *names]):
        with suppress(ValueError):
            table[column] = pd.to_numeric(table[column])
    return table


def read_csv(path: Path, columns: list[str] | None = None) -> pd.DataFrame | None:
    """Read columns of a file of `write_csv` as text, or return None if there is no file."""
    if not path.exists():
        return None
    table = pd.read_csv(path, usecols=columns, dtype=str, keep_default_na=False)
    return table.replace(rf"^'(?= *[{re.escape(''.join(_FORMULA_STARTS))}])", "", regex=True)


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def write_predictions(epochs: pd.DataFrame, selections: pd.DataFrame | None, folder: Path) -> None:
    """Write the two files of fixed columns, and beside each one with all that is known."""
    epochs = epochs.drop(columns=_INTERNAL, errors="ignore")
    if classes := classes_of(epochs):
        epochs = with_named_labels(epochs, classes)
        said = ["predicted", *probability_columns(classes), *({"score"} & {*epochs})]
    else:
        epochs = epochs.assign(label=epochs["label"].astype("Int64").where(epochs["label"] >= 0))
        said = ["score", "probability"]
    write_csv(epochs[_PREDICTIONS + said], folder / "predictions.csv")
    write_csv(_leading(epochs, _PREDICTIONS + said), folder / "epochs.csv")
    if selections is None:
        selections = pd.DataFrame(columns=_SELECTIONS)
    else:
        write_csv(_leading(selections, _SELECTIONS), folder / "symbols.csv")
    write_csv(selections[_SELECTIONS], folder / "selections.csv")


def _leading(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table[columns + [column for column in table if column not in columns]]

"""The table of test epochs, with what a decoder says of each.

With two classes it has a `score` and a `probability`, which speak for class 1. Under
`data.classes` it has `predicted` and a `probability_NAME` for each class. `label` holds the
number of a class, and becomes its name only where the table is handed to the user.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stacnn.io.recording import UNKNOWN


class Contrast(NamedTuple):
    """One class against all others."""

    label: int
    members: np.ndarray  # booleans (epochs,)
    evidence: np.ndarray  # (epochs,); larger speaks for the class


def class_columns(probabilities: np.ndarray, classes: Sequence[str]) -> dict[str, object]:
    """Return the columns that `data.classes` adds, given probabilities (epochs, classes)."""
    predicted = pd.Categorical.from_codes(probabilities.argmax(1), list(classes))
    columns = zip(probability_columns(classes), probabilities.T, strict=True)
    return {"predicted": predicted, **dict(columns)}


def probability_columns(classes: Sequence[str]) -> list[str]:
    return [f"probability_{name}" for name in classes]


def classes_of(table: pd.DataFrame) -> list[str]:
    """Return the names of the classes; none for targets and non-targets."""
    return list(table["predicted"].cat.categories) if "predicted" in table else []


def n_classes_of(table: pd.DataFrame) -> int:
    return len(classes_of(table)) or 2


def decisions(table: pd.DataFrame) -> np.ndarray:
    """Return the label that each epoch is given, with all classes taken to be equally likely."""
    if "score" in table:
        return (table["score"].to_numpy() > 0).astype(int)
    return table["predicted"].cat.codes.to_numpy(int)


def confusion_counts(labelled: pd.DataFrame) -> np.ndarray:
    """Count the epochs of each true class (rows) that were given each class (columns)."""
    counts = np.zeros((n_classes_of(labelled),) * 2, dtype=int)
    np.add.at(counts, (labelled["label"].to_numpy(int), decisions(labelled)), 1)
    return counts


def one_against_rest(labelled: pd.DataFrame) -> list[Contrast]:
    """Return the contrasts whose AUCs are averaged: those with epochs on both sides."""
    y, n_classes = labelled["label"].to_numpy(), n_classes_of(labelled)
    by_label = dict(enumerate(probability_columns(classes_of(labelled))))
    return [
        Contrast(label, y == label, labelled[column].to_numpy())
        for label, column in ({1: "score"} if n_classes == 2 else by_label).items()
        if 0 < (y == label).sum() < len(y)
    ]


def with_named_labels(table: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Put the name of each epoch's class in place of its number, if the classes have names."""
    if not classes or isinstance(table["label"].dtype, pd.CategoricalDtype):
        return table
    return table.assign(label=pd.Categorical.from_codes(table["label"], list(classes)))


def with_numbered_labels(table: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """Undo `with_named_labels`, also for a table that was read from a file as text."""
    if not classes:
        return table.assign(label=pd.to_numeric(table["label"]).fillna(UNKNOWN).astype(int))
    names = pd.Index(classes)
    predicted = pd.Categorical.from_codes(names.get_indexer(table["predicted"]), names)
    numbers = {column: table[column].astype(float) for column in probability_columns(classes)}
    return table.assign(label=names.get_indexer(table["label"]), predicted=predicted, **numbers)

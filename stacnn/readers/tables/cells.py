"""Numbers and times as they are spelt in a table's cells and headers."""

import re

import numpy as np
import pandas as pd

MISSING = ["", "nan", "NaN", "NAN", "-nan", "NA", "n/a", "N/A", "#N/A", "null", "NULL", "None", "-"]
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' \u202f]*([eE][-+]?\d+)?")
_DATE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:?\d\d)?"
_TIME_OF_DAY = r"\d\d?:\d\d:\d\d([.,]\d+)?"
_TIME_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microseconds"),
    "samples": ("sample", "samples"),
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or re.fullmatch(f"{_DATE}|{_TIME_OF_DAY}", cell))


def words_of(name: str) -> str:
    """Spell "Time_Stamp (ms)" and "timeStamp[ms]" as "time stamp ms"."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().casefold()


def time_unit_in(name: str) -> str | None:
    words = set(words_of(name).split())
    return next((unit for unit, spellings in _TIME_UNITS.items() if words & {*spellings}), None)


def to_numbers(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Return the numbers, with NaN where there is none, and the cells that hold something else."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float), column.iloc[:0]
    given = column.fillna("").astype(str).str.strip()
    text = given.str.replace("\N{MINUS SIGN}", "-").str.replace("['\u202f ]", "", regex=True)
    # Where both marks occur in a cell, the later one is the decimal mark of the whole column.
    if text.str.contains(r",\d+\.").any():
        text = text.str.replace(",", "")
    elif text.str.contains(r"\.\d+,").any():
        text = text.str.replace(".", "").str.replace(",", ".")
    elif not (text.str.contains(",").any() and text.str.contains(".", regex=False).any()):
        text = text.str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    return values, given[np.isnan(values) & ~given.isin(MISSING)]


def clock_seconds(column: pd.Series) -> np.ndarray | None:
    """Return ISO dates or times of day as seconds, or None for any other column."""
    if column.dtype.kind in "fiub":
        return None
    if not column.dropna().head(200).astype(str).str.contains(":").any():
        return None
    text = column.fillna("").astype(str).str.strip().str.replace(",", ".")
    if text.str.fullmatch(_DATE).sum() > 0.5 * column.count():
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    if text.str.fullmatch(_TIME_OF_DAY).sum() > 0.5 * column.count():
        text = text.where(text.str.fullmatch(_TIME_OF_DAY))
        seconds = pd.to_timedelta(text, errors="coerce").dt.total_seconds()
        midnights = (seconds.ffill().diff() < -43_200).cumsum()
        return (seconds + 86_400 * midnights).to_numpy()
    return None

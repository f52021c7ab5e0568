"""Numbers and times as they are spelt in a table's cells and headers."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pandas as pd

MISSING = ["", "nan", "NaN", "NAN", "-nan", "NA", "n/a", "N/A", "#N/A", "null", "NULL", "None", "-"]
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,' \u202f]*([eE][-+]?\d+)?")
_DATE = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:?\d\d)?"
_TIME_OF_DAY = r"\d\d?:\d\d:\d\d([.,]\d+)?"
_LOCAL_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}"
_LOCAL_TIME = rf"(?:(?P<day>{_LOCAL_DAY}) +)?(?P<time>{_TIME_OF_DAY})(?: ?(?P<half>[AaPp])[Mm])?"
MOMENT = re.compile(f"{_DATE}|{_LOCAL_TIME}")
_DAY = 86_400
_TIME_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "\N{GREEK SMALL LETTER MU}s", "usec", "micros", "microseconds"),
    "samples": ("sample", "samples"),
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or MOMENT.fullmatch(cell))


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
    # A mark that occurs twice in a number parts its thousands.
    if text.str.contains(r",\d+\.|^-?\d{1,3}(?:,\d{3}){2,}$").any():
        text = text.str.replace(",", "")
    elif text.str.contains(r"\.\d+,|^-?\d{1,3}(?:\.\d{3}){2,}$").any():
        text = text.str.replace(".", "").str.replace(",", ".")
    elif not (text.str.contains(",").any() and text.str.contains(".", regex=False).any()):
        text = text.str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    return values, given[np.isnan(values) & ~given.isin(MISSING)]


def clock_seconds(column: pd.Series) -> np.ndarray | None:
    """Return dates or times of day as seconds, or None for any other column."""
    if column.dtype.kind in "fiub":
        return None
    if not column.dropna().head(200).astype(str).str.contains(":").any():
        return None
    text = column.fillna("").astype(str).str.strip().str.replace(",", ".")
    if text.str.fullmatch(_DATE).sum() > 0.5 * column.count():
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    parts = text.str.extract(f"^{_LOCAL_TIME}$")
    if parts["time"].count() <= 0.5 * column.count():
        return None
    seconds = pd.to_timedelta(parts["time"], errors="coerce").dt.total_seconds()
    afternoon = parts["half"].isin(["P", "p"])
    seconds = seconds.where(parts["half"].isna(), seconds % (_DAY / 2) + afternoon * _DAY / 2)
    days = {day: _midnight(day) for day in parts["day"].dropna().unique()}
    if days and np.isfinite([*days.values()]).all():
        return (seconds + parts["day"].map(days).astype(float)).to_numpy()
    return (seconds + _DAY * (seconds.ffill().diff() < -_DAY / 2).cumsum()).to_numpy()


def _midnight(day: str) -> float:
    """NaN for a date such as 01/02/2024, which is not guessed: the time of day serves alone."""
    slashed = "/" in day or "-" in day
    orders = ["%d/%m/%Y", "%Y/%m/%d", "%d/%b/%Y", "%d/%B/%Y", *["%m/%d/%Y"] * slashed]
    readings = set()
    for order in orders:
        with suppress(ValueError):
            readings.add(datetime.strptime(re.sub(r"[-. ]", "/", day), order).replace(tzinfo=UTC))
    return readings.pop().timestamp() if len(readings) == 1 else np.nan

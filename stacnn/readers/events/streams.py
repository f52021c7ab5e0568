"""LSL marker streams, recorded or live: which channel holds the marker, and what a sample means."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stacnn.common.errors import StacnnError

_FASTEST_STIMULI = 0.03  # seconds apart
_LARGEST_CODE = 1e6
_CODE_LABEL = re.compile(r"(marker|event|stim(ulus)?|trigger)?[ _]?(value|code)", re.IGNORECASE)


def marker_channels(
    rows: np.ndarray, labels: Sequence[str], chosen: str | int | None, option: str
) -> list[int]:
    """Return the channels that hold a stream's markers, and not their times or running numbers.

    Parameters
    ----------
    rows : ndarray, shape (samples, channels)
        Numbers or text.
    labels : sequence of str
        The channels' own, which may be empty.
    chosen : str | int | None
        The user's choice, by label or number from 1, and `option` is how it was given.
    """
    channels = list(range(len(labels)))
    if len(channels) == 1:
        return channels
    if chosen is not None:
        found = [at for at in channels if str(chosen) in (labels[at], str(at + 1))]
        if not found:
            listed = ", ".join(label or str(at + 1) for at, label in enumerate(labels))
            raise StacnnError(f"{option} is {chosen}, but the markers' channels are {listed}.")
        return found[:1]
    numbers = np.array([pd.to_numeric(column, errors="coerce") for column in rows.T], dtype=float)
    worded = np.isnan(numbers).any(axis=1) & (rows.dtype.kind not in "fiu")
    with np.errstate(invalid="ignore"):
        signs = (
            [bool(_CODE_LABEL.fullmatch(label)) for label in labels],
            ~((numbers % 1 > 0) | (np.abs(numbers) > _LARGEST_CODE)).any(axis=1),
            worded | (np.diff(numbers) < 0).any(axis=1),  # times and counts never fall
        )
    for fits in signs:
        channels = [at for at in channels if fits[at]] or channels
    return channels


def is_sampled(moments: np.ndarray, rate: float) -> bool:
    """Tell whether a stream really sends at the rate that it declares, as many do not."""
    return bool(len(moments) > 2 and rate > 0 and np.ptp(moments) * rate < 2 * (len(moments) - 1))


def is_line(moments: np.ndarray, rate: float, idle: np.ndarray) -> bool:
    """Tell whether a stream is a trigger line, on which a value that is held is one event.

    In any other stream, each sample that is not `idle` is an event, even if it repeats the last.
    """
    fast = np.ptp(moments) < _FASTEST_STIMULI * (len(moments) - 1)
    return is_sampled(moments, rate) and bool(fast or idle.mean() > 0.5)

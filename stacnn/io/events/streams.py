"""LSL marker streams, recorded or live: which channel holds the marker, and what a sample means."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stacnn.io.clock import fit_clock
from stacnn.io.events.lines import as_levels, codes_of
from stacnn.io.marker_values import marker_names
from stacnn.utils.errors import StacnnError

_FASTEST_STIMULI = 0.03  # seconds apart
_LARGEST_CODE = 1e6
_CODE_LABEL = re.compile(r"(marker|event|stim(ulus)?|trigger)?[ _]?(value|code)", re.IGNORECASE)
_MARKER_WORDS = re.compile(r"marker|event|trig|stim", re.IGNORECASE)


class StreamMarkers(NamedTuple):
    """The markers among a stream's samples."""

    samples: np.ndarray  # at which they begin
    names: np.ndarray
    times: np.ndarray
    is_line: bool  # the stream is a trigger line, so a value that is held is one marker


def holds_markers(name: str, kind: str, n_channels: int, rate: float, text: bool) -> bool:
    """Tell a marker stream from a signal, by what it says of itself. `kind` is its LSL type."""
    if text or "marker" in kind.lower():
        return True
    if n_channels != 1 or kind.lower() == "eeg":
        return False
    return rate == 0 or bool(_MARKER_WORDS.search(kind + name))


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
            worded | (np.diff(numbers) <= 0).any(axis=1),  # and rise with every sample
        )
    for fits in signs:
        channels = [at for at in channels if fits[at]] or channels
    return channels


def find_markers(
    rows: np.ndarray, moments: np.ndarray, rate: float, mask: int | None = None
) -> StreamMarkers:
    """Return the markers in a stream's marker channels.

    Many programs declare a rate and send only when something happens. Each sample is then a marker,
    even if it repeats the last. A stream is a trigger line only if it behaves like one.

    Parameters
    ----------
    rows : ndarray, shape (samples, channels)
        Numbers or text.
    moments : ndarray, shape (samples,)
        Timestamps in seconds.
    rate : float
        The declared rate in Hz, or 0.
    mask : int, optional
        As `data.trigger_mask`, for a trigger line.
    """
    names, numeric = row_names(rows), rows.dtype.kind in "fiu"
    sampled = bool(len(moments) > 2 and rate > 0 and np.ptp(moments) * rate < 2 * len(moments) - 2)
    idle = (names == "") | ((names == "0") & (rate > 0) & (sampled or numeric))
    fast = np.ptp(moments) < _FASTEST_STIMULI * (len(moments) - 1)
    is_line = (sampled and (fast or idle.mean() > 0.5)) or (rate > 0 and _rests(idle))
    keep = ~idle
    if is_line:
        if numeric and not (np.nan_to_num(line := rows[:, 0].astype(float)) % 1).any():
            names = row_names(codes_of(as_levels(line), rate, mask)[:, None])
            keep = names != "0"
        keep &= np.r_[True, names[1:] != names[:-1]]
    if is_line and sampled and keep.any():
        moments = fit_clock(moments, None, rate).times
    return StreamMarkers(np.flatnonzero(keep), names[keep], moments[keep], bool(is_line))


def row_names(rows: np.ndarray) -> np.ndarray:
    """Name each row after its values, with slashes between them."""
    if rows.shape[1] == 1:  # a sampled line is long, and has few values
        indices, values = pd.factorize(rows[:, 0], use_na_sentinel=False)
        return np.array(marker_names(values), dtype=object)[indices]
    return np.array(["/".join(filter(None, marker_names(row))) for row in rows], dtype=object)


def _rests(idle: np.ndarray) -> bool:
    """Tell whether a stream keeps saying "nothing" between its codes, as only a line does."""
    between = idle[np.argmin(idle) :]
    return bool(between.mean() >= 1 / 3 and (between[1:] & between[:-1]).any())

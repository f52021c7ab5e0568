"""What the markers of a stimulus program mean to a decoder."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stacnn.io import ReadOptions
from stacnn.io.events.lines import lookahead
from stacnn.io.events.markers import BOOKKEEPING, labels_from_names, marker_number, match
from stacnn.io.events.spellers import apply_codebook
from stacnn.io.events.streams import find_markers, marker_channels
from stacnn.io.formats.live import CONTROLS
from stacnn.io.marker_values import marker_name
from stacnn.io.recording import UNKNOWN, Recording, event_table
from stacnn.live.signal import Marker, Notice, SignalInfo
from stacnn.paradigms.codebook import Codebook
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, suggest

_LONGEST = 200  # characters
_FIRST_LOOK = 8  # samples that show what kind of stream this is
_KEPT_SAMPLES, _KEPT_SECONDS = 64, 4.0


class MarkerStream:
    """Finds the markers of a live stream by the rules for a recorded one, on its latest samples.

    The first few samples are held back until they show which channel holds the markers and whether
    it is a trigger line. So are the last few of a line, whose bits may still be switching.

    Parameters
    ----------
    name : str
    labels : sequence of str
        Of its channels; they may be empty.
    rate : float
        The declared rate in Hz, or 0.
    channel : str, optional
        The one that holds the markers, by label or number from 1.
    mask : int, optional
        As `data.trigger_mask`.
    """

    def __init__(
        self,
        name: str,
        labels: Sequence[str],
        rate: float,
        channel: str | None = None,
        mask: int | None = None,
    ) -> None:
        self._name, self._labels, self._rate, self._mask = name, labels, rate, mask
        self._chosen, self._told = channel, -1
        self._picks = self._candidates(np.empty((0, len(labels))))
        self._kept = max(_KEPT_SAMPLES, round(_KEPT_SECONDS * rate))
        self._rows, self._times = np.empty((0, len(labels))), np.empty(0)
        self._n_judged, self._is_line = 0, False

    @property
    def is_holding(self) -> bool:
        """Whether samples wait for those that follow, or for `flush`."""
        return self._n_judged < len(self._times)

    def push(self, rows: np.ndarray, times: np.ndarray) -> list[Marker | Notice]:
        """Take numbers or bytes (samples, channels) with their timestamps; return new markers."""
        if rows.dtype == object:
            rows = np.array([[text.decode(errors="replace") for text in row] for row in rows], "O")
        self._rows, self._times = np.vstack([self._rows, rows]), np.r_[self._times, times]
        if not self._is_settled:
            self._picks = self._candidates(self._rows)
        in_doubt = self._rate > 0 or len(self._picks) > 1
        if in_doubt and not self._n_judged and len(self._times) < _FIRST_LOOK:
            return []
        return self._judge(wait=lookahead(self._rate))

    def flush(self) -> list[Marker | Notice]:
        """Judge the samples that are held back, as no more have come."""
        return self._judge(wait=0) if self.is_holding else []

    @property
    def _is_settled(self) -> bool:
        return len(self._labels) == 1 or self._n_judged >= _KEPT_SAMPLES

    def _candidates(self, rows: np.ndarray) -> list[int]:
        return marker_channels(rows, self._labels, self._chosen, "--marker-channel")

    def _judge(self, wait: int) -> list[Marker | Notice]:
        pick, first, last = self._picks[0], self._n_judged, len(self._times)
        column, found = self._rows[:, pick], self._tell_of(pick)
        rests = self._is_line and first >= _KEPT_SAMPLES and len(set(column[first - 1 :])) == 1
        if not rests:
            markers = find_markers(column[:, None], self._times, self._rate, self._mask)
            self._is_line = markers.is_line
            last = max(first, last - wait * markers.is_line)
            new = (markers.samples >= first) & (markers.samples < last)
            for name, time in zip(markers.names[new], markers.times[new].tolist(), strict=True):
                found += self._marker(name, time)
        forgotten = max(0, last - self._kept)
        self._rows, self._times = self._rows[forgotten:], self._times[forgotten:]
        self._n_judged = last - forgotten
        return found

    def _marker(self, name: str, time: float) -> list[Marker]:
        number = marker_number(name)
        if number and self._mask:
            return [Marker(number & self._mask, time)] if number & self._mask else []
        return [Marker(name if number is None or self._rows.dtype == object else number, time)]

    def _tell_of(self, pick: int) -> list[Marker | Notice]:
        if len(self._labels) == 1 or self._chosen is not None or pick == self._told:
            return []
        self._told = pick
        text = (
            f"The markers of the stream {self._name} are read from its channel "
            f"{self._labels[pick] or pick + 1}. Choose another with --marker-channel."
        )
        return [Notice("stream", text)]


def trigger_channel(info: SignalInfo, chosen: str | None) -> str:
    """Return the signal's channel that holds the markers: the one chosen, or its only trigger."""
    names = info.ch_names
    if chosen is None:
        found = [name for name, kind in zip(names, info.ch_types, strict=True) if kind == "stim"]
    else:
        found = [names[at] for at in find_names([chosen], names) if at is not None]
    if len(found) == 1:
        return found[0]
    problem = f"{len(found) or 'no'} trigger channels" if chosen is None else f"no channel {chosen}"
    raise StacnnError(
        f"The stream {info.name} has {problem}.{suggest(chosen, names) if chosen else ''} Name "
        f"one of {', '.join(found or names)} with --marker-channel, or a marker stream with "
        "--markers."
    )


def tidy(marker: object) -> str:
    """Spell 7, 7.0, "7" and "S  7" alike, and the controls in lower case."""
    name = marker_name(marker)[:_LONGEST]
    if (number := marker_number(name)) is not None:
        return str(number)
    return name.lower() if name.lower() in CONTROLS else name


def marker_codes(codebook: Codebook | None, reading: ReadOptions) -> dict[str, int]:
    """Return the code of each marker: its number, or the name that `data.codes` gave it."""
    codes = {str(code): code for code in codebook.members} if codebook else {}
    if codes and isinstance(reading.codes, dict):
        names = [marker_name(name) for name in reading.codes]
        named = Recording("data.codes", None, event_table(range(len(names)), marker=names))
        apply_codebook(named, reading)
        if codebook == named.codebook:  # and not another screen's
            codes |= dict(zip(map(tidy, names), named.events["code"].tolist(), strict=True))
    return codes


def is_label(name: str) -> bool:
    """Tell whether a marker says "target" or "nontarget" of the flash that it comes with."""
    return bool(labels_from_names([name, "target", "nontarget"])[0] != UNKNOWN)


def is_stimulus(name: str, reading: ReadOptions) -> bool:
    """For a paradigm without symbols: is this a marker of the kind that the decoder learned?"""
    if BOOKKEEPING.match(name):
        return False
    if reading.classes is None and (reading.target is None or reading.nontarget is None):
        return True
    events = pd.DataFrame({"marker": [name]})
    return any(match(events, one, "data.target")[0] for one in reading.marker_names)

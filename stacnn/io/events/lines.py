"""A sampled trigger line, in a file or a stream: the samples at which a code begins."""

import numpy as np

from stacnn.io.marker_values import edges

_CODE_BITS = 0xFFFF  # amplifiers keep their own status above these
_RESUMED = 1 << 16  # BioSemi raises this bit for a second whenever saving begins
_SKEW = 0.001  # seconds by which the bits of a port may switch apart
_LONGEST_PULSE = 0.2  # seconds
_MEMORY = 4.0  # seconds from which a live line's resting level is judged


def as_levels(values: np.ndarray) -> np.ndarray:
    """Return a channel as whole numbers, with 0 where it has none."""
    values = np.where(np.abs(values) <= 2**32, values, 0)
    if np.abs(values).max() < 0.1:  # a trigger channel that was scaled like the EEG
        values = values * 1e6
    return np.rint(values).astype(np.int64)


def is_status_word(levels: np.ndarray, name: str = "") -> bool:
    """Tell whether the bits above the sixteenth are the amplifier's, and no part of a code."""
    resting = np.array([levels[0], np.median(levels)])
    return name.lower() == "status" or bool(((resting > _CODE_BITS) | (resting < -255)).any())


def resumptions(levels: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the samples at which a status word says that a paused recording went on."""
    rises = np.flatnonzero(np.diff(levels & _RESUMED) > 0) + 1
    # A bit that rises every few seconds is in other use.
    return rises if len(rises) <= max(3, len(levels) / sfreq / 5) else rises[:0]


def codes_of(
    levels: np.ndarray, sfreq: float, mask: int | None = None, name: str = ""
) -> np.ndarray:
    """Return the code at each sample, which is 0 while the line rests.

    Status bits, unconnected bits that stay high, and the values that the line passes through
    while its bits switch are all removed.
    """
    if mask is not None:
        levels = levels & mask
    elif is_status_word(levels, name) and (np.abs(levels) > 255).any():
        levels = levels & _CODE_BITS
    stuck = np.bitwise_and.reduce(levels) & ~0xFF
    if stuck > 0 and (levels == stuck).any():
        levels = levels & ~stuck
    starts = np.flatnonzero(np.r_[True, levels[1:] != levels[:-1]])
    values, lengths = levels[starts], np.diff(starts, append=len(levels))
    values = _without_transitions(values, lengths > _skew(sfreq))
    if values.all():  # it may rest at another level than 0, if it leaves that for pulses only
        resting = values == np.median(levels)
        pulses = lengths[~resting]
        if not len(pulses) or np.median(pulses) <= _LONGEST_PULSE * sfreq:
            mostly = lengths[resting].sum() > len(levels) / 2
            values = np.where(resting & mostly, 0, values)
    return np.repeat(values, lengths)


def lookahead(sfreq: float) -> int:
    """Return how many samples must follow a code's first before it is known to be one."""
    return 3 * _skew(sfreq)


def _skew(sfreq: float) -> int:
    return max(1, round(_SKEW * sfreq))


def _without_transitions(values: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Give the next held value to each brief one whose bits lie on the way to it from the last."""
    index = np.arange(len(values))
    before = values[np.maximum.accumulate(np.where(held, index, 0))]
    after = values[np.minimum.accumulate(np.where(held, index, index[-1])[::-1])[::-1]]
    on_the_way = (values ^ before) & ~(before ^ after) == 0
    return np.where(~held & on_the_way & (values != before), after, values)


class TriggerLine:
    """`codes_of` for a line that arrives in pieces. A code is known a few samples after its start.

    Parameters
    ----------
    sfreq : float
        The line's rate in Hz.
    mask : int, optional
        As `data.trigger_mask`.
    name : str
        The channel's.
    """

    def __init__(self, sfreq: float, mask: int | None = None, name: str = "") -> None:
        self._sfreq, self._mask, self._name = sfreq, mask, name
        self._values, self._times = np.empty(0), np.empty(0)
        self._judged = 1  # of the samples kept; a code that was there from the start is no event

    def push(self, values: np.ndarray, times: np.ndarray) -> list[tuple[int, float]]:
        """Take the next samples with their times; return the code and time of each new event."""
        values, times = np.r_[self._values, values], np.r_[self._times, times]
        first, last = self._judged, max(self._judged, len(values) - lookahead(self._sfreq))
        events = []
        if (values[first:] != values[first - 1 : -1]).any():
            codes = codes_of(as_levels(values), self._sfreq, self._mask, self._name)
            events = [
                (int(codes[at]), float(times[at])) for at in edges(codes) if first <= at < last
            ]
        forgotten = max(0, last - max(round(_MEMORY * self._sfreq), 2))
        self._values, self._times = values[forgotten:], times[forgotten:]
        self._judged = last - forgotten
        return events

"""Numbered markers that came from a trigger port: buttons on it, and bits that switch apart."""

import re

import mne
import numpy as np
import pandas as pd

from stacnn.io.events.markers import marker_number
from stacnn.io.recording import UNKNOWN, Recording

_LONGEST_PULSE = 0.05  # seconds
_BYTE = 256


def apply_mask(recording: Recording, mask: int) -> None:
    """Clear the other lines' bits in numbered markers, as converters store a trigger channel."""
    events = recording.events
    numbers = _numbers(events)
    if not (numbers > 0).any():
        recording.notes.append("data.trigger_mask has no effect: no marker is a trigger code.")
    changed = (numbers > 0) & (numbers & mask != numbers)
    if not changed.any():
        return
    masked = np.where(changed, numbers & mask, numbers)
    spelling = dict(zip(numbers[~changed], events["marker"][~changed], strict=True))
    events.loc[changed, "marker"] = [
        spelling.get(number) or re.sub(r"-?\d+$", str(number), marker)
        for number, marker in zip(masked[changed], events["marker"][changed], strict=True)
    ]
    if isinstance(recording.signal, mne.BaseEpochs):
        return
    # A button that moves while a code is held was stored as a second event.
    echo = (masked[1:] == masked[:-1]) & (numbers[1:] != numbers[:-1])
    echo &= np.diff(events["onset"]) < _LONGEST_PULSE
    dropped = np.r_[False, echo] | (changed & (masked == 0))
    recording.events = events[~dropped].reset_index(drop=True)


def drop_transitions(recording: Recording) -> None:
    """Drop the markers that a converter made of a port's bits on their way to or from a code.

    Such a marker has some of that code's bits, and comes a sample before it or as its pulse ends.
    A program that sends two markers on purpose makes other close pairs too, or does so every time.
    """
    events, sfreq = recording.events, recording.signal.info["sfreq"]
    numbers = _numbers(events)
    rows = np.flatnonzero(numbers > 0)
    first, second = numbers[rows[:-1]], numbers[rows[1:]]
    lags = np.rint(np.diff(events["onset"].to_numpy()[rows]) * sfreq)
    close = (lags > 0) & (lags <= _LONGEST_PULSE * sfreq) & (first != second)
    rising = close & (lags == 1) & (first & second == first) & (second - first < _BYTE)
    falling = close & (first & second == second) & (first - second < _BYTE)
    if falling.any():
        falling &= np.abs(lags - np.median(lags[falling])) <= 1
    whole = np.r_[second[rising], first[falling]]
    alone = numbers[np.setdiff1d(rows, np.r_[rows[:-1][close], rows[1:][close]])]
    if len(whole) < max(3, 0.8 * close.sum()) or not np.isin(alone, whole).any():
        return
    events.loc[rows[1:][rising], "onset"] -= 1 / sfreq
    dropped = np.union1d(rows[:-1][rising], rows[1:][falling])
    recording.events = events.drop(index=dropped).reset_index(drop=True)
    recording.notes.append(
        f"{len(dropped)} markers were left out: each lies at the edge of a code whose bits include "
        "its own, as when the lines of a trigger port switch a sample apart."
    )


def mask_advice(events: pd.DataFrame) -> str:
    """Suggest data.trigger_mask if the codes come both alone and with a higher bit, else ""."""
    numbers = _numbers(events)
    numbers = numbers[numbers > 0]
    for bit in (_BYTE, 128, 64, 32, 16, *(_BYTE << shift for shift in range(1, 8))):
        low, high = numbers[numbers < bit], numbers[numbers >= bit]
        mixed = high[high % bit > 0]
        known = np.isin(mixed % bit, low)
        if not known.any() or known.mean() < 0.5:
            continue
        if bit < _BYTE:  # numbering alone may give such pairs, so the line must also show by itself
            likely = (high % bit == 0).any() and np.percentile(low, 90) < bit / 2
        else:
            likely = len(set(low)) <= bit / 4
        if likely:
            pairs = [f"{n} for {n % bit}" for n in np.unique(mixed[known])[:4]]
            return (
                f"{known.sum()} markers look like other codes with a higher bit set "
                f"({', '.join(pairs)}), as when a button is held. If they are those stimuli, "
                f"give data.trigger_mask={bit - 1}."
            )
    return ""


def _numbers(events: pd.DataFrame) -> np.ndarray:
    """Return each marker's number; 0 for a name, and for a code that the format has decoded."""
    known = {marker: marker_number(marker) or 0 for marker in events["marker"].unique()}
    numbers = events["marker"].map(known).to_numpy(dtype=np.int64)
    # A port that was stored as a signed word turns negative while its top line is high.
    signed = [numbers < -(2**15), numbers < -128, numbers < -99]
    numbers = numbers + np.select(signed, [2**32, 2**16, 2**8], 0)
    return np.where(events["code"] == UNKNOWN, numbers, 0)

"""Which events cannot give an epoch, and why."""

import hashlib
from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

_DIGEST_CHANNELS = 4
_DIGEST_POINTS = 32


def screen_continuous(
    raw: mne.io.BaseRaw,
    picks: Sequence[int],
    events: pd.DataFrame,
    starts: np.ndarray,
    ends: np.ndarray,
    breaks: np.ndarray,
) -> np.ndarray:
    """Give each event its reason for being dropped, or "". `ends` are its last samples."""
    sfreq = raw.info["sfreq"]
    missing = np.zeros(raw.n_times, dtype=bool)
    for at in range(0, len(picks), 16):
        missing |= ~np.isfinite(raw.get_data(list(picks[at : at + 16]))).all(axis=0)
    marked = np.zeros(raw.n_times, dtype=bool)
    notes = raw.annotations
    for index in np.flatnonzero([text.lower().startswith("bad") for text in notes.description]):
        begin = round((notes.onset[index] - raw.first_time) * sfreq)
        # An instant counts too, unless it is a gap, which spares the epoch that starts on it.
        shortest = 0 if notes.description[index].lower().endswith("boundary") else 1
        length = max(round(notes.duration[index] * sfreq), shortest)
        marked[max(begin, 0) : max(begin + length, 0)] = True

    def touches(mask: np.ndarray) -> np.ndarray:
        at = np.flatnonzero(mask)
        return np.searchsorted(at, starts) != np.searchsorted(at, ends, side="right")

    stimuli = pd.DataFrame({"at": starts, "marker": events["marker"], "code": events["code"]})
    repeated = stimuli.duplicated().to_numpy()
    clashing = np.isin(starts, stimuli["at"][~repeated & stimuli["at"].duplicated()])
    flags = events.reindex(columns=["cancelled", "dropped_frames"]).to_numpy(dtype=float) > 0
    rules = {
        "in a cancelled selection": flags[:, 0],
        "frames were dropped at its onset": flags[:, 1],
        "too near the edge": (starts < 0) | (ends >= raw.n_times),
        "different events on one sample": clashing,
        "repeats an event on the same sample": repeated,
        "spans a gap": np.searchsorted(breaks, starts, side="right")
        != np.searchsorted(breaks, ends, side="right"),
        "missing samples": touches(missing),
        "marked bad": touches(marked),
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)


def digest_lags(sfreq: float, length: int) -> np.ndarray:
    """Return the samples, within about a quarter of a second, from which a digest is made."""
    stride = max(1, round(sfreq / 4 / _DIGEST_POINTS))
    return np.arange(0, min(length, stride * _DIGEST_POINTS), stride)


def digest_picks(names: Sequence[str], picks: Sequence[int]) -> list[int]:
    return sorted(picks, key=lambda index: names[index].casefold())[:_DIGEST_CHANNELS]


def digests(values: np.ndarray) -> np.ndarray:
    """Name each stretch of raw signal (epochs, channels, points) by the order of its values.

    A copy has the same digest, even if it is cropped, rescaled or in another format. Stretches
    that are too short or too plain to be told apart get 0.
    """
    ranks = np.argsort(values, axis=-1, kind="stable").astype(np.uint8)
    telling = (np.abs(np.diff(ranks.astype(int), axis=-1)) > 1).sum(axis=(1, 2)) >= 16
    hashes = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in ranks)
    return np.frombuffer(hashes, dtype="<i8") * telling

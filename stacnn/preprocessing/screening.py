"""Which events cannot give an epoch, and why."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from stacnn.io.recording import Recording
from stacnn.preprocessing import dropouts
from stacnn.preprocessing.channels import abridged
from stacnn.utils.electrodes import electrode_key

_BLOCK = 8
_DIGEST_CHANNELS = 4
_DIGEST_POINTS = 32


@dataclass(frozen=True)
class Dropouts:
    """What the rules of `dropouts` find in a recording's channels."""

    outages: np.ndarray  # booleans (channels, samples), with epochs laid end to end
    n_missing: np.ndarray  # the channels that are NaN at each sample
    steps: np.ndarray  # the samples at which all channels jump, where the file marks no gap
    notes: list[str]


def find_dropouts(recording: Recording, picks: list[int], causal: bool = False) -> Dropouts:
    """Look through the channels `picks` for outages, holes and unmarked cuts."""
    signal, sfreq = recording.signal, recording.signal.info["sfreq"]
    continuous = isinstance(signal, mne.io.BaseRaw)
    outages, holes, n_missing = [], [], np.zeros(1, dtype=int)
    for at in range(0, len(picks), _BLOCK):
        data = np.moveaxis(signal.get_data(picks[at : at + _BLOCK]), -2, 0)
        out = dropouts.find_outages(data.reshape(-1, data.shape[-1]), sfreq, causal and continuous)
        outages.append(out.reshape(len(data), -1))
        missing = ~np.isfinite(data).reshape(len(data), -1)
        holes += list((missing & ~outages[-1]).any(axis=1))
        n_missing = n_missing + missing.sum(axis=0) if missing.any() else n_missing
    out = np.concatenate(outages)
    steps = np.empty(0, dtype=int)
    if continuous:
        steps = dropouts.find_steps(signal.get_data(dropouts.step_channels(picks)), sfreq)
        steps = np.setdiff1d(steps, np.round(np.array(recording.gaps) * sfreq).astype(int))

    names, notes = np.array(signal.ch_names)[picks], []
    if len(steps):
        notes.append(
            f"All channels jump to another level {len(steps)} time(s), first at "
            f"{steps[0] / sfreq:.2f} s, as if the recording was paused or cut. Each such step "
            "counts as a gap."
        )
    if (seconds := np.count_nonzero(out, axis=1) / sfreq).any():
        worst = np.argsort(-seconds, kind="stable")[: np.count_nonzero(seconds)]
        listed = [f"{names[at]} ({seconds[at]:.1f} s)" for at in worst]
        notes.append(
            f"These channels are saturated, flat or missing for a while: {abridged(listed, 8)}. "
            "Each counts as zero in the epochs concerned."
        )
    if any(holes):
        listed = names[holes].tolist()
        notes.append(f"Short runs of missing samples were bridged in {abridged(listed, 8)}.")
    return Dropouts(out, np.broadcast_to(n_missing, out.shape[1]), steps, notes)


def touches(mask: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Tell for each span, its end included, whether `mask` is true anywhere in it."""
    at = np.flatnonzero(mask)
    return np.searchsorted(at, starts) != np.searchsorted(at, ends, side="right")


def screen_continuous(
    raw: mne.io.BaseRaw,
    events: pd.DataFrame,
    starts: np.ndarray,
    ends: np.ndarray,
    breaks: np.ndarray,
    lost: np.ndarray,
) -> np.ndarray:
    """Give each event its reason for being dropped, or "".

    `ends` are the epochs' last samples, and `lost` the reasons that their channels give.
    """
    sfreq = raw.info["sfreq"]
    marked = np.zeros(raw.n_times, dtype=bool)
    notes = raw.annotations
    for index in np.flatnonzero([text.lower().startswith("bad") for text in notes.description]):
        begin = round((notes.onset[index] - raw.first_time) * sfreq)
        # An instant counts too, unless it is a gap, which spares the epoch that starts on it.
        shortest = 0 if notes.description[index].lower().endswith("boundary") else 1
        length = max(round(notes.duration[index] * sfreq), shortest)
        marked[max(begin, 0) : max(begin + length, 0)] = True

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
        "missing samples": lost == "missing samples",
        "flat": lost == "flat",
        "marked bad": touches(marked, starts, ends),
    }
    return np.select(list(rules.values()), list(rules), "").astype(object)


def digest_lags(sfreq: float, length: int) -> np.ndarray:
    """Return the samples, within about a quarter of a second, from which a digest is made."""
    stride = max(1, round(sfreq / 4 / _DIGEST_POINTS))
    return np.arange(0, min(length, stride * _DIGEST_POINTS), stride)


def digest_picks(names: Sequence[str], picks: Sequence[int]) -> list[int]:
    return sorted(picks, key=lambda index: electrode_key(names[index]))[:_DIGEST_CHANNELS]


def digests(values: np.ndarray) -> np.ndarray:
    """Name each stretch of raw signal (epochs, channels, points) by the order of its values.

    A copy has the same digest, even if it is cropped, rescaled or in another format. Stretches
    that are too short or too plain to be told apart get 0.
    """
    ranks = np.argsort(values, axis=-1, kind="stable").astype(np.uint8)
    telling = (np.abs(np.diff(ranks.astype(int), axis=-1)) > 1).sum(axis=(1, 2)) >= 16
    hashes = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in ranks)
    return np.frombuffer(hashes, dtype="<i8") * telling

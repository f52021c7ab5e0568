"""Events that mark a cut in a continuous recording, or a span that is bad."""

from collections.abc import Iterable

import mne
import numpy as np

from stacnn.io.events.lines import is_status_word, resumptions
from stacnn.io.events.markers import BREAK, marker_number
from stacnn.io.recording import Recording


def mark_spans(
    recording: Recording, onsets: np.ndarray, durations: np.ndarray, names: Iterable[str]
) -> None:
    """Take over the bad spans and the breaks among a table's rows; times are in seconds."""
    raw, gaps = recording.signal, set(recording.gaps)
    marks, bad = raw.annotations, []
    known = set(zip(marks.onset, marks.duration, marks.description, strict=True))
    for onset, duration, name in zip(onsets, np.nan_to_num(durations), names, strict=True):
        if BREAK.match(name) and 0 < onset < raw.duration:
            gaps.add(first_after(onset, raw))
        if name.lower().startswith("bad") and np.isfinite(onset):
            bad.append((onset + raw.first_time, np.clip(duration, 0, 1e9), name))
    if bad := [span for span in bad if span not in known]:
        marks.append(*map(list, zip(*bad, strict=True)))
    recording.gaps = sorted(gaps)


def mark_cuts(recording: Recording) -> None:
    """Make a gap of each marker that names a cut in words. In a table, -99 may mean "none"."""
    events = recording.events
    words = [name for name in events["marker"].unique() if BREAK.match(name)]
    cuts = events[events["marker"].isin([name for name in words if marker_number(name) is None])]
    mark_spans(recording, cuts["onset"].to_numpy(), np.zeros(len(cuts)), cuts["marker"])


def mark_pauses(recording: Recording, channel: str, levels: np.ndarray) -> None:
    """Make a gap of each pause that a trigger channel marks, if it is BioSemi's status word."""
    sfreq = recording.signal.info["sfreq"]
    if is_status_word(levels, channel) and len(paused := resumptions(levels, sfreq) / sfreq):
        recording.gaps = sorted({*recording.gaps, *paused.tolist()})
        recording.notes.append(
            f"Channel {channel} marks {len(paused)} pause(s) in the recording, the first at "
            f"{paused[0]:.2f} s. No epoch spans one."
        )


def first_after(cut: float, raw: mne.io.BaseRaw) -> float:
    """Return the time of the first sample after a cut. EEGLAB marks it half a sample before."""
    return float(np.floor(cut * raw.info["sfreq"] + 0.75) / raw.info["sfreq"])

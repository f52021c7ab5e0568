"""Epochs as a live loop would have cut them, each from the signal up to its own end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stacnn.data.cache import cache_folder
from stacnn.data.epochs import EpochSet, NoEpochs, ReadSummary, count_reasons
from stacnn.data.shelf import with_signal
from stacnn.data.store import StoreWriter
from stacnn.io.recording import Recording
from stacnn.preprocessing.stream import HISTORY, EpochStream


def as_streamed(
    epochs: EpochSet, summary: ReadSummary, recordings: list[Recording], cache: object = False
) -> tuple[EpochSet, ReadSummary]:
    """Cut continuous recordings again, since a zero-phase filter has seen their later signal."""
    if not epochs.column("continuous").any():
        return epochs, summary
    writer = StoreWriter(epochs.store.shape, cache_folder(cache))
    reasons = np.full(len(epochs), "", dtype=object)
    for index, rows in epochs.table.groupby("recording").indices.items():
        own = epochs[rows]
        X = own.X
        if own.column("continuous")[0]:
            X, reasons[rows] = _stream(own, with_signal(recordings[index]))
        writer.append(X)
    epochs = replace(epochs, store=writer.store)
    lost = epochs.table.assign(reason=reasons)[reasons != ""]
    if len(lost) == len(epochs):
        raise NoEpochs(f"A live loop would get no epoch: {count_reasons(lost)}. Check the signal.")
    if not len(lost):
        return epochs, summary
    attended = dict(epochs.attended)
    for (index, selection), own in epochs.table.groupby(["recording", "selection"]):
        if book := epochs.codebooks[index]:
            attended.setdefault((index, selection), book.attended(own["code"], own["label"]))
    dropped = pd.concat([summary.dropped, lost[summary.dropped.columns]], ignore_index=True)
    return replace(epochs, attended=attended)[reasons == ""], replace(summary, dropped=dropped)


def _stream(epochs: EpochSet, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return one recording's epochs, and for each the reason why it is lost, or ""."""
    raw = recording.signal
    X, reasons = np.zeros(epochs.store.shape, np.float32), np.full(len(epochs), "", dtype=object)
    present = epochs.channels.present_in(raw.ch_names)
    channels = epochs.channels.only(present)
    stream = EpochStream(channels, epochs.settings, raw.info["sfreq"], raw.ch_names)
    gaps = sorted({round(gap * stream.sfreq) for gap in recording.gaps} - {0})
    for row, onset in enumerate(epochs.column("onset")):
        end = min(stream.needs(onset), raw.n_times)
        while (start := stream.n_samples) < end:
            if start in gaps:
                stream.gap()
            ends = [end, start + round(HISTORY * stream.sfreq)]
            stop = min(*ends, *(gap for gap in gaps if gap > start))
            stream.push(raw.get_data(start=start, stop=stop))
        cut = stream.cut(onset)
        if cut is None or cut.epoch is None:
            reasons[row] = cut.reason if cut else "too near the edge"
        else:
            X[row, present] = cut.epoch
    return X, reasons

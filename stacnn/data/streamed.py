"""Epochs as a live loop would have cut them, each from the signal up to its own end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stacnn.data.epochs import EpochSet, NoEpochs, ReadSummary, count_reasons
from stacnn.preprocessing.stream import HISTORY, EpochStream
from stacnn.readers.recording import Recording


def as_streamed(
    epochs: EpochSet, summary: ReadSummary, recordings: list[Recording]
) -> tuple[EpochSet, ReadSummary]:
    """Cut continuous recordings again, since a zero-phase filter has seen their later signal."""
    X, reasons = epochs.X.copy(), np.full(len(epochs), "", dtype=object)
    onsets = epochs.column("onset")
    for index, rows in epochs.table.groupby("recording").indices.items():
        if not epochs.column("continuous")[rows[0]]:
            continue
        raw = recordings[index].signal
        stream = EpochStream(epochs.channels, epochs.settings, raw.info["sfreq"], raw.ch_names)
        gaps = sorted({round(gap * stream.sfreq) for gap in recordings[index].gaps} - {0})
        for row in rows:
            end = min(stream.needs(onsets[row]), raw.n_times)
            while (start := stream.n_samples) < end:
                if start in gaps:
                    stream.gap()
                ends = [end, start + round(HISTORY * stream.sfreq)]
                stop = min(*ends, *(gap for gap in gaps if gap > start))
                stream.push(raw.get_data(start=start, stop=stop))
            cut = stream.cut(onsets[row])
            if cut is None or cut.epoch is None:
                reasons[row] = cut.reason if cut else "too near the edge"
            else:
                X[row] = cut.epoch
    lost = epochs.table.assign(reason=reasons)[reasons != ""]
    if len(lost) == len(epochs):
        raise NoEpochs(f"A live loop would get no epoch: {count_reasons(lost)}. Check the signal.")
    if not len(lost):
        return replace(epochs, store=X), summary
    attended = dict(epochs.attended)
    for (index, selection), own in epochs.table.groupby(["recording", "selection"]):
        if book := epochs.codebooks[index]:
            attended.setdefault((index, selection), book.attended(own["code"], own["label"]))
    dropped = pd.concat([summary.dropped, lost[summary.dropped.columns]], ignore_index=True)
    return replace(epochs, store=X, attended=attended)[reasons == ""], replace(
        summary, dropped=dropped
    )

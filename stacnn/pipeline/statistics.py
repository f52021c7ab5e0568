"""What a fit keeps besides its model: how its scores behave, and statistics of the responses."""

from dataclasses import replace

import numpy as np
import torch

from stacnn.common.electrodes import find_names
from stacnn.data.epochs import EpochSet
from stacnn.data.splits import blocks, has_every_class, units
from stacnn.decision.evidence import ScoreMoments
from stacnn.decision.learning import learn_pool, learn_user
from stacnn.decision.responses import Statistics
from stacnn.decision.stimulus import nearness
from stacnn.pipeline.pipeline import Pipeline
from stacnn.pipeline.transfer import MOST_CHANNELS, carried_over, is_network

_BANDWIDTH = 12  # Hz, of the discriminant
_MOST_COEFFICIENTS = 24
_FOLDS = 5
_LEAST_EPOCHS = 12  # of a person who is to count in a pool


def learn_statistics(
    pipeline: Pipeline,
    epochs: EpochSet,
    held_out: np.ndarray,
    init: Pipeline | None = None,
    responses: bool = True,
) -> None:
    """Complete a calibrated pipeline, given its model's raw held-out scores (NaN where none).

    Without `responses` it stops honestly, but can neither adapt nor serve as init.
    """
    known = np.isfinite(held_out)
    scores = np.zeros((len(epochs), 2))
    scores[known, 0] = pipeline.calibration(torch.from_numpy(held_out[known])).numpy()
    blends = init is not None and not is_network(pipeline)
    statistics = None
    if responses or blends:
        statistics, scores[:, 1] = _learn_responses(pipeline, epochs, init)
    rows = np.flatnonzero(known)
    breaks = (np.diff(rows) > 1) | (np.diff(epochs.column("trial")[rows]) != 0)
    sequences = np.split(np.arange(len(rows)), np.flatnonzero(breaks) + 1)
    moments = ScoreMoments.of(scores[rows], _nearness(epochs)[rows], sequences)
    pipeline.set_statistics(moments, statistics, blend=blends)


def _nearness(epochs: EpochSet) -> np.ndarray:
    """Return each epoch's nearness to the attended symbol; its label where none is known."""
    near, y, codes = epochs.y.astype(float), epochs.y, epochs.column("code")
    decodable, recordings = epochs.decodable, epochs.column("recording")
    for rows in epochs.table.groupby("trial").indices.values():
        if decodable[rows].all() and (book := epochs.codebooks[recordings[rows[0]]]):
            candidates = nearness(book, codes[rows])
            fitting = ((candidates == 1) == y[rows, None]).all(0)
            near[rows] = candidates[:, fitting.argmax()] if fitting.any() else y[rows]
    return near


def _learn_responses(
    pipeline: Pipeline, epochs: EpochSet, init: Pipeline | None
) -> tuple[Statistics, np.ndarray]:
    y, by_subject = epochs.y.astype(int), epochs.table.groupby("subject", sort=False).indices
    people = [
        rows
        for rows in by_subject.values()
        if len(rows) >= _LEAST_EPOCHS and has_every_class(y[rows]) and epochs.X[rows].any()
    ]
    subject = str(next(iter(by_subject))) if len(by_subject) == 1 else None
    earlier = init.statistics if init is not None else None
    names, settings = _channels(pipeline, epochs, earlier), epochs.settings
    if earlier is None:
        size = round(2 * _BANDWIDTH * settings.n_times / settings.sfreq)
        size = max(1, min(size, settings.n_times, _MOST_COEFFICIENTS))
        start = Statistics(names, size, subject or "", None, None)
    else:
        start = carried_over(earlier, names, subject)
    features = pipeline.features(epochs.X, start)
    if len(people) > 1:
        return learn_pool(start, features, y, people)
    rows = np.arange(len(y))
    unit = units(epochs, rows)
    fold = blocks(unit if unit.max() else rows, _FOLDS)
    held = [rows[fold == index] for index in np.unique(fold)]
    return learn_user(replace(start, subject=subject or ""), features, y, held)


def _channels(pipeline: Pipeline, epochs: EpochSet, earlier: Statistics | None) -> list[str]:
    """Take all channels, or else those of init= and then those with the largest response."""
    names = pipeline.front.ch_names
    if len(names) <= MOST_CHANNELS:
        return names
    means = np.stack([epochs.X.mean(0, where=(epochs.y == k)[:, None, None]) for k in (0, 1)])
    scaled = pipeline.front.transform(means).numpy()
    size = np.square(scaled[1] - scaled[0]).sum(1)
    if earlier is not None:
        size[[at is not None for at in find_names(names, earlier.ch_names)]] = np.inf
    return [names[index] for index in np.sort(np.argsort(-size, kind="stable")[:MOST_CHANNELS])]

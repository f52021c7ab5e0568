"""What a fit keeps besides its model: how its scores behave, and statistics of the responses."""

from dataclasses import replace

import numpy as np
import torch

from stacnn.data.epochs import EpochSet
from stacnn.data.samples import even_sample
from stacnn.data.splits import blocks, has_every_class, units
from stacnn.data.store import in_pieces, mean_epoch
from stacnn.spelling.evidence import ScoreMoments
from stacnn.spelling.learning import learn_pool, learn_user
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.responses import Statistics
from stacnn.spelling.stimulus import nearness
from stacnn.spelling.transfer import (
    MOST_CHANNELS,
    carried_over,
    count_coefficients,
    inherited_statistics,
)
from stacnn.utils.electrodes import find_names

_FOLDS = 5
_MOST_VALUES, _USUAL_COEFFICIENTS, _ENOUGH_SCORES = 2**24, 20, 5000  # of a sample
_LEAST_EPOCHS = 12  # of a person who is to count in a pool


def learn_statistics(
    pipeline: SpellingPipeline,
    epochs: EpochSet,
    held_out: np.ndarray,
    init: SpellingPipeline | None = None,
    responses: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Complete a calibrated pipeline, given its model's raw held-out scores (NaN where none).

    Without `responses` it stops honestly, but can neither adapt nor serve as init. Returns the
    rows that were held out, and what the completed pipeline's blend makes of their scores.
    """
    sample = _bounded(epochs, np.isfinite(held_out))
    epochs, held_out = epochs[sample], held_out[sample]
    known = np.isfinite(held_out)
    scores = np.zeros((len(epochs), 2))
    scores[known, 0] = pipeline.calibration(torch.from_numpy(held_out[known])).numpy()
    earlier = None if init is None else inherited_statistics(init, pipeline)
    blends = earlier is not None
    statistics = None
    if responses or blends:
        statistics, scores[:, 1] = _learn_responses(pipeline, epochs, earlier)
    rows = np.flatnonzero(known)
    breaks = (np.diff(rows) > 1) | (np.diff(epochs.column("trial")[rows]) != 0)
    sequences = np.split(np.arange(len(rows)), np.flatnonzero(breaks) + 1)
    moments = ScoreMoments.of(scores[rows], _nearness(epochs)[rows], sequences)
    if epochs.table["subject"].nunique() > 1:  # each of them is one of many, and may be new
        moments = moments.as_borrowed()
    pipeline.set_statistics(moments, statistics, blend=blends)
    return sample[rows], scores[rows] @ (moments.blend()[0] if blends else [1, 0])


def _bounded(epochs: EpochSet, is_held_out: np.ndarray) -> np.ndarray:
    """Return all rows, or of very many an even sample that has enough held-out ones."""
    n_features = min(len(epochs.channels.signal), MOST_CHANNELS) * _USUAL_COEFFICIENTS
    sample = even_sample(epochs, np.arange(len(epochs)), _MOST_VALUES // n_features)
    if len(sample) == len(epochs):
        return sample
    return np.union1d(sample, even_sample(epochs, np.flatnonzero(is_held_out), _ENOUGH_SCORES))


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
    pipeline: SpellingPipeline, epochs: EpochSet, earlier: Statistics | None
) -> tuple[Statistics, np.ndarray]:
    y, by_subject = epochs.y.astype(int), epochs.table.groupby("subject", sort=False).indices
    people = [
        rows
        for rows in by_subject.values()
        if len(rows) >= _LEAST_EPOCHS and has_every_class(y[rows])
        if any(epochs.store[piece].any() for piece in in_pieces(epochs.store, rows))
    ]
    subject = str(next(iter(by_subject))) if len(by_subject) == 1 else None
    names, settings = _channels(pipeline, epochs, earlier), epochs.settings
    if earlier is None:
        start = Statistics(names, count_coefficients(settings), subject or "", None, None)
    else:
        start = carried_over(earlier, names, subject)
    pieces = in_pieces(epochs.store, np.arange(len(epochs)))
    features = np.concatenate([pipeline.features(epochs.store[rows], start) for rows in pieces])
    if len(people) > 1:
        return learn_pool(start, features, y, people, pipeline.front.personal is not None)
    rows = np.arange(len(y))
    unit = units(epochs, rows)
    fold = blocks(unit if unit.max() else rows, _FOLDS)
    held = [rows[fold == index] for index in np.unique(fold)]
    return learn_user(replace(start, subject=subject or ""), features, y, held)


def _channels(
    pipeline: SpellingPipeline, epochs: EpochSet, earlier: Statistics | None
) -> list[str]:
    """Take all channels, or else those of init= and then those with the largest response."""
    names = pipeline.front.ch_names
    if len(names) <= MOST_CHANNELS:
        return names
    means = np.stack([mean_epoch(epochs.store, np.flatnonzero(epochs.y == k)) for k in (0, 1)])
    scaled = pipeline.front.transform(means).numpy()
    size = np.square(scaled[1] - scaled[0]).sum(1)
    if earlier is not None:
        size[[at is not None for at in find_names(names, earlier.ch_names)]] = np.inf
    return [names[index] for index in np.sort(np.argsort(-size, kind="stable")[:MOST_CHANNELS])]

"""Starting from a decoder of other people or days, of any cap, window and rate.

A network starts from the other's weights, and any other model is fitted afresh. Either is blended
with a discriminant that starts from the other's statistics.
"""

import copy
from dataclasses import replace

import numpy as np
import torch

from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.placement import usual_correlations, whitened_map
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.discriminant import cosine_basis
from stacnn.spelling.evidence import ScoreMoments
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.responses import Pool, Statistics
from stacnn.training.fine_tuning import (
    WINDOW_TOLERANCE,
    check_classes,
    check_overlap,
    differing_keys,
    network_grid,
    resampling,
    start_from,
)
from stacnn.utils.electrodes import electrode_directions, find_names
from stacnn.utils.errors import StacnnError

MOST_CHANNELS = 32  # of the statistics, whose size grows with the square
_BANDWIDTH = 12  # Hz, of the statistics
_MOST_COEFFICIENTS = 24
# Without labels each channel is more to search, so only so many are used.
_USUAL_SITES = "Cz Pz PO7 PO8 Oz Fz P3 P4 C3 C4 O1 O2 P7 P8 POz CPz".split()  # noqa: SIM905
_MOST_UNLABELLED_CHANNELS = len(_USUAL_SITES)
# What another day's responses, and another's scores, count for, in epochs.
_EARLIER_EPOCHS, _EARLIER_SCORES = 900, 200
_EARLIER_RESPONSE = 0.7  # the share of it that one person's own fit is expected to find again


def check_can_inherit(source: SpellingPipeline, pipeline: SpellingPipeline) -> None:
    """Refuse a `source` that has nothing from which `pipeline` could start."""
    check_classes(source, pipeline)
    if not pipeline.is_network:
        _usable_statistics(source, pipeline)
    elif not source.uses_model:
        raise StacnnError(
            "The decoder given as init= holds statistics and no trained network. Set model=auto."
        )


def take_over(
    source: SpellingPipeline, pipeline: SpellingPipeline, subject: str | None
) -> tuple[SpellingPipeline, list[str]]:
    """Return a pipeline that decodes `subject` with no labelled epoch of theirs, and notes.

    The source's model is kept if it is a network or this person's own, and has its channels.
    """
    check_can_inherit(source, pipeline)
    if source.front.personal is not None and pipeline.is_network:
        return _for_newcomer(source, pipeline, subject)
    notes, front = start_from(source, pipeline), pipeline.front
    is_own = source.statistics is not None and _is_user(source.statistics, subject)
    same_model = source.uses_model and source.config["_target_"] == pipeline.config["_target_"]
    keeps_model = same_model and (source.is_network or is_own)
    # Cleaning mixes channels that the model itself never sees.
    found = find_names(source.front.channels.names, front.channels.names)
    columns = [at for at in found if at is not None]
    alike = not differing_keys(source, pipeline, ("sfreq", "tmin", "tmax", "clip", "ica", "align"))
    if keeps_model and alike and len(columns) == len(found) and source.front.personal is None:
        keep = [columns[index] for index in source.front.keep]
        taken = SpellingPipeline(
            source.config,
            front.channels,
            front.settings,
            keep,
            model=source.model,
            classes=pipeline.classes,
        )
        matrix = torch.zeros_like(taken.front.matrix)
        matrix[:, columns] = source.front.matrix
        taken.front.load_state_dict(source.front.state_dict() | {"matrix": matrix})
    else:
        _usable_statistics(source, pipeline)
        front.personal = source.front.personal
        if keeps_model:
            notes.append(
                "The model of init= needs other channels or preprocessing, so only its statistics "
                "are used."
            )
        taken, keeps_model = pipeline, False
        gains = source.front.gain  # a live loop takes the usual amplitude from them
        for index, at in enumerate(find_names(front.ch_names, source.front.ch_names)):
            front.gain[index] = gains.median() if at is None else gains[at]
    taken.calibration.load_state_dict(source.calibration.state_dict())
    if source.statistics is None or source.moments is None:
        return taken, notes

    statistics = _usable_statistics(source, taken)
    moments = source.moments.at_most(_EARLIER_SCORES).as_borrowed()
    if source.statistics.user is not None:
        moments = moments.weakened(_EARLIER_RESPONSE)
    taken.set_statistics(
        moments if keeps_model else moments.without_model(),
        carried_over(statistics, _known_channels(taken, statistics), subject),
        blend=not keeps_model or source.discriminant is not None,
    )
    return taken, notes


def _for_newcomer(
    source: SpellingPipeline, blank: SpellingPipeline, subject: str | None
) -> tuple[SpellingPipeline, list[str]]:
    """Take over a network of many people. It scores together with their pool's discriminant."""
    front, keep = blank.front, nearest_channels(source, blank)
    taken = SpellingPipeline(
        blank.config, front.channels, front.settings, keep, classes=blank.classes
    )
    taken.front.personal = source.front.personal
    taken.front.gain.fill_(source.front.gain[source.front.gain > 0].median())
    notes = start_from(source, taken)
    taken.calibration.load_state_dict(source.calibration.state_dict())
    notes.append("The user is whitened by their own signal so far, without labels.")
    if source.moments is None:
        return taken, notes
    # The network was validated on people that it knew, and the discriminant as on newcomers. On a
    # newcomer the network does about as well as the discriminant.
    model, pooled = (source.moments.evidence_model(one, 0).separation for one in np.eye(2))
    share = min(1.0, pooled / model) if model and pooled else _EARLIER_RESPONSE
    moments = source.moments.at_most(_EARLIER_SCORES).weakened(np.array([share, 1.0])).as_borrowed()
    statistics = inherited_statistics(source, taken)
    if statistics is not None:
        statistics = carried_over(statistics, _known_channels(taken, statistics), subject)
    taken.set_statistics(moments, statistics, blend=True)
    return taken, notes


def _known_channels(pipeline: SpellingPipeline, statistics: Statistics) -> list[str]:
    """Return the pipeline's channels; of too many, those that the statistics have."""
    names = pipeline.front.ch_names
    if len(names) <= MOST_CHANNELS:
        return names
    shared = find_names(names, statistics.ch_names)
    return [name for name, at in zip(names, shared, strict=True) if at is not None]


def inherited_statistics(source: SpellingPipeline, pipeline: SpellingPipeline) -> Statistics | None:
    """Return the statistics of `source` for the epochs of `pipeline`, if they say anything."""
    known, own = source.statistics, pipeline.front.settings
    if known is None or not (known.pool or known.user):
        return None
    names = pipeline.front.ch_names
    matched = sum(at is not None for at in find_names(names, known.ch_names))
    # Where names match for most channels of either cap, the others can start from nothing.
    if 2 * matched <= min(len(names), len(known.ch_names)):
        nearness = usual_correlations(names, known.ch_names).max(1)
        nearest = np.sort(np.argsort(-nearness, kind="stable")[:MOST_CHANNELS])
        if (known := on_cap(known, [names[index] for index in nearest])) is None:
            return None
    return in_window(known, source.front.settings, own, count_coefficients(own))


def knowing_nothing(pipeline: SpellingPipeline) -> SpellingPipeline:
    """Return an unfitted pipeline's copy that can learn a user from their unlabelled selections."""
    front = copy.deepcopy(pipeline.front)
    if front.settings.ica or front.settings.align:
        raise StacnnError(
            "data.ica and data.align are learned from a calibration, and there is none. Turn them "
            "off, or calibrate on a selection or more."
        )
    names = _likeliest_channels(front.ch_names)
    empty = Statistics(names, count_coefficients(front.settings), "", None, None, provisional=True)
    blank = pipeline.with_statistics(ScoreMoments.unknown(), empty, blend=True)
    blank.front = front
    front.gain.zero_()  # see `with_amplitudes_of`
    return blank


def with_amplitudes_of(pipeline: SpellingPipeline, X: np.ndarray) -> SpellingPipeline:
    """Return a copy whose front end is fitted to these epochs, which need no labels."""
    other = pipeline.with_statistics(*statistics_of(pipeline, "Adapting")[::-1], blend=True)
    other.front = copy.deepcopy(pipeline.front).fit(X, seed=0)
    return other


def as_others(pipeline: SpellingPipeline) -> SpellingPipeline:
    """Return a copy that takes all that it knows to be of other people than its next user."""
    statistics, moments = statistics_of(pipeline, "Starting from other people")
    if statistics.user is None:
        return pipeline
    moments = moments.at_most(_EARLIER_SCORES).weakened(_EARLIER_RESPONSE).as_borrowed()
    pool = carried_over(statistics, statistics.ch_names, None)
    moments = moments if pipeline.is_network else moments.without_model()
    return pipeline.with_statistics(moments, pool, blend=True)


def count_coefficients(settings: Preprocessing) -> int:
    """Return how many of an epoch's slowest cosines the statistics cover."""
    count = round(2 * _BANDWIDTH * settings.n_times / settings.sfreq)
    return max(1, min(count, settings.n_times, _MOST_COEFFICIENTS))


def _likeliest_channels(names: list[str]) -> list[str]:
    """Of a dense cap, take the channels nearest to where spellers usually find their responses."""
    if len(names) <= _MOST_UNLABELLED_CHANNELS:
        return names
    closeness = electrode_directions(_USUAL_SITES) @ electrode_directions(names).T
    if np.isnan(closeness[0]).mean() > 0.5:  # no positions, so spread them evenly
        places = np.linspace(0, len(names) - 1, _MOST_UNLABELLED_CHANNELS).round().astype(int)
        return [names[index] for index in places]
    chosen: list[int] = []
    for row in np.nan_to_num(closeness, nan=-2):
        row[chosen] = -np.inf
        chosen.append(int(row.argmax()))
    return [names[index] for index in sorted(chosen)]


def ready_to_adapt(pipeline: SpellingPipeline) -> SpellingPipeline:
    """Return a copy that scores with its discriminant too, which is the part that adapts."""
    statistics, moments = statistics_of(pipeline, "Adapting")
    if statistics.pool is not None and statistics.user is None:  # a newcomer to a pool
        moments = moments.at_most(_EARLIER_SCORES).as_borrowed()
        moments = moments if pipeline.is_network else moments.without_model()
    return pipeline.with_statistics(moments, statistics, blend=True)


def carried_over(earlier: Statistics, names: list[str], subject: str | None) -> Statistics:
    """Go on with the same user on the same channels; anyone else joins the pool."""
    found = find_names(names, earlier.ch_names)
    order = [at for at in found if at is not None]
    moved = Statistics(names, earlier.n_coefficients, subject or "", None, None)
    if not order:
        return moved
    same_channels = len(order) == len(names) == len(earlier.ch_names)
    if earlier.user is not None and same_channels and _is_user(earlier, subject):
        user = earlier.user.reordered(order).at_most(_EARLIER_EPOCHS)
        return replace(moved, pool=earlier.pool and earlier.pool.on_channels(found), user=user)
    return replace(moved, pool=earlier.everyone().on_channels(found))


def _is_user(statistics: Statistics, subject: str | None) -> bool:
    """A live loop does not know its user's name, so an unnamed user may be anyone."""
    named = subject is not None and statistics.subject in ("", subject)
    return statistics.user is not None and named


def statistics_of(pipeline: SpellingPipeline, purpose: str) -> tuple[Statistics, ScoreMoments]:
    if pipeline.statistics is None or pipeline.moments is None:
        raise StacnnError(
            f"{purpose} needs statistics of the responses, and this decoder holds none. "
            "Train it on a calibration, with stacnn train."
        )
    return pipeline.statistics, pipeline.moments


def _usable_statistics(source: SpellingPipeline, pipeline: SpellingPipeline) -> Statistics:
    statistics = statistics_of(source, f"init= for model={pipeline.config['name']}")[0]
    if statistics.is_empty:
        raise StacnnError("The decoder given as init= has learned nothing yet. Leave init= out.")
    if (usable := inherited_statistics(source, pipeline)) is None:
        raise StacnnError(
            f"The decoder given as init= has none of the channels "
            f"{abridged(pipeline.front.ch_names)}; it has {abridged(statistics.ch_names)}. Match "
            "the names with data.rename, or calibrate a network, which takes any cap."
        )
    return usable


def nearest_channels(source: SpellingPipeline, pipeline: SpellingPipeline) -> list[int]:
    """Return the channels to keep for a network that is to be used with no training."""
    front, wanted = pipeline.front, network_grid(source)["ch_names"]
    nearness = usual_correlations(wanted, front.ch_names)
    if not nearness.any():
        raise StacnnError(
            f"The decoder given as init= has the channels {abridged(wanted)}, and nothing says "
            f"where {abridged(front.ch_names)} lie among them. Give both their electrodes' names "
            "with data.rename, or calibrate on a selection or more."
        )
    chosen = [*nearness[nearness.any(1)].argmax(1)]
    if len(front.keep) <= len(wanted):
        chosen += [*np.flatnonzero(nearness.any(0))]
    return [front.keep[at] for at in dict.fromkeys(chosen)]


def in_window(
    statistics: Statistics, theirs: Preprocessing, own: Preprocessing, n_coefficients: int
) -> Statistics:
    """Return statistics for epochs of another window, with no response where they knew none."""
    shift = np.abs(np.subtract((own.tmin, own.tmax), (theirs.tmin, theirs.tmax))).max()
    if shift <= WINDOW_TOLERANCE and own.n_times >= statistics.n_coefficients:
        return statistics
    check_overlap(theirs.times, own)
    waves = np.linalg.pinv(cosine_basis(theirs.n_times, statistics.n_coefficients))
    change = waves @ resampling(theirs.times, own.times).numpy()
    change = change @ cosine_basis(own.n_times, n_coefficients)
    pool = statistics.everyone()
    covariance = np.einsum("akbl,km,ln->ambn", pool.covariance, change, change, optimize=True)
    pool = Pool(pool.responses @ change, covariance, pool.spatial)
    return replace(statistics, n_coefficients=n_coefficients, pool=pool, user=None)


def on_cap(statistics: Statistics, names: list[str]) -> Statistics | None:
    """Return a pool for other electrodes, by their positions; None if these tell nothing."""
    if not usual_correlations(names, statistics.ch_names).any():
        return None
    pool = statistics.everyone()
    spatial = np.median(pool.spatial.diagonal()) * usual_correlations(names, names)
    pool = pool.mapped(whitened_map(names, statistics.ch_names), spatial)
    return replace(statistics, ch_names=names, pool=pool, user=None)

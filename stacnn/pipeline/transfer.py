"""Starting from a decoder of other people or days, of any cap, window and rate.

A network starts from the other's weights, and any other model is fitted afresh. Either is blended
with a discriminant that starts from the other's statistics.
"""

import copy
from dataclasses import replace

import numpy as np
import torch

from stacnn.io.recording import TWO_CLASSES
from stacnn.models.base import ClosedForm, Ensemble
from stacnn.models.whitened import Whitened
from stacnn.pipeline.bridging import (
    behind_bridge,
    carry_network,
    in_window,
    nearest_channels,
    on_cap,
)
from stacnn.pipeline.pipeline import Pipeline
from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.placement import usual_correlations
from stacnn.preprocessing.settings import Preprocessing
from stacnn.spelling.evidence import ScoreMoments
from stacnn.spelling.responses import Statistics
from stacnn.utils.electrodes import electrode_directions, find_names
from stacnn.utils.errors import StacnnError

MOST_CHANNELS = 32  # of the statistics, whose size grows with the square
_BANDWIDTH = 12  # Hz, of the statistics
_MOST_COEFFICIENTS = 24
# Without labels each channel is more to search, so only so many are used.
_USUAL_SITES = "Cz Pz PO7 PO8 Oz Fz P3 P4 C3 C4 O1 O2 P7 P8 POz CPz".split()  # noqa: SIM905
_MOST_UNLABELLED_CHANNELS = len(_USUAL_SITES)
_FREE_KEYS = ("name", "preprocessing", "training", "dropout", "teacher", "add_whitening", "bridge")
# What another day's responses, and another's scores, count for, in epochs.
_EARLIER_EPOCHS, _EARLIER_SCORES = 900, 200
_EARLIER_RESPONSE = 0.7  # the share of it that one person's own fit is expected to find again


def is_network(pipeline: Pipeline) -> bool:
    return not isinstance(pipeline.model, (ClosedForm, Ensemble))


def start_from(source: Pipeline, pipeline: Pipeline) -> list[str]:
    """Check that `pipeline` can start from `source`, copy a network's weights, and return notes."""
    _check_classes(source, pipeline)
    names, notes = pipeline.front.ch_names, []
    if is_network(pipeline):
        _check_alike(source, pipeline)
        notes = carry_network(source, pipeline)
    else:
        _usable_statistics(source, pipeline)
    known = find_names(names, source.front.ch_names)
    unmatched = [name for name, at in zip(names, known, strict=True) if at is None]
    notes[:0] = [f"The init= decoder lacks {abridged(unmatched, 10)}."] if unmatched else []
    keys = ("l_freq", "h_freq", "reference", "causal", "baseline", "align")
    if changes := _changes(source, pipeline, keys):
        notes.append(f"The init= decoder would suit better with its own {' '.join(changes)}.")
    return notes


def take_over(
    source: Pipeline, pipeline: Pipeline, subject: str | None
) -> tuple[Pipeline, list[str]]:
    """Return a pipeline that decodes `subject` with no labelled epoch of theirs, and notes.

    The source's model is kept if it is a network or this person's own, and has its channels.
    """
    if source.front.personal is not None and is_network(pipeline):
        return _for_newcomer(source, pipeline, subject)
    notes, front = start_from(source, pipeline), pipeline.front
    is_own = source.statistics is not None and _is_user(source.statistics, subject)
    same_model = source.uses_model and source.config["name"] == pipeline.config["name"]
    keeps_model = same_model and (is_network(source) or is_own)
    # Cleaning mixes channels that the model itself never sees.
    found = find_names(source.front.channels.names, front.channels.names)
    columns = [at for at in found if at is not None]
    alike = not _changes(source, pipeline, ("sfreq", "tmin", "tmax", "clip", "ica", "align"))
    if keeps_model and alike and len(columns) == len(found) and source.front.personal is None:
        keep = [columns[index] for index in source.front.keep]
        taken = Pipeline(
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
    source: Pipeline, blank: Pipeline, subject: str | None
) -> tuple[Pipeline, list[str]]:
    """Take over a network of many people. It scores together with their pool's discriminant."""
    front, keep = blank.front, nearest_channels(source, blank)
    taken = Pipeline(blank.config, front.channels, front.settings, keep, classes=blank.classes)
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


def _known_channels(pipeline: Pipeline, statistics: Statistics) -> list[str]:
    """Return the pipeline's channels; of too many, those that the statistics have."""
    names = pipeline.front.ch_names
    if len(names) <= MOST_CHANNELS:
        return names
    shared = find_names(names, statistics.ch_names)
    return [name for name, at in zip(names, shared, strict=True) if at is not None]


def inherited_statistics(source: Pipeline, pipeline: Pipeline) -> Statistics | None:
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


def knowing_nothing(pipeline: Pipeline) -> Pipeline:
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


def with_amplitudes_of(pipeline: Pipeline, X: np.ndarray) -> Pipeline:
    """Return a copy whose front end is fitted to these epochs, which need no labels."""
    other = pipeline.with_statistics(*statistics_of(pipeline, "Adapting")[::-1], blend=True)
    other.front = copy.deepcopy(pipeline.front).fit(X, seed=0)
    return other


def as_others(pipeline: Pipeline) -> Pipeline:
    """Return a copy that takes all that it knows to be of other people than its next user."""
    statistics, moments = statistics_of(pipeline, "Starting from other people")
    if statistics.user is None:
        return pipeline
    moments = moments.at_most(_EARLIER_SCORES).weakened(_EARLIER_RESPONSE).as_borrowed()
    pool = carried_over(statistics, statistics.ch_names, None)
    moments = moments if is_network(pipeline) else moments.without_model()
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


def ready_to_adapt(pipeline: Pipeline) -> Pipeline:
    """Return a copy that scores with its discriminant too, which is the part that adapts."""
    statistics, moments = statistics_of(pipeline, "Adapting")
    if statistics.pool is not None and statistics.user is None:  # a newcomer to a pool
        moments = moments.at_most(_EARLIER_SCORES).as_borrowed()
        moments = moments if is_network(pipeline) else moments.without_model()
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


def statistics_of(pipeline: Pipeline, purpose: str) -> tuple[Statistics, ScoreMoments]:
    if pipeline.statistics is None or pipeline.moments is None:
        raise StacnnError(
            f"{purpose} needs statistics of the responses, which a decoder lacks if it is "
            "untrained or of format 1. Train it again with this version of stacnn."
        )
    return pipeline.statistics, pipeline.moments


def _usable_statistics(source: Pipeline, pipeline: Pipeline) -> Statistics:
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


def _changes(source: Pipeline, pipeline: Pipeline, keys: tuple[str, ...]) -> list[str]:
    own, other = vars(pipeline.front.settings), vars(source.front.settings)
    spelled = {None: "null", True: "true", False: "false"}
    return [
        f"data.{key}={spelled[v] if v is None or isinstance(v, bool) else v}"
        for key in keys
        if (v := other[key]) != own[key]
    ]


def _check_classes(source: Pipeline, pipeline: Pipeline) -> None:
    theirs, own = (one.classes or TWO_CLASSES for one in (source, pipeline))
    if len(theirs) != len(own) or (source.classes and pipeline.classes and theirs != own):
        raise StacnnError(
            f"The decoder given as init= has the classes {', '.join(theirs)}, and this run has "
            f"{', '.join(own)}. Give data.classes the same names in the same order."
        )
    if pipeline.n_classes > 2 and not is_network(pipeline):
        raise StacnnError(
            f"With more than two classes only a network can start from init=, and "
            f"{pipeline.config['name']} is fitted in one step. Add the other recordings to "
            "data.files, or use model=sta_cnn."
        )


def _check_alike(source: Pipeline, pipeline: Pipeline) -> None:
    if not source.uses_model:
        raise StacnnError(
            "The decoder given as init= holds statistics and no trained network. Set model=auto."
        )
    if source.config["name"] != pipeline.config["name"]:
        raise StacnnError(
            f"The decoder given as init= holds {source.config['name']}, not "
            f"{pipeline.config['name']}. Set model={source.config['name']}."
        )
    changes = [
        f"model.{key}={value}"
        for key, value in source.config.items()
        if key not in _FREE_KEYS and pipeline.config.get(key) != value
    ]
    theirs, own = behind_bridge(source), behind_bridge(pipeline)
    if (added := isinstance(theirs, Whitened)) != isinstance(own, Whitened):
        changes.append(f"training.add_whitening={str(added).lower()}")
    if changes:
        raise StacnnError(f"The decoder given as init= has another shape. Set {' '.join(changes)}.")
    if theirs.state_dict().keys() != own.state_dict().keys():
        # An option that is newer than the decoder can add layers.
        newer = [f"model.{key}" for key in pipeline.config if key not in source.config]
        raise StacnnError(
            f"The decoder given as init= has other layers. Leave out {' and '.join(newer)}."
        )

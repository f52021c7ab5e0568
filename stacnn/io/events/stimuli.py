"""Choosing the events that are stimuli, and labelling them."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from stacnn.io.events import spellers
from stacnn.io.events.classes import class_labels, find_classes
from stacnn.io.events.markers import (
    labels_from_names,
    list_markers,
    match,
    may_be_stimuli,
    require_one_channel,
)
from stacnn.io.events.triggers import mask_advice
from stacnn.io.options import ReadOptions
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.utils.errors import StacnnError, suggest
from stacnn.utils.options import as_list


def select_events(
    recording: Recording, options: ReadOptions, need_labels: bool = True
) -> Recording:
    """Keep a recording's stimuli only: labelled, coded and moved by the offset.

    Parameters
    ----------
    recording : Recording
        A run with all its markers, which stays unchanged.
    options : ReadOptions
        Which markers belong to which class, and the speller that they belong to.
    need_labels : bool
        Whether a run without labels is an error. If not, its stimuli are kept unlabelled.

    Returns
    -------
    Recording
        The run with a row in `events` for each stimulus.
    """
    events = recording.events.reset_index(drop=True)
    if events.empty:
        raise StacnnError(
            f"{recording.name} holds no events. Say where they are with data.events (a table), "
            "data.stim_channel or data.marker_column."
        )
    result = replace(recording, events=events, notes=list(recording.notes))
    spellers.apply_codebook(result, options)
    coded = (events["code"] != UNKNOWN).to_numpy() & (result.codebook is not None)
    if options.classes is None:
        labels = _labels(result, options, coded, need_labels)
    else:
        classes = find_classes([result], options.classes, need_labels)
        labels, result.classes = class_labels(result, classes), tuple(classes)
    if coded.any():
        labels = spellers.labels_of_flashes(result, labels, coded, fill=options.nontarget is None)
    keep = coded if coded.any() else labels != UNKNOWN
    if need_labels:
        _require_labels(recording, labels[keep])
        keep = keep & (labels != UNKNOWN)
    elif not keep.any():
        keep = _unlabelled_stimuli(result)

    events["label"] = labels
    result.events = events[keep].reset_index(drop=True)
    result.events["onset"] += options.offset
    if isinstance(result.signal, mne.BaseEpochs):
        result.signal = moved_subset(result.signal, keep, options.offset)
    if result.codebook is not None:
        spellers.number_selections(result, options)
    return result


def select_runs(
    training: list[Recording], tests: list[Recording], options: ReadOptions
) -> tuple[list[Recording], list[Recording]]:
    """Keep the stimuli of several runs, of which some may hold no target.

    Parameters
    ----------
    training, tests : list of Recording
        Runs with all their markers. Those for training need labels.
    options : ReadOptions
        As for `select_events`.

    Returns
    -------
    training, tests : list of Recording
        In a run without a target, the markers that are non-targets in training are so too.
    """
    if options.classes is not None:
        return _select_classes(training, tests, options)

    def lacks_targets(run: Recording) -> bool:
        wanted = as_list(options.target)
        return bool(wanted) and not any(match(run.events, t, "data.target").any() for t in wanted)

    if all(map(lacks_targets, training)):
        usual = {index: select_events(run, options) for index, run in enumerate(training)}
    else:
        usual = {
            i: select_events(r, options) for i, r in enumerate(training) if not lacks_targets(r)
        }
    plain = [run.events for run in usual.values() if run.codebook is None]
    markers = sorted({m for events in plain for m in events["marker"][events["label"] == 0]})
    learned = replace(
        options, nontarget=(markers or None) if options.nontarget is None else options.nontarget
    )

    def select(run: Recording, need_labels: bool) -> Recording:
        if lacks_targets(run) and run.events["marker"].isin(markers).any():
            return select_events(run, learned, need_labels=False)
        return select_events(run, options, need_labels)

    return (
        [usual[i] if i in usual else select(run, True) for i, run in enumerate(training)],
        [select(run, False) for run in tests],
    )


def _select_classes(
    training: list[Recording], tests: list[Recording], options: ReadOptions
) -> tuple[list[Recording], list[Recording]]:
    """The training runs together say which classes there are, so a run may lack some."""
    named = replace(options, classes=find_classes(training, options.classes))

    def select(run: Recording) -> Recording:
        chosen = select_events(run, named, need_labels=False)
        left = may_be_stimuli(run.events) & ~run.events["marker"].isin(chosen.events["marker"])
        if options.classes == "all" and left.any():
            chosen.notes.append(
                f"data.classes=all leaves out {list_markers(run.events[left])}, which no training "
                "run has more than once."
            )
        return chosen

    return [select(run) for run in training], [select(run) for run in tests]


def _labels(
    recording: Recording, options: ReadOptions, coded: np.ndarray, required: bool
) -> np.ndarray:
    events = recording.events
    own = events["label"].to_numpy()
    if (own == UNKNOWN).all():
        own = labels_from_names(events["marker"])
    if options.target is None and options.nontarget is None:
        return own
    if options.target is None:
        raise StacnnError(
            f"data.nontarget needs data.target too. {recording.name} has {list_markers(events)}."
        )
    target = _matches(recording, "data.target", options.target, required)
    if options.nontarget is not None:
        nontarget = _matches(recording, "data.nontarget", options.nontarget, required)
        if (target & nontarget).any() and "*" not in str(options.nontarget):
            both = list_markers(events[target & nontarget])
            remedy = "Keep them apart."
            if "/" in both:
                remedy = (
                    "Say which part between the slashes is meant, with a pattern such as '2/*', "
                    "or choose the channel of an XDF marker stream with data.marker_column."
                )
            raise StacnnError(f"data.target and data.nontarget both name {both}. {remedy}")
        nontarget &= may_be_stimuli(events)
    elif target.any() and not coded.any():
        nontarget = _the_other_marker(recording, target, own)
    else:
        nontarget = np.zeros_like(target)
    if not (target | nontarget).any():
        return own
    if (own[coded] == 1).any() and (target != (own == 1))[coded].any() and target[coded].any():
        raise StacnnError(
            f"{recording.name} labels its own flashes, and its markers are their codes. "
            "Leave out data.target and data.nontarget."
        )
    return np.select([target, nontarget], [1, 0], UNKNOWN)


def _matches(recording: Recording, option: str, wanted: Any, required: bool) -> np.ndarray:
    events = recording.events
    found, absent = np.zeros(len(events), dtype=bool), []
    for item in as_list(wanted):
        matched = match(events, item, option)
        require_one_channel(recording, matched, option, item)
        found |= matched
        absent += [] if matched.any() else [item]
    if not found.any() and required:
        remedy = ""
        if (events["label"] != UNKNOWN).any():
            remedy = " The file carries labels: leave out data.target and data.nontarget."
        raise StacnnError(
            f"{option}={wanted} matches no event in {recording.name}. Its markers are "
            f"{list_markers(events)}.{suggest(wanted, events['marker'].unique())}{remedy}"
        )
    if absent:
        recording.notes.append(f"No marker matches {', '.join(map(str, absent))} of {option}.")
    return found


def _the_other_marker(recording: Recording, target: np.ndarray, own: np.ndarray) -> np.ndarray:
    events = recording.events
    if (own[target] != UNKNOWN).all():
        return ~target & (own != UNKNOWN)
    others = ~target & may_be_stimuli(events)
    if events["marker"][others].nunique() > 1:
        raise StacnnError(
            f"Besides the target, {recording.name} has the markers {list_markers(events[others])}. "
            "Name the non-targets with data.nontarget, or take them all with data.nontarget='*'. "
            "To tell all kinds apart, set data.classes=all in place of data.target. "
            f"{mask_advice(events)}".rstrip()
        )
    return others


def _require_labels(recording: Recording, labels: np.ndarray) -> None:
    if (labels != UNKNOWN).any():
        return
    remedy = (
        "Say which are which with data.target and data.nontarget, or tell more than two kinds "
        "apart with data.classes."
    )
    if recording.events["marker"][may_be_stimuli(recording.events)].nunique() == 1:
        remedy = (
            "That is one class, and training needs two. Add a file with the other, or say where "
            "the classes are with data.events, data.stim_channel or data.marker_column."
        )
    if recording.codebook is not None:
        remedy = "A speller run without labels can be decoded (data.test_files), not trained on."
    raise StacnnError(
        f"{recording.name} does not say which stimuli are targets. Its markers are "
        f"{list_markers(recording.events)}. {remedy} {mask_advice(recording.events)}".rstrip()
    )


def _unlabelled_stimuli(recording: Recording) -> np.ndarray:
    events = recording.events
    keep = (events["code"] != UNKNOWN).to_numpy()
    if not keep.any():
        keep = may_be_stimuli(events)
    if not keep.any():
        raise StacnnError(
            f"{recording.name} marks no stimuli, only {list_markers(events)}. "
            "Give them in a table with data.events."
        )
    recording.notes.append(f"No labels; taken as stimuli: {list_markers(events[keep])}.")
    return keep


def moved_subset(epochs: mne.BaseEpochs, keep: np.ndarray, offset: float) -> mne.BaseEpochs:
    """Keep the marked epochs, with their times counted from `offset` seconds later."""
    if keep.all() and not offset:
        return epochs
    with mne.use_log_level("error"):
        subset = epochs[np.flatnonzero(keep)]
        return subset.shift_time(-round(offset * epochs.info["sfreq"]) / epochs.info["sfreq"])

"""`data.classes`: labelling stimuli with any number of named classes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from stacnn.io.events.markers import (
    list_markers,
    match,
    may_be_stimuli,
    natural_key,
    require_one_channel,
)
from stacnn.io.marker_values import marker_name
from stacnn.io.options import SPELLING_HAS_TWO_CLASSES
from stacnn.io.recording import TWO_CLASSES, UNKNOWN, Recording
from stacnn.utils.errors import StacnnError, suggest
from stacnn.utils.options import as_list

Classes = dict[str, list[Any]]  # the markers of each class, by its name
_OPTION = "data.classes"


def find_classes(runs: Sequence[Recording], setting: Any, required: bool = True) -> Classes:
    """Turn `data.classes` into a mapping. If `required`, each class must occur in some run."""
    if spellers := [run for run in runs if run.codebook is not None]:
        raise StacnnError(f"{spellers[0].name} is a speller's run. {SPELLING_HAS_TWO_CLASSES}")
    if setting == "all":
        classes = {marker: [marker] for marker in recurring_markers(runs)}
    elif isinstance(setting, dict):
        classes = {marker_name(name): as_list(markers) for name, markers in setting.items()}
    else:
        classes = {marker_name(marker): [marker] for marker in setting}
    if not required:
        return classes
    events = pd.concat([_with_markers(run.events) for run in runs])
    where = runs[0].name if len(runs) == 1 else "the training data"
    if len(classes) < 2:
        raise StacnnError(
            f"data.classes=all needs two kinds of marker, and {where} has {list_markers(events)}. "
            "Say where the classes are with data.events, data.stim_channel or data.marker_column."
        )
    found = np.concatenate([class_labels(run, classes) for run in runs])
    for label, (name, markers) in enumerate(classes.items()):
        if label not in found:
            raise StacnnError(
                f"The class {name} of data.classes matches no event in {where}. Its markers are "
                f"{list_markers(events)}.{suggest(markers[0], events['marker'].unique())}"
            )
    return classes


def recurring_markers(runs: Sequence[Recording]) -> list[str]:
    """Return the markers that `all` stands for: those that come more than once in a run."""
    every: set[str] = set()
    recurring: set[str] = set()
    for run in runs:
        events = _with_markers(run.events)
        counts = events["marker"][may_be_stimuli(events) & (events["marker"] != "")].value_counts()
        every |= {*counts.index}
        recurring |= {*counts.index[(counts > 1) | isinstance(run.signal, mne.BaseEpochs)]}
    return sorted(recurring if len(recurring) > 1 else every, key=natural_key)


def class_labels(recording: Recording, classes: Classes) -> np.ndarray:
    """Return the number of each event's class, or UNKNOWN. The marker '*' takes what is left."""
    events = _with_markers(recording.events)
    labels, names = np.full(len(events), UNKNOWN), list(classes)
    owner = {marker_name(m): label for label, own in enumerate(classes.values()) for m in own}
    # A marker that one class names in full is not open to another's looser match.
    named = events["marker"].map(owner).fillna(UNKNOWN).to_numpy()
    for label, markers in enumerate(classes.values()):
        for marker in (marker for marker in markers if marker != "*"):
            found = match(events, marker, _OPTION) & np.isin(named, (UNKNOWN, label))
            require_one_channel(recording, found, _OPTION, marker)
            if (taken := found & ~np.isin(labels, (UNKNOWN, label))).any():
                raise StacnnError(
                    f"The classes {names[labels[taken][0]]} and {names[label]} of data.classes "
                    f"both name {list_markers(events[taken])}. Give each marker to one class."
                )
            labels[found] = label
    if "*" in owner:
        labels[(labels == UNKNOWN) & may_be_stimuli(events)] = owner["*"]
    return labels


def _with_markers(events: pd.DataFrame) -> pd.DataFrame:
    """Call events target and nontarget where a file's own labels are all that tells them apart."""
    known = events["label"] != UNKNOWN
    if events["marker"][known].nunique() > 1 or events["label"][known].nunique() < 2:
        return events
    return events.assign(
        marker=events["marker"].mask(known, events["label"].map(dict(enumerate(TWO_CLASSES))))
    )


def common_classes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Return the classes of all recordings together, which are matched by name."""
    widest = max((recording.classes for recording in recordings), key=len)
    names = {name for recording in recordings for name in recording.classes}
    return widest if names == set(widest) else tuple(sorted(names, key=natural_key))


def relabelled(recording: Recording, classes: tuple[str, ...]) -> Recording:
    """Number a recording's labels by `classes`, which must hold those that it has."""
    if recording.classes == classes:
        return recording
    own, labels = recording.classes or TWO_CLASSES, recording.events["label"]
    wanted = classes or TWO_CLASSES
    if strange := [
        own[label] for label in sorted({*labels} - {UNKNOWN}) if own[label] not in wanted
    ]:
        raise StacnnError(
            f"{recording.name} has the class {strange[0]}, which is none of {', '.join(wanted)}. "
            f"Give its markers to these, as in data.classes='{{{wanted[0]}:1,{wanted[1]}:2}}'."
        )
    numbers = np.array([*(wanted.index(n) if n in wanted else UNKNOWN for n in own), UNKNOWN])
    events = recording.events.assign(label=numbers[labels.to_numpy()])
    return replace(recording, events=events, classes=classes)

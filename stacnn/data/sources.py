"""Getting the recordings that the `data` settings name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from stacnn.data.settings import DataSpec, Source, about_source
from stacnn.data.shelf import Shelf
from stacnn.io import (
    ReadOptions,
    check_event_tables,
    find_files,
    from_mne,
    read,
    select_events,
    select_runs,
)
from stacnn.io.datasets import is_at_hand, load_moabb, load_public
from stacnn.io.recording import SOLE_SUBJECT, UNKNOWN, Recording
from stacnn.simulation import simulate, simulate_eog_calibration
from stacnn.utils.errors import StacnnError, check_choice
from stacnn.utils.options import as_list


def load_recordings(data: DataSpec, shelf: Shelf) -> tuple[list[Recording], list[str]]:
    """Return the recordings of all sources, which hold only stimuli, and notes for the user."""
    if not data.sources:
        return _load(data.source, shelf)
    recordings, notes = [], []
    for name, source in data.sources.items():
        with about_source(name):
            found, own_notes = _load(source, shelf)
        for recording in found:
            # Two labs' subjects 1 are different people.
            recording.events["subject"] = f"{name}/" + recording.events["subject"]
        recordings += [replace(recording, source=name) for recording in found]
        notes += own_notes
    _refuse_shared_files(recordings)
    return recordings, notes


def _refuse_shared_files(recordings: list[Recording]) -> None:
    owners: dict[tuple[Path, str], str] = {}
    for one in (one for one in recordings if not one.simulated):
        for subject in one.events["subject"].unique():
            key = Path(one.file).resolve(), subject.removeprefix(f"{one.source}/")
            if (owner := owners.setdefault(key, one.source)) != one.source:
                raise StacnnError(
                    f"{one.file} is in the sources {owner} and {one.source}, so one person would "
                    "count as two. Remove it from one."
                )


def _load(source: Source, shelf: Shelf) -> tuple[list[Recording], list[str]]:
    kind, name, options, notes = source.source, source.name, source.reading, []
    subjects, root = source.subject, source.root
    if kind == "simulated" and (preferred := source.prefer):
        if is_at_hand(preferred, subjects, root):
            kind, name = "public", preferred
            notes.append(f"Using the public data set {preferred} from {root}.")
        else:
            notes.append(f"The files of {preferred} are not in {root}, so the data is simulated.")

    if source.signals:
        recordings = _from_mne(source)
    elif kind == "files":
        recordings = _from_files(source, shelf, notes)
    elif kind == "simulated":
        recordings = _simulated(source, shelf)
    elif kind == "public":
        fetch = partial(load_public, name, root=root, options=options)
        recordings = _stimuli(_by_subject(fetch, subjects, shelf, options), options)
    else:
        fetch = partial(load_moabb, str(source.dataset), root=root, options=options)
        recordings = _stimuli(_by_subject(fetch, subjects, shelf, options), options)
    for recording in recordings:
        _name_origin(recording, source)
    return _of_subjects(recordings, subjects) if kind == "files" else recordings, notes


def _by_subject(
    fetch: Callable[[Any], list[Recording]], subjects: Any, shelf: Shelf, options: ReadOptions
) -> list[Recording]:
    readers = [partial(fetch, subject) for subject in dict.fromkeys(as_list(subjects)) or [None]]
    return [recording for reader in readers for recording in shelf.read(reader, options.offset)]


def _simulated(source: Source, shelf: Shelf) -> list[Recording]:
    def make(subject: Any) -> list[Recording]:
        return simulate(subject=subject, **source.simulation or {})

    recordings = _by_subject(make, as_list(source.subject) or 1, shelf, source.reading)
    if source.reading == ReadOptions():
        return recordings
    return _stimuli(recordings, source.reading)


def _stimuli(runs: list[Recording], options: ReadOptions) -> list[Recording]:
    if options.classes is not None:
        return select_runs(runs, [], options)[0]
    return [select_events(run, options) for run in runs]


def _from_mne(source: Source) -> list[Recording]:
    """Take the stimuli of MNE objects. Of Epochs, all that are no targets are non-targets."""
    options = source.reading

    def wrap(signals: tuple[Any, ...], name: str) -> list[Recording]:
        numbered = enumerate(signals, 1)
        return [
            from_mne(one, options, f"{name} {n}" if signals[1:] else name) for n, one in numbered
        ]

    def select(run: Recording) -> Recording:
        is_cut = isinstance(run.signal, mne.BaseEpochs)
        takes_rest = is_cut and options.target is not None and options.nontarget is None
        return select_events(run, replace(options, nontarget="*") if takes_rest else options)

    training, tests = wrap(source.signals, "epochs"), wrap(source.test_signals, "test_epochs")
    if options.classes is not None:
        return _in_parts(*select_runs(training, tests, options))
    return _in_parts([*map(select, training)], [*map(select, tests)])


def _in_parts(training: list[Recording], tests: list[Recording]) -> list[Recording]:
    if tests:
        for part, group in (("train", training), ("test", tests)):
            for recording in group:
                recording.events["part"] = part
    return training + tests


def _from_files(source: Source, shelf: Shelf, notes: list[str]) -> list[Recording]:
    options = source.reading
    if not source.files:
        raise StacnnError("Name your recordings, as in data.files='calibration/*.edf'.")
    paths = find_files(source.files, "data.files")
    test_paths = find_files(source.test_files, "data.test_files") if source.test_files else []
    check_event_tables([*paths, *test_paths], options)
    if both := {path.resolve() for path in paths} & {path.resolve() for path in test_paths}:
        raise StacnnError(
            f"The same recording is in training and test: {min(both)}. The result would flatter "
            "the model. Remove it from data.files or data.test_files."
        )

    def read_all(paths: list[Path]) -> list[Recording]:
        shown = tqdm(paths, "Reading", unit="file", leave=False, delay=5, disable=None)
        readers = (partial(read, path, options) for path in shown)
        return [recording for reader in readers for recording in shelf.read(reader, options.offset)]

    whole = read_all(paths)
    # A speller run without labels beside labelled ones is no mistake, only of no use here.
    unlabelled = [_is_free_spelling(recording, options) for recording in whole]
    training = []
    for recording, skipped in zip(whole, unlabelled, strict=True):
        if skipped and not all(unlabelled):
            notes.append(f"{recording.name} has no labels; to decode it, use data.test_files.")
        else:
            training.append(recording)
    return _in_parts(*select_runs(training, read_all(test_paths), options))


def _is_free_spelling(recording: Recording, options: ReadOptions) -> bool:
    labels = recording.events["label"]
    return bool(recording.codebook and options.target is None and (labels == UNKNOWN).all())


def _name_origin(recording: Recording, source: Source) -> None:
    path = Path(recording.file).absolute()
    names = {None: None, "file": path.stem, "folder": path.parent.name}
    for column, taken_from in (("subject", source.subject_from), ("session", source.day_from)):
        recording.events[column] = names[taken_from] or recording.events[column].astype(str)
    recording.events["subject"] = recording.events["subject"].replace("", SOLE_SUBJECT)


def _of_subjects(recordings: list[Recording], subjects: Any) -> list[Recording]:
    if not (wanted := [str(subject) for subject in as_list(subjects)]):
        return recordings
    found = list(pd.concat([recording.events["subject"] for recording in recordings]).unique())
    for subject in wanted:
        check_choice("data.subject", subject.lstrip("0"), [name.lstrip("0") for name in found])
    kept = []
    for recording in recordings:
        own = recording.events["subject"].str.lstrip("0").isin([s.lstrip("0") for s in wanted])
        if own.any():
            signal = recording.signal
            if isinstance(signal, mne.BaseEpochs):
                with mne.use_log_level("error"):
                    signal = signal[np.flatnonzero(own)]
            events = recording.events[own].reset_index(drop=True)
            kept.append(replace(recording, signal=signal, events=events))
    return kept


def load_eog_calibrations(source: Source, recordings: list[Recording]) -> dict[str, Recording]:
    """Return each subject's cued saccades, with their `angle`, where there are any."""
    subjects = {subject for rec in recordings for subject in rec.events["subject"].unique()}
    if source.eog_calibration is None:
        simulated = recordings[0].simulated and source.source == "simulated"
        return {
            s: simulate_eog_calibration(int(s.rpartition("/")[2])) for s in subjects if simulated
        }
    paths = find_files(source.eog_calibration, "data.eog_calibration")
    if len(paths) != 1 or len(subjects) != 1:
        raise StacnnError("data.eog_calibration takes one file, for a run on one subject.")
    recording = read(paths[0], source.reading.for_other_files())[0]
    angle = pd.to_numeric(recording.events.get("angle", recording.events["marker"]), "coerce")
    if not angle.abs().max() > 0:
        raise StacnnError(f"{recording.name} must mark each cue with its angle in degrees.")
    recording.events = recording.events.assign(angle=angle)[angle.notna()].reset_index(drop=True)
    return {subjects.pop(): recording}

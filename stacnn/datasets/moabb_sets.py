"""MOABB's P300 data sets, at flash level: MOABB keeps labels but no stimulus codes."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stacnn.errors import StacnnError, import_extra, suggest
from stacnn.options import as_list
from stacnn.readers import ReadOptions, from_mne
from stacnn.recording import Recording

_LABELS = {"Target": 1, "NonTarget": 0}


def load_moabb(
    dataset: Any, subjects: Any, root: Path | str, options: ReadOptions | None = None
) -> list[Recording]:
    """Read a data set, given by its class name or as an object, keeping downloads in `root`."""
    with _downloads_in(Path(root).expanduser()), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MOABB's, about its own use of MNE
        source = dataset if hasattr(dataset, "get_data") else _open(str(dataset))
        name = type(source).__name__
        if source.paradigm != "p300":
            raise StacnnError(f"data.dataset={name} is a {source.paradigm} set, not a P300 set.")
        known = {str(subject): subject for subject in source.subject_list}
        wanted = [str(subject) for subject in as_list(subjects)] or list(known)
        if unknown := [subject for subject in wanted if subject not in known]:
            raise StacnnError(f"data.subject: {name} has {', '.join(known)}; got {unknown[0]}.")
        recordings = []
        for subject in dict.fromkeys(wanted):
            for session, runs in _sessions(source, known[subject], root).items():
                for run, raw in runs.items():
                    recording = _recording(source, raw, options, f"{name} subject {subject}")
                    recording.run = f"session {session}, run {run}"
                    recording.events[["subject", "session"]] = subject, session
                    recordings.append(recording)
    return recordings


def _open(name: str) -> Any:
    module = import_extra("moabb.datasets", "moabb", "data=moabb")
    classes: dict[str, Any] = dict(inspect.getmembers(module, inspect.isclass))
    if name not in classes:
        raise StacnnError(f"data.dataset={name} is no data set of MOABB.{suggest(name, classes)}")
    if name == "FakeDataset":
        return classes[name](list(_LABELS), paradigm="p300", n_subjects=2, seed=0)
    try:
        return classes[name]()
    except TypeError as error:
        raise StacnnError(f"data.dataset={name} cannot be opened by name ({error}).") from error


def _sessions(source: Any, subject: Any, root: Path | str) -> dict[str, dict[str, Any]]:
    try:
        return source.get_data([subject])[subject]
    except Exception as error:  # each set has its own downloader and parser
        raise StacnnError(
            f"MOABB could not load subject {subject} of {type(source).__name__}: "
            f"{str(error)[:300]}\nWithout a network, set data.root to a copy of mne_data."
        ) from error


def _recording(source: Any, raw: Any, options: ReadOptions | None, name: str) -> Recording:
    recording = from_mne(raw, options, name)
    # MOABB annotates each flash, moved to the start of the set's default window.
    events = recording.events[recording.events["marker"].isin(source.event_id)]
    sfreq = raw.info["sfreq"]
    recording.events = events.reset_index(drop=True)
    recording.events["onset"] -= int(source.interval[0] * sfreq) / sfreq
    recording.events["label"] = recording.events["marker"].map(_LABELS).fillna(-1).astype(int)
    recording.simulated = type(source).__name__.startswith("Fake")
    if type(source).__name__ == "BNCI2015_013":
        recording.notes.append("MOABB calls correct trials targets; data=bnci2015_013 the errors.")
    return recording


@contextmanager
def _downloads_in(root: Path) -> Iterator[None]:
    root.mkdir(parents=True, exist_ok=True)
    before = os.environ.get("MNE_DATA")
    os.environ["MNE_DATA"] = str(root.absolute())
    try:
        yield
    finally:
        if before is None:
            del os.environ["MNE_DATA"]
        else:
            os.environ["MNE_DATA"] = before

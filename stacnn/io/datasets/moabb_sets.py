"""MOABB's P300 data sets, at flash level: MOABB keeps labels but no stimulus codes."""

import inspect
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stacnn.io import ReadOptions, from_mne
from stacnn.io.datasets.download import tls_failure
from stacnn.io.recording import Recording
from stacnn.utils.errors import StacnnError, import_extra, suggest
from stacnn.utils.files import user_path
from stacnn.utils.options import as_list

_LABELS = {"Target": 1, "NonTarget": 0}


def load_moabb(
    dataset: Any, subjects: Any, root: Path | str, options: ReadOptions | None = None
) -> list[Recording]:
    """Read a P300 data set through MOABB.

    Parameters
    ----------
    dataset : str | moabb.datasets.base.BaseDataset
        The set, by its class name or as an object.
    subjects : int | list | None
        MOABB's subject numbers; None is all.
    root : Path | str
        Where downloads are kept.
    options : ReadOptions | None
        Reading options, such as `unit`.

    Returns
    -------
    list of Recording
        Every run, with its subject, session and labels, and without stimulus codes.
    """
    names = [str(dataset), *(kind.__name__ for kind in type(dataset).__mro__)]
    if any(re.sub(r"[-_]", "", name).upper() == "BNCI2020002" for name in names):
        raise StacnnError(
            "MOABB gives BNCI2020_002 one event for each trial of ten stimuli, so no epoch would "
            "be locked to a stimulus. Use data=bnci2020_002, which reads every stimulus."
        )
    with _downloads_in(user_path(root)), warnings.catch_warnings():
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
            f"{tls_failure(error) or str(error)[:300]}\nIf it cannot be downloaded here, fetch it "
            f"on another machine and copy that one's mne_data into {Path(root).absolute()}."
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

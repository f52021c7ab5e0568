"""The epochs of several recordings, with all that is known about each."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from stacnn.common.errors import StacnnError
from stacnn.common.memory import check_memory
from stacnn.data.cache import cached
from stacnn.data.store import EpochStore, SomeRows
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.prepare import prepare
from stacnn.preprocessing.settings import Preprocessing
from stacnn.readers.events.classes import common_classes, relabelled
from stacnn.readers.recording import UNKNOWN, Recording

_RECORDINGS_APART = 1e6  # seconds
_WORKING_COPIES = 4  # the set, a fold's training part, its scaled form and a calibration fold


class NoEpochs(StacnnError):
    """Every event was dropped."""


@dataclass(frozen=True)
class EpochSet:
    """Epochs in recording order.

    `table` is the event table with `file`, `run`, `digest`, `continuous`, and two numbers that
    count through the whole set: `recording`, and `trial` for selections (or UNKNOWN).
    """

    store: EpochStore  # (epochs, channels, times), in SI units
    table: pd.DataFrame
    channels: Channels
    settings: Preprocessing
    codebooks: list[Codebook | None]  # by recording
    simulated: bool = False
    untimed: frozenset[int] = frozenset()  # the recordings whose onsets are made up
    # By recording and selection: the symbols of those whose labels were partly dropped.
    attended: dict[tuple[int, int], int | None] = field(default_factory=dict)
    interval: float | None = None  # seconds between the stimuli of untimed recordings
    classes: tuple[str, ...] = ()  # the name of each label; empty for targets and non-targets

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "EpochSet":
        """Return some of the epochs, whose signal is not copied until it is read."""
        rows = np.arange(len(self))[rows]
        table = self.table.iloc[rows].reset_index(drop=True)
        return replace(self, store=SomeRows(self.store, rows), table=table)

    @cached_property
    def X(self) -> np.ndarray:
        """All of the signal, in memory. For a part of it, ask `store`."""
        return self.store[:]

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()

    def with_labels(self, labels: np.ndarray) -> "EpochSet":
        return replace(self, table=self.table.assign(label=labels))

    @property
    def y(self) -> np.ndarray:
        return self.column("label")

    @property
    def n_classes(self) -> int:
        return len(self.classes) or 2

    @property
    def clock(self) -> np.ndarray:
        """Onsets on one time line, on which recordings lie far apart."""
        return self.column("recording") * _RECORDINGS_APART + self.column("onset")

    @property
    def fingerprint(self) -> str:
        """A hash of the signal and the labels, by which a resumed run notices other data.

        A simulated signal follows from the config, and its last bits differ between processors.
        """
        if self.simulated:
            return "simulated " + self.hash_of("label", "code")
        return self.hash_of("digest", "onset", "label", "code")

    def hash_of(self, *columns: str) -> str:
        return hashlib.sha256(self.table[list(columns)].to_numpy(dtype=float).tobytes()).hexdigest()

    @property
    def has_selections(self) -> bool:
        return bool((self.column("trial") != UNKNOWN).all())

    @property
    def decodable(self) -> np.ndarray:
        """Tell for each epoch whether it speaks for symbols."""
        described = np.array([codebook is not None for codebook in self.codebooks])
        known = (self.column("trial") != UNKNOWN) & (self.column("code") != UNKNOWN)
        return described[self.column("recording")] & known

    def code_matrix(self) -> np.ndarray | None:
        """Return booleans (epochs, symbols), if all epochs belong to spellers of one size."""
        if not len(self) or not self.decodable.all():
            return None
        recordings, codes = self.column("recording"), self.column("code")
        books = {index: book for index in set(recordings) if (book := self.codebooks[index])}
        sizes = {len(book.symbols) for book in books.values()}
        if len(sizes) > 1:
            return None
        lit = np.empty((len(self), sizes.pop()), dtype=bool)
        for index, book in books.items():
            distinct, which = np.unique(codes[recordings == index], return_inverse=True)
            lit[recordings == index] = book.matrix(distinct)[which]
        return lit


@dataclass(frozen=True)
class ReadSummary:
    sources: pd.DataFrame  # a row per recording
    dropped: pd.DataFrame  # a row per dropped epoch
    notes: list[str]


def gather(
    recordings: Sequence[Recording],
    channels: Channels,
    settings: Preprocessing,
    cache: Path | None = None,
    **options: str,
) -> tuple[EpochSet, ReadSummary]:
    """Prepare each recording and join the epochs."""
    n_events = sum(len(recording.events) for recording in recordings)
    shape = (n_events, len(channels.names), settings.n_times)
    check_memory(
        4.0 * _WORKING_COPIES * np.prod(shape, dtype=float),
        "{:,} epochs of {} channels by {:,} samples".format(*shape),
        "Lower data.sfreq, shorten the window, or use fewer channels or files.",
    )
    fastest = max(recording.signal.info["sfreq"] for recording in recordings)
    longest = fastest * np.ptp(settings.span)
    check_memory(64.0 * longest**2, "Resampling so long a window", "Shorten data.tmax.")

    X, filled = np.empty(shape, dtype=np.float32), 0
    tables, dropped, sources, notes, attended = [], [], [], [], {}
    classes = common_classes(recordings)
    for index, recording in enumerate(relabelled(one, classes) for one in recordings):
        prepared = prepare(recording, channels, settings, partial(cached, cache), **options)
        X[filled : filled + len(prepared.X)] = prepared.X
        filled += len(prepared.X)
        origin = {"file": recording.file, "run": recording.run}
        continuous = isinstance(recording.signal, mne.io.BaseRaw)
        tables.append(prepared.events.assign(**origin, recording=index, continuous=continuous))
        dropped.append(prepared.dropped.assign(**origin)[[*origin, "onset", "label", "reason"]])
        for selection in prepared.dropped["selection"].unique():
            attended[index, int(selection)] = _attended(recording, selection)
        labels = prepared.events["label"].to_numpy()
        sources.append(
            origin
            | {
                "part": ", ".join(part for part in recording.events["part"].unique() if part),
                "channels": len(channels.signal),
                "sfreq": float(recording.signal.info["sfreq"]),
                **_counts(labels, classes),
                "unlabelled": int((labels == UNKNOWN).sum()),
                "dropped": len(prepared.dropped),
            }
        )
        notes += [f"{recording.name}: {note}" for note in recording.notes] + prepared.notes
        if not len(labels):
            notes.append(f"{recording.name} gives no epoch: {count_reasons(prepared.dropped)}.")

    summary = ReadSummary(pd.DataFrame(sources), pd.concat(dropped, ignore_index=True), notes)
    if not filled:
        raise NoEpochs(
            f"No epoch is left of {recordings[0].name}: {count_reasons(summary.dropped)}. Check "
            "data.tmin and data.tmax (seconds), data.offset and data.reject (microvolts)."
        )
    table = pd.concat(tables, ignore_index=True)
    trial = table.groupby(["recording", "subject", "selection"], sort=False).ngroup()
    table["trial"] = trial.where(table["selection"] != UNKNOWN, UNKNOWN)
    codebooks = [recording.codebook for recording in recordings]
    simulated = any(recording.simulated for recording in recordings)
    untimed = frozenset(i for i, recording in enumerate(recordings) if _is_untimed(recording))
    epochs = EpochSet(
        X[:filled],
        table,
        channels,
        settings,
        codebooks,
        simulated,
        untimed,
        attended,
        classes=classes,
    )
    return epochs, summary


def _counts(labels: np.ndarray, classes: tuple[str, ...]) -> dict[str, int]:
    columns = {f"class {name}": label for label, name in enumerate(classes)}
    columns = columns or {"targets": 1, "nontargets": 0}
    return {column: int((labels == label).sum()) for column, label in columns.items()}


def count_classes(labels: np.ndarray, classes: tuple[str, ...], last: str = ", ") -> str:
    """Say how many epochs each class has, as in "20 targets, 100 non-targets"."""
    if classes:
        counts = [f"{(labels == label).sum()} of {name}" for label, name in enumerate(classes)]
    else:
        counts = [f"{(labels == 1).sum()} targets", f"{(labels == 0).sum()} non-targets"]
    return ", ".join(counts[:-1]) + last + counts[-1]


def _attended(recording: Recording, selection: int) -> int | None:
    own = recording.events[recording.events["selection"] == selection]
    if recording.codebook is None or (own[["code", "label"]] == UNKNOWN).any(axis=None):
        return None
    return recording.codebook.attended(own["code"], own["label"].to_numpy())


def _is_untimed(recording: Recording) -> bool:
    """Readers lay epochs end to end where a file does not say when they were recorded."""
    signal = recording.signal
    if not isinstance(signal, mne.BaseEpochs):
        return False
    steps = np.diff(recording.events["onset"]) * signal.info["sfreq"] / len(signal.times)
    return np.allclose(steps, steps.round(), rtol=0, atol=1e-6)


def count_reasons(dropped: pd.DataFrame) -> str:
    counts = dropped["reason"].value_counts()
    return (
        ", ".join(f"{reason} ({count})" for reason, count in counts.items()) or "it has no events"
    )

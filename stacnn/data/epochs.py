"""The epochs of several recordings, with all that is known about each."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from stacnn.data.cache import cached
from stacnn.data.shelf import Shelved, with_signal
from stacnn.data.store import EpochStore, SomeRows, StoreWriter, n_bytes
from stacnn.io.events.classes import common_classes, relabelled
from stacnn.io.recording import UNKNOWN, Recording
from stacnn.paradigms.codebook import Codebook
from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.prepare import Prepared, prepare
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError
from stacnn.utils.memory import check_memory

_RECORDINGS_APART = 1e6  # seconds
_CUTTING_COPIES = 4  # of one recording's epochs, while they are filtered and resampled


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
    # By recording: the seconds between stimuli, as the user gave them for untimed ones.
    intervals: dict[int, float] = field(default_factory=dict)
    classes: tuple[str, ...] = ()  # the name of each label; empty for targets and non-targets
    source_names: tuple[str, ...] = ()  # by recording: its name in `data.sources`, or ""
    # By recording: the channels that it lacks or that carry no signal. `store` has zeros there.
    lacking: dict[int, tuple[int, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Any) -> "EpochSet":
        """Return some of the epochs, whose signal is not copied until it is read."""
        rows = np.arange(len(self))[rows]
        if np.array_equal(rows, np.arange(len(self))):
            return replace(self)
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
    def sources(self) -> np.ndarray:
        """The number of each epoch's source; all 0 in a run without `data.sources`."""
        if not any(self.source_names):
            return np.zeros(len(self), dtype=int)
        return pd.factorize(np.array(self.source_names))[0][self.column("recording")]

    @property
    def people(self) -> np.ndarray:
        """The number of each epoch's subject, from 0 in their order here."""
        return pd.factorize(self.table["subject"])[0]

    @property
    def wearers(self) -> np.ndarray:
        """Like `people`, where someone who wore another cap counts as another."""
        caps = {cap: number for number, cap in enumerate({(), *self.lacking.values()})}
        worn = np.array([caps[self.lacking.get(i, ())] for i in range(len(self.codebooks))])
        return pd.factorize(self.people * len(caps) + worn[self.column("recording")])[0]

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


def places_by(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions of each distinct value, the smallest value first."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def gather(
    recordings: Sequence[Recording],
    channels: Channels,
    settings: Preprocessing,
    cache: Path | None = None,
    **options: str,
) -> tuple[EpochSet, ReadSummary]:
    """Prepare one recording at a time and join the epochs, on disk if they are many."""
    _check_size(recordings, channels, settings)
    n_events = sum(len(recording.events) for recording in recordings)
    writer = StoreWriter((n_events, len(channels.names), settings.n_times), cache)
    tables, dropped, sources, notes, attended, untimed, lacking = [], [], [], [], {}, set(), {}
    classes = common_classes(recordings)
    for index, recording in enumerate(_with_progress(recordings)):
        recording = relabelled(with_signal(recording), classes)
        present = channels.present_in(recording.signal.ch_names)
        own = channels.only(present)
        prepared = prepare(recording, own, settings, partial(cached, cache), **options)
        writer.append(X := on_all_channels(prepared.X, present, channels))
        if len(X) and len(silent := np.flatnonzero(~X.any(axis=(0, 2)))):
            lacking[index] = tuple(silent.tolist())
        if _is_untimed(recording):
            untimed.add(index)
        origin = {"file": recording.file, "run": recording.run}
        source = {"source": recording.source} if recording.source else {}
        continuous = isinstance(recording.signal, mne.io.BaseRaw)
        events = prepared.events.assign(**origin, **source, recording=index, continuous=continuous)
        tables.append(events)
        dropped.append(prepared.dropped.assign(**origin)[[*origin, "onset", "label", "reason"]])
        for selection in prepared.dropped["selection"].unique():
            attended[index, int(selection)] = _attended(recording, selection)
        sources.append(source | origin | _describe(recording, prepared, own, classes))
        notes += [f"{recording.name}: {note}" for note in recording.notes] + prepared.notes
        if not len(events):
            notes.append(f"{recording.name} gives no epoch: {count_reasons(prepared.dropped)}.")
        del prepared, X  # before the next file is read

    summary = ReadSummary(pd.DataFrame(sources), pd.concat(dropped, ignore_index=True), notes)
    if not writer.store.shape[0]:
        raise NoEpochs(
            f"No epoch is left of {recordings[0].name}: {count_reasons(summary.dropped)}. Check "
            "data.tmin and data.tmax (seconds), data.offset and data.reject (microvolts)."
        )
    table = pd.concat(tables, ignore_index=True)
    tables.clear()
    trial = table.groupby(["recording", "subject", "selection"], sort=False).ngroup()
    table["trial"] = trial.where(table["selection"] != UNKNOWN, UNKNOWN)
    epochs = EpochSet(
        writer.store,
        table,
        channels,
        settings,
        [recording.codebook for recording in recordings],
        any(recording.simulated for recording in recordings),
        frozenset(untimed),
        attended,
        classes=classes,
        source_names=tuple(recording.source for recording in recordings),
        lacking=lacking,
    )
    return epochs, summary


def on_all_channels(X: np.ndarray, present: list[int], channels: Channels) -> np.ndarray:
    """Give epochs of the `present` channels the others too, as zeros."""
    if len(present) == len(channels.names):
        return X
    wide = np.zeros((len(X), len(channels.names), X.shape[2]), dtype=X.dtype)
    wide[:, present] = X
    return wide


def _check_size(
    recordings: Sequence[Recording], channels: Channels, settings: Preprocessing
) -> None:
    most = max(len(recording.events) for recording in recordings)
    shape = (most, len(channels.names), settings.n_times)
    check_memory(
        _CUTTING_COPIES * n_bytes(shape),
        "One recording's {:,} epochs of {} channels by {:,} samples".format(*shape),
        "Lower data.sfreq, shorten the window, use fewer channels, or divide the file.",
    )
    fastest = max(recording.signal.info["sfreq"] for recording in recordings)
    longest = fastest * np.ptp(settings.span)
    check_memory(64.0 * longest**2, "Resampling so long a window", "Shorten data.tmax.")


def _with_progress(recordings: Sequence[Recording]) -> Iterable[Recording]:
    if any(isinstance(one, Shelved) for one in recordings):
        return tqdm(recordings, "Preprocessing", unit="recording", leave=False, disable=None)
    return recordings


def _describe(
    recording: Recording, prepared: Prepared, channels: Channels, classes: tuple[str, ...]
) -> dict[str, Any]:
    labels = prepared.events["label"].to_numpy()
    return {
        "part": ", ".join(part for part in recording.events["part"].unique() if part),
        "channels": len(channels.signal),
        "sfreq": float(recording.signal.info["sfreq"]),
        **_counts(labels, classes),
        "unlabelled": int((labels == UNKNOWN).sum()),
        "dropped": len(prepared.dropped),
    }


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
    return last.join(filter(None, [", ".join(counts[:-1]), counts[-1]]))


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

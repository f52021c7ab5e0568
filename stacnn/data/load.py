"""From the `data` settings to epochs."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from stacnn.data.cache import cache_folder
from stacnn.data.epochs import EpochSet, ReadSummary, gather
from stacnn.data.montages import join_montages
from stacnn.data.settings import DataSpec
from stacnn.data.shelf import Shelf, WithSignals, time_grid
from stacnn.data.sources import load_recordings
from stacnn.io.recording import Recording
from stacnn.preprocessing.channels import check_excluded
from stacnn.preprocessing.prepare import fit_window
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError

_TARGET_MAJORITY = 0.6
_SIZE_MISMATCH = 30
_COPIES_OF_A_FILE = 5  # while it is read, screened and filtered


@dataclass(frozen=True)
class Loaded:
    """Epochs, what was noticed in making them, and the recordings that they were cut from."""

    epochs: EpochSet
    summary: ReadSummary
    recordings: list[Recording]
    is_divided: bool  # into training and test, by the user or the data set
    reading_bytes: float  # the most memory that reading and preprocessing took

    def check_both_parts(self) -> None:
        """Refuse divided data of which one part has lost every epoch.

        The holdout would otherwise divide what is left, and test on something else.
        """
        tested = self.epochs.column("part") == "test"
        if self.is_divided and (tested.all() or not tested.any()):
            raise StacnnError(
                f"No epoch is left to {'train' if tested.any() else 'test'} on. Check data.files, "
                "data.test_files and data.subject."
            )


def load_epochs(data: DataSpec) -> Loaded:
    """Read and preprocess what `data` names, for a run and for `ERPDataModule` alike."""
    shelf = Shelf()
    recordings, notes = load_recordings(data, shelf)
    epochs, summary = make_epochs(recordings, data.preprocessing, data.cache)
    stated = [data.sources.get(one.source, data.source).reading.interval for one in recordings]
    intervals = {index: float(value) for index, value in enumerate(stated) if value is not None}
    sides = {side for one in recordings for side in (one.events["part"] == "test").unique()}
    is_divided = len(sides) == 2 or data.has_test_part
    summary = replace(summary, notes=notes + summary.notes)
    epochs = replace(epochs, intervals=intervals)
    return Loaded(
        epochs, summary, recordings, is_divided, shelf.kept + _COPIES_OF_A_FILE * shelf.largest
    )


def make_epochs(
    recordings: list[Recording], settings: Preprocessing, cache: object = False
) -> tuple[EpochSet, ReadSummary]:
    """Settle the window and the channels, and cut all recordings to them."""
    check_excluded(recordings, settings)
    settings, window_notes = _common_window(recordings, settings)
    training = [rec for rec in recordings if (rec.events["part"] != "test").any()] or recordings
    channels, channel_notes = join_montages(training, settings)
    epochs, summary = gather(recordings, channels, settings, cache_folder(cache))
    notes = [*window_notes, *channel_notes, *summary.notes, *_doubts(epochs, recordings)]
    return epochs, replace(summary, notes=list(dict.fromkeys(notes)))


def _common_window(
    recordings: list[Recording], settings: Preprocessing
) -> tuple[Preprocessing, list[str]]:
    """Narrow the window to what all stored epochs hold, and name the sources that narrow it."""
    kinds = {(one.source, grid): one for one in recordings if (grid := time_grid(one))}
    # One epoch tells the times, and takes no memory.
    stubs = [replace(one, signal=_first_epoch(one)) for one in WithSignals([*kinds.values()])]
    narrowest, notes = fit_window(stubs, settings)
    if limiting := {one.source for one in stubs if one.source and fit_window([one], settings)[1]}:
        notes = [f"{note[:-1]} in {', '.join(sorted(limiting))}." for note in notes]
    return narrowest, notes


def _first_epoch(recording: Recording) -> mne.BaseEpochs:
    with mne.use_log_level("error"):
        return recording.signal[:1]


def typical_size(epochs: EpochSet, rows: np.ndarray | None = None) -> float:
    """Return the median absolute value of the signal, in µV or the like."""
    rows = np.arange(len(epochs)) if rows is None else rows
    sample = (
        np.abs(epochs.store[rows[:: 1 + len(rows) // 50]]) / epochs.channels.unit_sizes[:, None]
    )
    return float(np.median(sample[sample > 0])) if sample.any() else 0.0


def size_mismatch(size: float, usual: float) -> str | None:
    """Describe a difference in amplitude that is too large to come from the brain."""
    if not size or not usual or max(size / usual, usual / size) < _SIZE_MISMATCH:
        return None
    return f"{max(size / usual, usual / size):,.0f} times {'larger' if size > usual else 'smaller'}"


def _doubts(epochs: EpochSet, recordings: list[Recording]) -> list[str]:
    notes = []
    labels = epochs.y[(epochs.y >= 0) & (epochs.column("part") != "test")]
    if not epochs.classes and len(labels) and labels.mean() > _TARGET_MAJORITY:
        notes.append(
            f"Targets are the majority ({labels.mean():.0%} of the epochs), though they are "
            "usually rare. Check that data.target and data.nontarget are not swapped."
        )
    if len(rates := sorted({recording.signal.info["sfreq"] for recording in recordings})) > 1:
        listed = ", ".join(f"{rate:g}" for rate in rates)
        notes.append(f"The rates differ ({listed} Hz); all become {epochs.settings.sfreq:g} Hz.")
    groups = epochs.table.groupby("recording").indices
    sizes = {i: typical_size(epochs, rows) for i, rows in groups.items()}
    firsts: dict[str, int] = {}  # sources may differ, since each person is then scaled apart
    for index, size in sizes.items():
        first = firsts.setdefault(recordings[index].source, index)
        if mismatch := size_mismatch(size, sizes[first]):
            notes.append(
                f"The signal of {recordings[index].name} is {mismatch} than that of "
                f"{recordings[first].name}. Export both in one unit, or set data.align=true."
            )
    if epochs.settings.align:
        notes.append("Euclidean alignment used the test signal, without its labels (transductive).")
    return notes

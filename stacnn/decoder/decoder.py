"""Using a saved decoder."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from stacnn.data.epochs import EpochSet, NoEpochs, ReadSummary, gather
from stacnn.data.load import size_mismatch, typical_size
from stacnn.decoder import stored
from stacnn.decoder.inputs import Described, as_recordings, with_given_events
from stacnn.decoder.uncalibrated import uncalibrated_contents
from stacnn.io import ReadOptions
from stacnn.io.events.classes import relabelled
from stacnn.io.recording import SOLE_SUBJECT, UNKNOWN, Recording
from stacnn.paradigms.codebook import Codebook, as_text
from stacnn.preprocessing.alignment import alignment_matrix
from stacnn.preprocessing.channels import abridged
from stacnn.preprocessing.cutting import band_problem
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.predictions import probability_columns, with_named_labels
from stacnn.spelling.responses import Statistics
from stacnn.spelling.selector import Selector
from stacnn.spelling.symbols import Selection, decode, score_epochs, selection_table
from stacnn.spelling.transfer import as_others
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.files import user_path

_MISSING_CHANNELS = "Match the names with data.rename, or train again with data.exclude."
_thread_pools = cache(ThreadpoolController)


@dataclass(frozen=True)
class Prediction:
    """What `Decoder.predict` returns.

    Attributes
    ----------
    epochs : DataFrame
        A row for each epoch: file, onset, subject, label (-1 if unknown), score, probability.
        With `classes`, label is a name or missing, there are predicted and a probability_NAME for
        each class, and only two classes have a score and a probability.
    selections : DataFrame or None
        A row for each selection: file, selection, target, decoded, confidence.
    dropped : DataFrame
        The events that gave no epoch, with the reason.
    notes : list of str
    symbols : tuple of str
        Those that could be chosen.
    classes : tuple of str
        The decoder's `data.classes`; empty for targets and non-targets.
    """

    epochs: pd.DataFrame
    selections: pd.DataFrame | None
    dropped: pd.DataFrame
    notes: list[str]
    symbols: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()

    @property
    def scores(self) -> np.ndarray:
        """Log-likelihood ratios; positive speaks for a target, or the second of two classes."""
        if "score" not in self.epochs:
            raise StacnnError("Only two classes have a score. Use probabilities.")
        return self.epochs["score"].to_numpy()

    @property
    def probabilities(self) -> np.ndarray:
        """Of being a target, (epochs,). With `classes`, of each class, (epochs, classes)."""
        return self.epochs[probability_columns(self.classes) or "probability"].to_numpy()

    @property
    def text(self) -> str:
        """The decoded symbols; empty if there are none."""
        if self.selections is None:
            return ""
        return as_text(list(self.selections["decoded"]), self.symbols)


@dataclass(frozen=True)
class Ranking:
    """What `Decoder.decode_selection` returns.

    Attributes
    ----------
    symbols : list of str
        The most probable first.
    probabilities : ndarray, shape (symbols,)
        In that order.
    stop : bool
        The first has reached the threshold.
    n_stimuli : int
        The stimuli whose epoch was complete.
    """

    symbols: list[str]
    probabilities: np.ndarray
    stop: bool
    n_stimuli: int


class Decoder:
    """A trained model with its reading, preprocessing and symbols: all that prediction needs.

    Get one with `Decoder.load` or `Decoder.from_module`; docs/python.md has examples.

    Parameters
    ----------
    contents : Contents
        Those of another decoder.
    subject : str, optional
        Whose model to keep, if it holds several.
    """

    def __init__(self, contents: stored.Contents, subject: str | None = None) -> None:
        if subject is not None and "" not in contents.pipelines:
            check_choice("subject", str(subject), contents.pipelines)
            contents = replace(contents, pipelines={"": contents.pipelines[str(subject)]})
        self._contents = contents
        self._alignment: np.ndarray | None = None

    @classmethod
    def load(
        cls,
        path: str | Path,
        *,
        subject: str | int | None = None,
        trust_code: bool | Sequence[str] = False,
    ) -> "Decoder":
        """Open a saved decoder.

        Parameters
        ----------
        path : path
            A decoder.pt, or a run's folder.
        subject : str or int, optional
            Whose model to use, if the run gave each subject one.
        trust_code : bool or list of str
            Allow a model class from outside stacnn to be imported: any, or those of these names.
        """
        contents = stored.read(user_path(path), trust_code)
        return cls(contents, None if subject is None else str(subject))

    @classmethod
    def from_module(
        cls, module: Any, data: Any, *, arguments: dict[str, Any] | None = None
    ) -> "Decoder":
        """Make a decoder of a module that was trained on an `ERPDataModule`.

        The scores are calibrated on the validation part of `data`.

        Parameters
        ----------
        module : ERPModule or torch.nn.Module
            Maps `data`'s batches to one or two logits. Its weights are copied as they are now.
        data : ERPDataModule
            What it was trained on. For two stages, give a list of modules and a list of their data.
        arguments : dict, optional
            For a class from outside stacnn, its constructor's arguments beyond the sizes.
        """
        from stacnn.decoder.from_module import contents_of

        return cls(contents_of(module, data, arguments))

    @classmethod
    def uncalibrated(
        cls,
        ch_names: Sequence[str],
        sfreq: float,
        codebook: Codebook,
        *,
        offset: float = 0.0,
        reading: dict[str, Any] | None = None,
        simulated: bool = False,
    ) -> "Decoder":
        """Make a decoder that knows nothing yet. A `Speller` teaches it as the user types.

        Parameters
        ----------
        ch_names : sequence of str
            The EEG channels.
        sfreq : float
            Their rate in Hz.
        codebook : Codebook
            The symbols, and which of them each stimulus lights.
        offset : float
            Seconds to add to every onset, such as the display's delay.
        reading : dict, optional
            Further reading options to store, as in {"repetitions": 15}.
        simulated : bool
            Whether the signal will be simulated.
        """
        options = replace(ReadOptions(offset=offset), **(reading or {}))
        return cls(uncalibrated_contents(ch_names, sfreq, codebook, options, simulated))

    def as_pool(self) -> "Decoder":
        """Return a decoder for a new user, to whom all that this one knows is other people's."""
        self._require_knowledge()
        pipelines = {stage: as_others(one) for stage, one in self._pipelines("").items()}
        return self._with_pipelines(pipelines)

    def save(self, path: str | Path) -> None:
        """Write the decoder to `path`, as tensors and plain values."""
        stored.write(self._contents, Path(path))

    def export_onnx(self, path: str | Path) -> None:
        """Write scaling, model and calibration as one ONNX graph."""
        from stacnn.decoder.export import export_onnx

        self._require_knowledge()
        export_onnx(self._pipelines(""), self._contents, Path(path))

    @property
    def ch_names(self) -> list[str]:
        """The channels that a signal must have, in the order that arrays are taken to be in."""
        return self._contents.channels.needed

    @property
    def sfreq(self) -> float:
        """The rate of the training recording, which arrays are taken to have."""
        return self._contents.recorded_sfreq

    @property
    def symbols(self) -> list[str]:
        """The symbols that it can decode; empty without a speller."""
        return list(self._contents.codebook.symbols) if self._contents.codebook else []

    @property
    def classes(self) -> list[str]:
        """The names of its classes; empty if it tells targets from non-targets."""
        return list(self._contents.classes)

    @property
    def contents(self) -> stored.Contents:
        """All that the file holds."""
        return self._contents

    @property
    def codebook(self) -> Codebook | None:
        """For each stimulus code, the symbols that it lights."""
        return self._contents.codebook

    @property
    def simulated(self) -> bool:
        """Whether it was trained on simulated data."""
        return self._contents.simulated

    @property
    def is_provisional(self) -> bool:
        """Whether it is uncalibrated and has yet to settle on its user's response."""
        return any(one.provisional for one in self._statistics())

    def predict(
        self,
        source: Any,
        *,
        onsets: Any = None,
        codes: Any = None,
        sfreq: float | None = None,
        ch_names: Any = None,
        tmin: float | None = None,
        reading: dict[str, Any] | None = None,
        unit: str | None = None,
    ) -> Prediction:
        """Score every stimulus of a recording, labelled or not, and decode its selections.

        Parameters
        ----------
        source : path, list of paths, Raw, Epochs or ndarray
            An array is unfiltered, and (channels, samples) or (epochs, channels, times).
        onsets : array-like, shape (stimuli,), optional
            Seconds into a continuous signal, in place of its own events.
        codes : array-like, shape (stimuli,), optional
            The code of each stimulus, for symbols and stages.
        sfreq : float, optional
            An array's rate in Hz; by default `self.sfreq`.
        ch_names : sequence of str, optional
            An array's channels; by default `self.ch_names`.
        tmin : float, optional
            Where an array's epochs start, in seconds; by default where the decoder's do.
        reading : dict, optional
            Changes to the stored reading options, as in {"target": 2}.
        unit : {"V", "mV", "uV", "nV"}, optional
            Of the signal. Arrays are otherwise in SI units.

        Returns
        -------
        Prediction
        """
        described = Described(onsets, codes, sfreq, ch_names, tmin)
        changes = (reading or {}) | ({"unit": unit} if unit else {})
        recordings = as_recordings(source, self._contents, described, changes)
        epochs, summary = self._epochs(recordings, self._contents.settings.align)
        tables, selections = [], []
        for subject, rows in epochs.table.groupby("subject", sort=False).indices.items():
            own = epochs if len(rows) == len(epochs) else epochs[rows]
            named = replace(own, table=own.table.assign(subject=subject or SOLE_SUBJECT))
            table, decoded = self._decode(named, subject)
            tables.append(table.set_index(rows))
            selections += decoded
        notes = summary.notes + self._caveats(epochs)
        threshold = self._contents.stop_threshold
        table = pd.concat(tables).sort_index().drop(columns=["digest", "continuous", "trial"])
        return Prediction(
            with_named_labels(table, self.classes),
            selection_table(selections, threshold) if selections else None,
            with_named_labels(summary.dropped, self.classes),
            notes,
            selections[0].symbols if selections else (),
            self._contents.classes,
        )

    def decode_selection(
        self,
        signal: Any,
        onsets: Any,
        codes: Any,
        *,
        sfreq: float | None = None,
        ch_names: Any = None,
        unit: str | None = None,
        threshold: float | None = None,
    ) -> Ranking:
        """Rank the symbols from one selection so far.

        Parameters
        ----------
        signal : ndarray, shape (channels, samples)
            Unfiltered. Begin it a few seconds before the first stimulus, for the filter to settle.
        onsets, codes : array-like, shape (stimuli,)
            Seconds into `signal`, and each code. Stimuli whose epoch is incomplete are left out.
        sfreq, ch_names, unit : optional
            As in `predict`.
        threshold : float, optional
            The probability at which to stop; by default that of the training run.

        Returns
        -------
        Ranking
        """
        threshold = self._contents.stop_threshold if threshold is None else threshold
        check_range("threshold", threshold, 0, 1)
        if codes is None or onsets is None:
            raise StacnnError("A selection needs the onset and the code of each stimulus.")
        self._require_two_classes()
        self._require_alignment()
        described = Described(onsets, codes, sfreq, ch_names)
        recording = with_given_events(signal, self._contents, described, ReadOptions(unit=unit))
        events, symbols = recording.events, self.symbols
        events["onset"] += self._contents.reading.offset
        duration, step = recording.signal.times[-1], 1 / recording.signal.info["sfreq"]
        if events["onset"].iloc[-1] > 2 * duration + 10:
            raise StacnnError(f"onsets must be seconds into the signal, which has {duration:.1f}.")
        undecided = Ranking(symbols, np.full(len(symbols), 1 / len(symbols)), False, 0)
        if events["onset"].iloc[0] + self._contents.settings.span[1] > duration - step:
            return undecided
        recording.events = events.assign(selection=0, repetition=0)
        try:
            # NumPy's threads would go on spinning, and take the cores from torch's.
            with _thread_pools().limit(limits=1, user_api="blas"):
                epochs, summary = self._epochs([recording], False, check=self._alignment is None)
        except NoEpochs as reason:  # a blink on the first flash must not end the loop
            warnings.warn(str(reason), stacklevel=2)
            return undecided
        for note in summary.notes:
            warnings.warn(note, stacklevel=2)
        if self._alignment is not None:
            epochs = replace(epochs, store=self._alignment @ epochs.X)
        [selection] = self._decode(epochs, "")[1]
        decision = Selector(symbols, threshold=threshold).play(selection.trace[-1:])
        ranked = [symbols[index] for index in selection.ranking]
        return Ranking(
            ranked, decision.probabilities[selection.ranking], decision.sure, len(epochs)
        )

    def align_to(
        self,
        source: Any,
        *,
        onsets: Any = None,
        sfreq: float | None = None,
        ch_names: Any = None,
        unit: str | None = None,
    ) -> None:
        """Take the Euclidean alignment for `decode_selection` from unlabelled stimuli.

        `source`, `onsets`, `sfreq`, `ch_names` and `unit` are as in `predict`.
        """
        if not self._contents.settings.align:
            raise StacnnError("This decoder was trained without data.align=true, and needs none.")
        described = Described(onsets, sfreq=sfreq, ch_names=ch_names)
        recordings = as_recordings(
            source, self._contents, described, {"unit": unit} if unit else {}
        )
        epochs = self._epochs(recordings, align=False, check=False)[0]
        self._alignment = alignment_matrix(epochs.X, epochs.channels)

    def _require_two_classes(self) -> None:
        if len(self.classes) > 2:
            raise StacnnError(
                f"This decoder tells {', '.join(self.classes)} apart. Spelling and the live loop "
                "have two classes, targets and non-targets: train it with data.target for those, "
                "or use it with `stacnn predict`."
            )

    def _statistics(self) -> list[Statistics]:
        fitted = (one for stages in self._contents.pipelines.values() for one in stages.values())
        return [one.statistics for one in fitted if one.statistics is not None]

    def _with_pipelines(self, pipelines: dict[int, SpellingPipeline]) -> "Decoder":
        other = Decoder(replace(self._contents, pipelines={"": dict(pipelines)}))
        other._alignment = self._alignment
        return other

    def _require_knowledge(self) -> None:
        if any(one.is_empty for one in self._statistics()):
            raise StacnnError(
                "This decoder has had no calibration and has learned nothing yet. Let it adapt in "
                "a Speller for a few selections, or train one."
            )

    def _require_alignment(self) -> None:
        if self._contents.settings.align and self._alignment is None:
            raise StacnnError(
                "This decoder was trained with data.align=true. First call align_to() with a "
                "minute or so of this user's signal."
            )

    def _epochs(
        self, recordings: list[Recording], align: bool, check: bool = True
    ) -> tuple[EpochSet, ReadSummary]:
        contents = self._contents
        settings = replace(contents.settings, align=align)
        recordings = [relabelled(recording, contents.classes) for recording in recordings]
        epochs, summary = gather(recordings, contents.channels, settings, remedy=_MISSING_CHANNELS)
        for recording in recordings:
            rate = recording.signal.info["sfreq"]
            if problem := band_problem(recording.name, rate, self.sfreq, settings):
                summary.notes.append(problem)
        fitted = [one for stages in contents.pipelines.values() for one in stages.values()]
        check = check and any(one.front.personal is None for one in fitted)
        if check and (mismatch := size_mismatch(typical_size(epochs), contents.typical_size)):
            raise StacnnError(
                f"The signal of {recordings[0].name} is {mismatch} than in training. Give its "
                "unit: data.unit=uV on the command line, or unit='uV' in Python (V, mV, uV, nV)."
            )
        return epochs, summary

    def _decode(self, epochs: EpochSet, subject: str) -> tuple[pd.DataFrame, list[Selection]]:
        self._require_knowledge()
        pipelines = self._pipelines(subject)
        if len(pipelines) > 1:
            if self._contents.stages and (epochs.column("code") == UNKNOWN).any():
                raise StacnnError(
                    "This decoder has a model for each stage, and tells the stages apart by the "
                    "stimulus codes. Give them, with codes= or data.codes."
                )
            stages = epochs.table["code"].map(self._contents.stages).fillna(epochs.table["stage"])
            epochs = replace(epochs, table=epochs.table.assign(stage=stages.astype(int)))
        table = score_epochs(epochs, pipelines)
        if not epochs.decodable.any():
            return table, []
        self._require_two_classes()
        return table, decode(epochs, table["score"].to_numpy(), pipelines)

    def _pipelines(self, subject: str) -> dict[int, SpellingPipeline]:
        by_subject = self._contents.pipelines
        if (found := by_subject.get("", by_subject.get(subject))) is None:
            raise StacnnError(
                f"This decoder holds a model for each of the subjects {', '.join(by_subject)}. "
                "Choose one with --subject, or subject= in Decoder.load."
            )
        return found

    def _caveats(self, epochs: EpochSet) -> list[str]:
        notes = []
        if self.simulated:
            notes.append("This decoder was trained on simulated data.")
        fitted = [one for stages in self._contents.pipelines.values() for one in stages.values()]
        if self.symbols and any(one.moments is None for one in fitted):
            notes.append(
                "This decoder holds no scores of held-out epochs, so its confidence overstates. "
                "Train it on a calibration."
            )
        if self.is_provisional:
            notes.append("This decoder was saved before it had settled on its user's response.")
        if (share := self._contents.share_seen(epochs.column("digest"))) > 0.01:
            notes.append(f"{share:.0%} of these epochs were trained on, which flatters the result.")
        names = epochs.channels.names
        lacking = sorted({index for own in epochs.lacking.values() for index in own})
        if epochs.channels.optional and lacking:
            notes.append(f"The signal lacks {abridged([names[i] for i in lacking], 10)}.")
        if self._contents.settings.align:
            notes.append("Euclidean alignment used each whole recording's signal (transductive).")
        return notes

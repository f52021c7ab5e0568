"""From the scores of epochs to symbols, for every paradigm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from stacnn.data.epochs import EpochSet, places_by
from stacnn.data.store import in_pieces
from stacnn.io.recording import UNKNOWN
from stacnn.layers.scores import score_shape
from stacnn.spelling.language import Prior
from stacnn.spelling.observations import Evidence, EvidenceSource, Observation
from stacnn.spelling.pipeline import SpellingPipeline, evidence_sources
from stacnn.spelling.predictions import class_columns
from stacnn.spelling.selector import Decision, Selector
from stacnn.spelling.stimulus import stimuli_of
from stacnn.utils.errors import StacnnError

_RANKED = 5


class Stop(NamedTuple):
    """How a selection ended under dynamic stopping."""

    symbol: int | None  # None if nothing was typed
    flashes: int
    confidence: float
    sure: bool  # false if the flashes ran out first

    @classmethod
    def of(cls, decision: Decision) -> "Stop":
        symbol = None if decision.symbol is None else int(decision.symbols.index(decision.symbol))
        return cls(symbol, decision.n_stimuli, decision.confidence, decision.sure)


@dataclass(frozen=True)
class Selection:
    """How the evidence for each symbol grew during one selection."""

    file: str
    number: int  # within its file
    trial: int  # within all the data, in recording order
    subject: str
    symbols: tuple[str, ...]
    target: int | None
    interval: float  # mean seconds from one stimulus to the next; NaN if unknown
    trace: np.ndarray  # (stimuli, symbols): log Bayes factors after each stimulus
    by_repetition: np.ndarray  # (repetitions, symbols): the same, after each repetition
    flashes_by_repetition: np.ndarray
    recording: int = 0  # each is a text of its own
    stopped: Stop | None = None
    revised: int | None = None  # what a provisional letter was judged to be in the end

    @property
    def posterior(self) -> np.ndarray:
        """The probability of each symbol after all flashes, with no language."""
        return Selector(self.symbols).expectation.probabilities(self.trace[-1])

    @property
    def ranking(self) -> np.ndarray:
        return np.argsort(-self.trace[-1], kind="stable")

    @property
    def decoded(self) -> int:
        return int(self.trace[-1].argmax())


def stop_selections(
    selections: Sequence[Selection],
    threshold: float,
    language: Prior | None = None,
    rest: bool = False,
) -> list[Stop]:
    """Stop each selection as a `Speller` would, which meets each person's in this order."""
    selectors: dict[str, Selector] = {}
    recordings: dict[str, int] = {}
    stops = []
    for one in selections:
        if one.subject not in selectors:
            selectors[one.subject] = Selector((), threshold=threshold, language=language, rest=rest)
        selector = selectors[one.subject]
        if recordings.get(one.subject) != one.recording:
            recordings[one.subject], selector.typed = one.recording, ()
        selector.new_selection(one.symbols)
        stops.append(Stop.of(selector.play(one.trace)))
    return stops


def stops_of(
    selections: Sequence[Selection],
    threshold: float,
    language: Prior | None = None,
    rest: bool = False,
) -> list[Stop]:
    """Return how the selections were stopped, or else how they would be."""
    stops = [one.stopped for one in selections if one.stopped is not None]
    if len(stops) == len(selections):
        return stops
    return stop_selections(selections, threshold, language, rest)


def bits_per_selection(n_symbols: int, accuracy: float) -> float:
    """Wolpaw's formula, held at 0 below chance, where it would rise again."""
    if accuracy <= 1 / n_symbols:
        return 0.0
    error = 1 - accuracy
    nats = np.log(n_symbols) + xlogy(accuracy, accuracy) + xlogy(error, error / (n_symbols - 1))
    return float(nats / np.log(2))


def information_transfer_rate(n_symbols: int, accuracy: float, seconds: float) -> float | None:
    return 60 * bits_per_selection(n_symbols, accuracy) / seconds if seconds > 0 else None


def measure_pause(epochs: EpochSet) -> float:
    """Return the median time between selections beyond one interval, or 0 if none is seen."""
    same_recording = np.diff(epochs.column("recording")) == 0
    new_selection = np.diff(epochs.column("trial")) != 0
    intervals = np.diff(epochs.column("onset"))
    between, within = (intervals[same_recording & mask] for mask in (new_selection, ~new_selection))
    if not len(between) or not len(within):
        return 0.0
    return max(0.0, float(np.median(between) - np.median(within)))


def score_epochs(epochs: EpochSet, pipelines: Mapping[int, SpellingPipeline]) -> pd.DataFrame:
    """Return the epochs' table with what its stage's pipeline says of each; see `predictions`."""
    first = next(iter(pipelines.values()))
    scores, probabilities = np.empty((2, len(epochs), *score_shape(first.n_classes)))
    stages = epochs.column("stage")
    for stage in np.unique(stages):
        if stage not in pipelines:
            raise StacnnError(
                f"The decoder has models for stages {sorted(pipelines)}, but none for {stage}."
            )
        rows = np.flatnonzero(stages == stage)
        people = places_by(epochs.wearers[rows]) if pipelines[stage].is_listening else [slice(None)]
        for own in people:
            pipeline = pipelines[stage]
            for piece in in_pieces(epochs.store, rows[own]):
                scores[piece] = pipeline.score(X := epochs.store[piece])
                pipeline = pipeline.after_hearing(X) if piece[-1] < rows[own][-1] else pipeline
        if scores.ndim == 1:
            probabilities[rows] = pipelines[stage].probability(scores[rows])
    table = epochs.table
    if scores.ndim == 1:
        table = table.assign(score=scores, probability=probabilities)
    if first.classes:
        table = table.assign(**class_columns(first.class_probabilities(scores), first.classes))
    return table


def decode(
    epochs: EpochSet, scores: np.ndarray, pipelines: Mapping[int, SpellingPipeline]
) -> list[Selection]:
    """Weigh the evidence of every selection, given the score of each epoch."""
    decodable, trial = np.flatnonzero(epochs.decodable), epochs.column("trial")
    stages = dict(zip(epochs.column("code"), epochs.column("stage"), strict=True))
    selections = []
    for rows in (decodable[trial[decodable] == one] for one in pd.unique(trial[decodable])):
        codebook = epochs.codebooks[epochs.column("recording")[rows[0]]]
        assert codebook is not None
        sources = evidence_sources(pipelines, codebook, stages)
        selections.append(weigh_selection(epochs[rows], scores[rows], sources))
    return selections


def weigh_selection(
    epochs: EpochSet, scores: np.ndarray, sources: Mapping[int, EvidenceSource]
) -> Selection:
    """Weigh the evidence of the one selection that these epochs make up."""
    first = epochs.table.iloc[0]
    codebook = epochs.codebooks[first["recording"]]
    assert codebook is not None
    codes, onsets, stimuli = epochs.column("code"), epochs.column("onset"), stimuli_of(codebook)
    shown = [stimuli[code] for code in codes]
    steps = Evidence(sources).add(
        map(Observation, shown, scores, epochs.column("stage"), epochs.clock, epochs.X)
    )
    repetition = np.maximum(epochs.column("repetition"), 0)
    so_far = repetition <= np.arange(repetition.max() + 1)[:, None]  # (repetitions, stimuli)
    recording, number = int(first["recording"]), int(first["selection"])
    # Without its dropped epochs, a selection's labels may fit several symbols.
    target = None if (epochs.y == UNKNOWN).any() else codebook.attended(codes, epochs.y)
    interval = float(np.ptp(onsets)) / max(len(onsets) - 1, 1)
    return Selection(
        file=first["file"],
        number=number,
        trial=int(first["trial"]),
        subject=first["subject"],
        symbols=codebook.symbols,
        target=epochs.attended.get((recording, number)) if target is None else target,
        interval=epochs.intervals.get(recording, np.nan)
        if recording in epochs.untimed
        else interval,
        trace=steps.cumsum(axis=0),
        by_repetition=np.array([steps[rows].sum(axis=0) for rows in so_far]),
        flashes_by_repetition=so_far.sum(axis=1),
        recording=recording,
    )


def selection_table(selections: list[Selection], threshold: float) -> pd.DataFrame:
    rows = []
    for selection, stop in zip(selections, stops_of(selections, threshold), strict=True):
        symbols, posterior = selection.symbols, selection.posterior
        ranked = (f"{symbols[i]} ({posterior[i]:.2f})" for i in selection.ranking[:_RANKED])
        rows.append(
            {
                "file": selection.file,
                "selection": selection.number,
                "target": "" if selection.target is None else symbols[selection.target],
                "decoded": symbols[selection.decoded],
                "confidence": posterior.max(),
                "subject": selection.subject,
                "ranking": ", ".join(ranked),
                "stopped_symbol": "" if stop.symbol is None else symbols[stop.symbol],
                "stopped_flashes": stop.flashes,
                "stopped_confidence": stop.confidence,
                "stopped_sure": stop.sure,
            }
        )
    return pd.DataFrame(rows)

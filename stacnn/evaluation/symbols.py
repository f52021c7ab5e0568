"""From the scores of epochs to symbols, for every paradigm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import xlogy

from stacnn.common.errors import StacnnError
from stacnn.data.epochs import EpochSet
from stacnn.decision.evidence import nearness
from stacnn.decision.language import Prior
from stacnn.decision.stopping import Typist, stopping_moment
from stacnn.paradigms.codebook import Codebook
from stacnn.pipeline import Pipeline
from stacnn.readers.recording import UNKNOWN

_RANKED = 5


class Stop(NamedTuple):
    """How a selection ended under dynamic stopping."""

    symbol: int
    flashes: int
    confidence: float
    sure: bool  # false if the flashes ran out first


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
    trace: np.ndarray  # (moments, symbols): log Bayes factors wherever one could stop
    flashes: np.ndarray  # (moments,)
    by_repetition: np.ndarray  # (repetitions, symbols): sums of scores
    flashes_by_repetition: np.ndarray
    recording: int = 0  # each is a text of its own
    stopped: Stop | None = None

    @property
    def posterior(self) -> np.ndarray:
        """After all flashes. Symbols that `ranking` has the other way round share equally."""
        found = Typist().expect(self.symbols).probabilities(self.trace[-1])
        found[self.ranking] = isotonic_regression(found[self.ranking], increasing=False).x
        return found

    @property
    def ranking(self) -> np.ndarray:
        return np.argsort(-self.by_repetition[-1], kind="stable")

    @property
    def decoded(self) -> int:
        return int(self.by_repetition[-1].argmax())

    def stop(self, threshold: float) -> tuple[int, int]:
        """Return the symbol and the flash count when one symbol first reaches `threshold`."""
        return type_out([self], threshold)[0][:2]


def type_out(
    selections: Sequence[Selection], threshold: float, language: Prior | None = None
) -> list[Stop]:
    """Stop each selection as a `Speller` would, which meets each person's in this order."""
    typists: dict[str, Typist] = {}
    texts: dict[str, int] = {}
    stops = []
    for one in selections:
        typist = typists.setdefault(one.subject, Typist(language))
        if texts.get(one.subject) != one.recording:
            texts[one.subject], typist.typed = one.recording, ()
        expectation = typist.expect(one.symbols)
        probabilities = expectation.probabilities(one.trace)
        moment, sure = stopping_moment(probabilities, threshold)
        best = expectation.best(one.trace[moment])
        typist.type(one.symbols[best], expectation, one.trace[moment])
        stops.append(Stop(best, int(one.flashes[moment]), float(probabilities[moment, best]), sure))
    return stops


def stops_of(
    selections: Sequence[Selection], threshold: float, language: Prior | None = None
) -> list[Stop]:
    """Return how the selections were stopped, or else how they would be."""
    stops = [one.stopped for one in selections if one.stopped is not None]
    return stops if len(stops) == len(selections) else type_out(selections, threshold, language)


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


def score_epochs(epochs: EpochSet, pipelines: Mapping[int, Pipeline]) -> pd.DataFrame:
    """Return the epochs' table with `score` and `probability`, each from its stage's pipeline."""
    scores, probabilities = np.empty((2, len(epochs)))
    stages = epochs.column("stage")
    for stage in np.unique(stages):
        if stage not in pipelines:
            raise StacnnError(
                f"The decoder has models for stages {sorted(pipelines)}, but none for {stage}."
            )
        rows = stages == stage
        scores[rows] = pipelines[stage].score(epochs.X if rows.all() else epochs.X[rows])
        probabilities[rows] = pipelines[stage].probability(scores[rows])
    return epochs.table.assign(score=scores, probability=probabilities)


def decode(
    epochs: EpochSet, scores: np.ndarray, pipelines: Mapping[int, Pipeline]
) -> list[Selection]:
    decodable, trial = np.flatnonzero(epochs.decodable), epochs.column("trial")
    groups = (decodable[trial[decodable] == one] for one in pd.unique(trial[decodable]))
    return [_decode(epochs[rows], scores[rows], pipelines) for rows in groups]


def _decode(epochs: EpochSet, scores: np.ndarray, pipelines: Mapping[int, Pipeline]) -> Selection:
    first = epochs.table.iloc[0]
    codebook = epochs.codebooks[first["recording"]]
    assert codebook is not None
    codes, onsets = epochs.column("code"), epochs.column("onset")
    lit = codebook.matrix(codes)
    repetition = np.maximum(epochs.column("repetition"), 0)
    prefixes = [repetition <= last for last in range(repetition.max() + 1)]
    by_repetition = np.stack([_evidence(epochs, rows, scores, lit, pipelines) for rows in prefixes])
    counts = np.array([rows.sum() for rows in prefixes])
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
        interval=(epochs.interval or np.nan) if recording in epochs.untimed else interval,
        trace=_trace(epochs, scores, codebook, pipelines),
        flashes=np.arange(1, len(lit) + 1),
        by_repetition=by_repetition,
        flashes_by_repetition=counts,
        recording=recording,
    )


def _trace(
    epochs: EpochSet,
    scores: np.ndarray,
    codebook: Codebook,
    pipelines: Mapping[int, Pipeline],
) -> np.ndarray:
    """A model that scores whole sequences is asked each time that all codes have had a turn."""
    near = nearness(codebook, epochs.column("code"))
    lit = near == 1
    steps, stages, clock = np.zeros(lit.shape), epochs.column("stage"), epochs.clock
    for stage in np.unique(stages):
        rows, pipeline = np.flatnonzero(stages == stage), pipelines[stage]
        turn = len(codebook.members if len(pipelines) == 1 else set(epochs.column("code")[rows]))
        extra = np.zeros((len(rows), lit.shape[1]))
        for end in range(turn, len(rows) + 1, turn) if pipeline.scores_sequences else ():
            own = rows[:end]
            extra[end - 1 :] = pipeline.sequence_extra(
                epochs.X[own], clock[own], lit[own], scores[own]
            )
        steps[rows] = np.diff(pipeline.evidence(scores[rows], near[rows], extra), axis=0, prepend=0)
    return steps.cumsum(0)


def _evidence(
    epochs: EpochSet,
    chosen: np.ndarray,
    scores: np.ndarray,
    lit: np.ndarray,
    pipelines: Mapping[int, Pipeline],
) -> np.ndarray:
    total, stages = np.zeros(lit.shape[1]), epochs.column("stage")
    for stage in np.unique(stages[chosen]):
        rows = chosen & (stages == stage)
        whole = pipelines[stage].sequence_evidence(epochs.X[rows], epochs.clock[rows], lit[rows])
        total += scores[rows] @ lit[rows] if whole is None else whole
    return total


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
                "stopped_symbol": symbols[stop.symbol],
                "stopped_flashes": stop.flashes,
                "stopped_confidence": stop.confidence,
                "stopped_sure": stop.sure,
            }
        )
    return pd.DataFrame(rows)

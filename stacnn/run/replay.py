"""Playing recorded selections through the speller of a live loop."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stacnn.data.epochs import EpochSet
from stacnn.data.splits import Fold
from stacnn.decoder import Decoder, Speller
from stacnn.run.plan import RunPlan
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.symbols import Selection, Stop, score_epochs, weigh_selection


@dataclass
class Replay:
    scored: pd.DataFrame  # the test epochs
    selections: list[Selection]
    pipelines: dict[int, SpellingPipeline]  # as they stand afterwards
    rows: np.ndarray  # of the epochs that the speller was given
    notes: list[str]


def replay(plan: RunPlan, fold: Fold, pipelines: dict[int, SpellingPipeline]) -> Replay:
    """Play each person's test selections through a speller of their own.

    The speller is given epochs, codes and onsets up to its stop, and nothing else. For the figures
    that use all flashes, each selection is scored apart, by the decoder as it stood before it.
    """
    start = Decoder(plan.contents(np.r_[fold.train, fold.test], {"": pipelines}))
    people = fold.epochs.table.iloc[fold.test].groupby("subject", sort=False).indices
    parts = [_replay_person(plan, start, fold.epochs, fold.test[own]) for own in people.values()]
    if len(parts) == 1:
        return parts[0]
    notes = [note for part in parts for note in part.notes]
    if plan.adapt:
        notes.append("Each person adapted a copy of their own, and decoder.pt holds none of them.")
    return Replay(
        pd.concat(part.scored for part in parts),
        [selection for part in parts for selection in part.selections],
        pipelines,
        np.concatenate([part.rows for part in parts]),
        notes,
    )


def _replay_person(plan: RunPlan, start: Decoder, epochs: EpochSet, own: np.ndarray) -> Replay:
    speller = Speller(
        start,
        language=plan.language,
        adapt=plan.adapt,
        rest=plan.spec.decision.rest,
        codebook=epochs.codebooks[epochs.column("recording")[own[0]]],
    )
    tables, played, selections = [], [], {}
    run, trials = None, epochs.column("trial")[own]
    for rows in (own[trials == trial] for trial in pd.unique(trials)):
        part = epochs[rows]
        if run != (run := part.column("recording")[0]):
            speller.new_text()
        speller.new_selection()
        before, sources = speller.decoder.contents.pipelines[""], speller.selector.sources
        stop = _play(speller, part.X, part.column("code"), part.clock)
        table = score_epochs(part, before)
        selection = weigh_selection(part, table["score"].to_numpy(), sources)
        tables.append(table.set_index(rows))
        selections[speller.selector.number] = replace(selection, stopped=stop)
        played.append(rows[: stop.flashes])
    for number, revision in speller.revisions.items():
        symbol = selections[number].symbols.index(revision.symbol)
        selections[number] = replace(selections[number], revised=symbol)
    subject = epochs.column("subject")[own[0]]
    return Replay(
        pd.concat(tables),
        list(selections.values()),
        speller.decoder.contents.pipelines[""],
        np.concatenate(played),
        [f"Subject {subject}: {note}" for note in speller.notes],
    )


def _play(speller: Speller, X: np.ndarray, codes: np.ndarray, onsets: np.ndarray) -> Stop:
    for epoch, code, onset in zip(X, codes, onsets, strict=True):
        if (decision := speller.add_epoch(epoch, code, onset)).final:
            break
    return Stop.of(speller.finish() or decision)

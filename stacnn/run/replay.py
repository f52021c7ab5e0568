"""Playing recorded selections through the speller of a live loop."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stacnn.decoder import Decoder, Speller
from stacnn.evaluation.protocols.fold import Fold
from stacnn.evaluation.symbols import Selection, Stop, score_epochs, weigh_selection
from stacnn.pipeline import Pipeline
from stacnn.run.plan import RunPlan


def replay(
    plan: RunPlan, fold: Fold, pipelines: dict[int, Pipeline]
) -> tuple[pd.DataFrame, list[Selection], dict[int, Pipeline], np.ndarray]:
    """Return the scored test epochs, the selections, the pipelines afterwards, and the rows played.

    The speller is given epochs, codes and onsets up to its stop, and nothing else. For the figures
    that use all flashes, each selection is scored apart, by the decoder as it stood before it.
    """
    epochs, tables, selections, played = fold.epochs, [], [], []
    start = Decoder(plan.contents(np.r_[fold.train, fold.test], {"": pipelines}))
    people = epochs.table.iloc[fold.test].groupby("subject", sort=False).indices
    for own in (fold.test[places] for places in people.values()):
        speller = Speller(
            start,
            language=plan.language,
            adapt=plan.adapt,
            codebook=epochs.codebooks[epochs.column("recording")[own[0]]],
        )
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
            selections.append(replace(selection, stopped=stop))
            played.append(rows[: stop.flashes])
    # What several people have taught their own copies cannot go into one decoder.
    last = speller.decoder.contents.pipelines[""] if len(people) == 1 else pipelines
    return pd.concat(tables), selections, last, np.concatenate(played)


def _play(speller: Speller, X: np.ndarray, codes: np.ndarray, onsets: np.ndarray) -> Stop:
    for epoch, code, onset in zip(X, codes, onsets, strict=True):
        if (decision := speller.add_epoch(epoch, code, onset)).final:
            break
    return Stop.of(speller.finish() or decision)

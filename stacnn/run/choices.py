"""What each fold chose from its training epochs, channels or settings, as tables of the result."""

from collections import Counter

import pandas as pd

from stacnn.evaluation.result import RunResult
from stacnn.run.folds import Outcome

_NOT_SEARCHED = ["trial", "validation_auc", "chosen", "error"]


def add_chosen_channels(result: RunResult, outcomes: list[Outcome]) -> None:
    """List each fold's channels, and say beside each point of the curve how often each was in."""
    rows = [
        {
            "subject": subject,
            "channels": outcome.fold.n_channels,
            "fold": outcome.fold.name,
            "stage": stage,
            "chosen": pipeline.front.ch_names,
        }
        for outcome in outcomes
        if outcome.fold.n_channels
        for subject in outcome.predictions["subject"].unique()
        for stage, pipeline in outcome.pipelines.items()
    ]
    if not rows:
        return
    for point in result.metrics["curve"]:
        place = point["subject"], point["channels"]
        fits = [row["chosen"] for row in rows if (row["subject"], row["channels"]) == place]
        counts = Counter(name for names in fits for name in names).most_common()
        point["chosen"] = ", ".join(f"{name} ({n}/{len(fits)})" for name, n in counts) or "all"
    result.metrics["chosen_channels"] = rows
    result.tables["curve"] = pd.DataFrame(result.metrics["curve"])
    table = pd.DataFrame(rows)
    result.details["channels"] = table.assign(chosen=table["chosen"].str.join(", "))


def add_chosen_settings(result: RunResult, outcomes: list[Outcome]) -> None:
    """List the trials of a nested search, and the one that each fold chose."""
    by_fold = {one.fold.name: one.trials for one in outcomes if one.trials is not None}
    if not by_fold:
        return
    trials = pd.concat(by_fold, names=["fold"]).reset_index(level="fold")
    keys = list(trials.columns.drop(["fold", *_NOT_SEARCHED]))
    chosen = trials.loc[trials["chosen"]].set_index("fold")[keys]
    result.metrics["search"] = {"keys": keys, "chosen": chosen.to_dict("index")}
    # As text, since a report would round a learning rate of 0.0014 to 0.001.
    for key in keys:
        trials[key] = [str(value) if isinstance(value, float) else value for value in trials[key]]
    result.tables["search"] = trials.loc[trials["chosen"], ["fold", *keys, "validation_auc"]]
    result.details["trials"] = trials
    if unsearched := [name for name, own in by_fold.items() if not own["chosen"].any()]:
        result.notes.append(
            f"Fold {', '.join(unsearched[:8])} had too little training data to search with, and "
            "so used the settings in config.yaml."
        )
    if failed := [error for error in trials["error"] if error]:
        result.notes.append(f"{len(failed)} of {len(trials)} trials failed. The first: {failed[0]}")

"""Accuracy on the eleven real tasks, beside pyRiemann's pipeline called directly.

python benchmarks/accuracy.py --models auto eegnet "sta_cnn training.noise=0" --seeds 0 1 2
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.special import logit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from tasks import TASKS, fit_holdout, load_task, measure_all, task_parser

from stacnn.evaluation.metrics import epoch_metrics, symbol_metrics
from stacnn.run.folds import Outcome, plan_outcomes
from stacnn.run.plan import RunPlan
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.symbols import decode

PEER = "pyriemann"
_PEER_OVERRIDES = ["model=riemann", "data.l_freq=1", "data.h_freq=24", "data.sfreq=128"]
_REPETITIONS = {"1": 0, "3": 2, "5": 4, "all": -1}


def fit_peer(plan: RunPlan, outcome: Outcome) -> float:
    train, test = plan.epochs[outcome.fold.train], plan.epochs[outcome.fold.test]
    filters = 2 if train.X.shape[1] <= 4 else 4
    peer = make_pipeline(
        XdawnCovariances(filters, estimator="oas"),
        TangentSpace(),
        LogisticRegression(max_iter=1000),
    )
    started = time.process_time()
    peer.fit(1e6 * train.X.astype(float), train.y)
    seconds = time.process_time() - started
    X = 1e6 * test.X.astype(float)
    scores = peer.decision_function(X) - logit(train.y.mean())
    outcome.predictions = test.table.assign(score=scores, probability=peer.predict_proba(X)[:, 1])
    # A pipeline that was never fitted adds scores up, and takes them at their word.
    summed = SpellingPipeline(plan.spec.model.blueprint, test.channels, test.settings)
    outcome.selections = decode(test, scores, {1: summed})
    return seconds


def measure(model: str, task: str, seed: int, data: Path) -> dict[str, Any]:
    if model != PEER:
        plan = load_task(task, f"model={model}".split(), data)
        return accuracy_row(plan, *timed_holdout(plan, seed))
    plan = load_task(task, _PEER_OVERRIDES, data)
    [outcome], _ = plan_outcomes(plan)
    return accuracy_row(plan, outcome, fit_peer(plan, outcome))


def timed_holdout(plan: RunPlan, seed: int) -> tuple[Outcome, float]:
    """Fit and test; also return the CPU seconds, which depend little on what else is running."""
    started = time.process_time()
    return fit_holdout(plan, seed), time.process_time() - started


def accuracy_row(plan: RunPlan, outcome: Outcome, seconds: float) -> dict[str, Any]:
    figures = epoch_metrics(outcome.predictions)
    row: dict[str, Any] = {"seconds": seconds}
    row |= {key: figures[key] for key in ("auc", "calibration_error")}
    row["validation_auc"] = outcome.fits[1].validation_auc if outcome.fits else None
    if symbols := symbol_metrics(outcome.selections, plan.pause, plan.protocol.stop_threshold):
        count, stopping = symbols["n_selections"], symbols["dynamic_stopping"]
        curve = symbols["symbol_accuracy_by_repetition"]
        row |= {f"right_{name}": round(curve[at] * count) for name, at in _REPETITIONS.items()}
        row |= {"right_stopped": round(stopping["accuracy"] * count), "symbols": count}
        row |= {"flashes": stopping["mean_flashes"], "itr": stopping["itr"]}
    return row


def markdown(table: pd.DataFrame) -> str:
    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1)]
    rows += [[name, *values] for name, values in zip(table.index, table.to_numpy(), strict=True)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def summarise(rows: pd.DataFrame) -> str:
    """Average over seeds; then AUC, error, ITR and time over tasks, and add up the symbols."""
    means = rows.groupby(["model", "task"], sort=False).mean(numeric_only=True)
    by_model = means.groupby("model", sort=False)
    by_seed = rows.groupby(["model", "seed"])["auc"].mean().groupby("model")
    summary = pd.DataFrame({"Seeds": by_seed.size()})
    summary["AUC"] = by_model["auc"].mean().map("{:.3f}".format)
    summary["SD over seeds"] = by_seed.std().map(lambda sd: "" if np.isnan(sd) else f"{sd:.3f}")
    if "symbols" in means:
        for name in (*_REPETITIONS, "stopped"):
            summary[f"Right: {name}"] = by_model[f"right_{name}"].sum().map("{:.1f}".format)
        summary["Flashes"] = by_model["flashes"].mean().map("{:.0f}".format)
        summary["ITR"] = by_model["itr"].mean().map("{:.1f}".format)
    summary["Calibration error"] = by_model["calibration_error"].mean().map("{:.3f}".format)
    summary["CPU (s)"] = by_model["seconds"].mean().map("{:.1f}".format)
    summary = summary.loc[by_model["auc"].mean().sort_values(ascending=False).index]
    tasks = [task for task in TASKS if task in set(rows["task"])]
    by_task = means["auc"].unstack().loc[summary.index, tasks].map("{:.3f}".format)
    return f"{markdown(summary)}\n\n{markdown(by_task)}"


def main() -> None:
    parser = task_parser(__doc__, ["auto"], list(TASKS))
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()

    wanted = [(PEER, task, 0) for task in options.tasks if not options.no_peer] + [
        (model, task, seed)
        for seed in options.seeds
        for model in options.models
        for task in options.tasks
    ]
    rows = measure_all(partial(measure, data=options.data), wanted, options.log)
    print("\n" + summarise(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()

"""Compare settings by cross-validation inside the training parts. No test epoch is scored.

python benchmarks/choose.py --models sta_cnn "sta_cnn training.teacher=0" --seeds 0
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import markdown
from sklearn.metrics import roc_auc_score
from tasks import TASKS, fit_epochs, load_task, measure_all, task_parser

from stacnn.data.splits import calibration_splits
from stacnn.run.folds import plan_outcomes

_FOLDS = 3


def measure(model: str, task: str, seed: int, data: Path) -> dict[str, float]:
    plan = load_task(task, f"model={model}".split(), data)
    [outcome], _ = plan_outcomes(plan)
    epochs = plan.epochs[outcome.fold.train]
    aucs, seconds = [], []
    for train, held in calibration_splits(epochs, _FOLDS):
        fit = fit_epochs(plan, epochs[train], seed)
        aucs.append(roc_auc_score(epochs.y[held], fit.pipeline.score(epochs.X[held])))
        seconds.append(fit.seconds)
    return {"auc": float(np.mean(aucs)), "seconds": float(np.mean(seconds))}


def main() -> None:
    options = task_parser(__doc__, ["sta_cnn"], list(TASKS)).parse_args()
    wanted = [(m, t, seed) for seed in options.seeds for t in options.tasks for m in options.models]
    rows = pd.DataFrame(measure_all(partial(measure, data=options.data), wanted, options.log))
    table = rows.pivot_table("auc", "model", "task", sort=False)
    table.insert(0, "Mean AUC", table.mean(axis=1))
    print("\n" + markdown(table.map("{:.3f}".format)))


if __name__ == "__main__":
    main()

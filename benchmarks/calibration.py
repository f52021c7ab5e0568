"""How far other people's recordings take the place of a user's own calibration.

python benchmarks/calibration.py across --models auto "eegnet data.align=true"
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import markdown
from sklearn.metrics import roc_auc_score
from tasks import DATA, fit_epochs

from stacnn.cli.train import compose
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.spec import RunSpec
from stacnn.spelling.pipeline import SpellingPipeline


def load(model: str, files: Path, *overrides: str) -> RunPlan:
    config = compose(["data=recordings", *f"model={model}".split(), *overrides])
    config["data"]["files"] = str(files)
    return plan_run(RunSpec.from_config(config))


def fit(plan: RunPlan, rows: np.ndarray, seed: int) -> SpellingPipeline:
    return fit_epochs(plan, plan.epochs[rows], seed).pipeline


def auc(plan: RunPlan, pipeline: SpellingPipeline, rows: np.ndarray) -> float:
    return roc_auc_score(plan.epochs.y[rows], pipeline.score(plan.epochs.X[rows]))


def across(model: str, data: Path, seed: int) -> dict[str, float]:
    """Leave each of the twenty subjects of picture_match.npz out."""
    plan = load(model, data / "epochs" / "picture_match.npz", "protocol=loso")
    aucs = [auc(plan, fit(plan, fold.train, seed), fold.test) for fold in plan.folds[""][1]]
    return {"Mean AUC": np.mean(aucs), "SD over subjects": np.std(aucs, ddof=1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["across"])
    parser.add_argument("--models", nargs="+", default=["auto"], help="each with any overrides")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    options = parser.parse_args()
    rows = {}
    for model in options.models:
        rows[model] = across(model, options.data, options.seed)
        print(
            model, {key: round(float(value), 3) for key, value in rows[model].items()}, flush=True
        )
    print("\n" + markdown(pd.DataFrame(rows).T.map("{:.3f}".format).rename_axis("model")))


if __name__ == "__main__":
    main()

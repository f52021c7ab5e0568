"""The eleven real tasks. Each fits on earlier data and scores later data."""

import argparse
import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from stacnn.cli.train import compose
from stacnn.data.epochs import EpochSet
from stacnn.data.splits import Fold
from stacnn.run.folds import Outcome, fit_and_test, plan_outcomes
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.spec import RunSpec
from stacnn.spelling.fitting import SpellingFit, fit_pipeline
from stacnn.spelling.pipeline import SpellingPipeline

DATA = Path(os.environ.get("STACNN_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))

TASKS: dict[str, dict[str, Any]] = {
    **{f"guger{n}": {"files": f"bnci2015_003/s{n}.mat"} for n in (6, 7, 8)},
    "iib": {"files": "bcicomp2_iib/AAS010*", "test_files": "bcicomp2_iib/AAS011*"},
    "bci2000": {"files": "bci2000/eeg3_1.dat", "test_files": "bci2000/eeg3_2.dat"},
    **{f"gtec{n}": {"files": f"gtec/S{n}.mat"} for n in (1, 2, 3)},
    "muse": {
        "files": "muse/p300/session1",
        "test_files": "muse/p300/session2",
        "target": 2,
        "nontarget": 1,
    },
    "hemifield": {
        "files": "muse/hemifield/run[123]*",
        "test_files": "muse/hemifield/run[45]*",
        "target": 2,
        "nontarget": 1,
    },
    "errp": {
        "files": "errp/run1*",
        "test_files": "errp/run2*",
        "target": "*Number_02",
        "nontarget": "*Number_01",
    },
}


def load_task(name: str, overrides: list[str], data: Path = DATA) -> RunPlan:
    """Prepare a task as `stacnn train` would, given overrides such as model=eegnet."""
    return load_files(TASKS[name], overrides, data)


def load_files(keys: dict[str, Any], overrides: list[str], data: Path) -> RunPlan:
    """Prepare the recordings that these keys of the `data` config name, below the folder `data`."""
    config = compose(["data=recordings", "protocol.train_fraction=0.6", *overrides])
    for key, value in keys.items():
        config["data"][key] = str(data / value) if key.endswith("files") else value
    return plan_run(RunSpec.from_config(config))


def fit_holdout(plan: RunPlan, seed: int) -> Outcome:
    [outcome], _ = plan_outcomes(plan)
    fit_and_test(plan, outcome, replace(plan.context(), seed=seed))
    return outcome


def fit_epochs(
    plan: RunPlan, epochs: EpochSet, seed: int = 0, init: SpellingPipeline | None = None
) -> SpellingFit:
    """Fit the plan's model to these epochs, by its recipe."""
    data, context = plan.data.for_fold(Fold.of_all(epochs)), replace(plan.context(), seed=seed)
    return fit_pipeline(plan.spec.model, data, plan.recipe, context, init=init)


def task_parser(description: str, models: list[str], tasks: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--models", nargs="*", default=models, help="each with any overrides")
    parser.add_argument("--tasks", nargs="*", default=tasks, choices=TASKS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    parser.add_argument("--log", type=Path, help="keeps each result, and skips those it holds")
    return parser


def measure_all(
    measure: Callable[[str, str, int], dict[str, Any]],
    wanted: list[tuple[str, str, int]],
    log: Path | None,
) -> list[dict[str, Any]]:
    """Return a row for each model, task and seed, measuring those that `log` lacks."""
    logged = log.read_text().splitlines() if log and log.exists() else []
    done = {(row["model"], row["task"], row["seed"]): row for row in map(json.loads, logged)}
    for key in wanted:
        if key not in done:
            row = done[key] = dict(zip(("model", "task", "seed"), key, strict=True)) | measure(*key)
            print(*key, f"AUC {row['auc']:.3f} in {row['seconds']:.1f} s", flush=True)
            if log:
                with log.open("a") as file:
                    print(json.dumps(row), file=file)
    return [done[key] for key in wanted]

"""protocol=over_time: its speed beside MNE's on real data, and its false alarms on simulated noise.

python benchmarks/over_time.py speed
python benchmarks/over_time.py false-alarms --runs 200
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from accuracy import markdown
from mne.decoding import GeneralizingEstimator, cross_val_multiscore
from scipy.stats import binomtest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from tasks import DATA

from stacnn.run.api import spec_of
from stacnn.run.folds import Outcome, plan_outcomes
from stacnn.run.over_time import decode_over_time
from stacnn.run.plan import RunPlan, plan_run
from stacnn.training.fit import Fit

# people, epochs of each, channels, classes, and keys of the protocol
NOISE: dict[str, tuple[int, int, int, int, dict[str, Any]]] = {
    "One person, 4 channels, 2 classes": (1, 120, 4, 2, {}),
    "One person, 32 channels, 3 classes": (1, 120, 32, 3, {}),
    "Eight people, a model each": (8, 40, 8, 2, {"subjects": "each", "folds": 2}),
    "Eight people, left out in turn": (8, 40, 8, 2, {"group": "subject"}),
}


def scaled_folds(plan: RunPlan) -> list[Outcome]:
    """Return the folds with their scaling fitted, and without the models of the whole epoch."""
    outcomes = [outcome for outcome in plan_outcomes(plan)[0] if outcome.fold.is_main]
    for outcome in outcomes:
        train = plan.epochs[outcome.fold.train]
        pipeline = plan.pipeline_for(train, 0)
        pipeline.front.fit(train.X, 0)
        outcome.fits[1] = Fit(pipeline)
    return outcomes


def speed(data: Path) -> pd.DataFrame:
    """Time the whole matrix in CPU seconds, from the same filtered epochs, by left-out subject."""
    keys = {"name": "recordings", "files": str(data / "epochs/picture_three.npz"), "classes": "all"}
    protocol = {"name": "over_time", "group": "subject"}
    plan = plan_run(spec_of(model="shrinkage_lda", data=keys, protocol=protocol))
    folds = [(fold.train, fold.test) for fold in plan.folds[""][1]]
    untested = replace(
        plan, spec=replace(plan.spec, protocol=replace(plan.protocol, permutations=0))
    )
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    peer = GeneralizingEstimator(lda, scoring="roc_auc_ovr", verbose="error")
    X, y = 1e6 * plan.epochs.X.astype(float), plan.epochs.y
    ways = {
        "MNE": lambda: cross_val_multiscore(peer, X, y, cv=folds, verbose="error").mean(0),
        "stacnn": lambda: decode_over_time(untested, scaled_folds(plan)).generalization,
        "stacnn, with tests": lambda: decode_over_time(plan, scaled_folds(plan)).generalization,
    }
    seconds, matrices = {}, {}
    for name, way in ways.items():
        started = time.process_time()
        matrices[name] = way()
        seconds[name] = time.process_time() - started
    rows = {
        name: {
            "CPU seconds": f"{seconds[name]:.2f}",
            "Times as fast": f"{seconds['MNE'] / seconds[name]:.1f}",
            "Peak AUC": f"{matrix.max():.3f}",
            "Mean difference": f"{np.abs(matrix - matrices['MNE']).mean():.3f}",
        }
        for name, matrix in matrices.items()
    }
    return pd.DataFrame(rows).T


def false_alarms(runs: int) -> pd.DataFrame:
    """Count the runs on filtered white noise in which any cluster is significant."""
    rows = {}
    for name, (people, count, n_channels, n_classes, protocol) in NOISE.items():
        plan = _noise_plan(people, count, n_channels, n_classes, protocol)
        outcomes, alarms = scaled_folds(plan), 0
        for seed in range(runs):
            # New labels for the same noise are as good as new noise, and cost no filtering.
            labels = np.random.default_rng(seed).permuted(plan.epochs.y.reshape(people, -1), axis=1)
            epochs = plan.epochs.with_labels(labels.ravel())
            relabelled = replace(plan, epochs=epochs, spec=replace(plan.spec, seed=seed))
            alarms += bool(decode_over_time(relabelled, outcomes).significant.any())
        interval = "{:.3f} to {:.3f}".format(*binomtest(alarms, runs).proportion_ci())
        rows[name] = {"Runs with a cluster": f"{alarms} of {runs}", "95% interval": interval}
        print(name, rows[name], flush=True)
    return pd.DataFrame(rows).T


def _noise_plan(
    people: int, count: int, n_channels: int, n_classes: int, protocol: dict[str, Any]
) -> RunPlan:
    size = people * count
    X = 1e-5 * np.random.default_rng(0).standard_normal((size, n_channels, 17))
    events = np.c_[100 * np.arange(size), np.zeros(size, int), 1 + np.arange(size) % n_classes]
    metadata = pd.DataFrame({"subject": np.arange(size) // count})
    info = mne.create_info(n_channels, 32.0, "eeg")
    epochs = mne.EpochsArray(X, info, events, metadata=metadata, verbose="error")
    data = {"name": "recordings", "classes": "all", "tmax": 0.5, "h_freq": 8, "cache": False}
    keys = {"name": "over_time", "permutations": 199} | protocol
    spec = spec_of(model="shrinkage_lda", data=data, protocol=keys)
    return plan_run(replace(spec, signals={"signals": epochs}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "false-alarms"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    options = parser.parse_args()
    print(markdown(speed(options.data) if options.what == "speed" else false_alarms(options.runs)))


if __name__ == "__main__":
    main()

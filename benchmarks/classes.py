"""Three classes: epochs/picture_three.npz, leaving one subject out, beside two peers.

python benchmarks/classes.py --models auto sta_cnn --log classes.jsonl
python benchmarks/classes.py --together 5   # leaves five out at a time, in a fifth of the time
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy import markdown
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from tasks import DATA

from stacnn.evaluation.metrics import epoch_metrics
from stacnn.run.api import spec_of
from stacnn.run.folds import Outcome, fit_and_test
from stacnn.run.plan import plan_run
from stacnn.spelling.predictions import probability_columns

FILE = "epochs/picture_three.npz"


def _coarse(X: np.ndarray) -> np.ndarray:
    """Means of four samples, less each epoch's mean."""
    X = X - X.mean(2, keepdims=True)
    return X[..., : X.shape[2] // 4 * 4].reshape(len(X), -1, 4).mean(2)


PEERS = {
    "pyriemann": lambda: make_pipeline(
        XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression(max_iter=1000)
    ),
    "sklearn_lda": lambda: make_pipeline(
        FunctionTransformer(_coarse), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    ),
}


def tests(subjects: np.ndarray, together: int) -> list[np.ndarray]:
    """Mark the test epochs of each fold, which leaves out so many subjects together."""
    group = pd.factorize(subjects)[0] // together
    return [group == number for number in np.unique(group)]


def peer_probabilities(name: str, data: Path, together: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and held-out probabilities of a peer, which reads the file itself."""
    with np.load(data / FILE) as file:
        times = file["tmin"] + np.arange(file["X"].shape[2]) / file["sfreq"]
        X = file["X"][..., (times >= 0) & (times < 0.8)].astype(float)
        y, subjects = np.unique(file["y"], return_inverse=True)[1], file["subject"]
    probabilities = np.empty((len(y), 3))
    for test in tests(subjects, together):
        probabilities[test] = PEERS[name]().fit(X[~test], y[~test]).predict_proba(X[test])
    return y, probabilities


def own_probabilities(model: str, data: Path, together: int) -> tuple[np.ndarray, np.ndarray]:
    """Run the folds as `stacnn train` does, without the last fit to everyone."""
    keys = {"name": "recordings", "files": str(data / FILE), "classes": "all"}
    plan = plan_run(spec_of(model=model, data=keys, protocol="leave_one_subject_out"))
    cohort = plan.folds[""][0]
    outcomes = [
        Outcome("", cohort.fold(str(number), cohort.rows[~test], cohort.rows[test]))
        for number, test in enumerate(tests(cohort.column("subject"), together), 1)
    ]
    for outcome in outcomes:
        fit_and_test(plan, outcome, plan.context())
        auc = epoch_metrics(outcome.predictions)["auc"]
        print(f"{model}, fold {outcome.fold.name}: AUC {auc:.3f}", flush=True)
    table = pd.concat([outcome.predictions for outcome in outcomes])
    return table["label"].to_numpy(), table[probability_columns(plan.epochs.classes)].to_numpy()


def measure(model: str, data: Path, together: int) -> dict[str, Any]:
    started = time.process_time()
    predict = peer_probabilities if model in PEERS else own_probabilities
    y, probabilities = predict(model, data, together)
    return {
        "Model": model,
        "Left out": together,
        "AUC": round(roc_auc_score(y, probabilities, multi_class="ovr"), 3),
        "Accuracy": round((probabilities.argmax(1) == y).mean(), 3),
        "Mean confidence": round(probabilities.max(1).mean(), 3),
        "CPU seconds": round(time.process_time() - started),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=[*PEERS, "auto", "sta_cnn"])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    parser.add_argument("--log", type=Path, help="keeps each result, and skips those it holds")
    parser.add_argument("--together", type=int, default=1, help="subjects left out at a time")
    options = parser.parse_args()

    logged = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    rows = {
        row["Model"]: row for row in map(json.loads, logged) if row["Left out"] == options.together
    }
    for model in options.models:
        if model not in rows:
            rows[model] = measure(model, options.data, options.together)
            if options.log:
                with options.log.open("a") as file:
                    print(json.dumps(rows[model]), file=file)
    table = pd.DataFrame([rows[model] for model in options.models], dtype=object)
    print(markdown(table.set_index("Model")))


if __name__ == "__main__":
    main()

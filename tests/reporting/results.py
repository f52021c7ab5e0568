"""Made-up results with a planted peak, for the tests of figures and reports."""

import numpy as np
import pandas as pd

from stacnn.evaluation.result import Inspection, RunResult

EIGHT = ["FZ", "Cz..", "P3", "Pz", "P4", "PO7", "Oz", "Po8."]


def make_inspection(names=EIGHT, kinds=None, positions=None, **changes):
    """The ERPs, activation, attention and saliency all peak on the last channel at 300 ms."""
    n, times = len(names), np.arange(40) / 50
    peak = np.outer(np.arange(n) == n - 1, np.exp(-(((times - 0.3) / 0.05) ** 2)))
    noise = np.random.default_rng(0).normal(0, 0.1, (2, n, 40))
    fields = {
        "name": "",
        "epochs": "test",
        "simulated": True,
        "times": times,
        "ch_names": list(names),
        "ch_types": kinds or ["eeg"] * n,
        "positions": np.full((n, 3), np.nan) if positions is None else positions,
        "units": ["µV"] * n,
        "erps": noise + np.array([0 * peak, 5 * peak]),
        "counts": (50, 10),
        "significant": peak > 0.5,
        "temporal": np.tile(1 + peak[-1], (2, 3, 1)) / (1 + peak[-1]).sum(),
        "spatial": np.tile(1 + peak[:, 15], (2, 3, 1)) / (n + 1),
        "saliency": np.abs(noise) + peak,
        "activation": noise[0] + 2 * peak,
        "auc": 0.9,
        "p_value": 1e-5,
    }
    return Inspection(**fields | changes)


def make_result(file="day1.dat", **changes):
    labels = (np.arange(60) % 6 == 0).astype(int)
    scores = {
        "n_epochs": 60,
        "auc": 0.912,
        "balanced_accuracy": 0.8,
        "n_symbols": 36,
        "symbol_accuracy": 2 / 3,
        "symbol_accuracy_by_repetition": [1 / 3, 2 / 3],
        "itr": 12.0,
        "itr_by_repetition": [9.0, 12.0],
        "pause": 2.5,
        "dynamic_stopping": {"threshold": 0.9, "accuracy": 0.5, "mean_flashes": 17.5, "itr": 11.0},
    }
    about = {"model": "sta_cnn", "data": "recordings", "protocol": "holdout", "simulated": False}
    chance = {"auc": {"mean": 0.5, "bound95": 0.657, "p": 0.001}}
    selections = {"file": file, "target": list("A=<"), "decoded": list("A+<"), "confidence": 0.7}
    fields = {
        "metrics": {**scores, **about, "chance": chance, "subjects": {"": scores}},
        "predictions": pd.DataFrame({"label": labels, "score": labels - 0.5, "stage": 1}),
        "selections": pd.DataFrame(selections),
        "sources": pd.DataFrame({"file": [file], "targets": [10], "nontargets": [50]}),
        "dropped": pd.DataFrame({"file": file, "reason": ["amplitude"] * 2}),
        "notes": [f"{file} has a gap."],
        "inspections": [],
        "histories": {},
        "tables": {},
        "command": f"stacnn train data.files='{file}'",
    }
    return RunResult(**fields | changes)

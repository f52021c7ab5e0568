"""What live filtering costs on the eleven real tasks.

Each decoder scores its test epochs twice: as cut from the file, and as cut from a stream that has
seen nothing after the epoch. python benchmarks/live_filters.py --models auto sta_cnn
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from tasks import DATA, TASKS, fit_holdout, load_task

from stacnn.data.epochs import EpochSet
from stacnn.preprocessing.stream import Cut, EpochStream
from stacnn.readers import read


def streamed(test: EpochSet, spread: np.ndarray) -> list[Cut]:
    recordings = {(one.file, one.run): one for f in test.table["file"].unique() for one in read(f)}
    cuts = []
    for key, events in test.table.groupby(["file", "run"], sort=False):
        raw = recordings[key].signal
        sfreq, data = raw.info["sfreq"], raw.get_data()
        stream = EpochStream(test.channels, test.settings, sfreq, raw.ch_names, spread=spread)
        gaps = [round(gap * sfreq) for gap in recordings[key].gaps]
        for onset in events["onset"]:
            while gaps and gaps[0] < stream.needs(onset):
                stream.push(data[:, stream.n_samples : gaps.pop(0)])
                stream.gap()
            stream.push(data[:, stream.n_samples : stream.needs(onset)])
            cuts.append(stream.cut(onset))
    return cuts


def measure(model: str, task: str, causal: bool, seed: int, data: Path) -> dict[str, float]:
    plan = load_task(task, [f"model={model}", f"data.causal={causal}"], data)
    outcome = fit_holdout(plan, seed)
    pipeline, test = outcome.fits[1].pipeline, plan.epochs[outcome.fold.test]
    cuts, offline = streamed(test, pipeline.front.spread), pipeline.score(test.X)
    kept = np.array([cut.epoch is not None for cut in cuts])
    live = np.zeros(len(cuts))  # an epoch that is refused gives no evidence
    live[kept] = pipeline.score(np.array([cut.epoch for cut in cuts if cut.epoch is not None]))
    return {
        "offline AUC": roc_auc_score(test.y, offline),
        "live AUC": roc_auc_score(test.y, live),
        "correlation": np.corrcoef(live[kept], offline[kept])[0, 1],
        "largest difference": np.abs(live - offline)[kept].max(),
        "refused": int((~kept).sum()),
        "epochs": len(kept),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["auto"])
    parser.add_argument("--tasks", nargs="+", default=list(TASKS), choices=TASKS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    options = parser.parse_args()
    for model in options.models:
        for causal in (False, True):
            rows = {
                task: measure(model, task, causal, options.seed, options.data)
                for task in options.tasks
            }
            table = pd.DataFrame(rows).T
            table.loc["mean"] = table.mean()
            print(f"\n{model}, data.causal={causal}")
            print(table.to_string(float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    main()

"""What live filtering costs on the eleven real tasks.

Each decoder scores its test epochs twice: as cut from the file, and as cut from a stream that has
seen nothing after the epoch.

python benchmarks/live_filters.py --models auto "auto data.causal=true" --seeds 0
"""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from tasks import TASKS, fit_holdout, load_task, measure_all, task_parser

from stacnn.data.epochs import EpochSet
from stacnn.io import read
from stacnn.preprocessing.stream import Cut, EpochStream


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


def measure(model: str, task: str, seed: int, data: Path) -> dict[str, float]:
    plan = load_task(task, f"model={model}".split(), data)
    outcome = fit_holdout(plan, seed)
    pipeline, test = outcome.fits[1].pipeline, plan.epochs[outcome.fold.test]
    cuts, offline = streamed(test, pipeline.front.spread), pipeline.score(test.X)
    kept = np.array([cut.epoch is not None for cut in cuts])
    live = np.zeros(len(cuts))  # an epoch that is refused gives no evidence
    live[kept] = pipeline.score(np.array([cut.epoch for cut in cuts if cut.epoch is not None]))
    return {
        "seconds": outcome.fits[1].seconds,
        "auc": roc_auc_score(test.y, offline),
        "live auc": roc_auc_score(test.y, live),
        "correlation": np.corrcoef(live[kept], offline[kept])[0, 1],
        "largest difference": float(np.abs(live - offline)[kept].max()),
        "refused": int((~kept).sum()),
        "epochs": len(kept),
    }


def main() -> None:
    options = task_parser(__doc__, ["auto", "auto data.causal=true"], list(TASKS)).parse_args()
    wanted = list(product(options.models, options.tasks, options.seeds))
    rows = pd.DataFrame(measure_all(partial(measure, data=options.data), wanted, options.log))
    for model, own in rows.drop(columns=["seed", "seconds"]).groupby("model", sort=False):
        table = own.groupby("task", sort=False).mean(numeric_only=True)
        table.loc["mean"] = table.mean()
        print(f"\n{model}\n{table.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()

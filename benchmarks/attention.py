"""Whether attention maps repeat, are right, are used, and are quiet without a signal.

python benchmarks/attention.py --models sta_cnn "sta_cnn model.attention=paper" --seeds 0 1

Its --log also serves accuracy.py, which then does not repeat these fits.
"""

import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy import accuracy_row, markdown, timed_holdout
from scipy.signal import lfilter
from tasks import load_files, load_task, measure_all, task_parser

from stacnn.evaluation.inspection import attention_arrays, blank, inspect_pipeline

# The real tasks on which `auto` has an AUC above 0.8.
_DECODE_WELL = ["guger7", "guger8", "iib", "bci2000", "gtec1", "gtec2", "gtec3", "hemifield"]
_SHUFFLED = " training.shuffle_labels=true"
_AXES = {"temporal": 2, "spatial": 1}
# What each simulation hides from the class averages: in which channel, and at what time.
_PLANTED = {"burst": ("C4", 0.5), "reference": ("Oz", 0.3)}
_CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def simulate(name: str, seed: int, path: Path) -> None:
    """Write 1,200 epochs of slow noise, with something planted that no class average shows.

    A "burst" is 10 Hz of random phase in the targets. A "reference" is a channel without a
    response, which records the noise that covers a wave at Pz.
    """
    random, times = np.random.default_rng(seed), np.arange(-32, 96) / 64
    channel, latency = _CHANNELS.index(_PLANTED[name][0]), _PLANTED[name][1]
    y = random.permutation(1200) < 300
    noise = lfilter([0.7], [1, -0.7], random.normal(size=(len(y), 9, len(times))))
    X, envelope = noise[:, :8], y[:, None] * np.exp(-(((times - latency) / 0.08) ** 2))
    if name == "burst":
        phases = random.uniform(0, 2 * np.pi, (len(y), 1))
        X[:, channel] += 3 * envelope * np.sin(2 * np.pi * 10 * times + phases)
    else:
        X[:, [_CHANNELS.index("Pz"), channel]] += 3 * noise[:, 8:]
        X[:, _CHANNELS.index("Pz")] += 2 * envelope
    np.savez(path, X=10 * X, y=y.astype(int), sfreq=64, tmin=-0.5, ch_names=_CHANNELS, unit="uV")


def measure(model: str, task: str, seed: int, data: Path) -> dict[str, Any]:
    overrides = f"model={model}".split()
    if task in _PLANTED:
        with tempfile.TemporaryDirectory() as folder:
            simulate(task, seed, Path(folder, "epochs.npz"))
            plan = load_files(
                {"files": "epochs.npz"}, [*overrides, "data.cache=false"], Path(folder)
            )
    else:
        plan = load_task(task, overrides, data)
    outcome, seconds = timed_holdout(plan, seed)
    pipeline, test = outcome.pipelines[1], plan.epochs[outcome.fold.test]
    arrays = attention_arrays([inspect_pipeline(pipeline, test, "", "test", tests=False)])
    by_class = [pipeline.front.transform(test.X[test.y == label]) for label in (0, 1)]
    scaled = (by_class[1].mean(0) - by_class[0].mean(0)).numpy()
    energies = {"scaled": scaled**2, "recorded": (arrays["erps"][1] - arrays["erps"][0]) ** 2}
    row = {key: arrays[key].tolist() for key in ("at_chance", "times", "ch_names")}
    for key, axis in _AXES.items():
        row[key] = {name: energy.sum(2 - axis).tolist() for name, energy in energies.items()}
        row[key]["attention"] = arrays[key].tolist()
        if task not in _PLANTED and not model.endswith(_SHUFFLED):
            aucs = blank(pipeline.model, by_class, arrays[key], axis, [0.2])[1]
            row[key]["costs"] = (aucs[:, 0] - aucs[:, 1]).tolist()
    return row | accuracy_row(plan, outcome, seconds)


def r(first: list[float], second: list[float]) -> float:
    return float(np.corrcoef(first, second)[0, 1])


def trust(fits: list[dict[str, Any]]) -> dict[str, float]:
    """Return one task's figures, from each seed's maps along one axis."""
    pairs = [r(one["attention"], other["attention"]) for one, other in combinations(fits, 2)]
    most, least = np.mean([fit["costs"] for fit in fits], axis=0)
    return {
        "r between seeds": np.mean(pairs) if pairs else np.nan,
        "r with the difference": np.mean([r(fit["attention"], fit["scaled"]) for fit in fits]),
        "The same in µV": np.mean([r(fit["attention"], fit["recorded"]) for fit in fits]),
        "Cost of the most attended fifth": most,
        "Cost of the least attended fifth": least,
    }


def trust_table(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    by_task = {task: trust(list(fits[key])) for task, fits in rows.groupby("task", sort=False)}
    table = pd.DataFrame(by_task).T.rename_axis(key)
    table.loc["Mean"] = table.mean()
    return table.map("{:.3f}".format)


def range_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The lowest and highest weight relative to uniform, as medians over the fits."""
    table = {}
    for model, fits in rows.groupby("model", sort=False):
        table[model] = {"Marked as chance": f"{fits['at_chance'].sum()} of {len(fits)}"}
        for key in _AXES:
            maps = [len(fit["attention"]) * np.array(fit["attention"]) for fit in fits[key]]
            low, high = np.median([(one.min(), one.max()) for one in maps], axis=0)
            table[model][key] = f"{low:.2f} to {high:.2f}"
    return pd.DataFrame(table).T


def planted_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = {}
    for row in rows.itertuples():
        channel, latency = _PLANTED[row.task]
        index, spatial = row.ch_names.index(channel), np.array(row.spatial["attention"])
        table[f"{row.task}, seed {row.seed}"] = {
            "AUC": f"{row.auc:.2f}",
            "Planted": f"{channel}, {1000 * latency:.0f} ms",
            "Peak (ms)": f"{1000 * row.times[np.argmax(row.temporal['attention'])]:.0f}",
            "That channel's rank": 1 + int((spatial > spatial[index]).sum()),
            "Its weight": f"{len(spatial) * spatial[index]:.2f}",
            "The median weight": f"{len(spatial) * np.median(spatial):.2f}",
            "Marked as chance": row.at_chance,
        }
    return pd.DataFrame(table).T.rename_axis("Simulated")


def main() -> None:
    parser = task_parser(__doc__, ["sta_cnn"], _DECODE_WELL)
    parser.add_argument("--simulated", nargs="*", default=list(_PLANTED), choices=_PLANTED)
    parser.add_argument("--no-shuffled", action="store_true")
    options = parser.parse_args()

    def rows(model: str, tasks: list[str], seeds: list[int]) -> pd.DataFrame:
        wanted = [(model, task, seed) for seed in seeds for task in tasks]
        return pd.DataFrame(measure_all(partial(measure, data=options.data), wanted, options.log))

    for model in options.models:
        tables = []
        if options.tasks:
            fits = [rows(model, options.tasks, options.seeds)]
            if not options.no_shuffled:
                fits.append(rows(model + _SHUFFLED, options.tasks, options.seeds[:1]))
            tables += [trust_table(fits[0], key) for key in _AXES]
            tables.append(range_table(pd.concat(fits)))
        if options.simulated:
            tables.append(planted_table(rows(model, options.simulated, options.seeds)))
        print(f"\n{model}", *map(markdown, tables), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()

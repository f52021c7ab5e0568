"""Whether attention maps repeat, are right, are used, and are quiet without a signal.

python benchmarks/attention.py --models sta_cnn "sta_cnn model.guide=0" --seeds 0 1 2
"""

from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy import markdown
from tasks import fit_holdout, load_task, measure_all, task_parser

from stacnn.cli.train import compose
from stacnn.evaluation.inspection import attention_arrays, blank, inspect_pipeline
from stacnn.run.plan import plan_run
from stacnn.simulation.components import ERROR, ODDBALL

# The real tasks on which `auto` has an AUC above 0.8.
_DECODE_WELL = ["guger7", "guger8", "iib", "bci2000", "gtec1", "gtec2", "gtec3", "hemifield"]
_PLANTED = {"matrix": ODDBALL, "errp": ERROR}
_SIMULATED, _SHUFFLED = "simulated ", " training.shuffle_labels=true"
_AXES = {"temporal": 2, "spatial": 1}


def measure(model: str, task: str, seed: int, data: Path) -> dict[str, Any]:
    overrides = f"model={model}".split()
    if task.startswith(_SIMULATED):
        person = [f"data={task.removeprefix(_SIMULATED)}", f"data.subject={seed + 1}"]
        plan = plan_run(compose([*overrides, *person]))
    else:
        plan = load_task(task, overrides, data)
    outcome = fit_holdout(plan, seed)
    pipeline, test = outcome.pipelines[1], plan.epochs[outcome.fold.test]
    arrays = attention_arrays([inspect_pipeline(pipeline, test, "", "test", tests=False)])
    by_class = [pipeline.front.transform(test.X[test.y == label]) for label in (0, 1)]
    scaled = (by_class[1].mean(0) - by_class[0].mean(0)).numpy()
    gain = pipeline.front.gain.numpy()
    energies = {
        "scaled": scaled**2,
        "recorded": (arrays["erps"][1] - arrays["erps"][0]) ** 2,
        "pattern": (arrays["activation"] * gain / gain.max()) ** 2,
    }
    row = {key: arrays[key].tolist() for key in ("auc", "at_chance", "times", "ch_names")}
    for key, axis in _AXES.items():
        aucs = blank(pipeline.model, by_class, arrays[key], axis, [0.2])[1]
        row[key] = {name: energy.sum(2 - axis).tolist() for name, energy in energies.items()}
        row[key] |= {"attention": arrays[key].tolist(), "costs": (aucs[:, 0] - aucs[:, 1]).tolist()}
    return row | {"seconds": outcome.fits[1].seconds}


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
        "Activation pattern's r": np.mean([r(fit["pattern"], fit["scaled"]) for fit in fits]),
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
        peak = row.times[np.argmax(row.temporal["attention"])]
        waves = _PLANTED[row.task.removeprefix(_SIMULATED)]
        wave = min(waves, key=lambda wave: abs(wave.latency - peak) / wave.width)
        table[f"{row.task}, subject {row.seed + 1}"] = {
            "Peak (ms)": f"{1000 * peak:.0f}",
            "Nearest planted wave (ms)": f"{1000 * wave.latency:.0f} ± {1000 * wave.width:.0f}",
            "Peak channel": row.ch_names[np.argmax(row.spatial["attention"])],
            "Its source lies under": ", ".join(wave.source.under),
        }
    return pd.DataFrame(table).T


def main() -> None:
    parser = task_parser(__doc__, ["sta_cnn"], _DECODE_WELL)
    parser.add_argument("--simulated", nargs="*", default=list(_PLANTED), choices=_PLANTED)
    options = parser.parse_args()

    def rows(model: str, tasks: list[str], seeds: list[int]) -> pd.DataFrame:
        wanted = [(model, task, seed) for seed in seeds for task in tasks]
        return pd.DataFrame(measure_all(partial(measure, data=options.data), wanted, options.log))

    for model in options.models:
        tables = []
        if options.tasks:
            real = rows(model, options.tasks, options.seeds)
            shuffled = rows(model + _SHUFFLED, options.tasks, options.seeds[:1])
            tables += [trust_table(real, key) for key in _AXES]
            tables += [range_table(pd.concat([real, shuffled]))]
        if simulated := [_SIMULATED + name for name in options.simulated]:
            tables += [planted_table(rows(model, simulated, options.seeds))]
        print(f"\n{model}", *map(markdown, tables), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()

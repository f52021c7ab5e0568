"""What pretraining on other people, and other labs, gives a new user.

python benchmarks/pretraining.py symbols --cache DIR   # after 0, 1, 2 and 5 labelled symbols
python benchmarks/pretraining.py people --cache DIR    # with no calibration, by the pool's size
python benchmarks/pretraining.py sources --cache DIR   # leave_one_source_out over six labs

Pretrained decoders and each result are kept in the cache, so a run that was stopped goes on.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import markdown
from sklearn.metrics import roc_auc_score
from tasks import DATA

from stacnn.data.splits import Fold
from stacnn.run.api import spec_of
from stacnn.run.folds import fit_and_test, plan_outcomes
from stacnn.run.plan import make_datamodule, plan_run
from stacnn.spelling.fitting import fit_pipeline
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.statistics import learn_statistics
from stacnn.spelling.transfer import take_over
from stacnn.training.context import FitContext
from stacnn.utils.storage import load_tensors, save_tensors

LAYOUT = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
AKIMPECH = ["Fz", "C4", "Cz", "C3", "P4", "Pz", "P3", "PO8", "Oz", "PO7"]
UNICORN = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
PEOPLE, CALIBRATION = 12, 5


class Log:
    """Results by name, each measured once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows = dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}

    def get(self, name: str, measure: Callable[[], dict]) -> dict:
        if name not in self.rows:
            started = time.process_time()
            self.rows[name] = row = measure()
            print(name, row, f"{time.process_time() - started:.0f} CPU s", flush=True)
            with self.path.open("a") as file:
                print(json.dumps([name, row]), file=file)
        return self.rows[name]


class Akimpech:
    """Each person is scored from their sixth symbol on, with no adaptation."""

    def __init__(self, data: Path, cache: Path) -> None:
        keys = {"files": data / "akimpech" / "*.npz", "layout": LAYOUT, "rename": AKIMPECH}
        self.network, self.auto = (
            spec_of(model=model, data=keys, logger="none") for model in ("sta_cnn", "auto")
        )
        self.cache, self.log, self.starts = cache, Log(cache / "akimpech.jsonl"), {}

    @cached_property
    def epochs(self):
        return make_datamodule(self.auto).epochs  # both models have the same preprocessing

    def fit(self, spec, rows: np.ndarray, init: SpellingPipeline | None = None):
        context = FitContext(spec.seed, spec.lightning).without_logs()
        data = make_datamodule(spec).for_fold(Fold.of_all(self.epochs[rows]))
        return fit_pipeline(spec.model, data, spec.training, context, init=init)

    def start(self, spec, people: tuple[int, ...]) -> SpellingPipeline:
        """Return what protocol=pretrain makes of these people."""
        epochs, key = self.epochs, (spec.model.name, people)
        path = self.cache / f"{spec.model.name}-{'-'.join(map(str, people))}.pt"
        rows = np.flatnonzero(np.isin(epochs.people, people))
        if key not in self.starts and spec is self.auto:
            # Only its statistics pass to a new person, so the pool's own model is left unfitted.
            self.starts[key] = SpellingPipeline.unfitted(spec.model, epochs)
            learn_statistics(self.starts[key], epochs[rows], np.zeros(len(rows)))
        elif key not in self.starts:
            if not path.exists():
                save_tensors(self.fit(spec, rows).pipeline.to_stored(), path)
            kept = load_tensors(path)
            self.starts[key] = SpellingPipeline.from_stored(kept, epochs.channels, epochs.settings)
        return self.starts[key]

    def measure(self, kind: str, person: int, pool: tuple[int, ...], symbols: int) -> dict:
        epochs, spec = self.epochs, self.auto if kind == "auto" else self.network
        own, selection = epochs.people == person, epochs.column("selection")
        test = epochs[own & (selection >= CALIBRATION)]
        init = None if kind == "scratch" else self.start(spec, pool)
        if symbols:
            fit = self.fit(spec, np.flatnonzero(own & (selection < symbols)), init)
            pipeline = fit.pipeline
        else:
            pipeline = take_over(init, SpellingPipeline.unfitted(spec.model, epochs), "newcomer")[0]
        row = {"auc": roc_auc_score(test.y, pipeline.score(test.X))}
        if kind == "pretrained":
            alone = pipeline.with_statistics(pipeline.moments, None, blend=False)
            row["alone"] = roc_auc_score(test.y, alone.score(test.X))
            row["fell_back"] = pipeline.discriminant is None
        return row

    def result(self, kind: str, person: int, pool: tuple[int, ...], symbols: int) -> dict:
        name = f"{kind}, person {person}, {symbols} symbols"
        name += "" if kind == "scratch" else f", pool {list(pool)}"
        return self.log.get(name, lambda: self.measure(kind, person, pool, symbols))

    def table(self, settings: dict[str, tuple[int, int]], people: list[int], groups: int) -> str:
        """`settings` gives each column's pool size and number of symbols."""
        columns = {}
        for name, (size, symbols) in settings.items():
            kinds = ("pretrained", "auto", "scratch")[: 3 if symbols else 2]
            rows = [
                {
                    kind: self.result(kind, one, pool_for(one, size, groups), symbols)
                    for kind in kinds
                }
                for one in people
            ]
            columns[name] = summary(rows)
        return markdown(pd.DataFrame(columns).fillna("").rename_axis(f"{len(people)} people"))


def pool_for(person: int, size: int, groups: int) -> tuple[int, ...]:
    """Return other people to pretrain on. Those of one group share a pool, to save fits."""
    groups = 2 if size <= PEOPLE // 2 else groups
    groups = PEOPLE if size > PEOPLE - PEOPLE // groups else groups
    return tuple(other for other in range(PEOPLE) if other % groups != person % groups)[:size]


def summary(rows: list[dict]) -> dict[str, str]:
    def values(kind: str, key: str = "auc") -> np.ndarray:
        return np.array([row[kind][key] for row in rows])

    def lead(kind: str) -> str:
        gap = values("pretrained") - values(kind)
        error = gap.std(ddof=1) / len(gap) ** 0.5 if len(gap) > 1 else np.nan
        return f"{gap.mean():+.3f} ± {error:.3f}, {(gap > 0).sum()} of {len(gap)}"

    cells = {
        "Pretrained `sta_cnn`": f"{values('pretrained').mean():.3f}",
        "Its network alone": f"{values('pretrained', 'alone').mean():.3f}",
        "`auto` with its pool": f"{values('auto').mean():.3f}",
        "Lead over that": lead("auto"),
    }
    if "scratch" in rows[0]:
        cells["`sta_cnn` from scratch"] = f"{values('scratch').mean():.3f}"
        cells["Lead over scratch"] = lead("scratch")
        cells["Fell back"] = str(values("pretrained", "fell_back").sum())
    return cells


def labs(data: Path, people: int) -> dict:
    by_file = {"subject_from": "file"}
    sources = {
        "akimpech": {"files": "akimpech/*.npz", "layout": LAYOUT, "rename": AKIMPECH}
        | {"subject": list(range(1, people + 1))},
        "guger": {"files": "bnci2015_003/*.mat", **by_file},
        "gtec": {"files": "gtec/*.mat", "rename": UNICORN, **by_file},
        "bci2000": {"files": "bci2000/*.dat"},
        "iib": {"files": "bcicomp2_iib/AAS01[01]*"},
        "guess": {"files": "guess/*.npz"},
    }
    sources = {name: keys | {"files": data / keys["files"]} for name, keys in sources.items()}
    return {"sources": sources, "channels": AKIMPECH}


def across_labs(data: Path, cache: Path, models: list[str], people: int) -> str:
    log, table = Log(cache / "sources.jsonl"), {}
    for model in models:
        keys = {"data": labs(data, people), "protocol": "leave_one_source_out", "logger": "none"}
        plan = plan_run(spec_of(model=model, **keys))

        def measure(outcome, plan=plan) -> dict:
            fit_and_test(plan, outcome, plan.context())
            people = outcome.predictions.groupby("subject")
            return {"aucs": [roc_auc_score(one["label"], one["score"]) for _, one in people]}

        for outcome in (one for one in plan_outcomes(plan)[0] if one.fold.is_main):
            name = f"{model}, {outcome.fold.name}, {people} of Akimpech"
            aucs = log.get(name, lambda outcome=outcome: measure(outcome))["aucs"]
            spread = f" ({min(aucs):.2f} to {max(aucs):.2f})" if len(aucs) > 1 else ""
            table.setdefault(f"`{model}`", {})[outcome.fold.name] = f"{np.mean(aucs):.3f}{spread}"
    return markdown(pd.DataFrame(table).rename_axis("Left out"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["symbols", "people", "sources"])
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    parser.add_argument("--people", nargs="+", type=int, default=range(PEOPLE), help="to test on")
    parser.add_argument("--groups", type=int, default=4, help="12 leaves out one at a time")
    parser.add_argument("--symbols", nargs="+", type=int, default=[0, 1, 2, 5])
    parser.add_argument("--sizes", nargs="+", type=int, default=[3, 6, 9, 11])
    parser.add_argument("--models", nargs="+", default=["sta_cnn", "auto"], help="across sources")
    parser.add_argument("--akimpech", type=int, default=PEOPLE, help="its people, as a source")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    if options.plan == "sources":
        print(across_labs(options.data, options.cache, options.models, options.akimpech))
        return
    size = PEOPLE - PEOPLE // options.groups
    settings = {f"{count} symbols": (size, count) for count in options.symbols}
    if options.plan == "people":
        settings = {f"{count} people": (count, 0) for count in options.sizes}
    people = list(options.people)
    print(Akimpech(options.data, options.cache).table(settings, people, options.groups))


if __name__ == "__main__":
    main()

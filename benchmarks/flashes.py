"""What a symbol costs in flashes, and whether a stopping threshold keeps its word.

python benchmarks/flashes.py table      # twelve people, with and without pool, adaptation, language
python benchmarks/flashes.py promise    # the other real spellers, for several models
python benchmarks/flashes.py timing     # of a decision and of an adaptation, on simulated signal
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy import markdown
from tasks import DATA

from stacnn import Decoder, Speller
from stacnn.cli.train import compose
from stacnn.config.spec import RunSpec
from stacnn.decision.language import LanguagePrior
from stacnn.evaluation.metrics import stopping_metrics
from stacnn.evaluation.protocols.fold import Fold
from stacnn.evaluation.symbols import Selection, Stop, decode, stops_of
from stacnn.pipeline import Pipeline
from stacnn.pipeline.statistics import learn_statistics
from stacnn.pipeline.transfer import take_over
from stacnn.run.folds import plan_outcomes, run_fold
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.replay import replay
from stacnn.training.fit import fit_pipeline

LAYOUT = "data.layout=[ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ1234,56789_]"
THRESHOLDS = (0.9, 0.95, 0.99)
SPELLERS = ("bnci2015_003/s*.mat", "bcicomp2_iib/AAS01[01]*", "bci2000/eeg3_[12].dat")
CALIBRATION = 5

# For each row and threshold: the selections, with where they stopped.
Results = dict[tuple[str, float], list[tuple[Selection, Stop]]]


class Remembering(torch.nn.Module):
    """Scores each epoch once, however many rows of the table play it."""

    def __init__(self, model: torch.nn.Module) -> None:
        super().__init__()
        self.model, self.known = model, {}

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        keys = [hash(epoch.numpy().tobytes()) for epoch in x]
        if not all(key in self.known for key in keys):
            self.known |= zip(keys, self.model(x), strict=True)
        return torch.stack([self.known[key] for key in keys])


def load(files: Path, *overrides: str) -> RunPlan:
    config = compose(["data=recordings", "report=false", *overrides])
    config["data"]["files"] = str(files)
    return plan_run(RunSpec.from_config(config))


def fit(plan: RunPlan, rows: np.ndarray, init: Pipeline | None = None) -> Pipeline:
    context = plan.context()
    model = plan.spec.model
    return fit_pipeline(plan.epochs[rows], model, plan.recipe, context, init=init).pipeline


def pool_of(plan: RunPlan, rows: np.ndarray) -> Pipeline:
    """Only its statistics pass to a new person, so the pool's own model is left unfitted."""
    pool = Pipeline(plan.spec.model.blueprint, plan.epochs.channels, plan.epochs.settings)
    learn_statistics(pool, plan.epochs[rows], np.zeros(len(rows)))
    return pool


def table(data: Path, people: int) -> None:
    files, spanish = data / "akimpech" / "*.npz", LanguagePrior("es")
    options = (LAYOUT, "protocol=replay", "protocol.stop_threshold=0.95")
    auto, riemann = (load(files, f"model={model}", *options) for model in ("auto", "riemann"))
    shuffled = load(files, "model=toeplitz_lda", "training.shuffle_labels=true", *options)
    results: Results = defaultdict(list)

    def frozen(names: dict, plan: RunPlan, fitted: Pipeline, rows: np.ndarray) -> None:
        """Without adaptation one pass serves every threshold, and equals a replay."""
        test = plan.epochs[rows]
        scores = fitted.score(test.X)
        for name, (language, attends) in names.items():
            heard = (
                scores
                if attends
                else np.random.default_rng(0).choice(scores[test.y == 0], len(rows))
            )
            selections = decode(test, heard, {1: fitted})
            for threshold in THRESHOLDS:
                stops = stops_of(selections, threshold, language)
                results[name, threshold] += zip(selections, stops, strict=True)

    def adapting(name: str, fitted: Pipeline, fold: Fold, language: LanguagePrior | None) -> None:
        spec = replace(auto.spec, decision=replace(auto.spec.decision, adapt=True))
        plan = replace(auto, spec=spec, language=language)
        for one in replay(plan, fold, {1: fitted}).selections:
            early = ", first five" * (one.number < CALIBRATION)
            results[name + early, 0.95].append((one, one.stopped))

    for subject, (cohort, [fold]) in list(auto.folds.items())[:people]:
        frozen({"`riemann`": (None, True)}, riemann, fit(riemann, fold.train), fold.test)
        own = {
            "`auto`": (None, True),
            "`auto`, language": (spanish, True),
            "Control: `auto`, no response": (None, False),
            "Control: `auto`, language, no response": (spanish, False),
        }
        pool = pool_of(auto, np.flatnonzero(auto.epochs.column("subject") != subject))
        helped = fit(auto, fold.train, pool)
        helped.model = Remembering(helped.model)
        # The model itself takes nothing from the pool.
        alone = helped.with_statistics(helped.moments, None, blend=False)
        frozen(own, auto, alone, fold.test)
        control = {"Control: `toeplitz_lda`, shuffled labels": (None, True)}
        frozen(control, shuffled, fit(shuffled, fold.train), fold.test)
        frozen({"`auto`, pool": (None, True)}, auto, helped, fold.test)
        adapting("`auto`, pool, adaptation", helped, fold, None)
        adapting("`auto`, pool, adaptation, language", helped, fold, spanish)
        blank = Pipeline(auto.plan.spec.model, auto.epochs.channels, auto.epochs.settings)
        everything = replace(fold, train=fold.train[:0], test=cohort.rows)
        newcomer = take_over(pool, blank, subject)[0]
        adapting("No calibration: pool, adaptation, language", newcomer, everything, spanish)
        print(f"\nUp to subject {subject}:")
        show(results)


def promise(data: Path, models: list[str]) -> None:
    """Each half of a person's symbols is decoded by a model of the other half."""
    results: Results = defaultdict(list)
    for model in models:
        for files in SPELLERS:
            plan = load(data / files, f"model={model}", "protocol=kfold", "protocol.folds=2")
            for outcome in plan_outcomes(plan)[0]:
                if outcome.fold.is_main:
                    run_fold(plan, outcome, plan.context())
                    for threshold in THRESHOLDS:
                        stops = stops_of(outcome.selections, threshold)
                        pairs = zip(outcome.selections, stops, strict=True)
                        results[f"`{model}`", threshold] += pairs
        show(results)


def timing(repetitions: int) -> None:
    """Wall time, with the selections that adaptation revises all filled."""
    cap = "channels=[Fz,C3,Cz,C4,P3,Pz,P4,PO7,Oz,PO8]"
    sizes = (cap, "selections=30", "runs=2", f"repetitions={repetitions}")
    config = compose(["model=auto", "data=matrix", *(f"data.simulation.{one}" for one in sizes)])
    plan = plan_run(RunSpec.from_config(config))
    [fold] = plan.folds[""][1]
    decoder = Decoder(plan.contents(fold.train, {"": {1: fit(plan, fold.train)}}))
    speller, epochs = Speller(decoder, threshold=1, adapt=True), plan.epochs
    deciding, learning = [], []
    for rows in epochs.table.groupby("trial").indices.values():
        for row in rows:
            start = time.perf_counter()
            speller.add_epoch(epochs.X[row], epochs.column("code")[row], epochs.clock[row])
            deciding.append(time.perf_counter() - start)
        speller.finish()
        start = time.perf_counter()
        speller.new_selection()
        learning.append(time.perf_counter() - start)
    print(f"A flash on {epochs.X.shape[1]} channels: {1000 * np.median(deciding):.1f} ms (median)")
    median, most = 1000 * np.percentile(learning, [50, 100])
    print(f"Adapting to {len(rows)} flashes: {median:.0f} ms (median), {most:.0f} ms (the slowest)")


def show(results: Results) -> None:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for (name, threshold), pairs in results.items():
        found = stopping_metrics(*map(list, zip(*pairs, strict=True)))
        cells[name][f"{threshold:g}"] = f"{found['accuracy']:.3f}, {found['mean_flashes']:.1f}"
        if threshold == 0.95:
            sure = f"{found['n_sure']} of {len(pairs)}"
            if found["n_sure"]:
                sure += f", {found['accuracy_when_sure']:.3f}"
            cells[name]["Sure at 0.95, and right"] = sure
    columns = [*(f"{threshold:g}" for threshold in THRESHOLDS), "Sure at 0.95, and right"]
    print(
        "\n" + markdown(pd.DataFrame(cells).T[columns].fillna("").rename_axis("Decoder")),
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["table", "promise", "timing"])
    parser.add_argument("--people", type=int, default=12, help="fewer make a short run")
    parser.add_argument(
        "--models", nargs="+", default=["auto", "riemann", "toeplitz_lda", "erpcca"]
    )
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    options = parser.parse_args()
    if options.plan == "timing":
        for repetitions in (5, 15):
            timing(repetitions)
    elif options.plan == "table":
        table(options.data, options.people)
    else:
        promise(options.data, options.models)


if __name__ == "__main__":
    main()

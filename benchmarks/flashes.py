"""What a symbol costs in flashes, and whether a stopping threshold keeps its word.

python benchmarks/flashes.py table      # twelve people, with and without pool, adaptation, language
python benchmarks/flashes.py promise    # the other real spellers, for several models
python benchmarks/flashes.py start      # with no calibration, from nothing and from a foreign pool
python benchmarks/flashes.py rest       # selections of non-target epochs, which should type nothing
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
from tasks import DATA, fit_epochs

from stacnn import Decoder, Speller
from stacnn.cli.train import compose
from stacnn.data.splits import Fold
from stacnn.evaluation.metrics import stopping_metrics
from stacnn.run.plan import RunPlan, plan_run
from stacnn.run.replay import replay
from stacnn.run.spec import RunSpec
from stacnn.spelling.language import LanguagePrior
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.statistics import learn_statistics
from stacnn.spelling.symbols import Selection, Stop, decode, stops_of
from stacnn.spelling.transfer import knowing_nothing, take_over

LAYOUT = "data.layout=[ABCDEF,GHIJKL,MNOPQR,STUVWX,YZ1234,56789_]"
THRESHOLDS = (0.9, 0.95, 0.99)
SPELLERS = ("bnci2015_003/s*.mat", "bcicomp2_iib/AAS01[01]*", "bci2000/eeg3_[12].dat")
GTEC = ("data.subject_from=file", "data.rename=[Fz,C3,Cz,C4,Pz,PO7,Oz,PO8]")
REPLAY = ("protocol=replay", "protocol.stop_threshold=0.95")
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


def fit(plan: RunPlan, rows: np.ndarray, init: SpellingPipeline | None = None) -> SpellingPipeline:
    return fit_epochs(plan, plan.epochs[rows], init=init).pipeline


def pool_of(plan: RunPlan, rows: np.ndarray) -> SpellingPipeline:
    """Only its statistics pass to a new person, so the pool's own model is left unfitted."""
    pool = SpellingPipeline(plan.spec.model.blueprint, plan.epochs.channels, plan.epochs.settings)
    learn_statistics(pool, plan.epochs[rows], np.zeros(len(rows)))
    return pool


def deciding(plan: RunPlan, **settings: bool) -> RunPlan:
    decision = replace(plan.spec.decision, **settings)
    return replace(plan, spec=replace(plan.spec, decision=decision))


def table(data: Path, people: int) -> None:
    files, spanish = data / "akimpech" / "*.npz", LanguagePrior("es")
    options = (LAYOUT, *REPLAY)
    auto, riemann = (load(files, f"model={model}", *options) for model in ("auto", "riemann"))
    shuffled = load(files, "model=toeplitz_lda", "training.shuffle_labels=true", *options)
    results: Results = defaultdict(list)

    def frozen(names: dict, plan: RunPlan, fitted: SpellingPipeline, rows: np.ndarray) -> None:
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

    def adapting(
        name: str, fitted: SpellingPipeline, fold: Fold, language: LanguagePrior | None
    ) -> None:
        plan = replace(deciding(auto, adapt=True), language=language)
        for one in replay(plan, fold, {1: fitted}).selections:
            early = ", first five" if one.number < CALIBRATION else ""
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
        blank = auto.pipeline_for(auto.epochs, auto.spec.seed)
        everything = replace(fold, train=fold.train[:0], test=cohort.rows)
        newcomer = take_over(pool, blank, subject)[0]
        adapting("No calibration: pool, adaptation, language", newcomer, everything, spanish)
        print(f"\nUp to subject {subject}:")
        show(results)


def promise(data: Path, models: list[str]) -> None:
    """Decode each half of a person's symbols by the other half, and each person by the others."""
    results: Results = defaultdict(list)
    halves = [("", files, ("protocol=kfold", "protocol.folds=2")) for files in SPELLERS]
    across = [(", across the Guger people", SPELLERS[0], ("protocol=loso",))]
    for model in models:
        cases = halves + across if model in ("auto", "toeplitz_lda") else halves
        for name, files, protocol in cases:
            plan = load(data / files, f"model={model}", *protocol)
            for fold in (fold for _, folds in plan.folds.values() for fold in folds):
                fitted, test = fit(plan, fold.train), plan.epochs[fold.test]
                selections = decode(test, fitted.score(test.X), {1: fitted})
                for threshold in THRESHOLDS:
                    stops = stops_of(selections, threshold)
                    results[f"`{model}`{name}", threshold] += zip(selections, stops, strict=True)
        show(results, sure_at=(0.9, 0.95))


def start(data: Path, people: int) -> None:
    """Replay people of whom no epoch is labelled, with no language."""
    options = ("model=auto", *REPLAY, "protocol.calibration=0", "decision.adapt=true")
    akimpech = load(data / "akimpech" / "*.npz", LAYOUT, *options)
    guger = load(data / SPELLERS[0], *options)
    gtec = load(data / "gtec" / "S*.mat", "model=auto", "protocol=loso", *GTEC)
    foreign = pool_of(gtec, np.arange(len(gtec.epochs)))
    rows = {}
    for name, plan, pool in (
        ("Guger", guger, None),
        ("Guger, from g.tec's pool", guger, foreign),
        ("Akimpech", akimpech, None),
    ):
        selections = []
        for subject, (_, [fold]) in list(plan.folds.items())[:people]:
            blank = plan.pipeline_for(plan.epochs, plan.spec.seed)
            first = knowing_nothing(blank) if pool is None else take_over(pool, blank, subject)[0]
            played = replay(plan, fold, {1: first})
            selections += [(place, one) for place, one in enumerate(played.selections)]
            for note in played.notes:
                print(note)
        for part, is_early in (("first five", True), ("from the sixth on", False)):
            own = [one for place, one in selections if (place < CALIBRATION) == is_early]
            rows[f"{name}, {part}"] = _counts(own)
        print("\n" + markdown(pd.DataFrame(rows).T.rename_axis("Selections")), flush=True)


def _counts(selections: list[Selection]) -> dict[str, str]:
    found = stopping_metrics(selections, [one.stopped for one in selections])
    final = [one.stopped.symbol if one.revised is None else one.revised for one in selections]
    revised = sum(symbol == one.target for symbol, one in zip(final, selections, strict=True))
    return {
        "Right as typed": f"{found['accuracy'] * len(selections):.0f} of {len(selections)}",
        "Flashes": f"{found['mean_flashes']:.1f}",
        "Right once revised": str(revised),
        "Right with all flashes": str(sum(one.decoded == one.target for one in selections)),
        "Sure, and right": _sure(found),
    }


def rest(data: Path, people: int) -> None:
    """Count what is typed with `decision.rest`. No recording of real rest is at hand.

    In its place stand selections whose codes are given non-target epochs of the same person.
    """
    plan, spanish = (
        load(data / "akimpech" / "*.npz", "model=auto", LAYOUT, *REPLAY),
        LanguagePrior("es"),
    )
    kinds: dict[str, list[Selection]] = defaultdict(list)
    random = np.random.default_rng(0)
    for _, [fold] in list(plan.folds.values())[:people]:
        fitted, test = fit(plan, fold.train), plan.epochs[fold.test]
        scores = fitted.score(test.X)
        others = scores[test.y == 0]
        for kind, heard in (
            ("Attended", scores),
            ("Non-targets only, drawn at random", random.choice(others, len(scores))),
            # These keep the correlation of overlapping epochs, and no longer fit their codes.
            ("Non-targets only, in their order", np.resize(others, len(scores))),
        ):
            kinds[kind] += decode(test, heard, {1: fitted})
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    for kind, selections in kinds.items():
        for column, threshold, language in (
            ("0.9", 0.9, None),
            ("0.95", 0.95, None),
            ("0.9, language", 0.9, spanish),
        ):
            stops = stops_of(selections, threshold, language, rest=True)
            typed = sum(stop.symbol is not None for stop in stops)
            flashes = np.mean([stop.flashes for stop in stops])
            rows[kind][column] = f"{typed} of {len(stops)}, {flashes:.1f}"
    print("Selections that typed a symbol, and the mean flashes, by threshold:")
    print(markdown(pd.DataFrame(rows).T.rename_axis("Selections")))


def timing(repetitions: int) -> None:
    """Wall time, with the selections that adaptation revises all filled."""
    cap = "channels=[Fz,C3,Cz,C4,P3,Pz,P4,PO7,Oz,PO8]"
    sizes = (cap, "selections=30", "runs=2", f"repetitions={repetitions}")
    config = compose(["model=auto", "data=matrix", *(f"data.simulation.{one}" for one in sizes)])
    plan = plan_run(RunSpec.from_config(config))
    [fold] = plan.folds[""][1]
    decoder = Decoder(plan.contents(fold.train, {"": {1: fit(plan, fold.train)}}))
    speller, epochs = Speller(decoder, threshold=1, adapt=True), plan.epochs
    weighing, learning = [], []
    for rows in epochs.table.groupby("trial").indices.values():
        for row in rows:
            began = time.perf_counter()
            speller.add_epoch(epochs.X[row], epochs.column("code")[row], epochs.clock[row])
            weighing.append(time.perf_counter() - began)
        speller.finish()
        began = time.perf_counter()
        speller.new_selection()
        learning.append(time.perf_counter() - began)
    print(f"A flash on {epochs.X.shape[1]} channels: {1000 * np.median(weighing):.1f} ms (median)")
    median, most = 1000 * np.percentile(learning, [50, 100])
    print(f"Adapting to {len(rows)} flashes: {median:.0f} ms (median), {most:.0f} ms (the slowest)")


def show(results: Results, sure_at: tuple[float, ...] = (0.95,)) -> None:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for (name, threshold), pairs in results.items():
        found = stopping_metrics(*map(list, zip(*pairs, strict=True)))
        cells[name][f"{threshold:g}"] = f"{found['accuracy']:.3f}, {found['mean_flashes']:.1f}"
        cells[name][f"Sure at {threshold:g}, and right"] = _sure(found)
    columns = [f"{threshold:g}" for threshold in THRESHOLDS]
    columns += [f"Sure at {threshold:g}, and right" for threshold in sure_at]
    shown = pd.DataFrame(cells).T[columns].fillna("").rename_axis("Decoder")
    print("\n" + markdown(shown), flush=True)


def _sure(found: dict) -> str:
    return f"{found['n_sure']}, {found['accuracy_when_sure']:.3f}" if found["n_sure"] else "0"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["table", "promise", "start", "rest", "timing"])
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
    elif options.plan == "start":
        start(options.data, options.people)
    elif options.plan == "rest":
        rest(options.data, options.people)
    else:
        promise(options.data, options.models)


if __name__ == "__main__":
    main()

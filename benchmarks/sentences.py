"""A simulation of typing sentences: what language priors, completions and chosen flashes save.

python benchmarks/sentences.py table      # flashes per character, from real people's scores
python benchmarks/sentences.py models     # bits and seconds a letter, for several language models
python benchmarks/sentences.py latency    # from an epoch to its ranking, on simulated signal

A recording cannot show what another order of flashes would have evoked. So each simulated flash
draws one of a real person's held-out scores, with the same label and the same distance from the
last target. All sentences are model-written, and no prior was fitted to them.
"""

import argparse
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy import markdown
from flashes import LAYOUT, fit, load, pool_of
from joblib import Memory
from live_loop import Endless, percentiles, trained
from tasks import DATA
from threadpoolctl import threadpool_limits

from stacnn import Decoder, Speller
from stacnn.decoder.language_model import language_prior
from stacnn.live.loop import Loop, Scored
from stacnn.live.recorder import Recorder
from stacnn.live.session import feed
from stacnn.paradigms.codebook import Codebook
from stacnn.paradigms.schedule import oddball
from stacnn.spelling.flashing import next_code
from stacnn.spelling.language import LanguagePrior
from stacnn.spelling.observations import Observation, ScoreEvidence
from stacnn.spelling.selector import Decision, Selector
from stacnn.spelling.stimulus import stimuli_of
from stacnn.spelling.symbols import decode, stops_of
from stacnn.spelling.text import completion_slots

MODEL = "HuggingFaceTB/SmolLM2-135M"
SENTENCES, OTHER_SENTENCES = (
    paragraph.splitlines()[1:]
    for paragraph in Path(__file__).with_suffix(".txt").read_text("utf-8").split("\n\n")
)
MATRIX = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "5678_<"]
PLAIN = Codebook.from_layout(MATRIX, "rows_first")
WITH_SLOTS = Codebook.from_layout([*MATRIX, completion_slots(6)], "rows_first")

THRESHOLD, REPETITIONS = 0.95, 15
LATE = 5  # flashes that are shown before a score arrives
FAR = 6  # flashes after a target, from which on the distance is taken not to matter
INTERVAL, PAUSE, READING = 0.1875, 3.0, 1.0  # seconds: a flash, a selection, to read completions


@dataclass(frozen=True)
class Person:
    """A real person's held-out scores, and how their recorded selections ended."""

    scores: dict[tuple[bool, int], list[float]]  # by label and distance from the last target
    evidence: ScoreEvidence
    replayed: list[tuple[bool, int]]  # whether each was right, and its flashes


@dataclass(frozen=True)
class Row:
    """One way to type. `noticed` is how often the user takes their word when it is on offer."""

    prior: str
    adaptive: bool = False
    noticed: float | None = None  # None for a layout without completions


BASELINE = Row("Words")
ROWS = [
    Row("None"),
    *(
        Row(prior, adaptive, noticed)
        for prior in ("Words", "Words and model")
        for noticed in (None, 0.9)
        for adaptive in (False, True)
    ),
    Row("Words and model", True, 0.5),
]


class Responses:
    """Draws a person's score for each flash of one selection."""

    def __init__(self, person: Person, rng: np.random.Generator) -> None:
        self._scores, self._rng, self._distance = person.scores, rng, FAR

    def draw(self, is_target: bool) -> float:
        scores = self._scores[is_target, self._distance]
        self._distance = 1 if is_target else min(self._distance + 1, FAR)
        return scores[self._rng.integers(len(scores))]


def distances(labels: np.ndarray) -> list[int]:
    """Return how many flashes each one comes after the last target."""
    found = [FAR]
    for is_target in labels[:-1]:
        found.append(1 if is_target else min(found[-1] + 1, FAR))
    return found


def real_people(data: Path) -> list[Person]:
    """Fit `auto` with its pool to each person's calibration, and score their other selections."""
    plan = load(data / "akimpech" / "*.npz", "model=auto", LAYOUT, "protocol=replay")
    people = []
    for subject, (_, [fold]) in plan.folds.items():
        pool = pool_of(plan, np.flatnonzero(plan.epochs.column("subject") != subject))
        fitted, test = fit(plan, fold.train, pool), plan.epochs[fold.test]
        scores, by_kind = fitted.score(test.X), defaultdict(list)
        for rows in test.table.groupby("trial").indices.values():
            for row, distance in zip(rows, distances(test.y[rows]), strict=True):
                by_kind[bool(test.y[row]), distance].append(float(scores[row]))
        selections = decode(test, scores, {1: fitted})
        stops = zip(selections, stops_of(selections, THRESHOLD), strict=True)
        replayed = [(stop.symbol == one.target, stop.flashes) for one, stop in stops]
        people.append(Person(dict(by_kind), fitted.evidence_source(12), replayed))
    return people


class User:
    """A simulated user, who deletes every mistake before going on."""

    def __init__(self, person: Person, row: Row, prior: LanguagePrior | None, seed: int) -> None:
        self.person, self.row, self.rng = person, row, np.random.default_rng(seed)
        self.book = PLAIN if row.noticed is None else WITH_SLOTS
        self.stimuli = stimuli_of(self.book)
        self.selector = Selector(
            self.book.symbols, {1: person.evidence}, threshold=THRESHOLD, language=prior
        )
        self.counts: Counter = Counter()

    def type(self, sentence: str) -> None:
        selector, text = self.selector, spelled(sentence)
        selector.typed, reached = (), 0
        for _ in range(4 * len(text)):  # then the user gives up, and the rest counts as untyped
            selector.new_selection()
            target = self._intended(text)
            decision, labels = self._select(self.book.symbols.index(target))
            right = sum(selector.typed[:end] == text[:end] for end in range(1, len(text) + 1))
            targets = np.flatnonzero(labels)
            self.counts.update(
                selections=1,
                right=int(decision.symbol == target),
                flashes=decision.n_stimuli,
                shown=len(labels),
                correcting=decision.n_stimuli * (right <= reached),  # it took the text no further
                targets=len(targets),
                hurried=int((np.diff(targets) <= 3).sum()),
                seconds=len(labels) * INTERVAL + PAUSE + READING * (self.book is WITH_SLOTS),
            )
            reached = max(reached, right)
            if selector.typed == text:
                break
        self.counts.update(characters=right, untyped=len(text) - right)

    def _intended(self, text: tuple[str, ...]) -> str:
        typed = self.selector.typed
        if typed != text[: len(typed)]:
            return "<"
        rest = text[len(typed) :]
        for slot, offer in self.selector.completions.items():
            if offer.symbols == rest[: len(offer.symbols)] and self.rng.random() < self.row.noticed:
                return slot
        return rest[0]

    def _select(self, target: int) -> tuple[Decision, list[bool]]:
        """Flash until the speller decides. Returns also which of the flashes shown were targets."""
        selector, responses = self.selector, Responses(self.person, self.rng)

        def observe(code: int) -> Observation:
            stimulus = self.stimuli[code]
            return Observation(stimulus, responses.draw(bool(stimulus.lit[target])))

        if self.row.adaptive:
            codes: list[int] = []
            for scored in range(most := REPETITIONS * len(self.stimuli)):
                while len(codes) < min(scored + 1 + LATE, most):
                    codes.append(next_code(selector, self.stimuli, codes, self.rng))
                if (decision := selector.add(observe(codes[scored]))).final:
                    break
            decision = selector.finish() or decision
        else:
            codes = oddball(sorted(self.stimuli), REPETITIONS, INTERVAL, self.rng)["code"].tolist()
            decision = selector.play(self.person.evidence.trace(list(map(observe, codes))))
        shown = codes[: decision.n_stimuli + LATE]
        return decision, [self.stimuli[code].lit[target] for code in shown]


def spelled(sentence: str) -> tuple[str, ...]:
    """Return a sentence's symbols. It ends in a space, as it would after a completion."""
    return tuple(sentence.upper().replace(" ", "_") + "_")


def bits_a_letter(prior: LanguagePrior | None, sentences: list[str]) -> float:
    if prior is None:
        return float(np.log2(len(PLAIN.symbols)))
    shares = [
        prior(text[:end], PLAIN.symbols)[PLAIN.symbols.index(symbol)]
        for text in map(spelled, sentences)
        for end, symbol in enumerate(text)
    ]
    return float(-np.log2(shares).mean())


def simulate(
    people: list[Person], row: Row, prior: LanguagePrior | None, sentences: list[str], each: int
) -> pd.DataFrame:
    """Let each person type their share of the sentences, and return a row of counts for each."""
    counts = []
    for number, person in enumerate(people):
        user = User(person, row, prior, seed=number)
        for index in range(number * each, (number + 1) * each):
            user.type(sentences[index % len(sentences)])
        counts.append(user.counts)
    return pd.DataFrame(counts)


def share_of_baseline(counts: pd.DataFrame, baseline: pd.DataFrame, column: str) -> str:
    """Compare flashes per character, with a standard error from resampling the people."""

    def share(people: np.ndarray) -> np.ndarray:
        own, base = (
            table[column].to_numpy()[people].sum(-1)
            / table["characters"].to_numpy()[people].sum(-1)
            for table in (counts, baseline)
        )
        return 100 * own / base

    draws = np.random.default_rng(0).integers(len(counts), size=(1000, len(counts)))
    return f"{share(np.arange(len(counts))):.0f}% ± {share(draws).std():.0f}"


def table(people: list[Person], model: str, each: int) -> None:
    priors = {"None": None, "Words": LanguagePrior("en")}
    priors["Words and model"] = language_prior("en", model)
    results = {row: simulate(people, row, priors[row.prior], SENTENCES, each) for row in ROWS}
    baseline, lines = results[BASELINE], []
    for row, counts in results.items():
        total = counts.sum()
        per_character = total / total["characters"]
        mistakes = total["selections"] - total["right"]
        lines.append(
            {
                "Prior": row.prior,
                "Completions taken": "" if row.noticed is None else f"{row.noticed:.0%}",
                "Order": "Adaptive" if row.adaptive else "Random",
                "Right": f"{total['right'] / total['selections']:.3f}",
                "Mistakes in 100 characters": f"{100 * mistakes / total['characters']:.1f}",
                "Flashes": f"{per_character['flashes']:.1f}",
                "Of the baseline": share_of_baseline(counts, baseline, "flashes"),
                "Correcting": f"{per_character['correcting']:.1f}",
                "Shown": f"{per_character['shown']:.1f}",
                "Shown, of the baseline": share_of_baseline(counts, baseline, "shown"),
                "Characters a minute": f"{60 / per_character['seconds']:.1f}",
                "Targets within three flashes": f"{total['hurried'] / total['targets']:.1%}",
            }
        )
        print(row, total.round().astype(int).to_dict(), flush=True)
        if row.prior == "None":
            compare_with_replay(people, counts)
    print("\n" + markdown(pd.DataFrame(lines).set_index("Prior")))
    for name, prior in priors.items():
        print(f"{name}: {bits_a_letter(prior, SENTENCES):.2f} bits a letter")


def compare_with_replay(people: list[Person], counts: pd.DataFrame) -> None:
    """Print the share right and the flashes a selection, each person counting alike."""
    real = np.mean([np.mean(person.replayed, axis=0) for person in people], axis=0)
    simulated = counts[["right", "flashes"]].div(counts["selections"], axis=0).mean()
    for name, (right, flashes) in {"Real replay": real, "Simulation": simulated}.items():
        print(f"{name}, no prior and random order: {right:.3f} right, {flashes:.1f} flashes")


def models(names: list[str]) -> None:
    for name in [None, *names]:
        prior = language_prior("en", name)
        prior((), PLAIN.symbols)
        start = time.process_time()
        bits = bits_a_letter(prior, OTHER_SENTENCES)
        seconds = (time.process_time() - start) / sum(len(spelled(s)) for s in OTHER_SENTENCES)
        print(f"{prior.name}: {bits:.2f} bits and {seconds:.3f} s of CPU a letter", flush=True)


def latency(model: str, seconds: float) -> None:
    """Time the live loop from an epoch's last sample to its ranking and the next stimulus.

    The signal comes as fast as it is taken, so the model is at work during flashes too.
    """
    torch.set_num_threads(1)
    book = Codebook.from_layout([*MATRIX[:4], "YZ.,_<", completion_slots(6)], "rows_first")
    source, costs = Endless("8", chunk=0.02), []
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        decoder = Decoder.load(trained("auto", "8", True, Path(folder)))
        language = {"language": "en", "language_model": model, "earlier_texts": OTHER_SENTENCES}
        speller = Speller(
            decoder,
            threshold=0.99,
            adapt=True,
            rest=True,
            background=True,
            codebook=book,
            **language,
        )
        loop = Loop(source.info, speller, Recorder(folder, source.info))
        for item in source.until(seconds):
            is_busy, cpu, wall = not speller.language_ready, time.thread_time(), time.perf_counter()
            if any(isinstance(output, Scored) for output in feed(loop, item)):
                scored = speller.selector.evidence.observations
                speller.next_stimulus([one.stimulus.code for one in scored])
                costs.append((time.thread_time() - cpu, time.perf_counter() - wall, is_busy))
        loop.close()
    cpu, wall, busy = np.transpose(costs)
    print(f"Milliseconds: median, 99th percentile, longest. Model at work in {busy.mean():.0%}.")
    print(f"CPU time of the loop's thread: {percentiles(cpu)}\nWall time: {percentiles(wall)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", choices=["table", "models", "latency"])
    parser.add_argument("--models", nargs="+", default=[MODEL], help="only `models` takes several")
    parser.add_argument("--sentences", type=int, default=4, help="how many each person types")
    parser.add_argument("--seconds", type=float, default=900, help="of signal, for `latency`")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the recordings")
    parser.add_argument("--cache", type=Path, help="a folder to keep the people's scores in")
    options = parser.parse_args()
    if options.plan == "table":
        people = Memory(options.cache, verbose=0).cache(real_people)(options.data)
        table(people, options.models[0], options.sentences)
    elif options.plan == "models":
        models(options.models)
    else:
        latency(options.models[0], options.seconds)


if __name__ == "__main__":
    main()

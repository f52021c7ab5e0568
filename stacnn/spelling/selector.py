"""From scores to decisions: the one rule of runs, replays, decoders and the live loop."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stacnn.spelling.completions import Completion
from stacnn.spelling.language import Prior, forecast, prepare
from stacnn.spelling.observations import Evidence, EvidenceSource, Observation, ScoreEvidence
from stacnn.spelling.stopping import Expectation, is_sure
from stacnn.spelling.text import Text, is_backspace, is_slot
from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import check_flag

# The probability of no response at all, after a selection with one and after one without.
_ABSENT, _STILL_ABSENT = 0.05, 0.9
# Bayes factors of a response against none. With `rest`, a symbol needs the first and a selection
# is given up at the second. By Ville's inequality each errs at most once in so many selections.
_RESPONSE, _NO_RESPONSE = np.log(50), -np.log(100)
_COMMAND_RISK = 0.2  # the error that a command may have, as a share of a letter's
_SURE_AT_THE_END = 0.95  # in place of a threshold of 1, which nothing reaches

Outcome = Literal["open", "typed", "command", "rest", "withheld"]


@dataclass(frozen=True)
class Decision:
    """What a speller believes after a stimulus.

    Attributes
    ----------
    selection : int
        Counts from 0 since the speller was made.
    symbol : str or None
        The most probable symbol. None if the selection ended without one, or there are no symbols.
    confidence : float
        The probability of that symbol; without symbols, that the last epoch is a target.
    n_stimuli : int
        The epochs of this selection so far.
    final : bool
        The selection is over, and `outcome` says how it ended.
    sure : bool
        `confidence` reached the threshold. False in a final decision if the flashes ran out first.
    symbols : tuple of str
        All candidates, in the layout's order.
    probabilities : ndarray, shape (symbols,)
        Of each candidate, in that order.
    score : float
        The log-likelihood ratio of the last epoch; positive speaks for a target.
    attention : float
        The probability that the user attends to any symbol at all.
    outcome : {"open", "typed", "command", "rest", "withheld"}
        "rest" is a selection that showed no response. "withheld" is one whose best guess would
        have deleted something or run a command, and was not sure. Neither types anything.
    provisional : bool
        The letter of this final decision may be judged again; see `Speller.revisions`.
    """

    selection: int
    symbol: str | None
    confidence: float
    n_stimuli: int
    final: bool
    sure: bool
    symbols: tuple[str, ...]
    probabilities: np.ndarray
    score: float
    attention: float = 1.0
    outcome: Outcome = "open"
    provisional: bool = False


@dataclass(frozen=True)
class Revision:
    """A letter that was typed provisionally, as it is judged now.

    Attributes
    ----------
    symbol : str
    confidence : float
        Its probability, given the later selections too.
    sure : bool
        `confidence` has reached the threshold.
    provisional : bool
        It may be judged once more.
    """

    symbol: str
    confidence: float
    sure: bool
    provisional: bool = True


class Selector:
    """Takes the scores of stimuli and gives decisions, one selection after another.

    Parameters
    ----------
    symbols : sequence of str
    sources : mapping of int to EvidenceSource, optional
        What weighs the observations of each stage. By default their scores are summed.
    threshold : float
        The probability at which a selection ends. 1 waits for every flash.
    language : callable, optional
        The prior of the next symbol, given the text.
    rest : bool
        Type nothing in a selection that shows no response, and never delete by a guess.
    commands : iterable of str
        Symbols that stand for an action. They need more certainty, and stay out of the text.

    Attributes
    ----------
    is_open : bool
        Whether the present selection still takes stimuli.
    evidence : Evidence
        Of the present selection.
    last : Decision or None
        The present selection's latest decision.
    rested : int
        How many selections in a row have shown no response.
    late_answers : int
        How many selections went without the language model, which had not answered in time.
    provisional : bool
        Whether the letters typed from now on are kept in `revisions`, for `revise` to judge again.
    revisions : dict of int to Revision
        By the number of their selection.
    """

    expectation: Expectation

    def __init__(
        self,
        symbols: Sequence[str],
        sources: Mapping[int, EvidenceSource] | None = None,
        *,
        threshold: float = 1.0,
        language: Prior | None = None,
        rest: bool = False,
        commands: Iterable[str] = (),
    ) -> None:
        check_range("threshold", threshold, 0, 1)
        check_flag("rest", rest)
        self.symbols, self.sources = tuple(symbols), sources or {1: ScoreEvidence()}
        self.threshold, self.language, self.rest = threshold, language, rest
        self.commands = tuple(commands)
        for command in self.commands:
            check_choice("A command", command, self.symbols)
        self.number, self.rested, self.late_answers = 0, 0, 0
        self.last: Decision | None = None
        self._text = Text()
        self.provisional = False
        self.revisions: dict[int, Revision] = {}
        self._places: dict[int, int] = {}  # of the provisional letters that are still in the text
        # A text whose forecast may be on the screen, and so must not change with a late answer.
        self._settled_for: tuple[tuple[str, ...], tuple[str, ...]] | None = None
        self._absent = _ABSENT
        self.new_selection()

    @property
    def typed(self) -> tuple[str, ...]:
        """The symbols of the text. Setting them also sets the prior of an open selection."""
        return self._text.symbols

    @typed.setter
    def typed(self, symbols: Iterable[str]) -> None:
        self._write(self._text.replaced(tuple(symbols)))

    @property
    def completions(self) -> dict[str, Completion]:
        """The word in each filled slot. Reading them settles the prior of an open selection."""
        self.settle()
        return dict(self._forecast.completions) if self.symbols else {}

    @property
    def probabilities(self) -> np.ndarray:
        """Of each symbol now; before the first stimulus, the prior."""
        return self.expectation.prior if self.last is None else self.last.probabilities

    def new_selection(self, symbols: Sequence[str] | None = None) -> None:
        """Open the next selection, perhaps among other symbols. An unfinished one is discarded."""
        self.symbols = self.symbols if symbols is None else tuple(symbols)
        self.number += self.last is not None
        self.is_open, self.last, self.evidence = True, None, Evidence(self.sources)
        self._possible = np.ones(len(self.symbols), dtype=bool)
        self.expect()

    def expect(self) -> None:
        """Ask the language for the prior of the open selection, or start it on the next one's."""
        prepare(self.language, self.typed, self.symbols)
        if self.is_open and self.symbols:
            if self._settled_for != (self.typed, self.symbols):
                self._forecast = forecast(self.language, self.typed, self.symbols)
                self._settled_for = None
            self._use_forecast()

    def settle(self) -> None:
        """Fix the prior: take in the language model if it has answered by now, or go without."""
        if self.is_open and self.symbols and self._forecast.late and self._settled_for is None:
            self.expect()
            self.late_answers += self._forecast.late
            self._settled_for = self.typed, self.symbols

    def backspace(self) -> None:
        """Delete the last symbol of the text, or the last completion as a whole."""
        self.typed = self._text.after("<").symbols

    def restrict(self, symbols: Iterable[str]) -> None:
        """Let only these symbols win the open selection."""
        wanted = list(symbols)
        if not wanted:
            raise StacnnError("restrict needs at least one symbol.")
        for symbol in wanted:
            check_choice("A symbol to restrict to", symbol, self.symbols)
        self._possible = np.isin(self.symbols, wanted)
        if self.is_open:
            self._use_forecast()

    def add(self, observation: Observation) -> Decision:
        """Weigh one more stimulus. A selection that is over returns its last decision again."""
        if not self.is_open:
            if self.last is None:
                raise StacnnError("The selection was cancelled. First call new_selection().")
            return self.last
        self.settle()
        self.evidence.add([observation])
        total, count = self.evidence.total, len(self.evidence.observations)
        return self._decide(total, count, observation.score, final=bool(self._ends(total)))

    def add_alone(self, score: float, probability: float | np.ndarray) -> Decision:
        """Pass on a score, and its probability of a target, in a paradigm without symbols."""
        count = self.last.n_stimuli + 1 if self.last else 1
        self.last = Decision(
            self.number, None, float(probability), count, False, False, (), np.empty(0), score
        )
        return self.last

    def play(self, trace: np.ndarray) -> Decision:
        """Decide a whole selection, given its evidence (stimuli, symbols) after each stimulus."""
        self.settle()
        ends = self._ends(trace)
        moment = int(ends.argmax()) if ends.any() else len(trace) - 1
        return self._decide(trace[moment], moment + 1, np.nan, final=True)

    def finish(self) -> Decision | None:
        """End the selection, whose flashes have run out. None if there is nothing to decide."""
        if not self.is_open or self.last is None or not self.symbols:
            return None
        return self._decide(self.evidence.total, self.last.n_stimuli, self.last.score, final=True)

    def cancel(self) -> None:
        """End the selection without a decision."""
        self.is_open = False

    def revise(self, judged: Mapping[int, np.ndarray]) -> None:
        """Judge the provisional letters again, given each selection's probabilities (symbols,).

        Those that are missing stand for good, and so do all once `provisional` is false.
        """
        typed, letters = list(self.typed), np.array([self._is_letter(one) for one in self.symbols])
        for number, revision in self.revisions.items():
            if revision.provisional and number in judged:
                weights, best = judged[number], self.symbols.index(revision.symbol)
                if (weights * letters).max() > weights[best]:
                    best = int((weights * letters).argmax())
                confidence = float(weights[best])
                revision = Revision(self.symbols[best], confidence, confidence >= self._sure_enough)
                if number in self._places:
                    typed[self._places[number]] = revision.symbol
            stays_open = revision.provisional and self.provisional and number in judged
            self.revisions[number] = replace(revision, provisional=stays_open)
        if tuple(typed) != self.typed:
            self._text = replace(self._text, symbols=tuple(typed))
            self.expect()

    @property
    def _sure_enough(self) -> float:
        return self.threshold if self.threshold < 1 else _SURE_AT_THE_END

    def _is_letter(self, symbol: str) -> bool:
        """Tell whether a symbol only stands in the text, so that another can take its place."""
        return not (is_backspace(symbol) or is_slot(symbol) or symbol in self.commands)

    def _write(self, text: Text) -> None:
        """Take a new text. A provisional letter that is deleted or moved is left alone."""
        self._places = {
            number: place
            for number, place in self._places.items()
            if text.symbols[: place + 1] == self.typed[: place + 1]
        }
        self._text = text
        self.expect()

    def _use_forecast(self) -> None:
        likely = self._forecast.probabilities * self._possible
        prior = likely if likely.any() else self._possible
        self.expectation = Expectation(prior / prior.sum(), self._absent)

    def _ends(self, evidence: np.ndarray) -> np.ndarray:
        """Tell whether evidence (..., symbols) is enough to end the selection."""
        ends = self._is_sure(evidence, self.threshold)
        if self.rest and self.threshold < 1:
            return ends | (self.expectation.response(evidence) <= _NO_RESPONSE)
        return ends

    def _is_sure(self, evidence: np.ndarray, threshold: float) -> np.ndarray:
        expectation = self.expectation
        sure = is_sure(expectation.probabilities(evidence), threshold)
        if self.commands:
            is_command = np.isin(self.symbols, self.commands)[expectation.best(evidence)]
            stricter = 1 - _COMMAND_RISK * (1 - threshold)
            sure = np.where(is_command, is_sure(expectation.attended(evidence), stricter), sure)
        return sure & (expectation.response(evidence) >= _RESPONSE) if self.rest else sure

    def _decide(self, evidence: np.ndarray, count: int, score: float, final: bool) -> Decision:
        probabilities = self.expectation.probabilities(evidence)
        best = int(self.expectation.best(evidence))
        decision = Decision(
            selection=self.number,
            symbol=self.symbols[best],
            confidence=float(probabilities[best]),
            n_stimuli=count,
            final=False,
            sure=bool(self._is_sure(evidence, self.threshold)),
            symbols=self.symbols,
            probabilities=probabilities,
            score=score,
            attention=min(float(self.expectation.attended(evidence).sum()), 1.0),
        )
        self.last = self._close(decision, evidence) if final else decision
        return self.last

    def _close(self, decision: Decision, evidence: np.ndarray) -> Decision:
        symbol = self.symbols[int(self.expectation.best(evidence))]
        outcome = self._outcome(symbol, evidence)
        self.is_open, self._settled_for = False, None
        self.rested = self.rested + 1 if outcome == "rest" else 0
        self._absent = _ABSENT + (_STILL_ABSENT - _ABSENT) * (1 - decision.attention)
        if outcome == "typed":
            self._type(symbol)
        if outcome == "typed" and self.provisional and self._is_letter(symbol):
            self.revisions[self.number] = Revision(symbol, decision.confidence, decision.sure)
            self._places[self.number] = len(self.typed) - 1
            decision = replace(decision, provisional=True)
        chosen = symbol if outcome in ("typed", "command") else None
        return replace(decision, symbol=chosen, final=True, outcome=outcome)

    def _outcome(self, symbol: str, evidence: np.ndarray) -> Outcome:
        if self.rest and self.expectation.response(evidence) < _RESPONSE:
            return "rest"
        guarded = symbol in self.commands or (self.rest and is_backspace(symbol))
        if guarded and not self._is_sure(evidence, self._sure_enough):
            return "withheld"
        return "command" if symbol in self.commands else "typed"

    def _type(self, symbol: str) -> None:
        offer = self._forecast.completions.get(symbol)
        self._write(self._text.completed(offer.symbols) if offer else self._text.after(symbol))

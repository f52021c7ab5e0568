"""Learning from a user's labelled epochs, and from the speller's own decisions."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stacnn.spelling.evidence import ScoreMoments
from stacnn.spelling.responses import (
    Discriminant,
    Pool,
    Posterior,
    Statistics,
    User,
    response_sums,
    trust_in,
)
from stacnn.spelling.stopping import Expectation

_FOLDS = 5
_REVISED = 12  # the latest selections, whose labels are inferred again after each new one
# Epochs, beyond which the earliest fade. Scores change as the discriminant learns.
_RESPONSE_MEMORY, _SCORE_MEMORY = 6000, 1500


def learn_user(
    start: Statistics, features: np.ndarray, y: np.ndarray, held: list[np.ndarray]
) -> tuple[Statistics, np.ndarray]:
    """Add one person's labelled epochs. Also score each group of `held` rows by the others."""
    trust = trust_in(features)
    user = User.of(features, trust, y)
    scores = np.full(len(y), np.nan)

    def with_earlier(own: User) -> User:
        return own if start.user is None else own.plus(start.user)

    for rows in held:
        rest = np.setdiff1d(np.arange(len(y)), rows)
        own = with_earlier(User.of(features[rest], trust[rest], y[rest]))
        scores[rows] = Posterior(start.pool, own).discriminant()(features[rows])
    return replace(start, user=with_earlier(user)), scores


def learn_pool(
    start: Statistics,
    features: np.ndarray,
    y: np.ndarray,
    people: list[np.ndarray],
    personal: bool = False,
) -> tuple[Statistics, np.ndarray]:
    """Add several people's labelled epochs. Also score each person as a newcomer would be.

    If `personal`, a newcomer is whitened by their own signal, and not as a typical person.
    """
    pools: list[Pool] = []  # a running sum for each fold, since each person's covariance is large
    for index, rows in enumerate(people):
        own = Pool.of(User.of(features[rows], trust_in(features[rows]), y[rows]))
        if index < _FOLDS:
            pools.append(own)
        else:
            pools[index % _FOLDS] = Pool.joined([pools[index % _FOLDS], own])
    earlier = [start.everyone()] if start.pool or start.user else []
    scores = np.zeros(len(y))
    for fold in range(len(pools)):
        others = pools[:fold] + pools[fold + 1 :]
        pool, held = Pool.joined(earlier + others), people[fold::_FOLDS]
        for rows in held if personal else [np.concatenate(held)]:
            own = pool.for_signal(features[rows]) if personal else pool
            scores[rows] = Posterior(own, None).discriminant()(features[rows])
    return replace(start, subject="", pool=Pool.joined(earlier + pools), user=None), scores


@dataclass(frozen=True)
class Recorded:
    """One stage of a finished selection, as far as learning needs it."""

    number: int
    features: np.ndarray  # (stimuli, channels, coefficients)
    model_scores: np.ndarray  # (stimuli,)
    near: np.ndarray  # (stimuli, symbols)
    expectation: Expectation
    elsewhere: np.ndarray  # (symbols,): the evidence from other stages

    @property
    def has_signal(self) -> bool:
        """Whether there is enough for a covariance."""
        return len(self.features) >= 3 and bool(np.ptp(self.features, axis=0).any())


@dataclass
class _Labelled:
    recorded: Recorded
    trust: np.ndarray
    scores: np.ndarray  # (stimuli, scorers), by scorers that had not learned from this selection
    weights: np.ndarray  # the probability of each symbol together with there being a response

    @property
    def sums(self) -> tuple[np.ndarray, float]:
        recorded = self.recorded
        return response_sums(recorded.features, self.trust, recorded.near == 1, self.weights)


def separation(
    discriminant: Discriminant, selections: Sequence[Recorded], weights: Sequence[np.ndarray]
) -> float:
    """Return a discriminant's d' on selections, given the probability of each one's symbols."""
    difference = information = 0.0
    for one, own in zip(selections, weights, strict=True):
        scores = discriminant(one.features)
        sums = response_sums(scores / (scores.std() or 1), np.ones(len(scores)), one.near == 1, own)
        difference, information = difference + float(sums[0]), information + sums[1]
    return difference / (information or 1.0)


class Adaptation:
    """Online expectation maximisation for one stage (Kindermans et al. 2012).

    Each symbol labels a selection's stimuli in proportion to its probability. Recent selections
    are judged again by a discriminant without their own labels, so an early mistake cannot
    confirm itself and is undone once later selections show the response.
    """

    def __init__(self, statistics: Statistics, moments: ScoreMoments) -> None:
        self.statistics, self.moments = statistics, moments
        self._user, self._moments = statistics.user, moments  # without the recent labels
        self._recent: deque[_Labelled] = deque()

    @classmethod
    def from_labelled(
        cls, known: Statistics, selections: Sequence[Recorded], weights: Sequence[np.ndarray]
    ) -> "Adaptation":
        """Begin with selections whose symbols have these probabilities, and with no model."""
        self = cls(known, ScoreMoments.unknown())
        features = np.concatenate([one.features for one in selections])
        trust = trust_in(features)
        self._hear(features, trust)
        parts = np.split(trust, np.cumsum([len(one.features) for one in selections])[:-1])
        for recorded, part, own in zip(selections, parts, weights, strict=True):
            self._recent.append(_Labelled(recorded, part, np.zeros((len(part), 2)), own))
        if len(selections) > 1:  # or else nothing is left to score it by
            posterior = Posterior(known.pool, self._with(list(self._recent))[0])
            for one in self._recent:
                one.scores[:, 1] = posterior.discriminant(one.sums)(one.recorded.features)
        self._sum_up()
        # These labels were chosen to fit, so their scores are trusted no more than other people's.
        self.moments = self.moments.as_borrowed()
        self._moments = replace(self._moments, borrowed=self.moments.borrowed)
        return self

    @property
    def judged(self) -> dict[int, np.ndarray]:
        """By their numbers, the probability of each symbol of the recent selections."""
        return {one.recorded.number: one.weights for one in self._recent}

    def learn(self, recorded: Recorded, evidence: np.ndarray) -> None:
        """Learn from a selection, given its `evidence` (symbols,) in this stage."""
        if self._user is None and not recorded.has_signal:
            return
        discriminant = self.statistics.discriminant
        trust = trust_in(recorded.features, None if self._user is None else discriminant)
        self._hear(recorded.features, trust)
        scores = np.c_[recorded.model_scores, discriminant(recorded.features)]
        # Only a selection that itself shows a response may teach one.
        expectation = replace(recorded.expectation, absent=max(recorded.expectation.absent, 0.5))
        weights = expectation.attended(evidence + recorded.elsewhere)
        recorded = replace(recorded, expectation=expectation)
        self._recent.append(_Labelled(recorded, trust, scores, weights))
        if len(self._recent) > _REVISED:
            self._user, moments = self._with([self._recent.popleft()])
            self._moments = moments.at_most(_SCORE_MEMORY)
        self._revise()
        self._sum_up()

    def _hear(self, features: np.ndarray, trust: np.ndarray) -> None:
        """Take in the noise of epochs, which needs no label."""
        heard = User.of(features, trust)
        self._user = heard if self._user is None else self._user.plus(heard)
        self._user = self._user.at_most(_RESPONSE_MEMORY)

    def _sum_up(self) -> None:
        user, self.moments = self._with(list(self._recent))
        self.statistics = replace(self.statistics, user=user)

    def _revise(self) -> None:
        user, moments = self._with(list(self._recent))
        posterior, (weights, bias) = Posterior(self.statistics.pool, user), moments.blend()
        model = moments.evidence_model(weights, bias)
        # The fewer selections show a response, the more evidence each needs (Laplace's rule).
        shown = sum(float(one.weights.sum()) for one in self._recent)
        absent = 1 - (shown + 1) / (len(self._recent) + 2)
        for one in self._recent:
            recorded, expected = one.recorded, one.recorded.expectation
            scores = np.c_[one.scores[:, 0], posterior.discriminant(one.sums)(recorded.features)]
            evidence = model.log_bayes_factors(scores @ weights + bias, recorded.near)[-1]
            expectation = replace(expected, absent=max(expected.absent, absent))
            one.weights = expectation.attended(evidence + recorded.elsewhere)

    def _with(self, selections: list[_Labelled]) -> tuple[User, ScoreMoments]:
        assert self._user is not None
        contrast, information = self._user.contrast, self._user.information
        gram = self._moments.gram
        for one in selections:
            sums = one.sums
            contrast, information = contrast + sums[0], information + sums[1]
            gram = gram + self._moments.products(one.scores, one.recorded.near, one.weights)
        user = replace(self._user, contrast=contrast, information=information)
        return user, replace(self._moments, gram=gram)

"""Learning from a user's labelled epochs, and from the speller's own decisions."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from stacnn.decision.evidence import ScoreMoments
from stacnn.decision.responses import Pool, Posterior, Statistics, User, response_sums, trust_in
from stacnn.decision.stopping import Expectation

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
    pools = [Pool.of(User.of(features[rows], trust_in(features[rows]), y[rows])) for rows in people]
    earlier = [start.everyone()] if start.pool or start.user else []
    scores = np.zeros(len(y))
    for fold in range(min(_FOLDS, len(people))):
        others = [pool for index, pool in enumerate(pools) if index % _FOLDS != fold]
        pool, held = Pool.joined(earlier + others), people[fold::_FOLDS]
        for rows in held if personal else [np.concatenate(held)]:
            own = pool.for_signal(features[rows]) if personal else pool
            scores[rows] = Posterior(own, None).discriminant()(features[rows])
    return replace(start, subject="", pool=Pool.joined(earlier + pools), user=None), scores


@dataclass
class _Selection:
    features: np.ndarray
    trust: np.ndarray
    near: np.ndarray
    scores: np.ndarray  # (stimuli, scorers), as they were before this selection was learned from
    expectation: Expectation
    elsewhere: np.ndarray  # the evidence from other stages
    weights: np.ndarray  # the probability of each symbol together with there being a response

    @property
    def sums(self) -> tuple[np.ndarray, float]:
        return response_sums(self.features, self.trust, self.near == 1, self.weights)


class Adaptation:
    """Online expectation maximisation for one stage (Kindermans et al. 2012).

    Each symbol labels a selection's stimuli in proportion to its probability. Recent selections
    are judged again by a discriminant without their own labels, so an early mistake cannot
    confirm itself and is undone once later selections show the response.
    """

    def __init__(self, statistics: Statistics, moments: ScoreMoments) -> None:
        self.statistics, self.moments = statistics, moments
        self._user, self._moments = statistics.user, moments  # without the recent labels
        self._recent: deque[_Selection] = deque()

    def learn(
        self,
        features: np.ndarray,
        model_scores: np.ndarray,
        near: np.ndarray,
        expectation: Expectation,
        evidence: np.ndarray,
        elsewhere: np.ndarray,
    ) -> None:
        """Learn from a selection, given its `evidence` (symbols,) here and in other stages."""
        if self._user is None and (len(features) < 3 or not np.ptp(features, axis=0).any()):
            return  # too little for a covariance
        discriminant = self.statistics.discriminant
        trust = trust_in(features, None if self._user is None else discriminant)
        heard = User.of(features, trust)
        self._user = heard if self._user is None else self._user.plus(heard)
        self._user = self._user.at_most(_RESPONSE_MEMORY)
        scores = np.c_[model_scores, discriminant(features)]
        # Only a selection that itself shows a response may teach one.
        expectation = replace(expectation, absent=max(expectation.absent, 0.5))
        weights = expectation.attended(evidence + elsewhere)
        self._recent.append(
            _Selection(features, trust, near, scores, expectation, elsewhere, weights)
        )
        if len(self._recent) > _REVISED:
            self._user, moments = self._with([self._recent.popleft()])
            self._moments = moments.at_most(_SCORE_MEMORY)

        self._revise()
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
            scores = np.c_[one.scores[:, 0], posterior.discriminant(one.sums)(one.features)]
            evidence = model.log_bayes_factors(scores @ weights + bias, one.near)[-1]
            expectation = replace(one.expectation, absent=max(one.expectation.absent, absent))
            one.weights = expectation.attended(evidence + one.elsewhere)

    def _with(self, selections: list[_Selection]) -> tuple[User, ScoreMoments]:
        assert self._user is not None
        contrast, information = self._user.contrast, self._user.information
        gram = self._moments.gram
        for one in selections:
            sums = one.sums
            contrast, information = contrast + sums[0], information + sums[1]
            gram = gram + self._moments.products(one.scores, one.near, one.weights)
        user = replace(self._user, contrast=contrast, information=information)
        return user, replace(self._moments, gram=gram)

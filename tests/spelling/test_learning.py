"""Made-up people, who share part of a response."""

import numpy as np
import pytest

from stacnn.spelling.evidence import ScoreMoments
from stacnn.spelling.learning import Adaptation, Recorded, learn_pool, learn_user
from stacnn.spelling.responses import Pool, Posterior, Statistics, User, response_sums, trust_in
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import nearness
from tests.planted import CODEBOOK

SHAPE = (4, 5)
NOTHING = Statistics(list("abcd"), 5, "", None, None)
COMMON = np.outer([0, 0.5, 1, 0.2], [0, 1, 0.7, 0, -0.3])


class Person:
    def __init__(self, seed, gain=1.0):
        self.random = np.random.default_rng(seed)
        self.mixing = gain * (np.eye(4) + 0.15 * self.random.standard_normal((4, 4)))
        self.response = COMMON + 0.2 * self.random.standard_normal(SHAPE)

    def epochs(self, y):
        noise = self.random.standard_normal((len(y), *SHAPE))
        return self.mixing @ (noise + np.multiply.outer(y, self.response))

    def separation(self, discriminant):
        y = np.arange(4000) % 2
        scores = discriminant(self.epochs(y))
        return (scores[y == 1].mean() - scores[y == 0].mean()) / scores[y == 0].std()

    def selection(self):
        near = nearness(
            CODEBOOK, np.concatenate([self.random.permutation(6) + 1 for _ in range(8)])
        )
        target = self.random.integers(9)
        return self.epochs(near[:, target] == 1), near, target


def labels(count):
    return (np.arange(count) % 3 == 0).astype(int)


@pytest.fixture(scope="module")
def pool():
    y, people = labels(1800), list(np.arange(1800).reshape(6, -1))
    features = np.concatenate([Person(seed).epochs(y[:300]) for seed in range(6)])
    statistics, scores = learn_pool(NOTHING, features, y, people)
    return statistics, ScoreMoments.of(np.c_[0 * scores, scores], y, people).at_most(200)


def test_much_data_gives_the_best_possible_discriminant():
    person, y = Person(10), labels(9000)
    found = person.separation(learn_user(NOTHING, person.epochs(y), y, [])[0].discriminant)
    assert found == pytest.approx(np.linalg.norm(person.response), rel=0.08)


def test_a_pool_helps_a_short_calibration_whatever_the_amplitude(pool):
    gains = []
    for seed in range(10, 16):
        person, y = Person(seed, gain=10.0 ** (seed - 13)), labels(24)
        features = person.epochs(y)
        alone, helped = (learn_user(one, features, y, [])[0] for one in (NOTHING, pool[0]))
        gains.append(person.separation(helped.discriminant) - person.separation(alone.discriminant))
    assert np.mean(gains) > 0.15


def test_held_out_scores_know_nothing_of_their_labels():
    features, y = np.random.default_rng(0).standard_normal((60, *SHAPE)), labels(60)
    other = np.r_[1 - y[:20], y[20:]]
    scores = [learn_user(NOTHING, features, one, [np.arange(20)])[1][:20] for one in (y, other)]
    np.testing.assert_allclose(*scores)


def test_artefacts_and_dead_channels_do_no_harm():
    person, y = Person(10), labels(600)
    clean = person.epochs(y)
    dirty = clean.copy()
    dirty[::50] *= 300
    dirty[:, 0] = 0
    good, bad = (learn_user(NOTHING, x, y, [])[0].discriminant for x in (clean, dirty))
    assert person.separation(bad) > 0.8 * person.separation(good)


def test_channels_of_a_pool_are_matched(pool):
    person, y = Person(10), np.arange(4000) % 2
    features = person.epochs(y)
    moved = pool[0].pool.on_channels([3, 2, 1, 0])
    usual = pool[0].discriminant(features)
    assert (
        np.corrcoef(Posterior(moved, None).discriminant()(features[:, ::-1]), usual)[0, 1] > 0.999
    )
    partly = Posterior(pool[0].pool.on_channels([2, None, 1]), None).discriminant()
    assert not partly.weight[1].round(9).any()
    assert np.corrcoef(partly(features[:, [2, 0, 1]]), usual)[0, 1] > 0.8


def test_soft_labels_that_are_certain_are_labels():
    features, near, target = Person(0).selection()
    trust = trust_in(features)
    user = User.of(features, trust, near[:, target] == 1)
    contrast, information = response_sums(features, trust, near == 1, np.eye(9)[target])
    np.testing.assert_allclose(contrast / information, user.response)
    assert Pool.of(user).responses.shape == (1, *SHAPE)


def teach(adaptation, person, count, mistaken=False, attends=True):
    selector = Selector(CODEBOOK.symbols)
    for _ in range(count):
        features, near, target = person.selection()
        features = features if attends else person.epochs(np.zeros(len(near)))
        weights, bias = adaptation.moments.blend()
        scores = adaptation.statistics.discriminant(features) * weights[1] + bias
        model = adaptation.moments.evidence_model(weights, bias)
        evidence = model.log_bayes_factors(scores, near)[-1]
        if mistaken:
            evidence = 30.0 * (np.arange(9) == (target + 4) % 9)
        selector.new_selection()
        expectation = selector.expectation
        selector.play(evidence[None])
        recorded = Recorded(selector.number, features, 0 * scores, near, expectation, np.zeros(9))
        adaptation.learn(recorded, evidence)
    return adaptation


def test_adaptation_learns_without_labels_and_undoes_early_mistakes(pool):
    before = Person(11).separation(pool[0].discriminant)
    after = []
    for mistaken in (False, True):
        person = Person(11)
        adaptation = teach(teach(Adaptation(*pool), person, 4, mistaken), person, 12)
        after.append(person.separation(adaptation.statistics.discriminant))
    assert after[0] > before + 0.1
    assert after[1] == pytest.approx(after[0], abs=0.02)


def test_a_user_who_looks_away_teaches_no_response(pool):
    away, there = (teach(Adaptation(*pool), Person(11), 10, attends=one) for one in (False, True))
    assert away.statistics.user.information < 0.1 * there.statistics.user.information

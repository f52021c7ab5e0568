"""Made-up scores, whose distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from stacnn.paradigms import two_stage
from stacnn.paradigms.codebook import STANDARD_MATRIX, Codebook
from stacnn.spelling import evidence
from stacnn.spelling.evidence import EvidenceModel, ScoreMoments, summed_evidence
from stacnn.spelling.observations import Observation, ScoreEvidence
from stacnn.spelling.selector import Selector
from stacnn.spelling.stimulus import nearness, stimuli_of

MATRIX = Codebook.from_layout(STANDARD_MATRIX, "rows_first")
NEAR = nearness(MATRIX, range(1, 13))


def selection(random, size, repetitions=10):
    """Correlated noise, a weaker response to a second target in a row, and some to neighbours."""
    near = NEAR[np.concatenate([random.permutation(12) for _ in range(repetitions)])]
    target = random.integers(36)
    y, beside = near[:, target] == 1, near[:, target] == 0.5
    noise = lfilter([0.8], [1, -0.6], random.standard_normal(len(y)))
    return noise + size * (y * (1 - 0.5 * np.r_[0, y[:-1]]) + 0.25 * beside), near, target


def fitted(random, size, count=5):
    made = [selection(random, size) for _ in range(count)]
    scores = np.concatenate([one[0] for one in made])
    near = np.concatenate([near[:, target] for _, near, target in made])
    sequences = list(np.arange(len(near)).reshape(count, -1))
    return ScoreMoments.of(np.c_[scores, 0 * scores], near, sequences)


def model_of(moments):
    return moments.evidence_model(np.array([1.0, 0]), 0.0)


def typed(weigh, random, size, threshold, count, language=None):
    selector, outcomes = Selector(MATRIX.symbols, threshold=threshold, language=language), []
    for _ in range(count):
        scores, near, target = selection(random, size)
        selector.new_selection()
        decision = selector.play(weigh(scores, near))
        outcomes.append((decision.symbol == MATRIX.symbols[target], decision.sure))
    return np.array(outcomes)


def test_bayes_factors_are_those_of_a_multivariate_t(monkeypatch):
    monkeypatch.setattr(evidence, "_CODE_CORRELATION", 0)
    sizes, feedback = np.array([0.5, 1.5]), np.array([0.4, 0, 0])
    kernel = np.r_[1.0, np.zeros(6)]
    model = EvidenceModel(0.0, 1.0, 9.0, feedback, 0.0, 1.0, kernel, sizes)
    scores, near = np.random.default_rng(0).uniform(-2, 2, 12), NEAR
    news = scores - 0.4 * np.r_[0, scores[:-1]]

    def density(mean):
        return multivariate_t(mean, np.eye(12) + 0.15**2, df=30).logpdf(news)

    expected = [
        logsumexp([density(size * lit) for size in sizes], b=0.5) - density(np.zeros(12))
        for lit in (near == 1).T
    ]
    np.testing.assert_allclose(model.log_bayes_factors(scores, near)[-1], expected, atol=1e-9)


def test_evidence_uses_no_later_score():
    random = np.random.default_rng(0)
    model, (scores, near, _) = model_of(fitted(random, 1.5)), selection(random, 1.5)
    whole = model.log_bayes_factors(scores, near)
    np.testing.assert_allclose(model.log_bayes_factors(scores[:17], near[:17]), whole[:17])


def test_the_regression_finds_what_was_planted():
    model = model_of(fitted(np.random.default_rng(0), 1.5, count=200))
    assert model.feedback[0] == pytest.approx(0.6, abs=0.08)
    assert model.kernel[4] == pytest.approx(-0.5, abs=0.08)
    assert model.kernel[6] == pytest.approx(0.22, abs=0.06)
    assert np.median(model.sizes) * model.scale == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("threshold", [0.7, 0.9])
def test_a_threshold_keeps_its_word_after_small_calibrations(threshold):
    random = np.random.default_rng(1)
    models = [model_of(fitted(random, 1.0, count=2)) for _ in range(20)]
    # These scores follow the regression, so it is right without the doubt that real ones need.
    plain = [replace(model, doubt=0) for model in models]
    runs = [typed(model.log_bayes_factors, random, 1.0, threshold, 15) for model in plain]
    right, sure = np.concatenate(runs).T
    assert sure.mean() > 0.7
    assert threshold - 0.02 < right[sure].mean() < threshold + 0.17
    runs = [typed(model.log_bayes_factors, random, 1.0, threshold, 8) for model in models]
    right, sure = np.concatenate(runs).T
    assert sure.mean() > 0.5
    assert right[sure].mean() > threshold


@pytest.mark.parametrize("language", [None, lambda typed, symbols: np.r_[200, np.ones(35)]])
def test_a_user_who_looks_away_seldom_types_with_confidence(language):
    random = np.random.default_rng(2)
    weigh = model_of(fitted(random, 1.5)).log_bayes_factors
    assert typed(weigh, random, 0, 0.9, 80, language)[:, 1].mean() < 0.1
    assert typed(lambda s, n: summed_evidence(1.5 * s, n, 0), random, 0, 0.9, 20)[:, 1].mean() > 0.3


def test_a_calibration_without_signal_is_never_sure():
    random = np.random.default_rng(3)
    assert not typed(model_of(fitted(random, 0)).log_bayes_factors, random, 0, 0.9, 30)[:, 1].any()


def test_a_blend_follows_the_scorer_that_has_a_signal_and_gives_likelihood_ratios():
    random = np.random.default_rng(0)
    y = (random.random(6000) < 0.2).astype(float)
    scores = random.standard_normal((6000, 2)) * [5, 3] + np.c_[7 - y, 2 * 3 * y]
    moments = ScoreMoments.of(scores, y, [np.arange(6000)])
    weights, bias = moments.blend()
    assert 0 <= weights[0] < 0.01
    blended = scores @ weights + bias
    assert [blended[y == k].mean() for k in (0, 1)] == pytest.approx([-2, 2], abs=0.2)
    weaker = moments.weakened(0.5).evidence_model(weights, bias)
    assert weaker.separation == pytest.approx(1, abs=0.1)


def test_nearness_runs_along_rows_and_columns_and_not_between_them():
    np.testing.assert_allclose(
        NEAR[:6, MATRIX.symbols.index("H")], [0.5, 1, 0.5, 1 / 8, 1 / 18, 1 / 32]
    )
    np.testing.assert_allclose(NEAR[5:8, MATRIX.symbols.index("5")], [1, 1, 0.5])
    book = two_stage.codebook()
    np.testing.assert_array_equal(nearness(book, range(1, 9)) == 1, book.matrix(range(1, 9)))


def test_few_or_borrowed_scores_flatten_the_odds_between_symbols_only():
    moments = fitted(np.random.default_rng(0), 1.5, count=40)
    long, short, borrowed = map(model_of, (moments, moments.at_most(400), moments.as_borrowed()))
    assert long.doubt < 0.05 < short.doubt < borrowed.doubt
    near = nearness(MATRIX, np.tile(np.arange(1, 13), 3))
    scores = np.random.default_rng(1).normal(1.5 * (near[:, 0] == 1))
    wide, plain = (
        one.log_bayes_factors(scores, near)[-1] for one in (borrowed, replace(borrowed, doubt=0))
    )
    np.testing.assert_allclose(np.diff(wide) * (1 + borrowed.doubt), np.diff(plain), atol=1e-9)
    assert np.exp(wide).sum() == pytest.approx(np.exp(plain).sum())


def test_a_sequence_score_ranks_the_symbols_whatever_the_single_scores_say():
    random = np.random.default_rng(0)
    model, whole = model_of(fitted(random, 2.0)), random.permutation(36) / 10
    stimuli = [*stimuli_of(MATRIX).values()] * 4
    scores = [3 * one.near[7] + 2 * random.standard_normal() for one in stimuli]
    seen = [Observation(one, score) for one, score in zip(stimuli, scores, strict=True)]
    trace = ScoreEvidence(model, lambda *_: whole, n_codes=12).trace(seen)
    for row in trace[11::12]:
        np.testing.assert_array_equal(row.argsort(), whole.argsort())
    live = ScoreEvidence(model, lambda *_: whole, n_codes=12)
    np.testing.assert_allclose([live.trace(seen[: n + 1], n)[0] for n in range(48)], trace)

"""Finding the attended symbols of a person of whom nothing is known.

The attended symbol is the one whose labelling makes the class means differ most (Sosulski and
Tangermann 2023). Here that rule is Bayesian. The response is an unknown Gaussian vector, so a
labelling has a likelihood with the response integrated out. The likeliest labellings of all
selections so far are kept side by side, each with the response that it implies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from stacnn.spelling.evidence import log_sum
from stacnn.spelling.learning import Recorded
from stacnn.spelling.observations import Observation
from stacnn.spelling.responses import separable_whitening, trust_in

_SIZES = np.array([1.0, 2.5, 6.0])  # the squared d' of a weak, a usual and a strong response
# How large a response may be, relative to its peak, by latency (seconds) and by frequency (Hz).
_BY_LATENCY = (0.05, 0.17, 0.45, 0.8), (0.25, 1, 1, 0.25)
_BY_FREQUENCY = (0, 1.5, 7, 10), (0.5, 1, 1, 0.5)
_REFRACTORY = (0.5, 0.75)  # the response that is left one and two stimuli after a target
_WORTH = 0.9  # of an epoch, whose noise is whitened by few others
# The rows beside the attended one draw a response too. So the log odds between labellings count by
# the first share, and those between the symbols of an open selection by the second besides.
_TEMPER, _TEMPER_SYMBOLS = 0.5, 0.6
_LABELLINGS, _LABELLINGS_LIVE = 512, 128  # kept between selections, and used within one
_FEWEST_EPOCHS = 6  # from which to estimate the noise


def can_start_from_nothing(lit: np.ndarray) -> bool:
    """Tell whether the stimuli (codes, symbols) set the symbols apart without a known response.

    They do not if one symbol's targets are another's non-targets: the sign would be a guess.
    """
    return not (lit[:, :, None] != lit[:, None, :]).all(axis=0).any()


@dataclass(frozen=True)
class _Responses:
    """Rival beliefs about the response, in coordinates in which the noise is white."""

    log_weight: np.ndarray  # (beliefs,)
    mean: np.ndarray  # (beliefs, channels, coefficients)
    variance: np.ndarray  # (beliefs, 1, coefficients)

    def evidence(self, contrast: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Return log Bayes factors (beliefs, symbols), given each symbol's `_sums`.

        The symbols' information differs little, and is expanded about its mean.
        """
        usual, n_channels = information.mean(), contrast.shape[1]
        after = self.variance / (1 + usual * self.variance)
        squares, flat = np.square(self.mean).sum(axis=1), contrast.reshape(len(contrast), -1).T
        expected = self.mean.reshape(len(after), -1) @ flat
        expected -= np.outer(squares.sum(axis=1), information) / 2
        surprise = after[:, 0] @ np.square(contrast).sum(axis=1).T
        surprise -= 2 * information * ((after * self.mean).reshape(len(after), -1) @ flat)
        surprise += np.outer((after[:, 0] * squares).sum(axis=1), information**2)
        volume = np.log1p(usual * self.variance).sum(axis=2)
        volume = volume + after.sum(axis=2) * (information - usual)
        return expected + (surprise - n_channels * volume) / 2

    def updated(
        self, log_weight: np.ndarray, of: np.ndarray, contrast: np.ndarray, information: np.ndarray
    ) -> "_Responses":
        """Return the beliefs that follow from those listed in `of`, each given its own sums."""
        information = information[:, None, None]
        variance = self.variance[of] / (1 + information * self.variance[of])
        mean = self.mean[of] + variance * (contrast - information * self.mean[of])
        return _Responses(log_weight - np.logaddexp.reduce(log_weight), mean, variance)

    def likeliest(self, count: int) -> "_Responses":
        log_weight = self.log_weight[:count] - np.logaddexp.reduce(self.log_weight[:count])
        return _Responses(log_weight, self.mean[:count], self.variance[:count])


class UnsupervisedStart:
    """What a few unlabelled selections say about their own symbols, and about the next one.

    Parameters
    ----------
    selections : sequence of Recorded
    features : callable
        From epochs to their features (epochs, channels, coefficients).
    basis : ndarray, shape (times, coefficients)
        What the coefficients are of.
    times : ndarray, shape (times,)
        Seconds from the onset.

    Attributes
    ----------
    weights : list of ndarray, shape (symbols,)
        For each selection, the probability that there was a response and that it was to a symbol.
    """

    def __init__(
        self,
        selections: Sequence[Recorded],
        features: Callable[[np.ndarray], np.ndarray],
        basis: np.ndarray,
        times: np.ndarray,
    ) -> None:
        frequencies = np.arange(basis.shape[1]) / (2 * np.ptp(times))
        envelope = np.interp(times, *_BY_LATENCY)[:, None] * basis
        envelope *= np.interp(frequencies, *_BY_FREQUENCY)
        shares, self._axes = np.linalg.eigh(envelope.T @ envelope)
        self._shares, self._features = shares / shares.sum(), features
        self._seen: dict[int, tuple[Observation, np.ndarray]] = {}
        self._noise: _Noise | None = None
        self.weights: list[np.ndarray] = []
        if selections:
            self._noise = _Noise(np.concatenate([one.features for one in selections]), self._axes)
            self._responses = self._judge(selections, self._noise).likeliest(_LABELLINGS_LIVE)

    def trace(self, observations: Sequence[Observation], start: int = 0) -> np.ndarray:
        """Return the evidence (stimuli, symbols) of a new selection, from `start` on."""
        features = self._features_of(observations)
        lit = np.array([one.stimulus.lit for one in observations])
        ends = range(start + 1, len(observations) + 1)
        if self._noise is None:
            return np.array([self._weigh_first(features[:end], lit[:end]) for end in ends])
        white, trust = self._noise.whiten(features)
        return np.array(
            [_weigh(self._responses, white[:end], trust[:end], lit[:end]) for end in ends]
        )

    def _weigh_first(self, features: np.ndarray, lit: np.ndarray) -> np.ndarray:
        """The first selection has only its own epochs to learn the noise from."""
        if len(features) < _FEWEST_EPOCHS:
            return np.zeros(lit.shape[1])
        white, trust = _Noise(features, self._axes).whiten(features)
        return _weigh(self._prior(features.shape[1]), white, trust, lit)

    def _prior(self, n_channels: int) -> _Responses:
        variance = np.outer(_SIZES, self._shares / n_channels)[:, None]
        mean = np.zeros((len(_SIZES), n_channels, len(self._shares)))
        return _Responses(np.full(len(_SIZES), -np.log(len(_SIZES))), mean, variance)

    def _judge(self, selections: Sequence[Recorded], noise: "_Noise") -> _Responses:
        """Search the labellings, one selection after another. The last label is "no response"."""
        responses = self._prior(selections[0].features.shape[1])
        labels = np.zeros((len(_SIZES), 0), dtype=int)
        for one in selections:
            contrast, information = _sums(*noise.whiten(one.features), one.near == 1)
            absent = one.expectation.absent
            with np.errstate(divide="ignore"):
                prior = np.log(np.r_[(1 - absent) * one.expectation.prior, absent])
            evidence = np.pad(_TEMPER * responses.evidence(contrast, information), ((0, 0), (0, 1)))
            joint = responses.log_weight[:, None] + evidence + prior
            best = np.argsort(-joint, axis=None, kind="stable")[:_LABELLINGS]
            of, label = np.unravel_index(best, joint.shape)
            contrast, information = np.r_[contrast, 0 * contrast[:1]], np.r_[information, 0]
            responses = responses.updated(joint[of, label], of, contrast[label], information[label])
            labels = np.c_[labels[of], label]
        shares = softmax(responses.log_weight)
        self.weights = [np.bincount(own, shares, len(prior))[:-1] for own in labels.T]
        return responses

    def _features_of(self, observations: Sequence[Observation]) -> np.ndarray:
        if new := [one for one in observations if id(one) not in self._seen]:
            found = self._features(np.array([one.epoch for one in new]))
            self._seen |= {id(one): (one, x) for one, x in zip(new, found, strict=True)}
        return np.array([self._seen[id(one)][1] for one in observations])


class _Noise:
    """Whitens features over channels and time, and turns them to the axes of the prior."""

    def __init__(self, features: np.ndarray, axes: np.ndarray) -> None:
        trust = trust_in(features)
        self._centre = np.average(features, 0, trust)
        self._spatial, temporal = separable_whitening(features - self._centre, trust)
        self._temporal = temporal @ axes

    def whiten(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also return each epoch's weight, which is low for an artefact."""
        white = self._spatial @ (features - self._centre) @ self._temporal
        return white, _WORTH / (0.2 + 0.8 * np.maximum(np.square(white).mean(axis=(1, 2)), 0.8))


def _sums(white: np.ndarray, trust: np.ndarray, lit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the epochs on each symbol's labels: (symbols, channels, coefficients), (symbols,)."""
    expected = lit.astype(float)
    for lag, share in enumerate(_REFRACTORY, 1):
        expected[lag:] = np.minimum(expected[lag:], np.where(lit[:-lag], share, 1))
    centred = expected - np.average(expected, 0, trust)
    return np.tensordot(centred.T * trust, white, 1), trust @ centred**2


def _weigh(
    responses: _Responses, white: np.ndarray, trust: np.ndarray, lit: np.ndarray
) -> np.ndarray:
    evidence = responses.evidence(*_sums(white, trust, lit))
    weights = responses.log_weight[:, None]
    symbols = _TEMPER_SYMBOLS * log_sum(weights + _TEMPER * evidence)
    return symbols - log_sum(symbols) + log_sum(log_sum(weights + evidence))

"""How much the scores of a selection say about each symbol.

Summed log-likelihood ratios are too confident: neighbouring scores are correlated, a target soon
after another gives a weaker response, the rows beside the attended one draw some response too, and
the size of the response is only known roughly. So the scores are modelled themselves, by a
regression that is fitted to held-out epochs. `near` is always that of a `Stimulus`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

_LAGS = 3  # earlier stimuli that bear on a score
_REFRACTORY_LAGS = 2
_OUTLIER = 3.0  # standard deviations beyond either class, at which scores are cut off
# Standard deviations of priors, relative to the response or to the noise.
_SHAPE_SPREAD = 0.2  # of the regression's terms for earlier stimuli
_RESPONSE_SPREAD = 0.25  # of the response's size, from one selection to the next
_OFFSET_SPREAD = 0.15  # of the mean score, likewise
_NOISE_EPOCHS = 30  # a selection's own noise level counts as much as training's after so many
_CODE_CORRELATION = 0.02  # between the scores of one row or column within a selection
# The log odds between symbols are divided by 1 + doubt; see `ScoreMoments._doubt`. These values
# make `benchmarks/flashes.py promise` hold.
_SHORT_DOUBT, _NEIGHBOUR_DOUBT, _BORROWED_DOUBT = 0.1, 4.0, 0.5
_USUAL_TARGETS, _MOST_SHORTNESS = 150, 3.0  # five symbols of 15 repetitions have so many targets
_USUAL_NEIGHBOUR = 0.3  # the share of the response that the next row may draw
_BLEND_SHRINKAGE = 0.3
_UNKNOWN_EPOCHS = 12
_CERTAIN = 100.0  # a log Bayes factor
_QUANTILES = ndtri((np.arange(9) + 0.5) / 9)

_N_TERMS = 2 + _LAGS + _REFRACTORY_LAGS
_FIRST_SCORE = 1 + _N_TERMS  # columns: a constant, the label terms, each scorer at each lag
_N_SCORERS = 2  # the model, and the discriminant of decision/responses.py


@dataclass(frozen=True)
class EvidenceModel:
    """The distribution of a selection's scores, given which stimuli are targets."""

    centre: float  # of the non-targets' scores
    scale: float  # the scores' standard deviation within a class
    separation: float  # d' of single epochs
    feedback: np.ndarray  # (lags,): what earlier scores predict
    offset: float
    residual: float  # the standard deviation of what is left
    kernel: np.ndarray  # (terms,): what the labels add, for a response of size 1
    sizes: np.ndarray  # equally likely sizes of the response
    doubt: float = 0.0  # flattens the odds between symbols, and leaves those of a response

    def limited(self, scores: np.ndarray) -> np.ndarray:
        """Cut off the scores that lie far beyond either class."""
        low, high = -_OUTLIER, self.separation + _OUTLIER
        return np.clip(scores, self.centre + low * self.scale, self.centre + high * self.scale)

    def of_sums(self) -> "EvidenceModel":
        """Return the model under which only the sum of each symbol's own scores counts."""
        kernel = np.eye(_N_TERMS)[0]
        return replace(self, kernel=kernel, feedback=np.zeros(_LAGS), offset=0.0, residual=1.0)

    def log_bayes_factors(
        self, scores: np.ndarray, near: np.ndarray, extra: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Weigh each symbol against there being no response at all, after each stimulus.

        Parameters
        ----------
        scores : ndarray, shape (stimuli,)
        near : ndarray, shape (stimuli, symbols)
            See `Stimulus`.
        extra : ndarray, shape (stimuli, symbols)
            What a model that scores whole sequences adds to the sum of the scores so far.

        Returns
        -------
        ndarray, shape (stimuli, symbols)
            Row i depends on the first i + 1 stimuli only.
        """
        z = (self.limited(scores) - self.centre) / self.scale
        news = ((z - _lagged(z)[..., 1:] @ self.feedback - self.offset) / self.residual)[:, None]
        expected = _label_terms(near) @ self.kernel / self.residual
        count = np.arange(1, len(z) + 1)[:, None]

        def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            """The inner product so far, with the selection's own mean integrated out."""
            return (a * b).cumsum(0) - a.cumsum(0) * b.cumsum(0) / (count + _OFFSET_SPREAD**-2)

        match = product(news, expected) + extra / (self.scale * self.residual**2)
        sizes = self.sizes[:, None, None]
        change = sizes**2 * product(expected, expected) - 2 * sizes * match
        # Student's t: the selection's own noise level is integrated out as well.
        ratio = np.maximum(1 + change / (_NOISE_EPOCHS + product(news, news)), 1e-3)
        repeats = np.maximum((near == 1).mean(1).cumsum()[:, None] / 2 - 1, 0)
        factors = -(_NOISE_EPOCHS + count) / 2 * np.log(ratio) / (1 + _CODE_CORRELATION * repeats)
        evidence = (log_sum(factors) - np.log(len(factors))).T
        flatter = evidence / (1 + self.doubt)
        return (flatter - log_sum(flatter) + log_sum(evidence)).T


@dataclass(frozen=True)
class ScoreMoments:
    """Sums of products of held-out scores and labels: all that the regression needs.

    There are two scorers, so that any blend of them can be judged. One that is absent scores 0.
    """

    gram: np.ndarray  # (columns, columns)
    centre: np.ndarray  # (scorers,): of the non-targets
    limits: np.ndarray  # (2, scorers): the lowest and highest score that counts in full
    borrowed: float = 0.0  # how many of the epochs are of other people or days, or of a start
    widens: bool = True  # false takes a short calibration at its word

    @classmethod
    def unknown(cls) -> "ScoreMoments":
        """Expect unit noise and no response of the discriminant, as if from a few epochs."""
        gram = np.diag(np.r_[np.zeros(_FIRST_SCORE + _LAGS + 1), np.ones(_LAGS + 1)])
        gram[:2, :2] = [[1, 1 / 6], [1 / 6, 1 / 6]]
        limits = np.outer([-_OUTLIER - 0.5, _OUTLIER + 2], [0, 1])
        return cls(_UNKNOWN_EPOCHS * gram, np.zeros(_N_SCORERS), limits)

    @classmethod
    def of(
        cls, scores: np.ndarray, near: np.ndarray, sequences: list[np.ndarray]
    ) -> "ScoreMoments":
        """Sum up scores (epochs, scorers), given their nearness (epochs,) to the attended symbol.

        Each sequence lists the consecutive epochs of a selection.
        """
        y = (near == 1).astype(int)
        medians = np.stack([np.median(scores[y == label], axis=0) for label in (0, 1)])
        # The 95th percentile, as a normal distribution has it, is not moved by artefacts.
        spread = np.quantile(np.abs(scores - medians[y]), 0.95, axis=0) / 1.96
        limits = np.stack([medians.min(0) - _OUTLIER * spread, medians.max(0) + _OUTLIER * spread])
        size = _FIRST_SCORE + _N_SCORERS * (_LAGS + 1)
        empty = cls(np.zeros((size, size)), medians[0], limits)
        grams = (empty.products(scores[rows], near[rows, None], np.ones(1)) for rows in sequences)
        return replace(empty, gram=sum(grams, empty.gram))

    def products(self, scores: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return what a selection adds to `gram`, given the probability of each symbol."""
        lagged = _lagged(np.clip(scores, *self.limits) - self.centre).reshape(len(scores), 1, -1)
        ones = np.ones((*near.shape, 1))
        rows = np.concatenate([ones, _label_terms(near), ones * lagged], axis=2)
        flat = (rows * np.sqrt(weights)[:, None]).reshape(-1, rows.shape[2])
        return flat.T @ flat

    def at_most(self, epochs: float) -> "ScoreMoments":
        """Count for no more than so many epochs."""
        share = min(1.0, float(epochs / self.gram[0, 0]))
        return replace(self, gram=self.gram * share, borrowed=self.borrowed * share)

    def as_borrowed(self) -> "ScoreMoments":
        """Take all of the scores to be someone else's than the coming ones."""
        return replace(self, borrowed=float(self.gram[0, 0]))

    @property
    def borrowed_share(self) -> float:
        return min(float(self.borrowed / self.gram[0, 0]), 1.0)

    def weakened(self, share: float | np.ndarray) -> "ScoreMoments":
        """Expect only that share of the response, which may be given for each scorer."""
        lost = (1 - share) * self._classes()[1]
        change = np.eye(len(self.gram))
        change[1 : _LAGS + 2, _FIRST_SCORE:] = -np.kron(lost, np.eye(_LAGS + 1))
        return replace(self, gram=change.T @ self.gram @ change)

    @property
    def has_model(self) -> bool:
        return bool(self.gram[_FIRST_SCORE, _FIRST_SCORE] > 0)

    def without_model(self) -> "ScoreMoments":
        """Forget the model. Its limits close on 0, so that no later score brings it back."""
        kept, others = np.ones(len(self.gram)), np.arange(_N_SCORERS) > 0
        kept[_FIRST_SCORE : _FIRST_SCORE + _LAGS + 1] = 0
        gram = self.gram * np.outer(kept, kept)
        return replace(self, gram=gram, centre=self.centre * others, limits=self.limits * others)

    def blend(self) -> tuple[np.ndarray, float]:
        """Return the scorers' weights, none negative, and the bias of a log-likelihood ratio."""
        means, difference, noise = self._classes()
        spread = np.sqrt(np.maximum(noise.diagonal(), 0))
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        root = np.linalg.cholesky(noise * np.outer(inverse, inverse) + _BLEND_SHRINKAGE * np.eye(2))
        # A scorer that has shown nothing yet keeps a small positive weight.
        gains = np.maximum(difference * inverse, 0.01) * (spread > 0)
        weights = nnls(root.T, np.linalg.solve(root, gains))[0] * inverse
        if weights.any():
            deviation = np.sqrt(weights @ noise @ weights)
            weights *= max(weights @ difference / deviation, 0.01) / deviation
        return weights, -float(weights @ (self.centre + means + difference / 2))

    def evidence_model(self, weights: np.ndarray, bias: float) -> EvidenceModel:
        """Describe the scores `weights @ scorers + bias`."""
        _, difference, noise = self._classes()
        scale = float(np.sqrt(max(weights @ noise @ weights, 0))) or 1.0
        separation = max(float(weights @ difference) / scale, 0.0)
        mix = np.zeros((len(self.gram), _FIRST_SCORE + _LAGS + 1))
        mix[:_FIRST_SCORE, :_FIRST_SCORE] = np.eye(_FIRST_SCORE)
        mix[_FIRST_SCORE:, _FIRST_SCORE:] = np.kron(weights[:, None] / scale, np.eye(_LAGS + 1))
        gram = mix.T @ self.gram @ mix
        count, targets = gram[0, :2]
        error = np.sqrt(count / (targets * (count - targets)))

        known = np.delete(np.arange(len(gram)), _FIRST_SCORE)
        spreads = np.r_[[max(separation, error)] * (_N_TERMS - 1), [1] * _LAGS] * _SHAPE_SPREAD
        system, right = gram[np.ix_(known, known)], gram[known, _FIRST_SCORE]
        fit = np.linalg.solve(system + np.diag(np.r_[0, 0, spreads**-2]), right)
        left = gram[_FIRST_SCORE, _FIRST_SCORE] - 2 * fit @ right + fit @ system @ fit
        size = max(fit[1], 0.0)
        kernel = np.r_[1, fit[2:_FIRST_SCORE] / max(size, error)]
        return EvidenceModel(
            centre=float(weights @ self.centre + bias),
            scale=scale,
            separation=separation,
            feedback=fit[_FIRST_SCORE:],
            offset=float(fit[0]),
            # A few epochs can be fitted too well, so the noise has a prior of its own.
            residual=float(np.sqrt((max(left, 0) + _NOISE_EPOCHS) / (count + _NOISE_EPOCHS))),
            kernel=kernel,
            sizes=np.maximum(size + np.hypot(error, _RESPONSE_SPREAD * size) * _QUANTILES, 0),
            doubt=self._doubt(neighbour=kernel[-1]) if self.widens else 0.0,
        )

    def _doubt(self, neighbour: float) -> float:
        """Doubt scores that are few or someone else's, which show little of how this user errs.

        Most sure mistakes are a symbol's neighbour, so a strong response to neighbours adds to it.
        """
        shortness = min(_USUAL_TARGETS / self.gram[0, 1], _MOST_SHORTNESS)
        own = shortness * (_SHORT_DOUBT + _NEIGHBOUR_DOUBT * max(neighbour - _USUAL_NEIGHBOUR, 0))
        return float(own + self.borrowed_share * (_BORROWED_DOUBT - own))

    def _classes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the scorers' means for non-targets, what targets add, and the covariance left."""
        now = _FIRST_SCORE + (_LAGS + 1) * np.arange(_N_SCORERS)
        fit = np.linalg.solve(self.gram[:2, :2], self.gram[:2, now])
        noise = (self.gram[np.ix_(now, now)] - self.gram[now, :2] @ fit) / self.gram[0, 0]
        return fit[0], fit[1], noise


def summed_evidence(scores: np.ndarray, near: np.ndarray, extra: np.ndarray | float) -> np.ndarray:
    """Sum scores as log-likelihood ratios. This takes for granted that there is a response."""
    sums = np.cumsum(scores[:, None] * (near == 1), axis=0) + extra
    return sums - sums.max(1, keepdims=True) + _CERTAIN


def log_sum(logs: np.ndarray) -> np.ndarray:
    """Return log(sum(exp(logs))) over the first axis. SciPy's checks cost more than the sum."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _lagged(values: np.ndarray) -> np.ndarray:
    """Add a last axis: the value itself, then those before it, which start as 0."""
    padded = np.concatenate([np.zeros((_LAGS, *values.shape[1:])), values])
    return np.stack([padded[_LAGS - lag : len(padded) - lag] for lag in range(_LAGS + 1)], axis=-1)


def _label_terms(near: np.ndarray) -> np.ndarray:
    """Return the regression's label terms, as (stimuli, symbols, terms).

    They say whether this stimulus and each of the last few lit the symbol, whether this one and a
    recent one both did, and how near to the symbol this one came without lighting it.
    """
    lagged = _lagged(near == 1)
    again = lagged[..., :1] * lagged[..., 1 : 1 + _REFRACTORY_LAGS]
    return np.concatenate([lagged, again, 2 * (near * (near < 1))[..., None]], axis=-1)

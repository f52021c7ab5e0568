"""Statistics of people's responses, and the linear discriminant that they give a user.

This is Bayesian LDA with a prior from other people (compare Kindermans et al. 2014). Everyone's
channels are whitened by their own covariance (He and Wu 2020), which takes no label. Epochs are
features (channels, coefficients): the slow terms of their cosine transform. No epoch is kept.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_POOL_EPOCHS = 500  # the user's own noise counts as much as the pool's after so many
_FEWEST_TO_WEIGH = 4  # epochs
_RIDGE = 0.02
_PRIOR_SHRINKAGE = 0.4


class Discriminant(NamedTuple):
    """Scores with a variance of about 1. As under Student's t, a noisy epoch counts for less."""

    weight: Any  # (channels, coefficients)
    centre: Any  # the same shape
    sphere: Any  # (channels, channels): whitens
    flatten: Any  # (coefficients,): then gives a typical epoch a power of 1

    def power(self, features: Any) -> Any:
        return ((self.sphere @ (features - self.centre) * self.flatten) ** 2).mean((1, 2))

    def __call__(self, features: Any) -> Any:
        """Score (epochs, channels, coefficients), as arrays or as tensors."""
        projected = ((features - self.centre) * self.weight).sum((1, 2))
        return projected / (0.5 + 0.5 * self.power(features))


@dataclass(frozen=True)
class User:
    """Weighted sums over one person's epochs."""

    count: float
    total: np.ndarray  # (channels, coefficients)
    scatter: np.ndarray  # (channels, coefficients, channels, coefficients)
    # The response is contrast / information, the regression of the features on the label.
    contrast: np.ndarray  # (channels, coefficients)
    information: float

    @classmethod
    def of(cls, features: np.ndarray, trust: np.ndarray, y: np.ndarray | None = None) -> "User":
        """Sum up epochs, weighted by `trust`. Without labels they tell of the noise only."""
        rows = features.reshape(len(features), -1) * np.sqrt(trust)[:, None]
        shape = features.shape[1:]
        labels = np.zeros(len(features)) if y is None else y
        return cls(
            float(trust.sum()),
            np.tensordot(trust, features, 1),
            (rows.T @ rows).reshape(*shape, *shape),
            *response_sums(features, trust, labels[:, None], np.ones(1)),
        )

    def plus(self, other: "User", factor: float = 1.0) -> "User":
        theirs = vars(other)
        return User(**{name: own + factor * theirs[name] for name, own in vars(self).items()})

    def at_most(self, epochs: float) -> "User":
        """Count for no more than so many epochs."""
        return self if self.count <= epochs else self.plus(self, epochs / self.count - 1)

    def reordered(self, order: list[int]) -> "User":
        """Put the channels in another order."""
        scatter = self.scatter[order][:, :, order]
        return User(self.count, self.total[order], scatter, self.contrast[order], self.information)

    @property
    def covariance(self) -> np.ndarray:
        mean = self.total / self.count
        return self.scatter / self.count - np.multiply.outer(mean, mean)

    @property
    def response(self) -> np.ndarray:
        return self.contrast / (self.information or 1.0)


@dataclass(frozen=True)
class Pool:
    """What is known of other people, each in their own whitened channels."""

    responses: np.ndarray  # (people, channels, coefficients)
    covariance: np.ndarray  # their mean, (channels, coefficients, channels, coefficients)
    spatial: np.ndarray  # a typical covariance of the channels before whitening

    @classmethod
    def of(cls, user: User) -> "Pool":
        spatial = _spatial(user.covariance)
        sphere = _root(spatial, -0.5)
        return cls((sphere @ user.response)[None], _mix(sphere, user.covariance), spatial)

    @classmethod
    def joined(cls, pools: list["Pool"]) -> "Pool":
        people = [len(pool.responses) for pool in pools]
        sizes = np.array([pool.spatial.trace() for pool in pools])
        shapes = [pool.spatial / size for pool, size in zip(pools, sizes, strict=True)]
        covariance = sum(n * pool.covariance for n, pool in zip(people, pools, strict=True))
        return cls(
            np.concatenate([pool.responses for pool in pools]),
            np.asarray(covariance) / sum(people),
            np.average(shapes, 0, people) * np.exp(np.average(np.log(sizes), 0, people)),
        )

    def mapped(self, matrix: np.ndarray, spatial: np.ndarray) -> "Pool":
        """Move to other whitened channels, of which `matrix` gives the part that these explain."""
        rest = _separable(np.eye(len(matrix)) - matrix @ matrix.T, _temporal(self.covariance))
        return Pool(matrix @ self.responses, _mix(matrix, self.covariance) + rest, spatial)

    def for_signal(self, features: np.ndarray) -> "Pool":
        """Whiten by these unlabelled epochs of a newcomer, in place of a typical person's."""
        trust = trust_in(features) if len(features) >= _FEWEST_TO_WEIGH else np.ones(len(features))
        own = np.tensordot(features * trust[:, None, None], features, ([0, 2], [0, 2]))
        own /= trust.sum() * features.shape[2]
        if not own.any():
            return self
        usual = self.spatial * own.trace() / self.spatial.trace()
        share = len(features) / (len(features) + _FEWEST_TO_WEIGH)
        return Pool(self.responses, self.covariance, share * own + (1 - share) * usual)

    def on_channels(self, found: list[int | None]) -> "Pool":
        """Move to channels given by their index here. New ones (None) start with no response."""
        new = np.array([index is None for index in found])
        old = [index for index in found if index is not None]
        shared = self.spatial[np.ix_(old, old)]
        spatial = np.diag(new * np.median(shared.diagonal()))
        spatial[np.ix_(~new, ~new)] = shared
        matrix = np.zeros((len(found), len(self.spatial)))
        matrix[~new] = _root(shared, -0.5) @ _root(self.spatial, 0.5)[old]
        unrelated = _separable(np.diag(new), _temporal(self.covariance))
        return Pool(matrix @ self.responses, _mix(matrix, self.covariance) + unrelated, spatial)


class Posterior:
    """The discriminant for a user, given what is known of them and of other people."""

    def __init__(self, pool: Pool | None, user: User | None) -> None:
        if user is None:
            assert pool is not None
            self._sphere, covariance = _root(pool.spatial, -0.5), pool.covariance
            centre = np.zeros_like(pool.responses[0])
        else:
            own, centre = user.covariance, user.total / user.count
            self._sphere = _root(_spatial(own), -0.5)
            own = _mix(self._sphere, own)
            usual, temporal = pool.covariance if pool else 0 * own, _temporal(own)
            # Noise at frequencies that the pool was spared must count from the start.
            values, vectors = np.linalg.eigh(temporal - _temporal(usual))
            usual = usual + _separable(np.eye(len(own)), vectors * values.clip(0) @ vectors.T)
            covariance = (user.count * own + _POOL_EPOCHS * usual) / (user.count + _POOL_EPOCHS)
        levels = _temporal(covariance).diagonal()
        levels = levels if levels.max() > 0 else np.ones_like(levels)  # flat channels only
        flatten = (levels + _RIDGE * levels.mean()) ** -0.5
        flatten /= np.sqrt(np.mean(levels * flatten**2))
        self._blank = Discriminant(np.zeros_like(centre), centre, self._sphere, flatten)
        self._noise = covariance.reshape(centre.size, -1)
        self._noise = self._noise + _RIDGE / 2 * levels.mean() * np.eye(centre.size)
        self._factor = cho_factor(self._noise)

        self._user = user if user is not None and user.information > 0 else None
        self._usual = pool.responses.mean(0) if pool else np.zeros_like(centre)
        if self._user is not None:
            # Without other people, the user's own response gives the prior its shape.
            responses = pool.responses if pool else (self._sphere @ self._user.response)[None]
            self._prior = _response_prior(responses)
            self._gain = cho_factor(self._prior + self._noise / self._user.information)

    def discriminant(self, without: tuple[np.ndarray, float] | None = None) -> Discriminant:
        """Return the discriminant, perhaps as if some `response_sums` had never been added."""
        response = self._usual.ravel()
        if self._user is not None:
            contrast, information = self._user.contrast, self._user.information
            if without is not None:
                contrast, information = contrast - without[0], information - without[1]
            surprise = (self._sphere @ contrast).ravel() - information * response
            surprise /= self._user.information
            response = response + self._prior @ cho_solve(self._gain, surprise)
        weight = cho_solve(self._factor, response)
        weight /= np.sqrt(weight @ response) or 1.0
        return self._blank._replace(weight=self._sphere @ weight.reshape(self._usual.shape))


@dataclass(frozen=True)
class Statistics:
    """What a decoder knows of responses: those of its user, of other people, or of both."""

    ch_names: list[str]
    n_coefficients: int
    subject: str  # the user's name, if it is known
    pool: Pool | None
    user: User | None
    provisional: bool = False  # the user's first selections may still be judged otherwise

    @property
    def is_empty(self) -> bool:
        return self.pool is None and self.user is None

    @cached_property
    def discriminant(self) -> Discriminant:
        if self.is_empty:  # it scores 0
            zero = np.zeros((len(self.ch_names), self.n_coefficients))
            return Discriminant(zero, zero, np.zeros((len(zero), len(zero))), zero[0])
        return Posterior(self.pool, self.user).discriminant()

    def everyone(self) -> Pool:
        """Return the pool with the user as one more person."""
        pools = [self.pool] if self.pool else []
        if self.user is not None and (self.user.information or not pools):
            pools.append(Pool.of(self.user))
        return Pool.joined(pools)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Statistics":
        pool, user = stored["pool"], stored["user"]
        parts: dict[str, Any] = {"pool": pool and Pool(**pool), "user": user and User(**user)}
        return cls(**stored | parts)


def trust_in(features: np.ndarray, known: Discriminant | None = None) -> np.ndarray:
    """Weigh epochs as Student's t does, by the noise that is `known` or else by their own."""
    if known is not None:
        return 1 / (0.2 + 0.8 * known.power(features))
    trust = np.ones(len(features))
    for _ in range(3):  # a large artefact distorts the whitening that is meant to find it
        centred = features - np.average(features, 0, trust)
        spatial = np.tensordot(centred * trust[:, None, None], centred, ([0, 2], [0, 2]))
        squares = (_root(spatial, -0.5) @ centred) ** 2
        levels = np.average(squares.mean(1), 0, trust)
        power = (squares / ((levels + _RIDGE * levels.mean()) if levels.any() else 1)).mean((1, 2))
        trust = 1 / (0.2 + 0.8 * power / (np.median(power) or 1.0))
    return trust


def separable_whitening(centred: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return matrices with which `spatial @ centred @ temporal` has about unit covariance."""
    weighted = centred * np.sqrt(trust / trust.sum())[:, None, None]
    _, n_channels, n_coefficients = centred.shape
    temporal = np.eye(n_coefficients)
    for _ in range(2):
        x = weighted @ temporal
        spatial = _root(np.tensordot(x, x, ([0, 2], [0, 2])) / n_coefficients, -0.5)
        x = spatial @ weighted
        covariance = np.tensordot(x, x, ([0, 1], [0, 1])) / n_channels
        # The filter has left little of the fastest terms, which must not be blown up.
        floor = _RIDGE * covariance.diagonal().mean() * np.eye(n_coefficients)
        temporal = _root(covariance + floor, -0.5)
    return spatial, temporal


def response_sums(
    features: np.ndarray, trust: np.ndarray, lit: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return a `User`'s contrast and information, given the probability of each symbol."""
    centred = lit - np.average(lit, 0, trust)
    contrast = np.tensordot(trust * (centred @ weights), features, 1)
    return contrast, float(trust @ centred**2 @ weights)


def _response_prior(responses: np.ndarray) -> np.ndarray:
    """Return the covariance of responses about their mean, as a spatial times a temporal factor."""
    people, n_channels, n_coefficients = responses.shape
    mean = responses.mean(0)
    shapes = np.concatenate([responses - mean, mean[None]])
    if not shapes.any():
        return np.zeros((mean.size, mean.size))
    temporal = np.tensordot(shapes, shapes, ([0, 1], [0, 1]))
    temporal *= n_coefficients / temporal.trace()
    temporal += _PRIOR_SHRINKAGE * (np.diag(temporal.diagonal() + 1e-3) - temporal)
    spatial = np.tensordot(shapes @ np.linalg.inv(temporal), shapes, ([0, 2], [0, 2]))
    spatial += _PRIOR_SHRINKAGE * (np.eye(n_channels) * spatial.diagonal().mean() - spatial)
    return np.kron(spatial, temporal) / (people * n_coefficients)


def _root(covariance: np.ndarray, power: float) -> np.ndarray:
    """Return a symmetric power, regularised so that no channel needs to be independent or live."""
    variances = covariance.diagonal()
    level = variances.mean() if variances.mean() > 0 else 1.0
    padding = np.where(variances > 1e-10 * level, _RIDGE * variances, level)
    values, vectors = np.linalg.eigh(covariance + np.diag(padding))
    return (vectors * values**power) @ vectors.T


def _spatial(covariance: np.ndarray) -> np.ndarray:
    return np.einsum("akbk->ab", covariance) / covariance.shape[1]


def _temporal(covariance: np.ndarray) -> np.ndarray:
    return np.einsum("akal->kl", covariance) / len(covariance)


def _separable(spatial: np.ndarray, temporal: np.ndarray) -> np.ndarray:
    return np.einsum("ab,kl->akbl", spatial, temporal)


def _mix(matrix: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the covariance of features whose channels are mixed by `matrix`."""
    return matrix @ np.tensordot(matrix, covariance, 1)

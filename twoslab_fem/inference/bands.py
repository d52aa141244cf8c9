"""The form by wavenumber: independent short time series, pooled in bands that share a covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.inference.terms import Hyperparameter

# A hyperparameter stays within so many of its prior's deviations, where nothing overflows.
_REACH = 7
# The search ends when a step of Newton's promises less log likelihood than this.
_SETTLED = 0.3
_MOST_STEPS = 40
# Keeps a covariance positive against its own rounding.
_JITTER = 1e-13
_DIFFERENCE = 1e-4


@dataclass(frozen=True, eq=False)
class BandTerm:
    """A random part of the data.

    Attributes:
        covariance: Takes the hyperparameters to the covariance [band, row, row].
    """

    name: str
    hyperparameters: tuple[Hyperparameter, ...]
    covariance: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Banded:
    """Gaussian vectors, by their mean outer product in each band, and how many each counts for."""

    scatter: Array
    freedom: Array

    def log_marginal_likelihood(self, covariance: Array) -> float:
        """Return −½ Σ freedom (tr K⁻¹ scatter + ln |K|), over the bands."""
        white = whitening(covariance)
        squares = np.einsum("bij,bij->b", white @ self.scatter, white)
        return float(self.freedom @ (log_determinant(white) + squares)) / -2

    def score(self, covariance: Array, slopes: Array) -> tuple[Array, Array]:
        """Return its gradient and Fisher's information, from the slopes of the covariance."""
        white = whitening(covariance)
        turned = white.swapaxes(1, 2)
        excess = white @ self.scatter @ turned - np.eye(white.shape[1])
        root = (self.freedom[:, None, None] / 2) ** 0.5
        whitened = (root * (white @ slopes @ turned)).reshape(len(slopes), -1)
        return whitened @ (root * excess).ravel(), whitened @ whitened.T


@dataclass(frozen=True, eq=False)
class Learnt:
    """The most probable hyperparameters.

    Attributes:
        thetas: Each term's, by its name.
        log_evidence: The log marginal likelihood there, plus the log priors.
        gain: By how much that passes the value at which the search began.
    """

    thetas: dict[str, Array]
    log_evidence: float
    gain: float


def scatter_in_bands(vectors: Array, counts: Array) -> Array:
    """Return the mean outer product of the vectors (rows), in bands of so many."""
    return np.array([own.T @ own / len(own) for own in np.split(vectors, np.cumsum(counts)[:-1])])


def whitening(covariance: Array) -> Array:
    """Return the triangular W with WᵀW = K⁻¹, for each band."""
    jitter = _JITTER * np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(np.linalg.cholesky(covariance + jitter * np.eye(covariance.shape[1])))


def log_determinant(white: Array) -> Array:
    """Return ln |K| of each band, from its `whitening`."""
    return -2 * np.log(np.diagonal(white, axis1=1, axis2=2)).sum(axis=1)


def learn_bands(problem: Banded, terms: Sequence[BandTerm], like: Mapping[str, Array]) -> Learnt:
    """Maximise the likelihood times the priors by Fisher scoring, from the values `like`."""
    mean, std = np.array([(p.mean, p.std) for term in terms for p in term.hyperparameters]).T
    ends = np.cumsum([len(term.hyperparameters) for term in terms])[:-1]
    first = np.concatenate([like.get(term.name, _usual(term)) for term in terms])
    first = np.clip((first - mean) / std, -_REACH, _REACH)

    def thetas(scores: Array) -> list[Array]:
        return np.split(mean + std * np.clip(scores, -_REACH, _REACH), ends)

    @lru_cache(2)
    def covariance(key: bytes) -> Array:
        pairs = zip(terms, thetas(np.frombuffer(key)), strict=True)
        return np.sum([term.covariance(theta) for term, theta in pairs], axis=0)

    def cost(scores: Array) -> float:
        return scores @ scores / 2 - problem.log_marginal_likelihood(covariance(scores.tobytes()))

    @lru_cache(2)
    def derivatives(key: bytes) -> tuple[Array, Array]:
        scores = np.frombuffer(key)
        slopes = np.concatenate(list(map(_slopes, terms, thetas(scores))))
        gradient, information = problem.score(covariance(key), slopes)
        return scores - std * gradient, np.eye(len(std)) + std[:, None] * information * std

    def stop_if_settled(scores: Array) -> None:
        gradient, hessian = derivatives(scores.tobytes())
        if gradient @ np.linalg.solve(hessian, gradient) < 2 * _SETTLED:
            raise StopIteration

    optimum = scipy.optimize.minimize(
        cost,
        first,
        method="trust-exact",
        jac=lambda scores: derivatives(scores.tobytes())[0],
        hess=lambda scores: derivatives(scores.tobytes())[1],
        callback=stop_if_settled,
        options={"maxiter": _MOST_STEPS},
    )
    require_finite("the statistics of the frames", optimum.fun, optimum.x)
    best = dict(zip((term.name for term in terms), thetas(optimum.x), strict=True))
    return Learnt(best, -optimum.fun, cost(first) - optimum.fun)


def _usual(term: BandTerm) -> Array:
    return np.array([p.mean if p.first is None else p.first for p in term.hyperparameters])


def _slopes(term: BandTerm, theta: Array) -> Array:
    """Differentiate a term's covariance by each of its hyperparameters."""
    steps = _DIFFERENCE * np.eye(len(theta))
    changes = [term.covariance(theta + step) - term.covariance(theta - step) for step in steps]
    return np.array(changes) / (2 * _DIFFERENCE)

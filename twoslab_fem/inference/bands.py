"""The form by wavenumber: independent short time series, in bands that share a covariance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.inference.learn import SCORE_LIMIT
from twoslab_fem.inference.likelihood import JITTER
from twoslab_fem.inference.terms import Hyperparameter

# The search ends when a step adds less log likelihood than this.
_SETTLED = 0.3
_MOST_STEPS = 30
_LENGTHS = 0.5 ** np.arange(6)
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class BandTerm:
    """A random part of the data.

    Attributes:
        formula: Takes the hyperparameters to the covariance [band, row, row]; or, if it
            `is_factor`, to an F [band, row, column] for which that is FFᵀ.
    """

    name: str
    hyperparameters: tuple[Hyperparameter, ...]
    formula: Callable[[Array], Array]
    is_factor: bool = False

    def covariance(self, theta: Array) -> Array:
        """Return it in each band."""
        value = self.formula(theta)
        return value @ value.swapaxes(1, 2) if self.is_factor else value

    def slopes(self, theta: Array) -> Array:
        """Differentiate that by each hyperparameter.

        A difference of products FFᵀ would have an error across F that swamps the noise.
        """
        value, steps = self.formula(theta), _DIFFERENCE * np.eye(len(theta))
        slopes = np.array([self.formula(theta + step) - value for step in steps]) / _DIFFERENCE
        if not self.is_factor:
            return slopes
        half = slopes @ value.swapaxes(1, 2)
        return half + half.swapaxes(2, 3)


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
        deviations: Theirs, by Fisher's information.
        log_evidence: The log marginal likelihood there, plus the log priors.
        gain: What the search has added to that.
        freedom: That of all the bands but the last.
    """

    thetas: dict[str, Array]
    deviations: dict[str, Array]
    log_evidence: float
    gain: float
    freedom: float


def scatter_in_bands(vectors: Array, counts: Array) -> Array:
    """Return the mean outer product of the vectors (rows), in bands of so many."""
    return np.array([own.T @ own / len(own) for own in np.split(vectors, np.cumsum(counts)[:-1])])


def whitening(covariance: Array) -> Array:
    """Return the triangular W with WᵀW = K⁻¹, for each band."""
    jitter = JITTER * np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(np.linalg.cholesky(covariance + jitter * np.eye(covariance.shape[1])))


def log_determinant(white: Array) -> Array:
    """Return ln |K| of each band, from its `whitening`."""
    return -2 * np.log(np.diagonal(white, axis1=1, axis2=2)).sum(axis=1)


def learn_bands(problem: Banded, terms: Sequence[BandTerm], like: Mapping[str, Array]) -> Learnt:
    """Maximise the likelihood times the priors by Fisher scoring, from the values `like`.

    Some hyperparameters are known a million times better than others. SciPy's trust regions are
    spheres, and crawl there, so each step is searched along its line.
    """
    mean, std = np.array([(p.mean, p.std) for term in terms for p in term.hyperparameters]).T
    ends = np.cumsum([len(term.hyperparameters) for term in terms])[:-1]

    def thetas(scores: Array) -> list[Array]:
        return np.split(mean + std * scores, ends)

    def cost(scores: Array) -> tuple[float, Array]:
        covariance = np.sum(list(map(BandTerm.covariance, terms, thetas(scores))), axis=0)
        return float(scores @ scores) / 2 - problem.log_marginal_likelihood(covariance), covariance

    first = np.concatenate([like.get(term.name, _usual(term)) for term in terms])
    scores = np.clip((first - mean) / std, -SCORE_LIMIT, SCORE_LIMIT)
    least, covariance = cost(scores)
    before = least
    for _ in range(_MOST_STEPS):
        slopes = np.concatenate(list(map(BandTerm.slopes, terms, thetas(scores))))
        gradient, information = problem.score(covariance, slopes)
        hessian = np.eye(len(std)) + std[:, None] * information * std
        last = least
        for length in _LENGTHS:
            step = length * _step(std * gradient - scores, hessian, length)
            trial = np.clip(scores + step, -SCORE_LIMIT, SCORE_LIMIT)
            value, own = cost(trial)
            if value < least:
                scores, least, covariance = trial, value, own
                break
        if last - least < _SETTLED:
            break
    require_finite("the statistics of the frames", least, scores)
    names = [term.name for term in terms]
    errors = std * np.diag(np.linalg.inv(hessian)) ** 0.5
    best = dict(zip(names, thetas(scores), strict=True))
    deviations = dict(zip(names, np.split(errors, ends), strict=True))
    return Learnt(best, deviations, -least, before - least, float(problem.freedom[:-1].sum()))


def _step(gradient: Array, hessian: Array, longest: float) -> Array:
    """Return Newton's step, damped until no entry passes so many of its prior's deviations."""
    curvatures, axes = np.linalg.eigh(hessian)
    dampings = np.r_[0, 2.0 ** np.arange(60)][:, None]
    steps = (gradient @ axes / (np.maximum(curvatures, 1) + dampings)) @ axes.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= longest)]


def _usual(term: BandTerm) -> Array:
    return np.array([p.mean if p.first is None else p.first for p in term.hyperparameters])

"""The block form: independent short time series, in bands that share a covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.inference.problem import JITTER, Likelihood, LinearProblem


@dataclass(frozen=True, eq=False)
class Block(LinearProblem["BlockPosterior"]):
    """Gaussian vectors, such as the waves of camera frames over time. Its terms are `BlockTerm`s.

    Attributes:
        scatter: Their mean outer product in each band: [band, row, row].
        freedom: How many vectors each band counts for. Fewer than it holds temper the likelihood.
    """

    scatter: Array
    freedom: Array

    def condition(self, model: Any) -> "BlockPosterior":
        return BlockPosterior(sum(term.covariance(theta) for term, theta in model.items()))

    def log_marginal_likelihood(self, model: Any) -> Likelihood:
        """Return −½ Σ freedom (tr K⁻¹ scatter + ln |K|), over the bands."""
        white = self.condition(model).white
        squares = np.einsum("bij,bij->b", white @ self.scatter, white)

        def derivatives() -> tuple[Array, Array]:
            slopes = np.concatenate([term.slopes(theta) for term, theta in model.items()])
            turned = white.swapaxes(1, 2)
            excess = white @ self.scatter @ turned - np.eye(white.shape[1])
            root = (self.freedom[:, None, None] / 2) ** 0.5
            whitened = (root * (white @ slopes @ turned)).reshape(len(slopes), -1)
            return whitened @ (root * excess).ravel(), whitened @ whitened.T

        value = float(self.freedom @ (log_determinant(white) + squares)) / -2
        return Likelihood(value, derivatives)


class BlockPosterior:
    """Conditions on data that have this covariance K in each band: [band, row, row].

    Its methods take the covariance of some unknowns with the data: [band, unknown, row].

    Attributes:
        white: The `whitening` of K.
    """

    def __init__(self, covariance: Array) -> None:
        self.white = whitening(covariance)

    def gain(self, cross: Array) -> Array:
        """Return the map from a vector of data to the unknowns' mean: [band, unknown, row]."""
        return cross @ self.white.swapaxes(1, 2) @ self.white

    def explained(self, cross: Array) -> Array:
        """Return by how much the data lower the sum of the unknowns' variances, in each band."""
        return np.square(self.white @ cross.swapaxes(1, 2)).sum(axis=(1, 2))


def scatter_in_bands(vectors: Array, counts: Array) -> Array:
    """Return the mean outer product of the vectors (rows), in bands of so many."""
    bands = np.split(vectors, np.cumsum(counts)[:-1])
    return np.array([band.T @ band / len(band) for band in bands])


def whitening(covariance: Array) -> Array:
    """Return the triangular W with WᵀW = K⁻¹, for each band."""
    jitter = JITTER * np.trace(covariance, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(np.linalg.cholesky(covariance + jitter * np.eye(covariance.shape[1])))


def log_determinant(white: Array) -> Array:
    """Return ln |K| of each band, from its `whitening`."""
    return -2 * np.log(np.diagonal(white, axis1=1, axis2=2)).sum(axis=1)

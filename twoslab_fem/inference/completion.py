"""Frames with unseen pixels, completed by their posterior mean, so that the waves are independent.

Frames are held as [place across, row, place along], and coefficients as [wave, row].
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import LinearOperator, cg

from twoslab_fem.arrays import Array

STEPS = 40
"""The most of conjugate gradients. Margins need half as many; holes go on gaining a little."""
# A direction whose variance is under this part of the noise's in every band is left out.
FAINT = 1e-2
# The preconditioner takes those with this many times the noise's, up to so many.
_STRONG, _MOST_STRONG = 10, 10_000
# The search ends at this residual, in deviations of the noise, for each hundred unknowns.
TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Transform:
    """Waves on a grid, as products of two factors.

    Attributes:
        along: [number across, place, number along]; or one table that serves all.
        across: [place, number across].
        index: Each wave's number across, and its number along.
    """

    along: Array
    across: Array
    index: Array

    def frames(self, coefficients: Array) -> Array:
        """Sum the waves."""
        lines = _times(self._table(coefficients), self.along.swapaxes(1, 2))
        return np.tensordot(self.across, lines, 1)

    def moments(self, frames: Array) -> Array:
        """Return the sum over the pixels of each frame times each wave."""
        table = _times(np.tensordot(self.across.T, frames, 1), self.along)
        return table[self.index[0], :, self.index[1]]

    def gram(self, coefficients: Array) -> Array:
        """Return the `moments` of the `frames`, without forming those."""
        along, across = self._grams
        if along is None:
            lines = _times(self._table(coefficients), self.along.swapaxes(1, 2))
            table = _times(np.tensordot(across, lines, 1), self.along)
        else:
            table = np.tensordot(across, _times(self._table(coefficients), along), 1)
        return table[self.index[0], :, self.index[1]]

    def pairs(self) -> Array:
        """Return the waves (columns) at the points whose two places have the same number."""
        across, along = self.index
        return self.along[across % len(self.along), :, along].T * self.across[:, across]

    def to_power(self, power: int) -> "Transform":
        """Return the waves raised to a power."""
        return self if power == 1 else Transform(self.along**power, self.across**power, self.index)

    @cached_property
    def _grams(self) -> tuple[Array | None, Array]:
        """Each factor's sums of products. Several tables along have none in common."""
        along = self.along.swapaxes(1, 2) @ self.along if len(self.along) == 1 else None
        return along, self.across.T @ self.across

    def _table(self, coefficients: Array) -> Array:
        table = np.zeros((self.across.shape[1], coefficients.shape[1], self.along.shape[2]))
        table[self.index[0], :, self.index[1]] = coefficients
        return table


def _times(lines: Array, tables: Array) -> Array:
    """Multiply the lines of each number across by its table. One for all takes one product."""
    product = lines.reshape(len(tables), -1, lines.shape[2]) @ tables
    return product.reshape(*lines.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class PixelNoise:
    """Errors that no two pixels share: a variance in each row, and that of a fixed pattern."""

    variances: Array
    pattern: float

    @property
    def covariance(self) -> Array:
        """The covariance between the rows of one pixel."""
        return np.diag(self.variances) + self.pattern

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Return random frames of it."""
        pattern = self.pattern**0.5 * rng.standard_normal((shape[0], 1, shape[2]))
        return pattern + self.variances[:, None] ** 0.5 * rng.standard_normal(shape)


class Weights:
    """The inverse of that covariance, over the rows in which each pixel was seen."""

    def __init__(self, noise: PixelNoise, is_seen: Array) -> None:
        self._precisions = is_seen / noise.variances[:, None]
        self._shared = noise.pattern / (
            1 + noise.pattern * self._precisions.sum(axis=1, keepdims=True)
        )

    def pattern(self, residual: Array) -> Array:
        """Return the posterior mean of the fixed pattern."""
        return self._shared * np.einsum("yrx,yrx->yx", self._precisions, residual)[:, None]

    def __call__(self, residual: Array) -> Array:
        weighted = residual - self.pattern(residual)
        weighted *= self._precisions
        return weighted


@dataclass(frozen=True, eq=False)
class Window:
    """The pixels that were seen, of a whole grid on which the waves are orthogonal.

    Attributes:
        transform: To the pixels.
        is_seen: Marks them, in each row.
        grid: The number of pixels along the whole grid, and across.
    """

    transform: Transform
    is_seen: Array
    grid: Array

    @property
    def pixels(self) -> float:
        """The number of pixels in the whole grid, which is each wave's sum of squares there."""
        return float(self.grid.prod())

    def normal(self, noise: PixelNoise) -> Callable[[Array], Array]:
        """Return u → ΦᵀN⁻¹Φu: that of the whole rectangle, less that of the lines with holes."""
        transform, is_seen = self.transform, self.is_seen
        precision = np.linalg.inv(noise.covariance)
        rows, columns = ~is_seen.all(axis=(1, 2)), ~is_seen.all(axis=(0, 1))
        holes = Transform(transform.along[:, columns], transform.across[rows], transform.index)
        weights = Weights(noise, is_seen[rows][:, :, columns])
        if rows.mean() * columns.mean() > 0.5:
            all_weights = Weights(noise, is_seen)
            return lambda waves: transform.moments(all_weights(transform.frames(waves)))

        def apply(coefficients: Array) -> Array:
            moments = transform.gram(coefficients) @ precision
            if rows.any():
                frames = holes.frames(coefficients)
                moments -= holes.moments(precision @ frames - weights(frames))
            return moments

        return apply


class Completed(NamedTuple):
    """Frames y whose unseen pixels have been filled in.

    Attributes:
        coefficients: Of the completed frames, by wave.
        residual: The frames less the posterior mean of the waves.
        squares: yᵀK⁻¹y, for the covariance K of the pixels that were seen.
    """

    coefficients: Array
    residual: Array
    squares: float


class Completion:
    """Solves (C⁻¹ + ΦᵀN⁻¹Φ) u = ΦᵀN⁻¹y for the waves' coefficients u, by conjugate gradients.

    The unknowns are amounts of each wave's principal directions over the rows, scaled so that the
    system is the identity if the whole grid is seen.

    Args:
        window: Φ, and the pixels seen.
        noise: N.
        covariance: C, in each band.
        counts: The number of waves in each.
    """

    def __init__(self, window: Window, noise: PixelNoise, covariance: Array, counts: Array) -> None:
        self._window, self._noise = window, noise
        self.weights = Weights(noise, window.is_seen)
        self._root = np.linalg.cholesky(noise.covariance / window.pixels)
        self._white = np.linalg.inv(self._root)
        ratios, axes = np.linalg.eigh(self._white @ covariance @ self._white.T)
        bands, rows = np.repeat(np.arange(len(counts)), counts), len(self._root)
        waves, axis_numbers = np.nonzero((ratios > min(FAINT, ratios.max() / 2))[bands])
        ratios = ratios[bands[waves], axis_numbers]
        directions = axes[bands[waves], :, axis_numbers] * np.sqrt(ratios / (1 + ratios))[:, None]
        places = (rows * waves[:, None] + np.arange(rows)).ravel()
        starts = rows * np.arange(len(waves) + 1)
        self._axes = csr_array(
            (directions.ravel(), places, starts), (len(waves), rows * len(bands))
        )
        self._prior = 1 / (1 + ratios)
        self._inverse = _strip_inverse(window, waves, directions, ratios)

    def __call__(self, frames: Array, guess: Array, steps: int = STEPS) -> Completed:
        """Complete frames. The search starts from completed ones with the coefficients `guess`."""
        window = self._window
        normal = window.normal(self._noise)

        def apply(scores: Array) -> Array:
            return self._prior * scores + self._scores(normal(self._coefficients(scores)))

        right = self._scores(window.transform.moments(self.weights(frames)))
        first = self._axes @ (guess @ self._white.T).ravel()
        operator = LinearOperator((len(right),) * 2, apply, dtype=float)
        limits = {"rtol": 0, "atol": TOLERANCE * (len(right) / 100) ** 0.5, "maxiter": steps}
        scores, _ = cg(operator, right, first, M=self._inverse, **limits)
        mean = self._coefficients(scores)
        residual = frames - window.transform.frames(mean)
        weighted = self.weights(residual)
        in_waves = window.transform.moments(weighted) @ self._noise.covariance / window.pixels
        squares = np.vdot(residual, weighted) + self._prior @ scores**2
        return Completed(mean + in_waves, residual, squares)

    def _coefficients(self, scores: Array) -> Array:
        return (scores @ self._axes).reshape(-1, len(self._root)) @ self._root.T

    def _scores(self, moments: Array) -> Array:
        return self._axes @ (moments @ self._root).ravel()


def _strip_inverse(window: Window, waves: Array, directions: Array, ratios: Array) -> Any:
    """Return the preconditioner, by additive Schwarz.

    If only the margins along were unseen, the system would have one block for each number across.
    Its inverse is added to that for the margins across, which leaves the corners and the holes.
    """
    transform, size = window.transform, len(waves)
    strong = np.argsort(-ratios, kind="stable")[:_MOST_STRONG]
    strong = strong[ratios[strong] > _STRONG]
    weak = np.setdiff1d(np.arange(size), strong)
    across, along = transform.index[:, waves[strong]]
    entries = [(weak, weak, np.ones(len(weak)))]
    for numbers in (across, along):
        for strip in (np.flatnonzero(numbers == number) for number in np.unique(numbers)):
            members, block = strong[strip], directions[strong[strip]] @ directions[strong[strip]].T
            factors = transform.along[across[strip] % len(transform.along), :, along[strip]]
            if numbers is across:
                block *= factors @ factors.T / window.grid[0]
            else:
                # In layers, the factor along changes with the number across.
                factors /= np.linalg.norm(factors, axis=1, keepdims=True) + 1e-300
                block *= factors @ factors.T if len(transform.along) > 1 else 1
                block *= (
                    transform.across.T[across[strip]]
                    @ transform.across[:, across[strip]]
                    / window.grid[1]
                )
            inverse = np.linalg.inv(block + np.diag(1 / (1 + ratios[members])))
            entries.append(
                (members.repeat(len(strip)), np.tile(members, len(strip)), inverse.ravel())
            )
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return coo_array((values, (rows, columns)), (size, size)).tocsr()

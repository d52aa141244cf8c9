"""The random terms that add up to the data. `theta` is always a term's own hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array, decayed

FLAT = 10
"""A prior this many times wider than the data holds nothing back."""
DIFFERENCE = 1e-6
"""The step of a finite difference, in a covariance that is given by an exact formula."""


@dataclass(frozen=True)
class Hyperparameter:
    """A number to be learnt, under a normal prior. Sizes and scales are held as logarithms.

    Attributes:
        lower: Its lower bound.
        first: Where the optimiser starts, if not at the mean.
    """

    mean: float
    std: float
    lower: float = -np.inf
    first: float | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The variances a² w_n / Σ m_n w_n of independent coefficients, for w = x^−s exp(−γ x).

    Attributes:
        hyperparameters: ln a; then s and ln γ, as far as they are learnt. Otherwise they are zero.
        rates: Each coefficient's x.
        counts: The weights m, which say how a² is shared.
    """

    hyperparameters: tuple[Hyperparameter, ...]
    rates: Array
    counts: Array | float = 1.0

    def variances(self, theta: Array) -> tuple[Array, Array]:
        """Return the variances, and the derivative of their logarithms by each hyperparameter."""
        if len(theta) == 1:
            return np.exp(2 * theta[0]) * self._even, np.full((1, len(self.rates)), 2.0)
        slopes = np.zeros((3, len(self.rates)))
        slopes[1] = -np.log(self.rates)
        logs = theta[1] * slopes[1]
        if len(theta) > 2:
            slopes[2] = -np.exp(theta[2]) * self.rates
            logs = logs + slopes[2]
        weights = decayed(logs.max(initial=-np.inf) - logs)
        weights /= np.sum(weights * self.counts) or 1
        slopes -= (slopes @ (weights * self.counts))[:, None]
        slopes[0] = 2
        return np.exp(2 * theta[0]) * weights, slopes[: len(theta)]

    @cached_property
    def _even(self) -> Array:
        ones = np.ones(len(self.rates))
        return ones / (np.sum(ones * self.counts) or 1)


def fixed(count: int, deviation: float = 1.0) -> Spectrum:
    """Return a spectrum of `count` equal variances, which are not learnt."""
    size = np.log(deviation * max(count, 1) ** 0.5)
    return Spectrum((Hyperparameter(size, 1e-9),), np.ones(count))


def given(variances: Array) -> Spectrum:
    """Return a spectrum of these variances, which are not learnt."""
    size, power = Hyperparameter(np.log(variances.sum()) / 2, 1e-9), Hyperparameter(1, 1e-9)
    return Spectrum((size, power), 1 / np.maximum(variances / variances.max(), 1e-300))


@dataclass(frozen=True, eq=False)
class Noise:
    """White noise of one size σ in every row."""

    size: Hyperparameter
    name: str = "noise"

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """Only ln σ."""
        return (self.size,)


@dataclass(frozen=True, eq=False)
class Expansion:
    """Random coefficients times known columns: an initial condition, or a load's history.

    Attributes:
        design: The data that a unit of each coefficient (column) causes. In the diagonal form, a
            vector.
        states: The state that each (column) stands for at time zero, if it is a temperature.
        presence: In the diagonal form, the log odds that a coefficient is not zero.
        mixing: In the dense form, a symmetric M that gives the coefficients the covariance
            S^½ M² S^½, for the spectrum's variances S. By default they are independent.
    """

    name: str
    design: Array
    spectrum: Spectrum
    states: Array | None = None
    presence: Hyperparameter | None = None
    mixing: Array | None = None

    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """The spectrum's, and then any presence."""
        of_spectrum = self.spectrum.hyperparameters
        return of_spectrum if self.presence is None else (*of_spectrum, self.presence)

    @property
    def is_extended(self) -> bool:
        """Whether its spectrum has a learnt smoothness, which tells of what the data do not see."""
        return len(self.spectrum.hyperparameters) > 2

    def columns(self, theta: Array) -> Array:
        """Return the design times S^½ M: the data that independent unit variables cause."""
        return self.mixed(self.design * self.deviations(theta))

    def deviations(self, theta: Array) -> Array:
        """Return S^½."""
        return self.spectrum.variances(theta)[0] ** 0.5

    def mixed(self, columns: Array) -> Array:
        """Return `columns` times M."""
        return columns if self.mixing is None else columns @ self.mixing


def matern_rough(distance: Array) -> tuple[Array, Array]:
    """Return Matérn's correlation for ν = ½, and its derivative by the logarithm of the scale."""
    correlation = np.exp(-distance)
    return correlation, distance * correlation


def matern_smooth(distance: Array) -> tuple[Array, Array]:
    """Return Matérn's correlation for ν = 5/2, and its derivative by the logarithm of the scale."""
    decay, curve = np.exp(-distance), distance**2 / 3
    return (1 + distance + curve) * decay, curve * (1 + distance) * decay


class Process:
    """A discrepancy over time, of covariance b² Σ w_n φ_n(x) φ_n(x′) k(|t − t′| / ℓ).

    Args:
        name: The term's.
        hyperparameters: ln b and ln ℓ.
        correlation: k.
        shapes: The φ_n (column) where each row was read.
        weights: The w_n.
        times: Of each row.
        age: Times count as ln(t + `age`), since what has run for longer changes more slowly.
    """

    def __init__(
        self,
        name: str,
        hyperparameters: tuple[Hyperparameter, Hyperparameter],
        correlation: Callable[[Array], tuple[Array, Array]],
        shapes: Array,
        weights: Array,
        times: Array,
        age: float,
    ) -> None:
        self.name, self.hyperparameters, self.weights = name, hyperparameters, weights
        self._correlation, self._age, self._weighted = correlation, age, shapes * weights
        self._times = times = np.log1p(times / age)
        self._spatial = self._weighted @ shapes.T
        self._apart = np.abs(times[:, None] - times)

    def covariance(self, theta: Array) -> tuple[Array, Array]:
        """Return the covariance of the rows, and its derivative by ln ℓ."""
        correlation, slope = self._correlation(self._apart / np.exp(theta[1]))
        spatial = np.exp(2 * theta[0]) * self._spatial
        return spatial * correlation, spatial * slope

    def cross_covariance(self, theta: Array, time: float) -> Array:
        """Return the covariance of the modes' coefficients at a time with the rows (columns)."""
        return self._weighted.T * self._over_time(theta, np.array([time]))

    def means(self, theta: Array, times: Array, dual: Array) -> Array:
        """Return `cross_covariance` @ `dual` for many times, one row each."""
        return (self._over_time(theta, times) * dual) @ self._weighted

    def _over_time(self, theta: Array, times: Array) -> Array:
        apart = np.abs(np.log1p(times / self._age)[:, None] - self._times)
        return np.exp(2 * theta[0]) * self._correlation(apart / np.exp(theta[1]))[0]


@dataclass(frozen=True, eq=False)
class BlockTerm:
    """A random part of data in the block form, given by a formula for its covariance.

    Attributes:
        formula: Takes the hyperparameters to the covariance [band, row, row]; or, if it
            `is_factor`, to an F [band, row, column] for which that is FFᵀ.
    """

    name: str
    hyperparameters: tuple[Hyperparameter, ...]
    formula: Callable[[Array], Array]
    is_factor: bool = False

    def covariance(self, theta: Array) -> Array:
        """Return the covariance in each band."""
        value = self.formula(theta)
        return value @ value.swapaxes(1, 2) if self.is_factor else value

    def slopes(self, theta: Array) -> Array:
        """Differentiate the covariance by each hyperparameter.

        A difference of products FFᵀ would have an error across F that swamps the noise.
        """
        value, steps = self.formula(theta), DIFFERENCE * np.eye(len(theta))
        slopes = np.array([self.formula(theta + step) - value for step in steps]) / DIFFERENCE
        if not self.is_factor:
            return slopes
        half = slopes @ value.swapaxes(1, 2)
        return half + half.swapaxes(2, 3)


Term = Noise | Expansion | Process | BlockTerm
"""One random part of the data. Each has a `name`, and the priors of its `hyperparameters`."""
Model = dict[Term, Array]
"""Terms, each with its hyperparameters. The noise comes first."""


def by_name(model: Model) -> dict[str, Array]:
    """Return each term's hyperparameters under the term's name."""
    return {term.name: theta for term, theta in model.items()}


def noise_of(model: Model) -> float:
    """Return the standard deviation of a model's white noise."""
    return float(np.exp(next(iter(model.values()))[0]))


def columns_of(model: Model, rows: int) -> Array:
    """Return all its expansions' `columns`, side by side."""
    parts = [term.columns(theta) for term, theta in model.items() if isinstance(term, Expansion)]
    return np.hstack([np.empty((rows, 0)), *parts])

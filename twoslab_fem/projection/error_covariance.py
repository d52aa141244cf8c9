"""A random error of the field: its variance at points, and draws of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from twoslab_fem.arrays import Array, decayed
from twoslab_fem.basis.probe import Probe
from twoslab_fem.loads.forcing import Forcing

ANYWHERE = 0.4
"""This part of the lost detail may be anywhere. The rest lies at the finest detail recovered."""


@dataclass(frozen=True, eq=False)
class TruncationError:
    """Detail that was cut off, at the start.

    Attributes:
        deviations: Of each mode's coefficient.
        weights: Each one's number of modes, over the body's heat capacity.
        beyond: The variance of what lies past the last mode.
        pattern: Fields (columns) whose squares add up to 1 on average, and say where it is.
    """

    forcing: Forcing
    deviations: Array
    weights: Array
    beyond: float
    pattern: Array | None = None

    def mean_square(self, elapsed: float) -> float:
        """Return the lost detail's variance, averaged over the body."""
        fading = decayed(self.forcing.next_rate * elapsed)
        return float(self.factor(elapsed).diagonal() ** 2 @ self.weights + self.beyond * fading**2)

    def factor(self, elapsed: float) -> Any:
        """Return the modes' deviations after a time, as a diagonal matrix."""
        decay = self.forcing.left_after(elapsed)[: len(self.deviations)]
        return diags_array(self.deviations * decay, format="csr")

    def variance(self, probe: Probe, elapsed: float) -> Array:
        """Return the lost detail's variance at points. Collective."""
        mean, factor = self.mean_square(elapsed), self.factor(elapsed)
        modal = factor.diagonal() ** 2 @ self.weights
        # Every mode peaks at the centre of a solid, but there they do not add up independently.
        even = np.minimum(probe.variance(factor) + mean - modal, 2 * mean)
        if self.pattern is None:
            return even
        return ANYWHERE * even + (1 - ANYWHERE) * mean * probe.variance(self.pattern)


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """A sum of independent errors. Methods take the time since the start, and are collective.

    Attributes:
        factors: Gives matrices for a time. Each takes unit noise to the first coefficients.
        lost: The detail that was cut off.
    """

    factors: Callable[[float], list[Any]] = lambda elapsed: []
    lost: TruncationError | None = None

    def mean_square(self, weights: Array) -> float:
        """Return the variance at the start, averaged over the body, with each mode's weight."""
        squares = ((factor**2).sum(axis=1)[: len(weights)] for factor in self._factors(0))
        modal = sum(part @ weights[: len(part)] for part in squares)
        return float(modal + (self.lost.mean_square(0) if self.lost else 0))

    def variance(self, probe: Probe, elapsed: float) -> Array:
        """Return the variance at points."""
        lost = self.lost.variance(probe, elapsed) if self.lost else np.zeros(probe.size)
        return sum((probe.variance(factor) for factor in self._factors(elapsed)), lost)

    def draws(self, probe: Probe, elapsed: float, count: int, rng: np.random.Generator) -> Array:
        """Return draws at points, one row each, that have that variance."""
        draws = np.zeros((count, probe.size))
        for factor in self._factors(elapsed):
            draws += probe.draws(factor, count, rng)
        if self.lost:
            factor, wanted = self.lost.factor(elapsed), self.lost.variance(probe, elapsed)
            # A little white noise stands for what lies past the last mode, where no mode shows.
            white = 1e-6 * wanted + 1e-300
            field = rng.normal(0, white**0.5, draws.shape)
            field += probe.draws(factor, count, rng) if factor.diagonal().any() else 0
            draws += field * np.sqrt(wanted / (probe.variance(factor) + white))
        return draws

    def _factors(self, elapsed: float) -> list[Any]:
        return [f for f in self.factors(elapsed) if min(f.shape) and abs(f).max() > 0]


def decaying(forcing: Forcing, *factors: Any) -> Callable[[float], list[Any]]:
    """Return time → factors, for errors of the start that then decay freely."""

    def after(elapsed: float) -> list[Any]:
        decay = forcing.left_after(elapsed)
        return [diags_array(decay[: f.shape[0]]) @ f for f in factors if f.shape[0]]

    return after

"""Splitting a field into parts that decay at fixed rates, by rational interpolation in the rate.

For rates θ_0 < θ_1 < … and shifts σ_j near them, let P_j(λ) be the product over i < j of
(λ − θ_i) / (λ + σ_i). The sum of P_0 … P_K that matches exp(−λt) at each θ_k, and at infinity, is
Σ a_k(λ) exp(−θ_k t). So a_k(A) z is the part of a field z that decays at θ_k. The vectors P_j(A) z
span a rational Krylov space, and each costs one shifted solve. The error is about P_K(λ), which
Zolotarev's nodes make least.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array

# With n rates in a decade the error is 2 exp(−π² n / (2 ln 10)) of the remainder: here 5e-6.
_PER_DECADE = 6
# The steady state is reached by so many implicit steps, each of which is this many times as long
# as the decay time of the first mode left out. They leave 4e-11 of that mode.
_STEPS, _STEP_LENGTH = 7, 30.0


@dataclass(frozen=True)
class Rates:
    """Rates from `slowest` to `fastest`, evenly spaced in the logarithm but denser at the start.

    `pace` is the rate below which a mode has not settled early in the run.
    """

    slowest: float
    fastest: float
    pace: float

    @cached_property
    def nodes(self) -> Array:
        """The rates θ_k."""
        step = np.log(10) / _PER_DECADE
        count = int(np.ceil(np.arccosh(self.fastest / self.slowest) / step))
        return self.slowest * np.cosh(step * (np.arange(count) + 0.5))

    @cached_property
    def shifts(self) -> Array:
        """The shifts σ_k: the same rates, but with `pace` in place of a first one that is slower.

        Early in the run, a mode that is slower than `pace` has reached only a small part of its
        steady state. This choice shrinks its error by λ / pace, so that thickness does not matter.
        """
        return np.sort(np.append(self.nodes[1:], max(self.nodes[0], self.pace)))

    @property
    def steady_shifts(self) -> Array:
        """The inverse lengths of the steps that lead from zero to the steady state.

        A body that loses little heat or none has no usable steady state. Its slow modes do not
        settle in these steps, and they need not, since they are taken out afterwards.
        """
        return np.full(_STEPS, self.slowest / _STEP_LENGTH)

    def settled(self, rates: Array) -> Array:
        """Return what those steps make of a unit of heat in modes of these rates: nearly 1/λ."""
        amounts = np.zeros(len(rates))
        for shift in self.steady_shifts:
            amounts = (1 + shift * amounts) / (rates + shift)
        return amounts

    def products(self, rates: Array) -> Array:
        """Return P_j(λ), with one row for each rate λ."""
        factors = (rates[:, None] - self.nodes) / (rates[:, None] + self.shifts)
        return np.hstack([np.ones((len(rates), 1)), np.cumprod(factors, axis=1)])

    def mixing(self) -> Array:
        """Return the amount of each P_j (row) in each a_k (column). The last is infinity's."""
        at_nodes = np.vstack([self.products(self.nodes), np.ones(len(self.nodes) + 1)])
        return np.asarray(solve_triangular(at_nodes, np.eye(len(at_nodes)), lower=True))

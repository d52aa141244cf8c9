"""The linear map from the data to the coefficients at the start."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_expit

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.projection.fit import Fit
from twoslab_fem.projection.prior import Prior

MOST_GROWTH = 36.0
"""The largest λ × time: e^36 lifts the rounding error of the data to their own size."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """Coefficients of the first modes at the first reading: `gain` @ `fit.data`.

    Attributes:
        gain: That matrix.
        normal: The same map from Gᵀy, for the design matrix G and readings y.
        growth: Takes each coefficient from the first reading back to the start.
        resolution: The part of each true coefficient that comes through, for every mode.
        blind: Columns whose squares sum to the variance of what a regularised fit cannot see.
    """

    gain: Array
    normal: Array
    growth: Array
    resolution: Array
    blind: Array | None


def refuse_overflow(rate: float, lag: float) -> None:
    """Raise if keeping a mode of this rate would leave no correct digit."""
    if rate * lag > MOST_GROWTH:
        raise InputError(
            f"the cut-off would overflow: going back {lag:g} multiplies a mode of rate {rate:g} by "
            f"exp({rate * lag:.4g}), more than double precision holds. "
            f"Keep the cutoff below {MOST_GROWTH / lag:.4g}, or shorten the duration"
        )


def solve(fit: Fit, count: int, prior: Prior | None) -> tuple[Array, Array]:
    """Return `gain` and `normal` for the first `count` modes, regularised if there is a prior."""
    triangle = fit.triangle[:count, :count]
    level = min(fit.level_modes, count)
    if (np.abs(np.diag(triangle) / fit.ideal[:count])[:level] < 1e-8).any():
        raise InputError(
            "the readings cannot determine the temperature level: each separate piece of the "
            "body needs a reading that is not on a held wall"
        )
    rotation = np.eye(count)
    if prior is not None:
        sizes = prior.sizes * fit.decay
        penalty = prior.sigma / np.maximum(sizes[:count], 1e-60 * prior.sigma / fit.ideal[0])
        rotation, triangle = np.linalg.qr(np.vstack([triangle, np.diag(penalty)]))
    inverse = solve_triangular(triangle, np.eye(count))
    padding = ((0, 0), (0, fit.count - count))
    return np.pad(inverse @ rotation[:count].T, padding), np.pad(inverse @ inverse.T, padding)


def build_estimator(
    fit: Fit, solved: tuple[Array, Array], weights: Array, prior: Prior | None
) -> Estimator:
    """Apply a filter, with these weights on the first modes, to the solved fit."""
    kept = len(weights)
    gain, normal = (weights[:, None] * matrix[:kept] for matrix in solved)
    passed = np.zeros((fit.count, fit.count))
    passed[:kept] = (gain @ fit.triangle) * fit.decay / fit.decay[:kept, None]
    blind = None
    if prior is not None:
        level = fit.level_modes
        blind = (np.eye(fit.count) - passed)[:, level:] * prior.doubts[level:]
    return Estimator(gain, normal, 1 / fit.decay[:kept], np.diag(passed).copy(), blind)


def tikhonov_weights(fit: Fit, count: int, cutoff: float) -> Array:
    """Return 1 / (1 + α a²) for each mode's amplification a, with α set to halve at `cutoff`.

    The level is left alone, so that the result does not depend on the zero of temperature.
    """
    rates = fit.rates[:-1]
    at_cutoff = cutoff * fit.lag - np.interp(cutoff, rates, np.log(fit.ideal))
    excess = rates * fit.lag - np.log(fit.ideal) - at_cutoff
    weights = np.exp(log_expit(-2 * excess))
    weights[: fit.level_modes] = 1
    return weights[: min(count, int((excess < 25).sum()))]

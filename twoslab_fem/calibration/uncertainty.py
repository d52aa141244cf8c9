"""How well the numbers and the histories are known, allowing for correlated residuals."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy
from scipy.linalg import solve_triangular
from scipy.special import softmax

from twoslab_fem.arrays import Array, triangular
from twoslab_fem.calibration.search import WIDE, Found, Search

# A column that the others match to this part is the same as they are, but for the derivative's
# error.
_TIED = 1e-5
# The residual's spectrum is white plus red: the red's strength, and its corner in turns per record.
_STRENGTHS, _CORNERS = 10.0 ** np.arange(-0.5, 7, 0.5), 2.0 ** np.arange(-1, 12)
# The log odds against a red part, before the residual is seen.
_DOUBT = 2.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The errors of a fit.

    Attributes:
        factor: The errors of the linear unknowns, and then of θ, are this times unit noise.
        tied: Marks the numbers whose effect the other numbers can imitate exactly.
    """

    factor: Array
    tied: Array


def uncertainty(search: Search, found: Found) -> Uncertainty:
    """Linearise at the solution, and carry the residual's spectrum through it. Collective."""
    sizes, solution, runs = found.sizes, found.solution, search.designer.rows.runs
    unknowns = solution.unknowns * sizes.deviations
    slopes = -search.slopes(found.theta, unknowns, central=True) / sizes.sigma
    rows = np.column_stack([solution.scaled, WIDE * slopes, solution.residual[: len(slopes)]])
    # Cosines along each sensor's record make errors that are correlated in time independent.
    rows = np.vstack([scipy.fft.dct(rows[run], norm="ortho", axis=0) for run in runs])
    design, residual, width = rows[:, :-1], rows[:, -1], rows.shape[1] - 1
    triangle = triangular(np.vstack([design, np.eye(width)]))
    inverse = solve_triangular(triangle, np.eye(width))
    axes = design @ inverse
    turns = np.concatenate([np.arange(len(run)) for run in runs])
    power = _spectrum(turns, residual, np.maximum(1 - (axes**2).sum(axis=1), 0))
    middle = (axes.T * power) @ axes + inverse.T @ inverse
    strengths, turn = np.linalg.eigh(middle)
    scale = np.append(sizes.deviations, np.full(len(found.theta), WIDE))
    factor = scale[:, None] * inverse @ (turn * np.sqrt(np.maximum(strengths, 0)))
    return Uncertainty(factor, _tied(slopes))


def _spectrum(turns: Array, residual: Array, spare: Array) -> Array:
    """Return the errors' expected power at each frequency, of which the fit has left `spare`."""
    squares, spare = (np.bincount(turns, part) for part in (residual**2, spare))
    k = np.arange(len(spare))
    red = [a / (1 + (k / c) ** 2) for a, c in product(_STRENGTHS, _CORNERS[len(k) > _CORNERS])]
    shapes = 1 + np.array([0 * k, *red])
    freedom = max(spare.sum(), 1)
    levels = np.maximum((squares / shapes).sum(axis=1) / freedom, 1e-300)
    logs = -(freedom * np.log(levels) + np.log(shapes) @ spare) / 2
    logs[0] += _DOUBT + np.log(len(shapes))
    power = softmax(logs) @ (levels[:, None] * shapes)
    # With few readings to spare, their noise is itself in doubt.
    return np.maximum(power, 1 if freedom < 3 else 0)[turns] * freedom / max(freedom - 2, 1)


def _tied(slopes: Array) -> Array:
    unit = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
    _, strengths, axes = (
        np.linalg.svd(unit, full_matrices=False) if unit.size else (0, unit[0], unit[:0])
    )
    return (np.abs(axes[strengths < _TIED]) > 0.01).any(axis=0)

"""How far the cells fall short of a skin, at the times that are read or sampled.

The load's history is put through a short row of cells as fine as those at its wall, and through
a finely graded slab of the same length. The two temperature profiles differ about as the mesh errs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from twoslab_fem.arrays import Array, wide_eigh
from twoslab_fem.errors import Caveat
from twoslab_fem.loads.history import History

TOLERATED = 3e-3
"""An error above this part of the change at a wall is warned of."""
# The row of cells, in their own size. Heat that has crossed them all is resolved at any degree.
_ROW = tuple(range(9))
# The same slab in cells that hold any skin, their degree, and the depths at which the two compare.
_GRADED, _GRADED_DEGREE = (0, *(8 / 4.0 ** np.arange(8, -1, -1))), 8
_DEPTHS = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.3, 1.7])
# After this many times h²/κ, even linear elements are within the tolerance.
_RESOLVED = 10.0
# So many times are checked: those that follow a change of the load most closely.
_CHECKED = 100
# A wall's change counts as at least this part of the largest that it has had.
_REMEMBERED = 0.1


@dataclass(frozen=True, eq=False)
class Skin:
    """One known input, and the cells that hold its skin.

    Attributes:
        history: The input's value. For an initial field it is a step.
        before: The value to which the body had settled when the history begins.
        age: How long before the start of the run that was.
        cell_time: h²/κ of the cells.
        degree: Of their elements.
        weight: The part of the input that lies in its skin.
    """

    history: History
    before: float
    age: float
    cell_time: float
    degree: int
    weight: float = 1.0

    def errors(self, times: Array) -> Array:
        """Return the relative error at times since the start, or 0 where it is not checked."""
        edges, times, errors = self.history.edges, times + self.age, np.zeros(len(times))
        waits = times - edges[np.maximum(np.searchsorted(edges, times * (1 - 1e-12)) - 1, 0)]
        soon = np.flatnonzero((times > 0) & (waits < _RESOLVED * self.cell_time))
        soon = soon[np.argsort(waits[soon], kind="stable")[:_CHECKED]]
        if not len(soon) or self.weight < TOLERATED:
            return errors
        earlier = np.r_[0, edges[:: 1 + len(edges) // _CHECKED]]
        profiles = self._profiles(_slab(_GRADED, _GRADED_DEGREE), np.r_[times[soon], earlier])
        exact, changes = profiles[: len(soon)], np.abs(profiles).max(axis=1)
        peaks = np.maximum.accumulate(changes[len(soon) :])
        peaks = peaks[np.searchsorted(earlier, times[soon]) - 1]
        sizes = np.maximum(changes[: len(soon)], _REMEMBERED * peaks)
        misses = np.abs(self._profiles(_slab(_ROW, self.degree), times[soon]) - exact).max(axis=1)
        errors[soon] = self.weight * misses / np.where(sizes > 0, sizes, np.inf)
        return errors

    def _profiles(self, slab: tuple[Array, Array], times: Array) -> Array:
        rates, shapes = slab
        series = self.history.series.copy()
        series[:, 0] -= self.before
        # A load that has settled to a constant is left with rounding alone.
        series[np.abs(series) < 1e-12 * abs(self.before)] = 0
        return History(self.history.edges, series).response(rates / self.cell_time)(times) @ shapes


def unresolved_times(skins: Sequence[Skin], times: Array, start: float) -> Iterator[Caveat]:
    """Warn if the cells cannot resolve some of these times since the start."""
    times = np.unique(times)
    errors = np.max([np.zeros(len(times)), *(skin.errors(times) for skin in skins)], axis=0)
    if len(missed := np.flatnonzero(errors > TOLERATED)):
        worst, last = np.argmax(errors), missed[-1]
        others = f", and by {100 * errors[last]:.2g}% at t = {start + times[last]:g}"
        yield Caveat(
            "unresolved time",
            f"the mesh does not resolve t = {start + times[worst]:g}: heat has spread over too "
            "few cells since a load or the initial temperature changed abruptly. Where that "
            "happened, the change of temperature is off by about "
            f"{100 * errors[worst]:.2g}%{others if last != worst else ''}. Use thinner cells "
            "there, or raise the degree",
        )


@cache
def _slab(edges: tuple[float, ...], degree: int) -> tuple[Array, Array]:
    """Discretise an insulated slab of unit properties by Lagrange elements.

    Returns:
        Its rates, and the temperature that a unit of heat at the face gives each of `_DEPTHS`
        (column) through each mode (row).
    """
    to_series = np.linalg.inv(legendre.legvander(np.cos(np.linspace(np.pi, 0, degree + 1)), degree))
    points, weights = legendre.leggauss(degree + 1)
    values = legendre.legval(points, to_series)
    slopes = legendre.legval(points, legendre.legder(to_series))
    size = degree * (len(edges) - 1) + 1
    stiffness, mass, sampler = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((size, len(_DEPTHS))),
    )
    for number, (low, high) in enumerate(pairwise(edges)):
        cell, half = slice(number * degree, (number + 1) * degree + 1), (high - low) / 2
        stiffness[cell, cell] += slopes * weights @ slopes.T / half
        mass[cell, cell] += values * weights @ values.T * half
        inside = (low <= _DEPTHS) & (high > _DEPTHS)
        sampler[cell, inside] = legendre.legval((_DEPTHS[inside] - low) / half - 1, to_series)
    to_units = np.linalg.inv(np.linalg.cholesky(mass))
    rates, modes = wide_eigh(to_units @ stiffness @ to_units.T, 1 / edges[1])
    shapes = modes.T @ to_units @ sampler
    return rates, shapes[:, :1] * shapes

"""How far the cells fall short of a skin, at the times that are read or sampled.

The load's history is put through a short row of cells as fine as those at its wall, and through
the exact slab of the same length. The two face temperatures differ about as the mesh errs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from twoslab_fem.arrays import Array
from twoslab_fem.loads.history import History

# An error above this part of the change at a wall is warned of.
_TOLERATED = 3e-3
# The cells in the row. Heat that has crossed them all is resolved at any degree.
_CELLS = 8
# After this many times h²/κ, even linear elements are within the tolerance.
_RESOLVED = 10.0
# The exact slab has so many true modes. The rest are pooled in bands of this ratio, up to the last.
_TRUE_MODES, _BAND, _LAST_MODE = 30, 1.07, 1e6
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
        """Return the relative error at these times since the start, or 0 where it is not checked."""
        edges, times, errors = self.history.edges, times + self.age, np.zeros(len(times))
        waits = times - edges[np.maximum(np.searchsorted(edges, times * (1 - 1e-12)) - 1, 0)]
        soon = np.flatnonzero((times > 0) & (waits < _RESOLVED * self.cell_time))
        soon = soon[np.argsort(waits[soon], kind="stable")[:_CHECKED]]
        if not len(soon) or self.weight < _TOLERATED:
            return errors
        earlier = np.r_[0, edges[:: 1 + len(edges) // _CHECKED]]
        exact = self._face(_exact_slab(), np.r_[times[soon], earlier])
        peaks = np.maximum.accumulate(np.abs(exact[len(soon) :]))
        peaks = peaks[np.searchsorted(earlier, times[soon]) - 1]
        sizes = np.maximum(np.abs(exact[: len(soon)]), _REMEMBERED * peaks)
        misses = np.abs(self._face(_meshed_slab(self.degree), times[soon]) - exact[: len(soon)])
        errors[soon] = self.weight * misses / np.where(sizes > 0, sizes, np.inf)
        return errors

    def _face(self, slab: tuple[Array, Array], times: Array) -> Array:
        rates, squares = slab
        series = self.history.series.copy()
        series[:, 0] -= self.before
        # A load that has settled to a constant is left with rounding alone.
        series[np.abs(series) < 1e-12 * abs(self.before)] = 0
        return History(self.history.edges, series).response(rates / self.cell_time)(times) @ squares


def unresolved_times(skins: Sequence[Skin], times: Array, start: float) -> Iterator[str]:
    """Warn if the cells cannot resolve some of these times since the start."""
    times = np.unique(times)
    errors = np.max([np.zeros(len(times)), *(skin.errors(times) for skin in skins)], axis=0)
    if len(missed := np.flatnonzero(errors > _TOLERATED)):
        worst, last = np.argmax(errors), missed[-1]
        others = f", and by {100 * errors[last]:.2g}% at t = {start + times[last]:g}"
        yield (
            f"the mesh does not resolve t = {start + times[worst]:g}: heat has spread over too few "
            "cells since a load or the initial temperature changed abruptly. Where that happened, "
            f"the change of temperature is off by about {100 * errors[worst]:.2g}%"
            f"{others if last != worst else ''}. Use thinner cells there, or raise the degree"
        )


@cache
def _exact_slab() -> tuple[Array, Array]:
    """Return the rates of an insulated slab with κ = h = 1, and its modes' squares at the face."""
    ends = (_TRUE_MODES - 0.5) * _BAND ** np.arange(np.log(_LAST_MODE) / np.log(_BAND))
    squares = np.r_[np.arange(_TRUE_MODES) ** 2, ends[1:] * ends[:-1]]
    counts = np.r_[0.5, np.ones(_TRUE_MODES - 1), np.diff(ends)]
    return squares * (np.pi / _CELLS) ** 2, 2 * counts / _CELLS


@cache
def _meshed_slab(degree: int) -> tuple[Array, Array]:
    """Return the same for that slab in Lagrange elements."""
    to_series = np.linalg.inv(legendre.legvander(np.cos(np.linspace(np.pi, 0, degree + 1)), degree))
    points, weights = legendre.leggauss(degree + 1)
    values = legendre.legval(points, to_series)
    slopes = 2 * legendre.legval(points, legendre.legder(to_series))
    stiffness, mass = np.zeros((2, _CELLS * degree + 1, _CELLS * degree + 1))
    for first in range(0, _CELLS * degree, degree):
        cell = slice(first, first + degree + 1)
        stiffness[cell, cell] += slopes * weights @ slopes.T / 2
        mass[cell, cell] += values * weights @ values.T / 2
    rates, modes = eigh(stiffness, mass)
    return np.r_[0, rates[1:]], modes[0] ** 2

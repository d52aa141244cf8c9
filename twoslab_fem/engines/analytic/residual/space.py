"""Shifted solves on the product of a body's axes, by fast diagonalisation.

Each side is diagonalised into waves. Under each wave, or pair of waves, one banded system along x
is left. A side along which nothing varies is left out.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from twoslab_fem.arrays import EPSILON, GRID_FILL, Array, chunks, group_rows, wide_eigh
from twoslab_fem.engines.analytic.residual.axis import Axis
from twoslab_fem.engines.analytic.shares import wall_values
from twoslab_fem.errors import SolverError
from twoslab_fem.model.loads import Load
from twoslab_fem.model.stack import WALL_NAMES

# A solve is refined if rounding may lose this part of its heat, and refused after so many tries.
_LEAK, _MOST_REFINEMENTS = 1e-8, 30
_TOO_FAR_APART = (
    "a layer is too thin and conductive beside the others for its loads to be followed: "
    "give it as a contact_resistance, or leave it out"
)


class Waves:
    """The modes of a side, on its free nodes.

    Attributes:
        squares: Their squared wavenumbers.
        vectors: Their nodal values (columns), which are orthonormal in the mass.
        moments: The map from nodal values to their coefficients.
    """

    def __init__(self, axis: Axis) -> None:
        self.axis, self._band = axis, axis.stiffness()
        lower = sum(np.diag(row[: axis.size - k], -k) for k, row in enumerate(self._band))
        self._matrix = (lower + np.tril(lower, -1).T)[axis.free, axis.free]
        roots = axis.masses(1.0)[axis.free] ** 0.5
        scaled = self._matrix / roots / roots[:, None]
        self.squares, turn = wide_eigh(scaled, scaled.diagonal().max() ** 0.5 / axis.edges[-1])
        self.vectors, self.moments = turn / roots[:, None], turn.T * roots

    def wall_heat(self, values: list[float]) -> Array:
        """Return the heat that the side's two walls give each wave."""
        line, heat = self.axis.line, self.axis.wall_heat(self._band, values)[self.axis.free]
        if max(line.left, line.right) < np.inf:
            return heat @ self.vectors
        # A slope in the finest cell would be lost to rounding, but the steady ramp is not.
        return self.squares * (self.moments @ np.linalg.solve(self._matrix, heat))


class Space:
    """The product of some axes. Nodal values have one index for each, and one for the fields.

    The solves work on coefficients, with one row for each wave and free node along x.

    Attributes:
        axes: By their numbers, from 0 for x.
    """

    def __init__(self, axes: dict[int, Axis]) -> None:
        self.axes, along = axes, axes[0]
        self.shape = tuple(axis.size for axis in axes.values())
        self._waves = {number: Waves(axis) for number, axis in axes.items() if number}
        self._band, line, free = along.stiffness(), along.line, along.free
        self._uniform = [waves.moments.sum(axis=1) for waves in self._waves.values()]
        sinks = along.masses(line.loss)[None, free]
        for number, waves in self._waves.items():
            lateral = np.outer(waves.squares, along.masses(line.lateral[:, number - 1])[free])
            sinks = (sinks[:, None] + lateral).reshape(-1, sinks.shape[1])
        self._sinks = sinks.ravel()
        self.masses = np.tile(along.masses(line.capacity)[free], len(sinks))[:, None]

    def solver(self, shift: float) -> Callable[[Array], Array]:
        """Factor A + shift M, and return the map from heat to coefficients."""
        band = self._band[:, self.axes[0].free].copy()
        for distance in range(1, len(band)):
            band[distance, -distance:] = 0
        band = np.tile(band.T, (len(self.masses) // band.shape[1], 1)).T
        band[0] += self._sinks + shift * self.masses[:, 0]
        factor, failure = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if failure:
            raise SolverError(_TOO_FAR_APART)

        def solve(heat: Array) -> Array:
            return np.asarray(lapack.dpbtrs(factor, heat, lower=1)[0])

        def refined(heat: Array) -> Array:
            answer = solve(heat)
            for _ in range(_MOST_REFINEMENTS):
                change = solve(heat - self._outflow(answer, shift))
                answer += change
                if (np.abs(change).max(axis=0) <= _LEAK * np.abs(answer).max(axis=0)).all():
                    return answer
            raise SolverError(_TOO_FAR_APART)

        # Rounding in a thin, conductive cell acts as a leak. It matters beside a poor conductor.
        line = self.axes[0].line
        conductance = np.sqrt(shift * (line.conductivity * line.capacity).min())
        return refined if EPSILON * self._band[0].max() > _LEAK * conductance else solve

    def _outflow(self, coefficients: Array, shift: float) -> Array:
        """Return (A + shift M) times the coefficients, from differences, so that no heat leaks."""
        along, line = self.axes[0], self.axes[0].line
        free = coefficients.reshape(-1, along.free.stop - along.free.start, coefficients.shape[1])
        values, flows = np.zeros((2, len(free), along.size, free.shape[2]))
        values[:, along.free] = free
        for distance, links in enumerate(self._band[1:], start=1):
            flow = links[:-distance, None] * (values[:, distance:] - values[:, :-distance])
            flows[:, :-distance] += flow
            flows[:, distance:] -= flow
        for end, conductance in ((0, line.left), (-1, line.right)):
            if conductance < np.inf:
                flows[:, end] += conductance * line.areas[end] * values[:, end]
        sinks = self._sinks[:, None] + shift * self.masses
        return flows[:, along.free].reshape(coefficients.shape) + sinks * coefficients

    def heat(self, load: Load) -> Array:
        """Return the heat that a load gives each coefficient, at a value of one."""
        along = self.axes[0]
        values = wall_values(along.line, WALL_NAMES[0], load)
        profile = along.masses(load.sources) + along.wall_heat(self._band, values)
        heat = reduce(np.kron, [*self._uniform, profile[along.free]])
        for place, (number, waves) in enumerate(self._waves.items()):
            factors = list(self._uniform)
            factors[place] = waves.wall_heat(wall_values(waves.axis.line, WALL_NAMES[number], load))
            conductivity = along.line.lateral[:, number - 1] if load.is_temperature else 1.0
            heat = heat + reduce(np.kron, [*factors, along.masses(conductivity)[along.free]])
        return heat

    def held(self, load: Load) -> Array:
        """Return the nodal values that a load holds. Where held walls meet, they are the mean."""
        sums, counts = np.zeros((2, *self.shape))
        for place, (number, axis) in enumerate(self.axes.items()):
            conductances = (axis.line.left, axis.line.right)
            for end, name, conductance in zip(
                (0, -1), WALL_NAMES[number], conductances, strict=True
            ):
                if conductance == np.inf:
                    np.moveaxis(sums, place, 0)[end] += name in load.walls
                    np.moveaxis(counts, place, 0)[end] += 1
        return sums / np.maximum(counts, 1)

    def coefficients(self, nodal: Array) -> Array:
        """Return those of one field's values at the free nodes."""
        values = nodal[self._free]
        for waves in self._waves.values():
            values = np.tensordot(values, waves.moments, (1, 1))
        return np.moveaxis(values, 0, -1).ravel()

    def set_free_nodes(self, nodal: Array, coefficients: Array) -> None:
        """Write fields with these coefficients (columns) into their nodal values."""
        sizes = [len(waves.squares) for waves in self._waves.values()]
        values = coefficients.reshape(*sizes, -1, coefficients.shape[1])
        for waves in self._waves.values():
            values = np.tensordot(values, waves.vectors, (0, 1))
        nodal[self._free] = np.moveaxis(values, 1, -1)

    @property
    def _free(self) -> tuple[slice, ...]:
        return tuple(axis.free for axis in self.axes.values())


def sample(
    axes: dict[int, Axis], nodal: Array, layer: Array, points: Array, of_flow: bool = False
) -> Array:
    """Return fields (columns) at points that are measured from the first walls; or K ∂T/∂x."""
    first, back = group_rows(np.column_stack([layer, points[:, 0]]))
    rules, backs = [axes[0].interpolation(points[first, 0], layer[first], of_flow)], [back]
    for number in list(axes)[1:]:
        places, back = np.unique(points[:, number], return_inverse=True)
        rules.append(axes[number].interpolation(places))
        backs.append(back)
    if np.prod([float(len(nodes)) for nodes, _ in rules]) <= GRID_FILL * len(points):
        for place, (nodes, weights) in enumerate(rules):
            turned = np.moveaxis(nodal, place, 0)
            values = _matrix(nodes, weights, len(turned)) @ turned.reshape(len(turned), -1)
            nodal = np.moveaxis(values.reshape(len(nodes), *turned.shape[1:]), 0, place)
        return nodal[tuple(backs)]
    table = nodal.reshape(-1, nodal.shape[-1])
    values = np.empty((len(points), table.shape[1]))
    for rows in chunks(len(points), (axes[0].degree + 1) ** len(axes)):
        count = rows.stop - rows.start
        nodes, weights = np.zeros((count, 1), int), np.ones((count, 1))
        for (near, factors), back, size in zip(rules, backs, nodal.shape, strict=False):
            nodes = (size * nodes[:, :, None] + near[back[rows], None]).reshape(count, -1)
            weights = (weights[:, :, None] * factors[back[rows], None]).reshape(count, -1)
        values[rows] = _matrix(nodes, weights, len(table)) @ table
    return values


def _matrix(nodes: Array, weights: Array, size: int) -> csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1])
    return csr_array((weights.ravel(), nodes.ravel(), starts), (len(nodes), size))

"""Integrating fields against FEM modes."""

import copy
from typing import Any

import basix
import numpy as np

from twoslab_fem.arrays import Array, as_x, gauss_rule, grid_points
from twoslab_fem.basis.quadrature import Quadrature
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.operators.functions import same_mesh, scalar_function
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.checks import is_function
from twoslab_fem.parallel import largest, total

_LEAST_POINTS = {1: 24_000, 2: 240_000, 3: 300_000}
_MOST_TABLE_ENTRIES = 2e7
# An error is set against no less than this part of a field's size, since its nodes are read inset.
_UNIFORM = 3e-5


class FemQuadrature(Quadrature):
    """One rule on every cell: exact for a `Function` on the mesh, and fine for anything else."""

    def __init__(self, operators: Operators, modes: Array, field: Any, coarse: bool) -> None:
        self.comm, self._operators, self._modes = operators.comm, operators, modes
        cells, element = operators.cells, operators.numbering.element
        order = 2 * operators.degree + 2 * cells.degree + cells.power
        min_points = min(
            _LEAST_POINTS[cells.dimension] / self.comm.allreduce(cells.count),
            _MOST_TABLE_ENTRIES / element.dim,
        )
        if is_function(field) and same_mesh(field.function_space.mesh, cells.mesh):
            order += max(field.function_space.ufl_element().degree - operators.degree, 0)
            min_points = 0
        self._reference, weights = _rule(
            cells, order + (0 if coarse or not min_points else 2), min_points
        )
        self._table = shape_values(element, self._reference)
        self.weights = (cells.measure(self._reference) * weights).ravel()
        self.capacity = operators.properties.capacity(self._reference).ravel()
        self.points = _pushed(cells, self._reference)

    def interpolate(self, field: Any) -> Array:
        """Return the local vector of a field's values at the nodes. Collective."""
        cells, nodal = self._operators.cells, copy.copy(self)
        reference = self._operators.numbering.element.points
        nodal._reference = cells.just_inside(reference)
        nodal.points = _pushed(cells, nodal._reference)
        return self._operators.averaged(nodal.evaluate(field).reshape(-1, len(reference)))

    def relative_error(self, vector: Array, values: Array) -> float:
        """Return how far a local vector is from values at the points, over their variation."""
        variation = largest(self.comm, values) + largest(self.comm, -values)
        variation = max(variation, _UNIFORM * largest(self.comm, np.abs(values)), 1e-100)
        return largest(self.comm, np.abs(self._at_points(vector) - values)) / variation

    def load(self, values: Array) -> Array:
        """Return this rank's share of ∫ f v for each node's v, from f at the points."""
        per_cell = (values * self.weights).reshape(-1, len(self._table)) @ self._table
        return self._operators.scatter(per_cell, self._operators.nodes)

    def moments(self, values: Array) -> Array:
        return total(self.comm, self.load(values) @ self._modes)

    def synthesize(self, coefficients: Array) -> Array:
        return self._at_points(self._modes @ coefficients)

    def _at_points(self, vector: Array) -> Array:
        return (vector[self._operators.nodes] @ self._table.T).ravel()

    def evaluate_function(self, function: Any) -> Array:
        cells = self._operators.cells
        given = scalar_function(function, cells.dimension)
        if same_mesh(given.mesh, cells.mesh):
            return given.at(self._reference, np.arange(cells.count)).ravel()
        return given.at_points(self.points[: cells.dimension].T)


def _pushed(cells: Cells, reference: Array) -> Array:
    """Return the same reference points in every cell, as x of the shape (3, n)."""
    return as_x(cells.push(reference).reshape(-1, cells.dimension))


def _rule(cells: Cells, order: int, min_points: float) -> tuple[Array, Array]:
    """Return a rule of that polynomial order on the reference cell, with about `min_points`."""
    points, weights = basix.make_quadrature(cells.type, order)
    if len(weights) >= min_points / 2:
        return points, weights
    d, nodes = cells.dimension, order // 2 + 2
    panel_edges = np.linspace(0, 1, round(min_points ** (1 / d) / nodes + 1.5))
    line, line_weights = gauss_rule(panel_edges, nodes)
    points, weights = grid_points([line] * d), grid_points([line_weights] * d).prod(axis=1)
    for axis in range(1, d if cells.simplex else 0):
        # Collapse the square or cube onto the simplex.
        room = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= room
        weights *= room
    return points, weights

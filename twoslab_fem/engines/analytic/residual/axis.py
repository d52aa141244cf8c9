"""Spectral elements along one `Line`: Lagrange polynomials on Gauss–Lobatto nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.model.shape import area


@cache
def lobatto(degree: int) -> tuple[Array, Array, Array, Array]:
    """Return the nodes on (−1, 1), their weights, and two maps from values at the nodes.

    The first map gives Legendre coefficients, and the second gives slopes at the nodes.
    """
    last = legendre.Legendre.basis(degree)
    nodes = np.r_[-1, last.deriv().roots().real, 1]
    weights = 2 / (degree * (degree + 1) * last(nodes) ** 2)
    to_series = np.linalg.inv(legendre.legvander(nodes, degree))
    slopes = np.transpose(legendre.legval(nodes, legendre.legder(to_series)))
    return nodes, weights, to_series, slopes


class Axis:
    """The nodes of one axis, and its matrices. The mass matrix is diagonal.

    Args:
        line: The layers and the two walls.
        edges: Of the cells, from the first wall. They include the layers' edges.
        degree: Of the elements.
        is_half: Whether the line is the first half of one that is symmetric about its end.

    Attributes:
        layer: Of each cell.
        numbers: The nodes of each cell (row). A node on a contact is doubled.
        places: Their distances from the first wall, likewise.
        free: The nodes that are not on a held wall.
    """

    def __init__(self, line: Line, edges: Array, degree: int, is_half: bool = False) -> None:
        self.line, self.edges, self.degree, self.is_half = line, edges, degree, is_half
        nodes, weights, _, _ = lobatto(degree)
        self._halves = np.diff(edges)[:, None] / 2
        self.layer = np.searchsorted(line.edges[1:-1], edges[:-1] + self._halves[:, 0])
        self._links = np.diff(self.layer) * line.resistance[self.layer[:-1]]
        firsts = degree * np.arange(len(self.layer)) + np.r_[0, np.cumsum(self._links > 0)]
        self.numbers = firsts[:, None] + np.arange(degree + 1)
        self.places = edges[:-1, None] + self._halves * (nodes + 1)
        self.size = int(self.numbers[-1, -1]) + 1
        self._lengths = self._halves * weights
        self._volumes = self._lengths * area(line.power, line.origin + self.places)
        self.free = slice(int(line.left == np.inf), self.size - int(line.right == np.inf))

    @property
    def all_edges(self) -> Array:
        """The edges of the cells, with those of any mirrored half."""
        mirrored = 2 * self.edges[-1] - self.edges[-2::-1]
        return np.r_[self.edges, mirrored] if self.is_half else self.edges

    def masses(self, per_layer: Array | float) -> Array:
        """Return ∫ c v for each node's v, where c is constant in each layer."""
        density = np.broadcast_to(per_layer, len(self.line.thickness))[self.layer, None]
        return np.bincount(self.numbers.ravel(), (density * self._volumes).ravel())

    def averaging(self) -> csr_array:
        """Return the map from values at `places` to the nodes, which conserves heat."""
        weights = (self.line.capacity[self.layer, None] * self._lengths).ravel()
        rows = self.numbers.ravel()
        shares = weights / np.bincount(rows, weights)[rows]
        return csr_array((shares, (rows, np.arange(len(rows)))))

    def stiffness(self) -> Array:
        """Return that of conduction, contacts and cooled walls, in LAPACK's lower band form."""
        line, slopes = self.line, lobatto(self.degree)[3]
        weights = line.conductivity[self.layer, None] * self._volumes / self._halves**2
        blocks = slopes.T * weights[:, None] @ slopes
        rows, columns = np.tril_indices(self.degree + 1)
        band = np.zeros((self.degree + 1, self.size))
        np.add.at(band, (rows - columns, self.numbers[:, columns]), blocks[:, rows, columns])
        cells = np.flatnonzero(self._links)
        conductances = area(line.power, line.origin + self.edges[cells + 1]) / self._links[cells]
        before = self.numbers[cells, -1]
        band[0, before] += conductances
        band[0, before + 1] += conductances
        band[1, before] = -conductances
        for end, conductance in ((0, line.left), (-1, line.right)):
            if conductance < np.inf:
                band[0, end] += conductance * line.areas[end]
        return band

    def wall_heat(self, stiffness: Array, values: list[float]) -> Array:
        """Return the heat that the two walls give each node.

        A wall's value is its temperature if it is held, and otherwise h × ambient + flux.
        """
        line, heat, reach = self.line, np.zeros(self.size), np.arange(self.degree + 1)
        if line.left == np.inf:
            heat[reach] -= values[0] * stiffness[:, 0]
        else:
            heat[0] += values[0] * line.areas[0]
        if line.right == np.inf:
            heat[-1 - reach] -= values[1] * stiffness[reach, -1 - reach]
        elif not self.is_half:
            heat[-1] += values[1] * line.areas[-1]
        return heat

    def interpolation(
        self, x: Array, layer: Array | None = None, of_flow: bool = False
    ) -> tuple[Array, Array]:
        """Return the nodes and the weights (one row for each x) that give u, or else K u′.

        `layer` says on which side of an interface each point is.
        """
        is_mirrored = self.is_half & (x > self.edges[-1])
        x = np.where(is_mirrored, 2 * self.edges[-1] - x, x)
        cell = np.searchsorted(self.edges[1:-1], x)
        if layer is not None:
            ends = np.searchsorted(self.layer, np.arange(len(self.line.thickness) + 1))
            cell = np.clip(cell, ends[layer], ends[layer + 1] - 1)
        _, _, to_series, slopes = lobatto(self.degree)
        local = np.clip((x - self.edges[cell]) / self._halves[cell, 0] - 1, -1, 1)
        weights = legendre.legvander(local, self.degree) @ to_series
        if of_flow:
            conductivity = self.line.conductivity[self.layer[cell], None]
            weights = weights @ slopes * conductivity / self._halves[cell]
            weights[is_mirrored] *= -1
        return self.numbers[cell], weights

"""The sweep's independent solver: spectral elements in space, and Radau IIA steps in time.

It uses no mode, and nothing of the package but the description of a body. Unlike `ts.simulate`,
it gives the temperature at any point.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

import twoslab_fem as ts
from benchmarks.sweep.problems import WALLS

_POWERS = {"slab": 0, "cylinder": 1, "sphere": 2}
# A held wall is a convective one, with this many times the conductance of the whole body.
_HELD = 1e13
_STAGES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
_ORDERS = np.arange(1, 4)
_BUTCHER = _STAGES[:, None] ** _ORDERS / _ORDERS @ np.linalg.inv(_STAGES[:, None] ** (_ORDERS - 1))


class Axis:
    """Lagrange elements on Gauss–Lobatto nodes. The node at each edge in `jumps` is doubled."""

    def __init__(self, edges: np.ndarray, degree: int, jumps: Sequence[float] = ()) -> None:
        last = legendre.Legendre.basis(degree)
        self.local = np.r_[-1, last.deriv().roots().real, 1]
        self.weights = 2 / (degree * (degree + 1) * last(self.local) ** 2)
        self.series = np.linalg.inv(legendre.legvander(self.local, degree))
        self.edges, self.halves = edges, np.diff(edges) / 2
        firsts = degree * np.arange(len(self.halves)) + np.cumsum(np.isin(edges[:-1], jumps))
        self.numbers = firsts[:, None] + np.arange(degree + 1)
        self.places = edges[:-1, None] + self.halves[:, None] * (self.local + 1)
        self.nodes = np.empty(self.numbers.max() + 1)
        self.nodes[self.numbers] = self.places

    def mass(self, density: Any) -> np.ndarray:
        """Return ∫ density v for each node's v. The density is given at `places`."""
        parts = self.halves[:, None] * self.weights * density
        return np.bincount(self.numbers.ravel(), parts.ravel())

    def stiffness(self, density: Any) -> np.ndarray:
        """Return ∫ density u' v'."""
        slopes = legendre.legval(self.local, legendre.legder(self.series)).T
        weights = self.weights * density / self.halves[:, None]
        matrix = np.zeros((len(self.nodes),) * 2)
        for numbers, own in zip(self.numbers, weights, strict=True):
            matrix[np.ix_(numbers, numbers)] += slopes.T * own @ slopes
        return matrix

    def sampler(self, x: np.ndarray) -> np.ndarray:
        """Return the matrix that takes nodal values to the places x."""
        cell = np.searchsorted(self.edges[1:-1], x)
        local = (x - self.edges[cell]) / self.halves[cell] - 1
        shapes = legendre.legvander(local, len(self.local) - 1) @ self.series
        matrix = np.zeros((len(x), len(self.nodes)))
        np.put_along_axis(matrix, self.numbers[cell], shapes, axis=1)
        return matrix


@dataclass(frozen=True, eq=False)
class Space:
    """The product of some axes."""

    axes: list[Axis]

    @classmethod
    def on(cls, stack: ts.Stack, edges: list[np.ndarray], degree: int) -> "Space":
        """Put elements between these edges, with a jump at each contact."""
        ends = zip(stack.edges[1:], stack.layers, strict=True)
        jumps = [x for x, layer in ends if layer.contact_resistance]
        return cls([Axis(edges[0], degree, jumps), *(Axis(side, degree) for side in edges[1:])])

    @property
    def nodes(self) -> np.ndarray:
        """One row each."""
        grids = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij")
        return np.column_stack([grid.ravel() for grid in grids])

    def sample(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the field with these nodal values at points, which are rows."""
        table, found = values.reshape(len(self.axes[0].nodes), -1), []
        for some in np.array_split(points, 1 + len(points) // 10_000):
            places, back = np.unique(some[:, 0], return_inverse=True)
            rows = (self.axes[0].sampler(places) @ table)[back]
            for axis, x in zip(self.axes[1:], some.T[1:], strict=False):
                places, back = np.unique(x, return_inverse=True)
                size = len(axis.nodes)
                blocks = rows.reshape(len(some), size, rows.shape[1] // size)
                rows = np.einsum("pn,pnm->pm", axis.sampler(places)[back], blocks)
            found.append(rows[:, 0])
        return np.concatenate(found)


def cell_edges(stack: ts.Stack, sizes: np.ndarray, levels: int = 0) -> list[np.ndarray]:
    """Cut each layer into cells of at most its size, and each end cell into `levels` more."""

    def cut(low: float, high: float, size: float) -> np.ndarray:
        edges = np.linspace(low, high, int(np.ceil((high - low) / size)) + 1)
        near = (edges[1] - low) / 4.0 ** np.arange(1, levels + 1)
        return np.unique(np.r_[edges, low + near, high - near])

    along = [cut(*ends, size) for ends, size in zip(pairwise(stack.edges), sizes, strict=True)]
    return [
        np.unique(np.concatenate(along)),
        *(cut(*ends, min(sizes)) for ends in stack.bounds[1:]),
    ]


class Solver:
    """M u' + A u = f(t) for a stack, with M diagonal."""

    def __init__(self, stack: ts.Stack, space: Space) -> None:
        self._stack, self._space = stack, space
        along, *sides = space.axes
        self._layer = np.searchsorted(stack.edges[1:-1], along.places.mean(axis=1))
        self._area = along.places ** _POWERS[stack.shape]
        self._across = [side.mass(1) for side in sides]
        self._mass = self._volumes([layer.material.capacity for layer in stack.layers])
        losses = self._volumes([layer.material.loss_coefficient for layer in stack.layers])
        for name, wall in stack.walls.items():
            losses += self._conductance(wall) * self._face(name)
        self._loses_heat = losses.any()
        self._matrix = sparse.csc_array(sum(self._conduction()) + sparse.diags_array(losses))

    def settled(self, before: ts.Stack, level: float) -> np.ndarray:
        """Return the steady state under the loads of `before`, or else the uniform `level`."""
        if not self._loses_heat:
            return np.full(len(self._mass), level)
        heat = sum(shape * value for shape, value in self._loads(before))
        return _factor(self._matrix).solve(heat)

    def march(self, starts: np.ndarray, duration: float, steps: int) -> np.ndarray:
        """Return the states after each step. The starts are columns, and so are the states."""
        step, loads = duration / steps, list(self._loads(self._stack))
        # The stages decouple in the eigenvectors of Butcher's matrix. Two are conjugate.
        roots, vectors = np.linalg.eig(_BUTCHER)
        inward, outward = np.linalg.inv(vectors), _BUTCHER[-1] @ vectors
        mass = sparse.diags_array(self._mass)
        factors = {
            n: _factor(mass + step * root * self._matrix)
            for n, root in enumerate(roots)
            if root.imag >= 0
        }
        states = [starts]
        for number in range(steps):
            times = (number + _STAGES) * step
            heat = sum(np.outer(_value_at(value, times), shape) for shape, value in loads)
            flow, state = self._matrix @ states[-1], states[-1].copy()
            for n, factor in factors.items():
                slope = factor.solve((inward[n] @ heat)[:, None] - inward[n].sum() * flow)
                state += step * (2 if roots[n].imag else 1) * (outward[n] * slope).real
            states.append(state)
        return np.array(states[1:])

    def _along(self, per_layer: Any) -> np.ndarray:
        return np.asarray(per_layer)[self._layer, None] * self._area

    def _volumes(self, per_layer: Any) -> np.ndarray:
        return reduce(np.kron, self._across, self._space.axes[0].mass(self._along(per_layer)))

    def _face(self, name: str) -> np.ndarray:
        """Return the area of a wall that each node has."""
        factors = [self._space.axes[0].mass(self._area), *self._across]
        axis = next(n for n, pair in enumerate(WALLS) if name in pair)
        end = -WALLS[axis].index(name)
        factors[axis] = np.zeros(len(factors[axis]))
        factors[axis][end] = 1 if axis else self._area[end, end]
        return reduce(np.kron, factors)

    def _conductance(self, wall: ts.Wall) -> float:
        if wall.temperature is None:
            return wall.heat_transfer_coefficient or 0.0
        return _HELD * self._stack.layers[0].material.conductivity / np.ptp(self._stack.edges)

    def _conduction(self) -> Iterator[Any]:
        """Yield the matrix of the conduction along each axis."""
        stack, axes = self._stack, self._space.axes
        density = self._along([layer.material.conductivity for layer in stack.layers])
        along = axes[0].stiffness(density)
        for x, layer in zip(stack.edges[1:], stack.layers, strict=True):
            if layer.contact_resistance:
                cell = np.searchsorted(axes[0].edges, x)
                pair = axes[0].numbers[cell, 0] - np.array([1, 0])
                link = self._area[cell, 0] / layer.contact_resistance
                along[np.ix_(pair, pair)] += link * np.array([[1, -1], [-1, 1]])
        masses = [np.diag(mass) for mass in (axes[0].mass(density), *self._across)]
        for n, axis in enumerate(axes):
            factors = [*masses[:n], axis.stiffness(1) if n else along, *masses[n + 1 :]]
            yield reduce(lambda a, b: sparse.kron(a, b, "csr"), map(sparse.csr_array, factors))

    def _loads(self, stack: ts.Stack) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield the heat that each load gives each node at a value of one, and its value."""
        for layer, own in zip(stack.layers, np.eye(len(stack.layers)), strict=True):
            volumes = self._volumes(own)
            yield volumes, layer.source
            yield volumes * layer.material.loss_coefficient, layer.material.ambient or 0.0
        for name, wall in stack.walls.items():
            face = self._face(name)
            yield face, wall.flux or 0.0
            yield face * self._conductance(wall), wall.temperature or wall.ambient or 0.0


def _factor(matrix: Any) -> Any:
    return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)


def _value_at(value: Any, times: np.ndarray) -> np.ndarray:
    if isinstance(value, ts.Schedule):
        return value.scale * np.interp(times, value.times, value.values)
    return np.full(len(times), value)

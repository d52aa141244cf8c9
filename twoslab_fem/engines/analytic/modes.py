"""The analytic engine's `Modes`."""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.sparse import issparse

from twoslab_fem.arrays import (
    GRID_FILL,
    ROUNDING,
    Array,
    as_x,
    chunks,
    grid_points,
    group_rows,
    require_finite,
)
from twoslab_fem.basis import Basis, Bulk
from twoslab_fem.basis.probe import FEW_FIELDS, Probe, Separated
from twoslab_fem.basis.quadrature import Quadrature
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.engines.analytic.residual.layers import layer_residual_modes
from twoslab_fem.engines.analytic.separation import lateral_squares, separate, spectrum
from twoslab_fem.engines.analytic.shapes import layer_rule, mode_shapes, side_shapes
from twoslab_fem.engines.analytic.shares import shares
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.readings import in_dimension, outside_box, refuse_outside
from twoslab_fem.model.sides import Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import SERIAL

_LEAST_PANELS = {1: 2000, 2: 40, 3: 5}


class AnalyticModes(Basis):
    """Exact modes of a layered body. Each rank computes them for itself."""

    engine = "analytic"
    max_relative_deviation: float | None = None
    body: Stack
    _last_probe: tuple[Array, Side, Probe] | None = None

    def __init__(self, body: Stack | Body, count: int | None, below: float | None) -> None:
        self._lines = separate(body)
        self.body = body  # type: ignore[assignment]
        self.comm = SERIAL
        exact = spectrum(self._lines, count, below)
        require_finite("the decay rates", exact.eigenvalues, exact.next_eigenvalue)
        self.eigenvalues, self.next_eigenvalue = exact.eigenvalues, exact.next_eigenvalue
        self._across = exact.indices[:, 1:]

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Return the accuracy to which roots are bracketed."""
        return np.full(len(self), ROUNDING)[slice(None) if indices is None else indices]

    def under(self, body: Stack) -> "AnalyticModes":
        """Return the same modes, for a body whose loads have other values."""
        other = copy.copy(self)
        other.body = body
        return other

    def select(self, indices: Array) -> "AnalyticModes":
        """Return some of the modes, for sampling."""
        some = copy.copy(self)
        some.eigenvalues, some._across = self.eigenvalues[indices], self._across[indices]
        vars(some).pop("_shapes", None)
        some._last_probe = None
        return some

    @cached_property
    def _shapes(self) -> list[Profiles]:
        """The factors of the modes: one per mode along x, then the shared ones along y and z."""
        along = mode_shapes(
            self._lines[0], self.eigenvalues, lateral_squares(self._lines, self._across)
        )
        counts = self._across.max(axis=0, initial=0) + 1
        return [along, *map(side_shapes, self._lines[1:], counts)]

    @cached_property
    def bulk(self) -> Bulk:
        line = self._lines[0]
        area = float(np.prod([side.thickness[0] for side in self._lines[1:]]))
        conductivity = np.column_stack([line.conductivity, line.lateral]).max(axis=1)
        return Bulk(
            self.body.bounds,
            area * line.volumes.sum(),
            area * float(line.capacity @ line.volumes),
            line.capacity.min(),
            line.capacity.max(),
            conductivity.max(),
            conductivity / line.capacity,
        )

    @cached_property
    def load_shares(self) -> Array:
        rows = [
            shares(self._lines, ld, self._shapes[0], self._across) for ld in loads_of(self.body)
        ]
        return np.array(rows).reshape(len(rows), len(self))

    def residual_modes(self, known: Known) -> ResidualModes:
        return layer_residual_modes(self, self._lines, known)

    def _columns(self, layer: Array, depth: Array, count: int) -> Array:
        """Return the first modes at points given by their layer and depth along each axis."""
        _, first, back = np.unique(layer + 1j * depth[:, 0], return_index=True, return_inverse=True)
        values = self._shapes[0].values(layer[first], depth[first, 0], slice(count)).T[back]
        return self._times_across(values, depth)

    def _times_across(self, values: Array, depth: Array) -> Array:
        """Multiply the first modes' factors along x by those along y and z, in place."""
        count = values.shape[1]
        for axis, side in enumerate(self._shapes[1:]):
            places, back = np.unique(depth[:, axis + 1], return_inverse=True)
            factors = side.values(np.zeros(len(places), int), places)
            values *= factors[self._across[:count, axis]].T[back]
        return values

    def _separate(self, layer: Array, depth: Array, count: int) -> Separated | None:
        """Return the first modes on the points' grid, if they lie on one."""
        _, xs, row = np.unique(layer + 1j * depth[:, 0], return_index=True, return_inverse=True)
        places, column = group_rows(depth[:, 1:])
        if len(xs) * len(places) > GRID_FILL * len(layer):
            return None
        waves, wave = group_rows(self._across)
        across = np.ones((len(waves), len(places)))
        for axis, side in enumerate(self._shapes[1:]):
            factors = side.values(np.zeros(len(places), int), depth[places, axis + 1])
            across *= factors[self._across[waves, axis]]
        along = np.empty((count, len(xs)))
        ends = np.searchsorted(layer[xs], np.arange(len(self.body.layers) + 1))
        for rows, (low, high) in product(chunks(count, 30 * len(xs)), pairwise(ends)):
            some = xs[low:high]
            along[rows, low:high] = self._shapes[0].values(layer[some], depth[some, 0], rows)
        members = np.split(np.argsort(wave, kind="stable"), np.cumsum(np.bincount(wave))[:-1])
        return Separated(along.T, across, members, row * len(places) + column)

    def probe(self, points: Any, side: Side) -> Probe:
        points = in_dimension(points, self.body.dimension)
        return self.residual.probe(self._modal_probe(points, side), points)

    def _modal_probe(self, points: Array, side: Side) -> Probe:
        """The last probe is kept, since a run asks for the same one again."""
        last = self._last_probe
        if last and last[1] == side and np.array_equal(last[0], points):
            return last[2]
        probe = _Probe(self, points, side)
        self._last_probe = (points.copy(), side, probe)
        return probe

    def fluxes(self, points: Array, side: Side) -> Array:
        placed = _Probe(self, points, side)
        layer, depth = placed.layer, placed.depth
        flows = self._times_across(self._shapes[0].flows(layer, depth[:, 0]).T, depth)
        return self.residual.fluxes(-flows, placed, points)

    def material_moments(self) -> Array:
        moments = self._shapes[0].integrals.T * self._lines[0].capacity[:, None]
        for side, index in zip(self._shapes[1:], self._across.T, strict=True):
            moments = moments * side.integrals[index, 0]
        return moments

    def materials(self, points: Array) -> Array:
        layer = np.searchsorted(self.body.edges[1:-1], points[:, 0])
        return np.where(outside_box(points, self.body.bounds), -1, layer)

    def quadrature(self, field: Any, coarse: bool = False) -> Quadrature:
        return ProductQuadrature(self, coarse)

    def field(self, coefficients: Array) -> Any:
        return self.sampled_field(lambda points: self.probe(points, None).values(coefficients), [])

    def sampled_field(
        self, sample: Callable[[Array], Array], edges: list[Array], degree: int = 1
    ) -> Any:
        def field(x: Any) -> Array:
            rows = np.atleast_2d(x)
            if len(rows) > 3:
                raise InputError(f"x must have one row per axis, not the shape {rows.shape}")
            return sample(in_dimension(rows.T, self.body.dimension))

        return field


class _Probe(Probe):
    def __init__(self, modes: AnalyticModes, points: Array, side: Side) -> None:
        self.comm, self.size, self.modes = SERIAL, len(points), modes
        stack = modes.body
        refuse_outside(points, outside_box(points, stack.bounds), stack.bounds)
        edges, inside = stack.edges, np.clip(points, *stack.bounds.T)
        slack = 1e-13 * np.abs(edges).max()
        left, right = (np.searchsorted(edges[1:-1], inside[:, 0] + s) for s in (-slack, slack))
        ranks = precedence(stack, side)
        self.layer = np.where(ranks[right] < ranks[left], right, left)
        inside[:, 0] -= edges[self.layer]
        self.depth = inside
        self._known: tuple[int, Separated | None] = 0, None

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(self.size, 2 * columns):
            block = self.modes._columns(self.layer[rows], self.depth[rows], columns)
            yield np.arange(rows.start, rows.stop), block

    def _grid(self, count: int) -> Separated | None:
        """Return so many modes, or more, on the points' grid. A second try takes them all."""
        if self.depth.shape[1] > 1 and self.size and count > self._known[0]:
            count = len(self.modes) if self._known[0] else count
            self._known = count, self.modes._separate(self.layer, self.depth, count)
        return self._known[1]

    def separated(self) -> Separated | None:
        return self._grid(len(self.modes))

    def values(self, coefficients: Array) -> Array:
        # Those past a cut-off are mostly zeros.
        used = int(np.flatnonzero(coefficients).max(initial=0)) + 1 if len(coefficients) else 0
        grid = self._grid(used)
        return grid.values(coefficients[None, :used])[0] if grid else super().values(coefficients)

    def variance(self, factor: Any) -> Array:
        if (grid := self.separated()) and issparse(factor):
            return grid.variance(factor)
        if grid and factor.shape[1] < FEW_FIELDS:
            return sum((self.values(column) ** 2 for column in factor.T), np.zeros(self.size))
        return super().variance(factor)

    def materials(self) -> Array:
        return self.layer

    def capacity(self) -> Array:
        return self.modes._lines[0].capacity[self.layer]


class ProductQuadrature(Quadrature):
    """A product of composite Gauss rules, summed one axis at a time."""

    def __init__(self, modes: AnalyticModes, coarse: bool) -> None:
        self.comm, self.modes = SERIAL, modes
        min_panels = _LEAST_PANELS[modes.body.dimension]
        self.rules = [layer_rule(s, min_panels, 9 if coarse else 12) for s in modes._shapes]
        self.factors = [s.values(*r[:2]) for s, r in zip(modes._shapes, self.rules, strict=True)]
        self.depth = grid_points([offset for _, offset, _ in self.rules])
        self.weights = grid_points([weights for *_, weights in self.rules]).prod(axis=1)
        self.layer = np.repeat(self.rules[0][0], len(self.weights) // len(self.rules[0][0]))
        self.capacity = modes._lines[0].capacity[self.layer]
        self.points = as_x(self.depth)
        self.points[0] += modes.body.edges[self.layer]

    def evaluate_function(self, function: Any) -> Array:
        return self.modes.evaluate_function(function, self.points[: self.depth.shape[1]].T)

    def moments(self, values: Array) -> Array:
        grid = (values * self.weights).reshape([factor.shape[1] for factor in self.factors])
        for factor in self.factors[1:]:
            grid = np.tensordot(grid, factor, axes=(1, 1))
        lines = np.moveaxis(grid, 0, -1)[tuple(self.modes._across.T)]
        return (self.factors[0] * lines).sum(axis=1)

    def synthesize(self, coefficients: Array) -> Array:
        modes = self.modes
        across = np.ones((len(modes), 1))
        for factor, index in zip(self.factors[1:], modes._across.T, strict=True):
            across = (across[:, :, None] * factor[index][:, None]).reshape(len(modes), -1)
        return ((self.factors[0].T * coefficients) @ across).ravel()

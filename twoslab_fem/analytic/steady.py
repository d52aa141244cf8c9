"""How a separable body responds to a load: mode by mode, and in the steady state."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from twoslab_fem.analytic.line import Line
from twoslab_fem.analytic.profiles import Profiles
from twoslab_fem.analytic.round_profiles import profiles
from twoslab_fem.analytic.separation import lateral_squares
from twoslab_fem.analytic.shapes import side_shapes
from twoslab_fem.arrays import Array, chunks, grid_points, group_rows, require_finite
from twoslab_fem.errors import NotSeparableError
from twoslab_fem.model.loads import Load
from twoslab_fem.model.stack import WALL_NAMES

_SERIES_TERMS = {1: 2048, 2: 96}
# Wavenumbers past this multiple of the modes' highest hold under 1% of the lag behind a ramp.
_LAG_REACH = 8


def shares(lines: list[Line], load: Load, along: Profiles, across: Array) -> Array:
    """Return the rate at which a load feeds each mode, by Green's identity."""
    source, left, right = _forcing(lines, load, across)
    first, last = _wall_weights(along)
    made = (source * along.integrals()).sum(axis=1) if source.any() else 0
    return made + left * first + right * last


class SteadyResponse:
    """The steady temperature under one load, exact along x and a series across.

    A ramp across the body meets the side walls' values, so that the series need not. An insulated
    body has no steady state: it gets the shape that remains once its mean rise is taken out.
    """

    def __init__(self, lines: list[Line], load: Load, most_terms: float = np.inf) -> None:
        line = lines[0]
        active = [
            not side.insulated or any(name in load.walls for name in names)
            for side, names in zip(lines[1:], WALL_NAMES[1:], strict=False)
        ]
        terms = [int(min(_SERIES_TERMS[sum(active)], most_terms)) if flag else 1 for flag in active]
        self.across = grid_points([np.arange(n) for n in terms]) if terms else np.zeros((1, 0), int)
        self.sides = [side_shapes(side, n) for side, n in zip(lines[1:], terms, strict=True)]
        self.ramp_axis, self.ramp = _ramp(lines, load)
        lateral = lateral_squares(lines, self.across)
        source, left, right = _forcing(lines, load, self.across)
        self.offsets = self._ramp_terms()
        self.parts = [(slice(None), profiles(line, np.zeros(len(source)), lateral))]
        if all(axis.insulated for axis in lines):
            self._float(line, lateral, source, left, right)
        else:
            self.parts[0][1].solve_steady(source, left, right)
        for _, part in self.parts:
            require_finite("the loads' steady states", part.a, part.b)

    def values(self, layer: Array, depth: Array) -> Array:
        """Return the response at points given by their layer and their depth along each axis."""
        values = self.ramp[0] + self.ramp[1] * depth[:, self.ramp_axis]
        if not self.sides:
            return values + self._along(layer, depth)[0]
        along, along_back = group_rows(np.column_stack([layer, depth[:, 0]]))
        across, across_back = group_rows(np.column_stack([0 * layer, depth[:, 1:]]))
        terms = len(self.across)
        if len(along) * len(across) > 4 * len(layer):
            for rows in chunks(len(layer), 4 * terms):
                products = self._along(layer[rows], depth[rows]) * self._across(depth[rows])
                values[rows] += products.sum(axis=0)
            return values
        # On a grid the series is one matrix product.
        table = np.empty((len(along), len(across)))
        for columns in chunks(len(across), terms // 4):
            factors = self._across(depth[across[columns]])
            for rows in chunks(len(along), terms):
                table[rows, columns] = (
                    self._along(layer[along[rows]], depth[along[rows]]).T @ factors
                )
        return values + table[along_back, across_back]

    def flows(self, layer: Array, depth: Array) -> Array:
        """Return K ∂T/∂x at a few such points. The ramp has none."""
        terms = np.empty((len(self.across), len(layer)))
        for which, part in self.parts:
            terms[which] = part.flows(layer, depth[:, 0])
        return (terms * self._across(depth)).sum(axis=0)

    def _along(self, layer: Array, depth: Array) -> Array:
        terms = np.empty((len(self.across), len(layer)))
        for which, part in self.parts:
            terms[which] = part.values(layer, depth[:, 0])
        return terms - self.offsets[:, None]

    def _across(self, depth: Array) -> Array:
        terms = np.ones((len(self.across), len(depth)))
        for axis, side in enumerate(self.sides):
            terms *= side.values(np.zeros(len(depth), int), depth[:, axis + 1])[
                self.across[:, axis]
            ]
        return terms

    def _float(self, line: Line, lateral: Array, source: Array, left: Array, right: Array) -> None:
        """Solve for an insulated body, whose first term is known only up to a constant."""
        heat_capacity = line.capacity @ line.volumes
        heat = source[0] @ line.volumes + left[0] * line.areas[0] + right[0] * line.areas[-1]
        rise = heat / heat_capacity
        first = profiles(replace(line, right=np.inf), np.zeros(1), lateral[:, :1])
        first.solve_steady(source[:1] - rise * line.capacity, left[:1], np.zeros(1))
        self.offsets[0] += first.integrals()[0] @ line.capacity / heat_capacity
        self.parts = [(slice(0, 1), first)]
        if len(source) > 1:
            rest = profiles(line, np.zeros(len(source) - 1), lateral[:, 1:])
            rest.solve_steady(source[1:], left[1:], right[1:])
            self.parts.append((slice(1, None), rest))

    def _ramp_terms(self) -> Array:
        """Expand the ramp in the modes across."""
        terms = np.full(len(self.across), float(self.ramp.any()))
        for axis, side in enumerate(self.sides, start=1):
            factor = side.integrals()[:, 0]
            if axis == self.ramp_axis:
                (start, _), (end, end_slope) = side.ends[..., 0]
                moment = (end - start - side.line.thickness[0] * end_slope) / side.square[:, 0]
                factor = self.ramp[0] * factor + self.ramp[1] * moment
            terms *= factor[self.across[:, axis - 1]]
        return terms


@dataclass(frozen=True, eq=False)
class LagResponse:
    """The steady temperature under one load, less that with σ added to every rate.

    Adding σ is the same as a side loss of σ ρc. The two series differ only in their first terms.
    """

    plain: SteadyResponse
    shifted: SteadyResponse

    def values(self, layer: Array, depth: Array) -> Array:
        """As for `SteadyResponse`."""
        return self.plain.values(layer, depth) - self.shifted.values(layer, depth)

    def flows(self, layer: Array, depth: Array) -> Array:
        """Likewise."""
        return self.plain.flows(layer, depth) - self.shifted.flows(layer, depth)


def responses(
    lines: list[Line], loads: list[Load], tails: list[tuple[int, float]], waves: int
) -> list[SteadyResponse | LagResponse]:
    """Return the response for each of `Basis.tails`, if the modes hold so many `waves` across."""
    along, *across = lines
    terms = _LAG_REACH * waves
    static = [SteadyResponse(lines, load) for load in loads]
    plain = cache(lambda n: SteadyResponse(lines, loads[n], terms) if across else static[n])

    def lagging(number: int, shift: float) -> LagResponse:
        shifted = replace(along, loss=along.loss + shift * along.capacity)
        return LagResponse(plain(number), SteadyResponse([shifted, *across], loads[number], terms))

    return [lagging(number, shift) if shift else static[number] for number, shift in tails]


def _wall_weights(shapes: Profiles) -> tuple[Array, Array]:
    """Return what a unit wall value at each end feeds each mode."""
    line, ends = shapes.line, shapes.ends
    return (
        line.areas[0] * (ends[0, 1, :, 0] if line.left == np.inf else ends[0, 0, :, 0]),
        line.areas[-1] * (-ends[1, 1, :, -1] if line.right == np.inf else ends[1, 0, :, -1]),
    )


def _wall_values(line: Line, names: tuple[str, str], load: Load) -> list[float]:
    """Return each end's temperature if it is held, else h × ambient + flux, at a load of 1."""
    values = []
    for name, conductance in zip(names, (line.left, line.right), strict=True):
        is_ambient = load.is_temperature and conductance < np.inf
        values.append((conductance if is_ambient else 1.0) if name in load.walls else 0.0)
    return values


def _forcing(lines: list[Line], load: Load, across: Array) -> tuple[Array, Array, Array]:
    """Reduce a load to sources per layer and two wall values along x, for each mode across."""
    means = np.ones((len(lines), len(across)))
    edges = np.zeros_like(means)
    for axis, line in enumerate(lines[1:], start=1):
        index = across[:, axis - 1]
        side = side_shapes(line, index.max(initial=0) + 1)
        means[axis] = side.integrals()[index, 0]
        edges[axis] = np.dot(_wall_values(line, WALL_NAMES[axis], load), _wall_weights(side))[index]
    mean = means.prod(axis=0)
    source = np.outer(mean, load.sources)
    for axis in range(1, len(lines)):
        conductivity = lines[0].lateral[:, axis - 1]
        others = np.delete(means, axis, axis=0).prod(axis=0)
        source += np.outer(edges[axis] * others, conductivity**load.is_temperature)
    left, right = _wall_values(lines[0], WALL_NAMES[0], load)
    return source, left * mean, right * mean


def _ramp(lines: list[Line], load: Load) -> tuple[int, Array]:
    """Return an axis, and the line along it that meets the temperatures of all side walls."""
    open_axes = [axis for axis in range(1, len(lines)) if not lines[axis].insulated]
    if not load.is_temperature or not open_axes:
        return 0, np.zeros(2)
    ramps = []
    for axis in open_axes:
        line = lines[axis]
        length = line.thickness[0]
        left = [1, 0] if line.left == np.inf else [line.left, -1]
        right = [1, length] if line.right == np.inf else [line.right, line.right * length + 1]
        ramps.append(np.linalg.solve([left, right], _wall_values(line, WALL_NAMES[axis], load)))
    loaded = [
        name in load.walls
        for axis in open_axes
        for name, h in zip(WALL_NAMES[axis], (lines[axis].left, lines[axis].right), strict=True)
        if h > 0
    ]
    if len(open_axes) == 2 and any(loaded) and not all(loaded):
        raise NotSeparableError(
            "the analytic engine does not apply: side walls that meet have different "
            "temperatures, so the steady state does not separate. Use the fem engine"
        )
    return open_axes[0], ramps[0]

"""The exact modes of a flat stack as a camera sees them: waves on a plane, times modes in depth."""

from dataclasses import dataclass, replace

import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.engines.analytic.roots import count_roots, find_roots
from twoslab_fem.engines.analytic.separation import separate, side_roots
from twoslab_fem.engines.analytic.shapes import mode_shapes, side_shapes
from twoslab_fem.errors import NotSeparableError
from twoslab_fem.model.stack import Stack


@dataclass(frozen=True, eq=False)
class Depth:
    """The modes in depth (columns) under waves of several rates (rows). A plate has one.

    Attributes:
        rates: The decay rate of each whole mode.
        profiles: Their shapes, in sets. None in a plate.
        sets: The number of each wave's set.
    """

    rates: Array
    profiles: Profiles | None = None
    sets: Array | None = None

    def values(self, depth: float) -> Array:
        """Return the modes at a depth from the first wall. Their mean square is one."""
        if self.profiles is None:
            return np.ones_like(self.rates)
        line = self.profiles.line
        values = (
            self.profiles.values(*_placed(line, np.array([depth]))) * _heat_capacity(line) ** 0.5
        )
        return values.reshape(-1, self.rates.shape[1])[self.sets]

    def uniform(self) -> Array:
        """Return the coefficients of a temperature of one, under the first wave."""
        if self.profiles is None:
            return np.ones(1)
        line = self.profiles.line
        moments = self.profiles.integrals[: self.rates.shape[1]] @ line.capacity
        return moments / _heat_capacity(line) ** 0.5


class Face:
    """The waves on a plane, in order of their rates. Each is a factor along times one across.

    Where the layers of a block lie side by side, they share their mean diffusivity in depth.

    Args:
        stack: The body, with no open wall.
        normal: The axis at right angles to the plane; None in a plate.
        waves: The highest wavenumber along and across; or a face whose waves to take.

    Attributes:
        index: Each wave's number across, and its number along.
        rates: Of each wave, but for what the depth adds.
    """

    def __init__(self, stack: Stack, normal: int | None, waves: "Array | Face") -> None:
        self._along, self._across, self._depth = _lines(stack, normal)
        line, self._is_uniform = self._along, len(self._along.thickness) == 1
        index = waves.index if isinstance(waves, Face) else self._below(waves)
        rows, columns = self.shape = tuple(int(n) + 1 for n in index.max(axis=1))
        squares = side_roots(self._across, rows)
        if self._is_uniform:
            first = find_roots(line, np.arange(columns), np.zeros((1, columns)))
            rates = first[index[1]] + line.lateral[0, 0] / line.capacity[0] * squares[index[0]]
            self._profiles = mode_shapes(line, first, np.zeros((1, columns)))
        else:
            rates = find_roots(line, index[1], squares[None, index[0]])
        order = slice(None) if isinstance(waves, Face) else np.argsort(rates, kind="stable")
        self.index: Array = index[:, order]
        self.rates: Array = rates[order]
        if not self._is_uniform:
            self._profiles = mode_shapes(line, self.rates, squares[None, self.index[0]])
        self._sides = side_shapes(self._across, rows)

    def along(self, x: Array) -> Array:
        """Return the factors [number across, place, number along]; one table if all agree."""
        layer, offset = _placed(self._along, x)
        norm = _heat_capacity(self._along) ** 0.5
        if self._is_uniform:
            return norm * self._profiles.values(layer, offset).T[None]
        tables = np.zeros((self.shape[0], len(x), self.shape[1]))
        for layer_number in np.unique(layer):
            places = np.flatnonzero(layer == layer_number)
            for some in chunks(len(self.rates), 30 * len(places)):
                values = self._profiles.values(layer[places], offset[places], some)
                across, along = self.index[:, some, None]
                tables[across, places, along] = norm * values
        return tables

    def across(self, y: Array) -> Array:
        """Return the factors across, one row for each place."""
        return self._across.thickness[0] ** 0.5 * self._sides.values(*_placed(self._across, y)).T

    def weights(self, x: Array) -> Array:
        """Return ρc over its mean, in which the waves are orthogonal, with a mean square of one."""
        line = self._along
        return line.capacity[_placed(line, x)[0]] * line.edges[-1] / _heat_capacity(line)

    def depth(self, rates: Array, count: int) -> Depth:
        """Return the first `count` modes in depth, under waves of these rates."""
        if (line := self._depth) is None:
            return Depth(rates[:, None])
        under, which = np.unique(rates * (len(line.thickness) > 1), return_inverse=True)
        lateral = np.repeat(under, count)[None]
        roots = find_roots(line, np.tile(np.arange(count), len(under)), lateral)
        total_rates = roots.reshape(len(under), count)[which] + (rates - under[which])[:, None]
        return Depth(total_rates, mode_shapes(line, roots, lateral), which)

    def count_in_depth(self, rate: float) -> int:
        """Count the modes in depth up to a rate, and one more."""
        if self._depth is None:
            return 1
        return int(count_roots(self._depth, rate, np.zeros((1, 1)))[0]) + 1

    def _below(self, wavenumbers: Array) -> Array:
        """List the waves that are no shorter than these in any layer."""
        line = self._along
        conduction = np.minimum(
            *np.array([line.conductivity, line.lateral[:, 0]]) * wavenumbers[:, None] ** 2
        )
        rate = float(((conduction + line.loss) / line.capacity).min())
        rows = int(wavenumbers[1] * self._across.thickness[0] / np.pi) + 1
        counts = count_roots(line, rate, side_roots(self._across, rows)[None]).astype(int)
        counts[0] = max(counts[0], 2)
        along = np.concatenate([np.arange(count) for count in counts])
        return np.array([np.repeat(np.arange(rows), counts), along])


def _lines(stack: Stack, normal: int | None) -> tuple[Line, Line, Line | None]:
    """Return the problems along, across and in depth. The last has the wave's rate as its μ²."""
    layers, *sides = separate(stack)
    if normal is None:
        return layers, sides[0], None
    if normal:
        share = layers.thickness / layers.edges[-1]
        conductivity, capacity = share @ layers.lateral[:, normal - 1], share @ layers.capacity
        along = replace(layers, lateral=layers.lateral[:, [2 - normal]])
        depth = _uniform(sides[normal - 1], conductivity, capacity, capacity)
        return along, sides[2 - normal], depth
    first, second = layers.lateral.T
    if not np.allclose(first / first[0], second / second[0], rtol=1e-9, atol=0):
        raise NotSeparableError("the layers' conductivities along the face differ in their ratio")
    along = _uniform(sides[0], first[0], layers.capacity[0], second[0])
    return (
        along,
        sides[1],
        replace(layers, lateral=(first / first[0] * layers.capacity[0])[:, None]),
    )


def _uniform(unit: Line, conductivity: float, capacity: float, lateral: float) -> Line:
    """Give a line of unit properties these instead."""
    return replace(
        unit,
        conductivity=np.array([conductivity]),
        capacity=np.array([capacity]),
        lateral=np.array([[lateral]]),
        left=unit.left * conductivity,
        right=unit.right * conductivity,
    )


def _heat_capacity(line: Line) -> float:
    return float(line.capacity @ line.thickness)


def _placed(line: Line, x: Array) -> tuple[Array, Array]:
    """Return the layer of each distance from the first wall, and the depth in it."""
    x = np.clip(x, 0, line.edges[-1])
    layer = np.searchsorted(line.edges[1:-1], x)
    return layer, x - line.edges[layer]

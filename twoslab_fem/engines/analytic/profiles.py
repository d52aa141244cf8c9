"""Exact solutions along a `Line`: two bounded functions per layer, and their coefficients."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from twoslab_fem.arrays import EPSILON, MOST_DECAY, Array, chunks, gauss_rule
from twoslab_fem.engines.analytic.line import Line

# Exact to rounding over a layer in which the phase turns by one at most.
_GAUSS = gauss_rule(np.array([0.0, 1.0]), 9)


class Profiles:
    """Solutions of −(K u')' + q u = λ C u, one for each rate λ.

    In a layer u = a f + b g, where ν² = (λC − q)/K. f and g are a cosine and a sine if ν is real,
    their hyperbolic kin if ν is imaginary and small, and otherwise exponentials that decay from
    each end, so that nothing overflows. Arrays have one row per profile and one column per layer.
    """

    def __init__(self, line: Line, rates: Array, lateral: Array) -> None:
        self.line = line
        length = line.thickness
        natural = rates[:, None] * (line.capacity / line.conductivity)
        self.square = natural - line.sink(lateral) / line.conductivity
        self.wavenumber = np.maximum(np.sqrt(np.abs(self.square)), 1e-20 / length)
        self.steep = (self.square < 0) & (self.wavenumber * length > 1)
        slope = np.where(natural > 0, np.minimum(np.sqrt(natural), 1 / length), 1 / length)
        self.sine_scale = np.maximum(slope / self.wavenumber, 1)
        self.a, self.b = np.zeros((2, *self.square.shape))

    def values(self, layer: Array, offset: Array, which: Array | slice = slice(None)) -> Array:
        """Return the profiles (rows) at points given by their layer and their depth in it."""
        if len(layer) > 1 and (layer == layer[0]).all():
            layer = layer[:1]
        a, b = self.a[which][:, layer], self.b[which][:, layer]
        f, g = self._pair(layer, offset, which)
        return a * f + b * g

    def flows(self, layer: Array, offset: Array) -> Array:
        """Return K u' likewise."""
        f_flow, g_flow = self._flow_pair(layer, offset, *self._pair(layer, offset, slice(None)))
        return self.a[:, layer] * f_flow + self.b[:, layer] * g_flow

    def solve(self, right_side: Array) -> None:
        """Set a and b from the rows' right sides, which the row scaling has not touched."""
        factors, pivots, _ = lapack.dgbtrf(self._system[0], 2, 2)
        # At a root the matrix is singular: a tiny pivot then picks out its null vector.
        factors[4, factors[4] == 0] = EPSILON**2
        scaled = (right_side / self._system[1]).ravel()
        solution = lapack.dgbtrs(factors, 2, 2, scaled, pivots)[0].reshape(*self.a.shape, 2)
        self.a, self.b = solution[..., 0], solution[..., 1]

    def solve_homogeneous(self) -> None:
        """Find the modes by inverse iteration, and normalise them. The rates must be roots."""
        scale = self._system[1]
        self.solve(scale * np.random.default_rng(0).normal(size=scale.shape))
        start = np.sign(np.where(self.line.left == np.inf, self.ends[0, 1], self.ends[0, 0])[:, 0])
        norm = np.sqrt(self.integrals_of_squares() @ self.line.capacity) * np.where(start, start, 1)
        self.a, self.b = self.a / norm[:, None], self.b / norm[:, None]

    @property
    def ends(self) -> Array:
        """u and K u' (second index) at the start and the end (first index) of each layer."""
        f, g = self._basis_ends
        return self.a * f + self.b * g

    @cached_property
    def integrals(self) -> Array:
        """∫ u over each layer. The coefficients must have been set."""
        return self._integrals()

    def _integrals(self) -> Array:
        ends, length = self.ends, self.line.thickness
        gentle = self.wavenumber * length <= 1
        exact = (ends[0, 1] - ends[1, 1]) / self.line.conductivity
        return np.where(gentle, self._by_gauss(1), exact / np.where(gentle, 1, self.square))

    def integrals_of_squares(self) -> Array:
        """Return ∫ u² over each layer."""
        a, b, nu, length = self.a, self.b, self.wavenumber, self.line.thickness
        angle = nu * length
        wavy = (a**2 + b**2) * length / 2 + (
            (a**2 - b**2) * np.sin(2 * angle) / 4 + a * b * np.sin(angle) ** 2
        ) / nu
        steep = 2 * a * b * length * np.exp(-angle) - (a**2 + b**2) * np.expm1(-2 * angle) / 2 / nu
        return np.where(angle <= 1, self._by_gauss(2), np.where(self.steep, steep, wavy))

    def _by_gauss(self, power: int) -> Array:
        """Return ∫ u^power over each layer, or 0 for a profile that is gentle in none."""
        which = np.flatnonzero((self.wavenumber * self.line.thickness <= 1).any(axis=1))
        offsets, weights = self._rule()
        layers = np.arange(len(offsets)).repeat(offsets.shape[1])
        result = np.zeros_like(self.a)
        for rows in chunks(len(which), 8 * offsets.size):
            values = self.values(layers, offsets.ravel(), which[rows]) ** power
            result[which[rows]] = (values.reshape(-1, *offsets.shape) * weights).sum(axis=2)
        return result

    def _rule(self) -> tuple[Array, Array]:
        """Return the depths and the weights of a Gauss rule, with one row for each layer."""
        return np.outer(self.line.thickness, _GAUSS[0]), np.outer(self.line.thickness, _GAUSS[1])

    def _pair(self, layer: Array, offset: Array, which: Array | slice) -> tuple[Array, Array]:
        arrays: list[Array] = [self.wavenumber, self.square, self.steep, self.sine_scale]
        nu, square, steep, scale = (array[which][:, layer] for array in arrays)
        angle = nu * offset
        f, g, waves = np.empty_like(angle), np.empty_like(angle), square >= 0
        np.cos(angle, f, where=waves)
        np.sin(angle, g, where=waves)
        if (mild := ~waves & ~steep).any():
            np.cosh(angle, f, where=mild)
            np.sinh(angle, g, where=mild)
        np.multiply(g, scale, g, where=~steep)
        if steep.any():
            np.exp(np.maximum(-angle, -MOST_DECAY), f, where=steep)
            np.exp(np.maximum(angle - nu * self.line.thickness[layer], -MOST_DECAY), g, where=steep)
        return f, g

    @property
    def _end_points(self) -> tuple[Array, Array]:
        length = self.line.thickness
        return np.tile(np.arange(len(length)), 2), np.concatenate([0 * length, length])

    def _ends_of(self, value_and_flow: Array) -> Array:
        return np.stack(np.split(value_and_flow, 2, axis=-1))

    @cached_property
    def _basis_ends(self) -> tuple[Array, Array]:
        layer, offset = self._end_points
        f, g = self._pair(layer, offset, slice(None))
        f_flow, g_flow = self._flow_pair(layer, offset, f, g)
        return self._ends_of(np.stack([f, f_flow])), self._ends_of(np.stack([g, g_flow]))

    def _flow_pair(self, layer: Array, offset: Array, f: Array, g: Array) -> tuple[Array, Array]:
        """Return K f' and K g', where the pair has these values."""
        steep, scale = self.steep[:, layer], self.sine_scale[:, layer]
        impedance = (self.line.conductivity * self.wavenumber)[:, layer]
        f_flow = impedance * np.where(steep, -f, -np.sign(self.square[:, layer]) * g / scale)
        return f_flow, impedance * np.where(steep, g, f * scale)

    def _rows(self, ends: Array) -> tuple[Array, Array]:
        """Apply the conditions to end values: the part from the layer before, and the one after.

        The rows are the left wall, the jump and the flux at each interface, and the right wall.
        """
        line = self.line
        (value, flow), (end_value, end_flow) = ends
        before, after = np.zeros((2, len(value), 2 * len(line.thickness)))
        held_left, held_right = line.left == np.inf, line.right == np.inf
        after[:, 0] = value[:, 0] if held_left else line.left * value[:, 0] - flow[:, 0]
        before[:, 1:-1:2] = (end_value + line.resistance * end_flow)[:, :-1]
        after[:, 1:-1:2] = -value[:, 1:]
        before[:, 2:-1:2], after[:, 2:-1:2] = end_flow[:, :-1], -flow[:, 1:]
        last = end_value[:, -1]
        before[:, -1] = last if held_right else line.right * last + end_flow[:, -1]
        return before, after

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        """All profiles' conditions as one band matrix with equilibrated rows, and the scales."""
        parts = [self._rows(ends) for ends in self._basis_ends]
        scale = np.abs(parts).max(axis=(0, 1))
        # A solid layer has one function, which at a root may meet the wall's condition exactly.
        scale[scale == 0] = 1
        count, size = scale.shape
        band = np.zeros((7, count, size))
        rows = np.arange(size)
        for unknown, (before, after) in enumerate(parts):
            for entries, layer in ((before, (rows - 1) // 2), (after, (rows + 1) // 2)):
                valid = (layer >= 0) & (2 * layer < size)
                columns = 2 * layer[valid] + unknown
                band[4 + rows[valid] - columns, :, columns] = (entries / scale)[:, valid].T
        return band.reshape(7, -1), scale

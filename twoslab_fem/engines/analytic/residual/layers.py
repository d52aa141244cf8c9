"""From layers and their first modes to their residual modes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, chunks, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.probe import FEW_FIELDS, Probe, Separated
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.residual.axis import Axis
from twoslab_fem.engines.analytic.residual.cells import FINEST, cells_for
from twoslab_fem.engines.analytic.residual.rates import Rates
from twoslab_fem.engines.analytic.residual.space import Space, sample
from twoslab_fem.model.loads import Load, loads_of

# The errors of modes below a certain rate are held down, since those have not settled early on. It
# is this part of the fastest rate, or this many times the inverse duration if that is more. A
# higher one would let what is too fast to resolve spoil the flux through a held wall.
_PACE_OF_FASTEST, _LEAST_PACE = 1e-7, 30.0


@dataclass(frozen=True, eq=False)
class LayerResidualModes(ResidualModes):
    """Residual modes as mixes of Krylov vectors, from which the eigenmodes are taken out.

    Attributes:
        axes: The elements, by the number of their axis.
        corner: Of the body, from which the axes are measured.
        vectors: The nodal values of the Krylov vectors, which the last index counts.
        overlaps: The coefficient of each eigenmode (row) in each Krylov vector.
        mixing: The amount of each Krylov vector (row) in each residual mode.
    """

    axes: dict[int, Axis]
    corner: Array
    vectors: Array
    overlaps: Array
    mixing: Array

    def probe(self, modal: Probe, points: Array) -> Probe:
        return _Probe(self, modal, points - self.corner)

    def fluxes(self, modal: Array, placed: Probe, points: Array) -> Array:
        flows = sample(self.axes, self.vectors, placed.materials(), points - self.corner, True)
        return np.hstack([modal, (-flows - modal @ self.overlaps) @ self.mixing])


def layer_residual_modes(modes: Basis, lines: list[Line], known: Known) -> LayerResidualModes:
    """Make the residual modes of layers that separate into these lines. Collective."""
    loads, corner = loads_of(modes.body), modes.bulk.bounds[:, 0]
    resolved, fastest = cells_for(modes, lines, known)
    pace = max(_PACE_OF_FASTEST * fastest, _LEAST_PACE / known.duration)
    rates = Rates(modes.next_eigenvalue, fastest, pace)
    space = Space(resolved.axes)
    nodal = _inputs(space, rates, loads, known, resolved.values)
    vectors = _krylov_vectors(space, rates, nodal)
    require_finite("the residual modes", vectors)
    products = rates.products(modes.eigenvalues)
    in_modes = _inputs_in_modes(modes, rates, known)
    inputs, size = len(in_modes), len(rates.nodes) + 1
    degree = resolved.axes[0].degree
    cell_times = np.full(inputs, (FINEST * degree) ** 2 / rates.fastest)
    if known.field is not None:
        cell_times[-1] = resolved.cell_time
    return LayerResidualModes(
        rates=np.tile(np.append(rates.nodes, known.instant_rate(rates.slowest)), inputs),
        parts=np.repeat(np.eye(inputs), size, axis=1),
        cell_times=cell_times,
        degree=degree,
        field_error=resolved.error,
        axes=resolved.axes,
        corner=corner,
        vectors=vectors,
        overlaps=np.hstack([amounts[:, None] * products for amounts in in_modes]),
        mixing=np.kron(np.eye(inputs), rates.mixing()),
    )


def _inputs(
    space: Space, rates: Rates, loads: list[Load], known: Known, fields: list[Array]
) -> Array:
    """Return the nodal values of each input's steady state, or of the input itself."""
    along, count = space.axes[0], len(known.sources)
    columns = [space.held(load) for load in loads]
    heats = [space.heat(load) for load in loads]
    capacity = along.averaging() @ (1 / along.line.capacity[along.layer]).repeat(along.degree + 1)
    for source in fields[:count]:
        columns.append(np.zeros(space.shape))
        heats.append(space.masses[:, 0] * space.coefficients((source.T * capacity).T))
    for end in known.flashes:
        columns.append(np.zeros(space.shape))
        heats.append((np.arange(along.size) == end % along.size)[along.free].astype(float))
    for levels in known.jumps:
        profile = along.averaging() @ np.take(levels, along.layer).repeat(along.degree + 1)
        columns.append(np.broadcast_to(profile, space.shape[::-1]).T)
    nodal = np.stack([*columns, *fields[count:]], axis=-1)
    if heats:
        heat, solve = np.transpose(heats), space.solver(rates.steady_shifts[0])
        steady = np.zeros_like(heat)
        for shift in rates.steady_shifts:
            steady = solve(heat + shift * space.masses * steady)
        space.set_free_nodes(nodal[..., : len(heats)], steady)
    return nodal


def _inputs_in_modes(modes: Basis, rates: Rates, known: Known) -> Array:
    """Return the coefficient of each eigenmode (column) in each of `_inputs`."""
    shares = list(modes.load_shares)
    for source in known.sources:
        rule = modes.quadrature(source)
        shares.append(rule.moments(rule.evaluate(source)))
    if known.flashes:
        shares.extend(modes.sample(modes.bulk.bounds[0, list(known.flashes)]))
    rows = [row * rates.settled(modes.eigenvalues) for row in shares]
    if known.jumps:
        rows.extend(np.array(known.jumps) @ modes.material_moments())
    if known.field is not None:
        rows.append(modes.project(known.field))
    return np.array(rows)


def _krylov_vectors(space: Space, rates: Rates, nodal: Array) -> Array:
    """Return P_j(A) z for each input z, with j running fastest. Held nodes keep their values."""
    vectors = np.repeat(nodal[..., None], len(rates.nodes) + 1, axis=-1)
    block = np.column_stack([space.coefficients(column) for column in np.moveaxis(nodal, -1, 0)])
    for number, (rate, shift) in enumerate(zip(rates.nodes, rates.shifts, strict=True), start=1):
        block = block - (rate + shift) * space.solver(shift)(space.masses * block)
        space.set_free_nodes(vectors[..., number], block)
    return vectors.reshape(*space.shape, -1)


class _Probe(Probe):
    """A probe of the modes, with the residual modes after them."""

    def __init__(self, residual: LayerResidualModes, modal: Probe, points: Array) -> None:
        self.comm, self.size = modal.comm, modal.size
        self._residual, self._modal, self._points = residual, modal, points
        self._layer, self._count = modal.materials(), len(residual.overlaps)

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        blocks = self._modal.blocks(min(columns, self._count))
        return blocks if columns <= self._count else self._extended(blocks, columns - self._count)

    def _extended(
        self, blocks: Iterator[tuple[Array, Array]], more: int
    ) -> Iterator[tuple[Array, Array]]:
        residual = self._residual
        for rows, block in blocks:
            for some in chunks(len(rows), 2 * len(residual.rates)):
                krylov = (
                    self._sample(residual.vectors, rows[some]) - block[some] @ residual.overlaps
                )
                yield rows[some], np.hstack([block[some], krylov @ residual.mixing[:, :more]])

    def values(self, coefficients: Array) -> Array:
        modal, rest, residual = (
            coefficients[: self._count],
            coefficients[self._count :],
            self._residual,
        )
        if not (np.abs(rest) > 1e-100).any():
            return self._modal.values(modal)
        amounts = residual.mixing @ rest
        residual_values = self._sample(residual.vectors @ amounts[:, None], slice(None))[:, 0]
        return residual_values + self._modal.values(modal - residual.overlaps @ amounts)

    def variance(self, factor: Any) -> Array:
        if factor.shape[0] <= self._count:
            return self._modal.variance(factor)
        if factor.shape[1] < FEW_FIELDS:
            return sum((self.values(column) ** 2 for column in factor.T), np.zeros(self.size))
        return super().variance(factor)

    def draws(self, factor: Any, count: int, rng: np.random.Generator) -> Array:
        if factor.shape[0] <= self._count:
            return self._modal.draws(factor, count, rng)
        return super().draws(factor, count, rng)

    def separated(self) -> Separated | None:
        return self._modal.separated()

    def capacity(self) -> Array:
        return self._modal.capacity()

    def materials(self) -> Array:
        return self._layer

    def _sample(self, nodal: Array, rows: Array | slice) -> Array:
        return sample(self._residual.axes, nodal, self._layer[rows], self._points[rows])

"""The modes and the residual modes of one body, by Rayleigh and Ritz in a reduced space."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis, Bulk
from twoslab_fem.basis.probe import Probe, TableProbe
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.fem.fields.fluxes import flux_sampler
from twoslab_fem.engines.fem.fields.modes import FemModes
from twoslab_fem.engines.fem.fields.probe import FemProbe
from twoslab_fem.engines.fem.reduced.affine import combined
from twoslab_fem.engines.fem.reduced.space import Space
from twoslab_fem.errors import SolverError
from twoslab_fem.model.body import Body
from twoslab_fem.model.sides import Side
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import total


class ReducedModes(Basis):
    """As many modes as `first`, whose own come first in the space. They serve a fit alone.

    Attributes:
        columns: Each mode and residual mode, as amounts of the space's vectors.
        steady: The amount of each Ritz vector past the modes (row) in each load's steady state.
        rough: What the Ritz vectors leave of the values that each load holds.
    """

    engine = "fem"
    max_relative_deviation = None

    def __init__(self, space: Space, first: FemModes, body: Stack | Body) -> None:
        self.body, self.comm, self.space, self._first = body, first.comm, space, first
        self._ratios, mixing = space.forms.ratios(body), space.forms.mixing(body)
        stiffness, self._mass = combined(space.stiffness, space.mass, space.parts, self._ratios)
        rates, modes = self._eigenpairs(stiffness)
        count = len(first)
        self.eigenvalues = rates[:count]
        self.next_eigenvalue = float(np.append(rates, first.next_eigenvalue)[count])
        outside = np.eye(len(stiffness))[:, space.size :]
        held, self._materials = outside[:, : len(mixing)] @ mixing, outside[:, len(mixing) :]
        held_in_modes = modes.T @ (self._mass @ held)
        shares = modes.T @ (space.heat @ mixing - stiffness @ held) + rates[:, None] * held_in_modes
        self._shares, self.steady = shares[:count].T, shares[count:] / rates[count:, None]
        self._rates, self._modes, self.rough = rates, modes, held - modes @ held_in_modes
        self.columns = modes
        require_finite("the modes", rates, self.columns)

    def residual_modes(self, known: Known) -> ResidualModes:
        """The other Ritz vectors of the space are the residual modes, as on a whole mesh."""
        count, parts, instant = len(self), self.steady.T, self.rough
        if known.flashes:
            shares = self.space.flashes.T @ self._modes[:, count:]
            parts = np.vstack([parts, shares / self._rates[count:]])
            instant = np.pad(instant, ((0, 0), (0, len(shares))))
        if known.jumps:
            jumps = np.array(known.jumps)
            moments = jumps * self._factors("capacity") @ self.space.masses @ self._modes
            parts = np.vstack([parts, moments[:, count:]])
            instant = np.hstack([instant, self._materials @ jumps.T - self._modes @ moments.T])
        self.columns = np.hstack([self._modes, instant])
        instant_rates = np.full(
            len(parts), known.instant_rate(min(self.next_eigenvalue, self._rates[-1]))
        )
        return ResidualModes(
            rates=np.r_[self._rates[count:], instant_rates],
            parts=np.hstack([parts, np.eye(len(parts))]),
            cell_times=self.space.forms.cell_times(self.body, known),
            degree=self.space.forms.operators.degree,
            field_error=0.0,
        )

    @property
    def bulk(self) -> Bulk:
        """Of the properties, only the whole heat capacity is brought up to date."""
        capacities = self._factors("capacity") * self.space.forms.capacities
        return replace(self._first.bulk, heat_capacity=float(capacities.sum()))

    @property
    def load_shares(self) -> Array:
        return self._shares

    def material_moments(self) -> Array:
        return self._factors("capacity")[:, None] * self.space.masses @ self.columns[:, : len(self)]

    def overlaps(self, others: Basis) -> Array | None:
        if not isinstance(others, ReducedModes) or others.space is not self.space:
            return None
        return self.columns[:, : len(self)].T @ self._mass @ others.columns[:, : len(self)]

    def materials(self, points: Array) -> Array:
        return self._first.materials(points)

    def probe(self, points: Any, side: Side) -> Probe:
        def build() -> tuple[FemProbe, Array]:
            placed: Any = self._first.probe(points, side)
            return placed, total(self.comm, placed.sampler() @ self.space.vectors)

        placed, table = self.space.table(("T", np.asarray(points).tobytes(), repr(side)), build)
        return TableProbe(placed, table @ self.columns, np.arange(len(table)))

    def fluxes(self, points: Array, side: Side) -> Array:
        def build() -> tuple[Array, Array]:
            sampler = flux_sampler(self.space.forms.operators, self.body, points, side)
            materials = self._first.probe(points, side).materials()
            return materials, total(self.comm, sampler @ self.space.vectors)

        materials, table = self.space.table(("flux", points.tobytes(), repr(side)), build)
        return (
            self._factors("conductivity")[materials, None] * table @ self.columns[:, : self.width]
        )

    def _factors(self, kind: str) -> Array:
        return np.array([self._ratios.get((kind, n), 1.0) for n in range(len(self.body.labels))])

    def _eigenpairs(self, stiffness: Array) -> tuple[Array, Array]:
        size, still = self.space.size, np.flatnonzero(self._first.eigenvalues == 0)
        try:
            rates, modes = scipy.linalg.eigh(stiffness[:size, :size], self._mass[:size, :size])
        except np.linalg.LinAlgError as error:
            raise SolverError("the body's values are too far apart: give better guesses") from error
        # The constants on insulated pieces stay what they were, with their signs.
        rates[still], modes[:, still] = 0, 0
        modes[still, still] = self._mass[still, still] ** -0.5
        return rates, np.vstack([modes, np.zeros((len(stiffness) - size, size))])

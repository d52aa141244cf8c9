"""Thousands of modes without computing one.

The cut-off is a function of the operator, applied to one field. A few dozen Lanczos steps on
(A + sM)⁻¹M from that field give Ritz pairs on which any smooth function of the rate acts as it
would on the true modes. Each pair stands for the modes between it and its neighbours.
"""

import logging
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1
from scipy.sparse import issparse

from twoslab_fem.arrays import Array
from twoslab_fem.basis import Basis, RitzWeights
from twoslab_fem.basis.modes import weyl_count
from twoslab_fem.basis.probe import Probe
from twoslab_fem.basis.residual import Known, ResidualModes
from twoslab_fem.engines.analytic.separation import separates
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs, weyl_rate
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.rational import rational_krylov
from twoslab_fem.engines.fem.eigen.solvers import Solver, open_solver
from twoslab_fem.engines.fem.fields.krylov import KrylovModes
from twoslab_fem.engines.fem.fields.modes import FemModes
from twoslab_fem.engines.fem.fields.probe import FemProbe
from twoslab_fem.engines.fem.fields.quadrature import FemQuadrature
from twoslab_fem.engines.fem.fields.residual import mesh_residual_modes, steady_remainders
from twoslab_fem.engines.fem.fields.spread import spread_readings
from twoslab_fem.engines.fem.mesh.plan import Plan
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of
from twoslab_fem.model.readings import Readings
from twoslab_fem.model.sides import Side
from twoslab_fem.parallel import Comm, total

log = logging.getLogger(__name__)
# The shift, times the lag: amid the cut-offs of measured data, where the Ritz values are then
# densest.
_SHIFT = 6.0
# So many steps put a Ritz value or more in each unit of λ × lag there.
_STEPS = 26
# A series of this degree gives the decay over the lag to 3e-5.
_DECAY_DEGREE = 10
# Past this λ × lag nothing measured survives.
_REACH = 18.0
# A sum of so many waves is as good as Gaussian.
_WAVES = 32


class RitzModes(KrylovModes):
    """Ritz pairs that hold one field, and the loads' steady responses.

    Attributes:
        steady: The remainder of each load's steady state past the last pair.
    """

    ritz_weights: RitzWeights
    steady: Array

    def with_residual_modes(self, known: Known) -> Basis:
        """Ritz vectors cannot move to a finer mesh, as true modes do."""
        return Basis.with_residual_modes(self, known)

    def residual_modes(self, known: Known) -> ResidualModes:
        if separates(self.body):
            return super().residual_modes(known)
        return mesh_residual_modes(self.operators, self.pairs, self._options, known, self.steady)[0]

    def probe(self, points: Any, side: Side) -> Probe:
        on_mesh = _RitzProbe(self.operators, self.body, points, side, self._columns, self._vector)
        on_mesh.modes = self
        return self.residual.probe(on_mesh, on_mesh.points)


class _RitzProbe(FemProbe):
    """A probe whose independent errors, one for each true mode, spread by Weyl's local law."""

    modes: RitzModes

    def variance(self, factor: Any) -> Array:
        if not issparse(factor):
            return super().variance(factor)
        density = self._operators.properties.mode_density[self.materials()]
        return self._energy(factor).sum() / self.modes.ritz_weights.capacity * density

    def draws(self, factor: Any, count: int, rng: np.random.Generator) -> Array:
        """Stand plane waves of random directions for the true modes, after Berry."""
        if not issparse(factor):
            return super().draws(factor, count, rng)
        energy = self._energy(factor)
        places = self.points / self.modes.bulk.diffusivities[self.materials(), None] ** 0.5
        fields = np.empty((count, self.size))
        for field in fields:
            rates = rng.choice(
                self.modes.eigenvalues[: len(energy)], _WAVES, p=energy / energy.sum()
            )
            waves = rng.standard_normal((places.shape[1], _WAVES))
            waves *= rates**0.5 / np.linalg.norm(waves, axis=0)
            field[:] = np.cos(places @ waves + rng.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1)
        return fields * np.sqrt(2 * self.variance(factor) / _WAVES)

    def _energy(self, factor: Any) -> Array:
        """Return the variance of all the true modes for which each Ritz vector stands."""
        return (factor**2).sum(axis=1) * self.modes.ritz_weights.counts[: factor.shape[0]]


def _after_lag(operators: Operators, solver: Solver, shift: float, fields: Array) -> Array:
    """Let fields (columns) decay over the lag. The solver is factored at −`shift`. Collective.

    The decay is a Chebyshev series in z = shift / (λ + shift), and each solve multiplies by z.
    """

    def mapped(vectors: Array) -> Array:
        return 2 * shift * solver.solve(operators.mass @ vectors) - vectors

    nodes = chebpts1(_DECAY_DEGREE + 1)
    series = chebfit(nodes, np.exp(_SHIFT * (nodes - 1) / (nodes + 1)), _DECAY_DEGREE)
    before, term = fields, mapped(fields)
    decayed = series[0] * before + series[1] * term
    for coefficient in series[2:]:
        before, term = term, 2 * mapped(term) - before
        decayed += coefficient * term
    return decayed


def ritz_modes(
    body: Any,
    operators: Operators,
    plan: Plan | None,
    comm: Comm,
    options: SolverOptions,
    data: Any,
    side: Side,
    lag: float,
    walls: Array,
) -> RitzModes | None:
    """Return the pairs for data whose loads end at the values `walls`, or None. Collective.

    None means that the readings leave holes, which only a fit with true modes can bridge.
    """
    zero = operators.zero_modes()
    slow = Eigenpairs(np.zeros(zero.shape[1]), zero, weyl_rate(operators, 1))
    heat, held = operators.load_vectors()
    with open_solver(operators, options, _STEPS * (1 + heat.shape[1])) as solver:
        shares, steady = steady_remainders(operators, slow, solver, heat, held)
        solver.factor(-_SHIFT / lag)
        is_heat = np.array([not load.is_temperature for load in loads_of(body)], bool)
        # Heat put in has reached only so far, and its whole steady state may be huge.
        slow_part = solver.solve(operators.mass @ (steady @ (walls * is_heat))[:, None])[:, 0]
        known = steady @ walls - _SHIFT / lag * slow_part
        if isinstance(data, Readings):
            probe = FemModes(body, operators, slow, options).probe(data.points, side)
            size = probe.size
            skins = _after_lag(operators, solver, _SHIFT / lag, steady) if steady.size else steady
            load = spread_readings(operators, solver, _SHIFT / lag, probe, data, known, zero, skins)
        else:
            rule = FemQuadrature(operators, zero, data, False)
            size, load = operators.unknowns, rule.load(rule.capacity * rule.evaluate(data))
        if load is None:
            return None
        starts = np.column_stack([load - operators.mass @ known, operators.mass @ steady])
        basis = rational_krylov(operators, solver, zero, starts, [_SHIFT / lag] * _STEPS)
    values, turn = np.linalg.eigh(total(comm, basis.T @ (operators.stiffness @ basis)))
    rates, properties = np.r_[slow.values, values], operators.properties
    middles = np.r_[0, (values[1:] + values[:-1]) / 2, values[-1]]
    ends = weyl_count(properties.phase_volume, body.dimension, middles)
    counts = np.r_[slow.values + 1, np.maximum(np.diff(ends), 1)]
    kept = int(((rates[:-1] * lag <= _REACH) & (np.cumsum(counts)[:-1] <= size / 2)).sum())
    if kept <= len(slow.values):
        return None
    vectors = np.column_stack([zero, basis @ turn[:, : kept - len(slow.values)]])
    pairs = Eigenpairs(rates[:kept], vectors, float(rates[kept]))
    modes = RitzModes(body, operators, pairs, options, plan, comm=comm)
    modes.solver = solver.name
    modes.ritz_weights = RitzWeights(
        counts[:kept], total(comm, load @ vectors), properties.wave_capacity, starts.shape[1]
    )
    inside = total(comm, vectors.T @ (operators.mass @ steady))
    feeds = (rates[:kept, None] * inside).T
    feeds[:, : len(slow.values)] = shares
    modes.load_shares, modes.steady = feeds, steady - vectors @ inside
    return modes

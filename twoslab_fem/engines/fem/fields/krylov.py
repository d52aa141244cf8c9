"""Runs on Ritz vectors alone, for which the eigenmodes are solved only if they are asked for."""

from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.basis import Basis
from twoslab_fem.basis.residual import Known
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs, lowest_modes, weyl_rate
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.rational import rational_krylov, ritz_pairs, shifts_between
from twoslab_fem.engines.fem.eigen.solvers import open_solver
from twoslab_fem.engines.fem.engine import exact_eigenvalues
from twoslab_fem.engines.fem.fields.modes import FemModes
from twoslab_fem.engines.fem.fields.residual import (
    beyond,
    known_fields,
    shares_of,
    with_instant_parts,
)
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of
from twoslab_fem.parallel import fair_threads, together, total

# The shifts begin no lower than this part of the first rate that Weyl's law gives. The few modes
# of a weakly cooled body that are slower still stand apart, so the first solves find them.
_BELOW_WEYL = 0.03


class KrylovModes(FemModes):
    """Ritz pairs that stand for the modes in one run. Users never get them."""

    def slowest(self, count: int) -> Basis:
        """Solve for so many true modes on the same mesh. Collective."""
        operators = self.operators
        with fair_threads(self.comm):
            pairs = lowest_modes(operators, count, None, self._options)
        exact = exact_eigenvalues(self.body, count)
        return FemModes(self.body, operators, pairs, self._options, self.plan, exact, self.comm)

    def eigenvalue_errors(self, indices: Any = None) -> Array:
        """Estimate the mesh's error at each rate from the waves that a cell holds."""
        rates = self.eigenvalues[slice(None) if indices is None else indices]
        return self.operators.wave_errors(rates)


class _KnownRun(KrylovModes):
    """Ritz pairs that came with their residual modes."""

    def with_residual_modes(self, known: Known) -> Basis:
        return self


def known_run_modes(operators: Operators, options: SolverOptions, known: Known) -> KrylovModes:
    """Return the Ritz pairs of one rational Krylov space that holds all that is known. Collective.

    A run with no unknown start needs nothing else, and costs a few dozen solves for each input.
    """
    comm, mass, zero = operators.comm, operators.mass, operators.zero_modes()
    heat, held = operators.load_vectors()
    fields, contents, field_error = known_fields(operators, zero, known)
    slowest = max(1 / known.duration, _BELOW_WEYL * weyl_rate(operators, 1))
    shifts = shifts_between(slowest, min(known.fastest_rate(slowest), operators.highest_rate))
    with open_solver(
        operators, options, len(shifts) * (heat.shape[1] + known.count), len(set(shifts)) or 1
    ) as solver:
        solver.factor(-shifts[0])
        free = solver.solve(heat - operators.stiffness @ held - shifts[0] * (mass @ held))
        starts = np.hstack([mass @ (free + held), contents])
        more, is_part = np.column_stack([free, operators.free]), np.append(held.any(axis=0), True)
        basis = rational_krylov(operators, solver, zero, starts, shifts, more, is_part)
    rates, vectors = ritz_pairs(operators, basis)
    every = Eigenpairs(np.r_[np.zeros(zero.shape[1]), rates], np.hstack([zero, vectors]), np.inf)
    with together(comm):
        require_finite("the loads' responses", every.values, every.vectors)
    shares = shares_of(operators, every, heat, held)
    # A uniform temperature must be exactly steady under walls at that temperature, since it may be
    # far larger than any change. The space holds it, but rounding blurs the slowest rates.
    is_temperature = np.flatnonzero([load.is_temperature for load in loads_of(operators.body)])
    uniform = every.values * total(comm, (mass @ np.ones(len(heat))) @ every.vectors)
    shares[is_temperature[:1]] += uniform - shares[is_temperature].sum(axis=0)
    # The slowest pair that decays counts as a mode, and the others as residual modes.
    count = min(zero.shape[1] + 1, len(every.values))
    next_rate = float(np.append(every.values, operators.highest_rate)[count])
    first = Eigenpairs(every.values[:count], every.vectors[:, :count], next_rate)
    modes = _KnownRun(operators.body, operators, first, options)
    moments = total(comm, contents.T @ vectors)
    parts = np.vstack([shares[:, count:] / rates[1:], moments[:, 1:]])
    instant = np.hstack([beyond(operators, every.vectors, held), fields - vectors @ moments.T])
    modes.solver, modes.load_shares = solver.name, shares[:, :count]
    modes.residual = with_instant_parts(
        operators, known, rates[1:], vectors[:, 1:], parts, instant, field_error
    )
    return modes

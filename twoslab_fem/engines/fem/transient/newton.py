"""One implicit step of the heat equation, by PETSc's SNES."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
from petsc4py import PETSc

from twoslab_fem.arrays import ROUNDING, Array
from twoslab_fem.engines.fem.eigen.multigrid import Shell, StalledError
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions, petsc_scope
from twoslab_fem.engines.fem.eigen.solvers import Solver, fall_back, iterates, open_solver
from twoslab_fem.engines.fem.transient.equation import HeatEquation

# Past so many unknowns, factors are kept as a preconditioner, until GMRES needs so many iterations.
_LARGE, _STALE = 1500, 6
_MOST_ITERATIONS = 30
# Multigrid is set up again when α has changed by this factor, and given up after so many cycles.
_DRIFT, MOST_CYCLES = 3, 100


class Newton:
    """Solves α content(u) + flow(u) = b, with some nodes held. Get one from `open_newton`.

    Args:
        frozen: The frozen body's multigrid, if that is to be the preconditioner.
    """

    def __init__(
        self, equation: HeatEquation, prefix: str, stack: ExitStack, frozen: Solver | None
    ) -> None:
        operators = equation.operators
        self._equation, self._halo = equation, (halo := operators.halo)
        pattern, self._size = operators.stiffness, int(halo.ranges[-1])
        self._held = np.flatnonzero(~operators.free[: halo.owned])
        self._free, self._ones = operators.free, np.ones(len(self._held))
        self._diagonals = [halo.agree(matrix.diagonal()) for matrix in (operators.mass, pattern)]
        self._rows = np.repeat(np.arange(halo.size), np.diff(pattern.indptr))
        # The Jacobian is the sum of the pattern's rows and of a unit row for each held node.
        self._global_rows, self._columns = (
            halo.to_global(np.r_[local, self._held]).astype(PETSc.IntType)
            for local in (np.arange(halo.size), pattern.indices)
        )
        unit_ends = pattern.indptr[-1] + 1 + np.arange(len(self._held))
        self._starts = np.r_[pattern.indptr, unit_ends].astype(PETSc.IntType)

        def owned(resource: Any) -> Any:
            stack.callback(resource.destroy)
            return resource

        self._matrix = owned(PETSc.Mat().create(operators.comm))
        self._matrix.setSizes([(halo.owned, self._size)] * 2)
        self._matrix.setType(PETSc.Mat.Type.AIJ)
        self._matrix.setUp()
        self._assemble(np.ones(len(self._columns)))
        self._state, residual = map(owned, self._matrix.createVecs())
        self._snes = owned(PETSc.SNES().create(operators.comm))
        self._snes.setOptionsPrefix(prefix)
        self._snes.setFunction(self.residual_function, residual)
        self._snes.setJacobian(self._jacobian, self._matrix)
        self._snes.setFromOptions()
        self._is_stale, self._frozen, self._frozen_weight = True, frozen, np.inf
        if frozen:
            Shell(self._cycle).precondition(self._snes.getKSP())

    def solve(
        self, weight: float, right: Array, held: Array, guess: Array, reduction: float
    ) -> Array | None:
        """Return u for the `weight` α, or None if the residual will not fall so far. Collective."""
        halo, snes = self._halo, self._snes
        self._weight, self._right, self._values = weight, right, held[self._held]
        self._scale = self._free / (weight * self._diagonals[0] + self._diagonals[1])
        self._state.array[:] = np.where(self._free, guess, held)[: halo.owned]
        if self._frozen:
            self._follow(self._frozen, max(weight, self._frozen.least_shift))
        floor = ROUNDING * self._state.norm()
        snes.setTolerances(rtol=reduction, atol=floor, stol=ROUNDING, max_it=_MOST_ITERATIONS)
        with np.errstate(over="ignore", invalid="ignore"):
            snes.solve(None, self._state)
        if snes.getConvergedReason() > 0 or snes.getFunctionNorm() <= floor:
            return halo.extend(self._state.array_r.real.copy())
        self._is_stale = True
        if not self._frozen or snes.getKSP().getIterationNumber() < MOST_CYCLES:
            return None
        fall_back(self._equation.operators, StalledError("a time step did not converge"))
        self._frozen, factors = None, snes.getKSP().getPC()
        factors.setType(PETSc.PC.Type.LU)
        factors.setFactorSolverType("mumps")
        factors.setReusePreconditioner(False)
        return self.solve(weight, right, held, guess, reduction)

    def _follow(self, frozen: Solver, weight: float) -> None:
        if not 1 / _DRIFT < weight / self._frozen_weight < _DRIFT:
            self._frozen_weight = weight
            frozen.factor(-weight)

    def _cycle(self, residual: Array) -> Array:
        """Undo the rows' scales, and apply the frozen body's cycle."""
        assert self._frozen is not None
        owned, heat = self._halo.owned, np.zeros((self._halo.size, 1))
        heat[:owned] = residual / np.where(self._free, self._scale, 1)[:owned, None]
        change = self._frozen.precondition(heat)[:owned]
        change[self._held] = residual[self._held]
        return change

    def residual_function(self, snes: Any, vector: Any, residual: Any) -> None:
        """Write the scaled residual of the state `vector`, as SNES asks. Collective."""
        equation, state = self._equation, self._halo.extend(vector.array_r.real)
        local = self._weight * equation.content(state) + equation.flow(state) - self._right
        owned = self._halo.reduce(self._scale * local)
        owned[self._held] = state[self._held] - self._values
        residual.array[:] = owned

    def _jacobian(self, snes: Any, vector: Any, matrix: Any, _: Any) -> None:
        equation, state = self._equation, self._halo.extend(vector.array_r.real)
        entries = self._weight * equation.content.jacobian(state) + equation.flow.jacobian(state)
        entries = np.concatenate([entries * self._scale[self._rows], self._ones])
        matrix.zeroEntries()
        self._assemble(entries)
        if self._size > _LARGE:
            is_stale = self._is_stale or snes.getKSP().getIterationNumber() > _STALE
            snes.getKSP().getPC().setReusePreconditioner(not is_stale)
            self._is_stale = False

    def _assemble(self, entries: Array) -> None:
        values, add = entries.astype(PETSc.ScalarType, copy=False), PETSc.InsertMode.ADD_VALUES
        self._matrix.setValuesIJV(self._starts, self._columns, values, add, self._global_rows)
        self._matrix.assemble()


@contextmanager
def open_newton(equation: HeatEquation, options: SolverOptions) -> Iterator[Newton]:
    """Build the solver, and afterwards destroy it. Collective."""
    defaults: dict[str, Any] = {
        "snes_force_iteration": True,
        "ksp_type": "preonly",
        "pc_type": "lu",
    }
    operators = equation.operators
    is_large, is_iterative = operators.halo.ranges[-1] > _LARGE, iterates(operators, options)
    if is_large:
        defaults |= {"ksp_type": "gmres", "ksp_rtol": 1e-4, "ksp_max_it": 30}
    if is_large or equation.comm.size > 1:
        defaults |= {"pc_factor_mat_solver_type": "mumps"}
    if is_iterative:
        defaults |= {"ksp_type": "gmres", "ksp_rtol": 1e-4, "ksp_max_it": MOST_CYCLES}
    with (
        open_solver(operators, options, 0) if is_iterative else nullcontext() as frozen,
        petsc_scope(equation.comm, options, defaults) as stack,
    ):
        yield Newton(equation, options.prefix, stack, frozen)

"""The multigrid cycle for A + σM, which preconditions every iteration on a large mesh.

The cycle is our own, on PETSc's matrices, aggregates and factors, since PCMG smooths a block one
vector at a time, at twice the cost. Its time goes to memory. So a solid's nodes follow a k-d tree,
work blocks are reused, and PETSc's fine matrices are freed once the levels stand. Ghost rows are
fetched before a product, since mending its border afterwards costs more than the wait.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.blocks.kernel import load_kernels
from twoslab_fem.engines.fem.blocks.rows import Rows
from twoslab_fem.engines.fem.blocks.store import Store
from twoslab_fem.engines.fem.eigen.hierarchy import coarse_levels
from twoslab_fem.engines.fem.eigen.pencil import MeshPencil, Pencil
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.errors import DependencyError
from twoslab_fem.parallel import total

# Jacobi sweeps either side of the coarse solve. Their weights are Chebyshev's, for the part of the
# spectrum from its top down to this fraction.
_SWEEPS, _SMOOTHED = 3, 0.07
# Conjugate gradients end when the error's energy norm has fallen so far, or give up after so many.
_REDUCTION, MOST_STEPS = 1e-9, 150
# One node's share of a random load is larger than this, so a solve so exact has met every node.
_REVEALING = 1e-4


class StalledError(Exception):
    """An iteration cannot start, or makes too little progress, on every rank. It says why."""


class Multigrid:
    """One level, and those below it. It stands in for a pencil's factors. Collective.

    Attributes:
        below: The next level, which is a plain pencil if it is the last.
        is_aggregated: Whether that is made of aggregates, and not of elements.
        work: The cycle's own room, which others may use between cycles.
    """

    def __init__(
        self, pencil: Pencil, prolongation: Any, below: "Multigrid | Pencil", is_aggregated: bool
    ) -> None:
        self.is_aggregated = is_aggregated
        self.pencil, self.below, self.comm = pencil, below, (comm := pencil.comm)
        self.stiffness = Rows.of(pencil.stiffness, comm)
        self.mass = self.stiffness.with_entries(pencil.mass.getValuesCSR()[2].real.copy())
        self.prolongation = Rows.of(prolongation, comm)
        self.restriction = Rows.of(pencil.own(prolongation.transpose(PETSc.Mat())), comm)
        self._up = self.prolongation.single(np.ones(pencil.rows))
        angles = np.pi * (np.arange(_SWEEPS) + 0.5) / _SWEEPS
        self._weights = (2 / (1 + _SMOOTHED + (1 - _SMOOTHED) * np.cos(angles))).tolist()
        self.work = Store()
        self._krylov: Any = None
        self._shift = np.nan

    def factor(self, shift: float) -> None:
        """Prepare for A − shift M, which must be positive definite."""
        self.below.factor(shift)
        if shift == self._shift:
            return
        stiffness, mass, self._shift = self.stiffness, self.mass, shift
        self.shifted = stiffness.with_entries(stiffness.local.data - shift * mass.local.data)
        # Over this diagonal no eigenvalue exceeds one, by Gershgorin's theorem.
        roots = self.shifted.local.diagonal()[:, None] ** 0.5
        self._inverse = 1 / (roots * (self.shifted.absolute() @ (1 / roots)))
        self._relaxed = self.shifted.single(rows=self._inverse[:, 0])
        # Rates may lie beyond single precision's range, so the restriction's rows are scaled too.
        lengths = self.restriction.absolute() @ (1 / self._inverse)
        self._coarse_inverse = 1 / np.where(lengths > 0, lengths, 1)
        self._down = self.restriction.single(self._coarse_inverse[:, 0], 1 / self._inverse[:, 0])

    def cycle(self, right: Array) -> Array:
        """Apply an approximate inverse to each column."""
        answer = right.copy()
        self.correct(answer)
        return answer

    def correct(self, block: Array) -> Array:
        """Replace each column r by the cycle's image B r. Return this rank's share of rᵀB r."""
        scaled, answer, spare, sizes = self._smoothed(block)
        self._relaxed.multiply(answer, spare, -1, right=scaled)
        coarse = self.below.cycle(self._down @ spare / self._coarse_inverse)
        self._up.multiply(coarse.astype(np.float32), spare, base=answer)
        answer, _ = self._swept(scaled, spare, answer, self._weights)
        energies = np.einsum("nk,nk->k", block, answer) * sizes
        np.multiply(answer, sizes, out=block)
        return energies

    def smooth(self, right: Array) -> Array:
        """Apply the smoother alone."""
        _, answer, _, sizes = self._smoothed(right)
        return answer * sizes

    def invert(self, right: Array, reduction: float = _REDUCTION) -> Array:
        """Apply the inverse to each column, by PETSc's conjugate gradients."""
        pencil, answer = self.pencil, np.empty_like(right)
        self._krylov = solver = self._krylov or self._conjugate_gradients()
        solver.setTolerances(rtol=reduction, atol=0, max_it=MOST_STEPS)
        with pencil.vector(0.0) as source, pencil.vector(0.0) as target:
            for column, solved in zip(right.T, answer.T, strict=True):
                source.array[:] = column
                solver.solve(source, target)
                if solver.getConvergedReason() < 0:
                    raise StalledError(f"a solve did not converge in {MOST_STEPS} steps")
                solved[:] = target.array_r.real
        return answer

    def strength(self) -> float:
        """Return the least part of an error that the cycle sees: near 1, but less on flat cells.

        It is the least eigenvalue of the cycle times the matrix, as one random solve shows it.
        """
        random = np.random.default_rng(self.comm.rank).normal(size=self._inverse.shape)
        self.invert(random / self._inverse**0.5, _REVEALING)
        return float(self._krylov.computeEigenvalues().real.min())

    def _smoothed(self, right: Array) -> tuple[Array, Array, Array, Array]:
        """Sweep from zero, in single precision.

        Return D⁻¹ `right` with columns of unit length, its answer, a spare block, and the lengths.
        """
        squares = np.einsum("nk,nk,n->k", right, right, self._inverse[:, 0] ** 2)
        sizes = total(self.comm, squares) ** 0.5
        factors = self._inverse[:, 0], 1 / np.where(sizes > 0, sizes, 1)
        scaled, answer, spare = self.work.block(3, *right.shape, dtype=np.float32)
        np.einsum("nk,n,k->nk", right, *factors, out=scaled, casting="same_kind")
        np.multiply(scaled, self._weights[0], out=answer)
        answer, spare = self._swept(scaled, answer, spare, self._weights[1:])
        return scaled, answer, spare, sizes

    def _swept(
        self, scaled: Array, answer: Array, spare: Array, weights: list[float]
    ) -> tuple[Array, Array]:
        """Improve an answer. Each sweep writes to the spare block, and the two change places."""
        for weight in weights:
            self._relaxed.multiply(answer, spare, -weight, right=scaled, base=answer)
            answer, spare = spare, answer
        return answer, spare

    def _conjugate_gradients(self) -> Any:
        pencil, shifted = self.pencil, Shell(lambda block: self.shifted @ block)
        sizes = ((pencil.rows, pencil.size),) * 2
        matrix = pencil.own(PETSc.Mat().createPython(sizes, shifted, self.comm))
        matrix.setUp()
        solver = pencil.own(PETSc.KSP().create(self.comm))
        solver.setOperators(matrix)
        solver.setType(PETSc.KSP.Type.CG)
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        solver.setComputeEigenvalues(True)
        Shell(self.cycle).precondition(solver)
        return solver


class Shell:
    """A linear function of real blocks, as a matrix or a preconditioner of PETSc's."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def apply(self, _: Any, source: Any, target: Any) -> None:
        """Set `target` to the image of `source`."""
        target.array[:] = self._function(source.array_r.real[:, None])[:, 0]

    mult = apply

    def precondition(self, solver: Any) -> None:
        """Become a KSP's preconditioner."""
        solver.getPC().setType(PETSc.PC.Type.PYTHON)
        solver.getPC().setPythonContext(self)


def multigrid_for(operators: Operators, pencil: MeshPencil) -> Multigrid:
    """Build the levels, which take the place of the pencil's matrices. Collective."""
    try:
        load_kernels(pencil.comm)
    except DependencyError as error:
        raise StalledError(str(error)) from error
    levels = list(coarse_levels(operators, pencil))
    if not levels:
        raise StalledError("the mesh has no coarser space")
    prolongations, coarse = zip(*levels, strict=True)
    below = coarse[-1]
    for level, prolongation in zip((pencil, *coarse)[-2::-1], prolongations[::-1], strict=True):
        below = Multigrid(level, prolongation, below, level is not pencil or operators.degree == 1)
    pencil.drop_matrices()
    return below

"""The weighted pair in PETSc, with the factorisation that solves and counts."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack
from slepc4py import SLEPc

from twoslab_fem.arrays import EPSILON, Array
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.errors import SolverError
from twoslab_fem.parallel import Comm, all_or_abort, joined

log = logging.getLogger(__name__)
Sizes = tuple[tuple[int, int], tuple[int, int]]
"""How many rows this rank owns and how many there are; and the same of the columns."""
# GAMG's options, named without the prefix.
_AGGREGATION = {
    # Small aggregates, so that the coarse rates stay near the fine ones.
    "coarse_pc_gamg_aggressive_coarsening": 0,
    # None spans a weak link, such as a contact.
    "coarse_pc_gamg_threshold": 0.02,
    # Only the prolongations are used, so the smoothers need no set-up.
    "coarse_mg_levels_ksp_type": "richardson",
    "coarse_mg_levels_pc_type": "none",
    "coarse_mg_coarse_pc_type": "none",
}


@dataclass(frozen=True)
class SolverOptions:
    """The user's choices.

    Attributes:
        values: PETSc's options, named without their `prefix`.
        solver: "direct" or "iterative"; None chooses.
        tolerance: The relative error at which an iteration may leave a rate; None for a small part
            of the mesh's own.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    prefix: str = "twoslab_"
    solver: str | None = None
    tolerance: float | None = None

    @property
    def steers_factors(self) -> bool:
        """Whether any of PETSc's options, here or in its database, is for the direct solvers."""
        names = [*self.values, *PETSc.Options(self.prefix).getAll()]
        return any(name.startswith(("eps_", "st_", "ksp_", "pc_")) for name in names)


class Pencil:
    """Two symmetric matrices A and M with one pattern. All methods are collective.

    Vectors hold the rows that this rank owns.

    Attributes:
        least_shift: The smallest shift that rounding in A does not swamp.
    """

    def __init__(
        self, matrices: list[Any], comm: Comm, prefix: str, stack: ExitStack, least_shift: float
    ) -> None:
        self.comm, self.prefix, self._stack, self.least_shift = comm, prefix, stack, least_shift
        self._hold(matrices)

    def _hold(self, matrices: list[Any]) -> None:
        self.stiffness, self.mass = map(_symmetric, matrices)
        self.rows, self.size = self.mass.getSizes()[0]
        self.stiffness_diagonal = self.own(self.stiffness.getDiagonal()).array_r.real.copy()
        self.transform = self.own(SLEPc.ST().create(self.comm))
        self.transform.setOptionsPrefix(self.prefix)
        self.transform.setType(SLEPc.ST.Type.SINVERT)
        self.transform.setMatrices([self.stiffness, self.mass])
        self.transform.setMatStructure(PETSc.Mat.Structure.SAME)
        self.transform.setTransform(True)
        self.transform.setFromOptions()
        self.transform.getKSP().setErrorIfNotConverged(True)
        self._has_factors = False

    @contextmanager
    def replica(self) -> Iterator["Pencil"]:
        """Lend each rank a whole pencil of its own, to factor and to iterate with."""
        with ExitStack() as stack:
            matrices = [self._whole(matrix) for matrix in (self.stiffness, self.mass)]
            for matrix in matrices:
                stack.callback(matrix.destroy)
            yield Pencil(matrices, compat.MPI.COMM_SELF, self.prefix, stack, self.least_shift)

    def projected(self, prolongation: Any) -> "Pencil":
        """Return Galerkin's pencil in the span of a matrix's columns. It closes with this one."""
        matrices = []
        for matrix in (self.stiffness, self.mass):
            # A product keeps its operands alive, and its copy does not.
            product = self.own(matrix.ptap(prolongation))
            matrices.append(self.own(product.copy()))
            product.destroy()
        return Pencil(matrices, self.comm, self.prefix, self._stack, self.least_shift)

    def _whole(self, matrix: Any) -> Any:
        starts, columns, values = matrix.getValuesCSR()
        lengths, columns, values = (
            joined(self.comm, a) for a in (np.diff(starts), columns, values)
        )
        csr = (np.r_[0, np.cumsum(lengths)].astype(PETSc.IntType), columns, values)
        return PETSc.Mat().createAIJ((self.size,) * 2, csr=csr, comm=compat.MPI.COMM_SELF)

    def own(self, resource: Any) -> Any:
        """Destroy a PETSc object when the pencil closes."""
        self._stack.callback(resource.destroy)
        return resource

    def factor(self, shift: float) -> None:
        """Factor A − shift M."""
        self.transform.setShift(shift)
        if self.comm.size > 1 and not self._has_factors:
            # A shared matrix's first assembly counts as a new pattern. Left to the next shift, it
            # would have the unknowns ordered again.
            self.transform.restoreOperator(self.transform.getOperator())
            self.transform.getKSP().getOperators()[0].assemble()
        self.transform.setUp()
        self._has_factors = True

    def release(self) -> None:
        """Free the factors."""
        self._has_factors = False
        self.transform.reset()
        self.transform.setMatrices([self.stiffness, self.mass])

    def count_below(self, shift: float) -> int:
        """Count the eigenvalues below `shift`, by Sylvester's law of inertia."""
        log.info("counting the modes below %.6g", shift)
        self.factor(shift)
        negative, zero, _ = self.transform.getKSP().getPC().getFactorMatrix().getInertia()
        if zero:
            raise SolverError(f"the count of modes below {shift:g} met a zero pivot")
        return negative

    def invert(self, right: Array, _reduction: float = 0) -> Array:
        """Apply the inverse of the factored matrix to each column, exactly."""
        if not (count := right.shape[1]):
            return right
        if not compat.SOLVES_ANY_BLOCK:
            return np.column_stack([self._invert_one(column) for column in right.T])
        sizes = (self.rows, self.size), (PETSc.DECIDE, count)
        with ExitStack() as stack:
            source, target = (PETSc.Mat().createDense(sizes, comm=self.comm) for _ in range(2))
            for matrix in (source, target):
                stack.callback(matrix.destroy)
                matrix.setUp()
                matrix.assemble()
            source.getDenseArray()[:] = right
            self.transform.getKSP().matSolve(source, target)
            return np.array(target.getDenseArray().real, order="C")

    cycle = invert

    def _invert_one(self, right: Array) -> Array:
        with self.vector(right) as source, self.vector(0.0) as target:
            self.transform.getKSP().solve(source, target)
            return target.array_r.real.copy()

    @contextmanager
    def vector(self, values: Array | float) -> Iterator[Any]:
        """Lend a PETSc vector that holds `values`."""
        vector = PETSc.Vec().createMPI((self.rows, self.size), comm=self.comm)
        try:
            vector.array[:] = values
            yield vector
        finally:
            vector.destroy()


class MeshPencil(Pencil):
    """A body's pencil on its free nodes, scaled so that M has a unit diagonal.

    Get one from `open_pencil`.

    Attributes:
        numbers: Each local node's row, or −1 if it is held.
        roots: Each local node's scale: the root of its entry on M's diagonal.
    """

    def __init__(self, operators: Operators, prefix: str, stack: ExitStack) -> None:
        comm, halo = operators.comm, operators.halo
        self.comm, self._halo, self._stack, self._operators = comm, halo, stack, operators
        self._free = np.flatnonzero(operators.free[: halo.owned])
        masses, stiffnesses = halo.agree(operators.mass.diagonal()), operators.stiffness.diagonal()
        sums = np.array([halo.reduce(stiffnesses)[self._free].sum(), masses[self._free].sum()])
        sums = comm.allreduce(sums)
        self.numbers, self.roots = halo.renumbered(operators.free), masses**0.5
        super().__init__(self._matrices(), comm, prefix, stack, 1e5 * EPSILON * sums[0] / sums[1])

    def drop_matrices(self) -> None:
        """Free them until `restore_matrices`. Vectors can still be made and turned."""
        for resource in (self.transform, self.stiffness, self.mass):
            resource.destroy()

    def restore_matrices(self) -> None:
        """Build them again, if they were dropped."""
        if not self.mass:
            self._hold(self._matrices())

    def loads(self, heat: Array) -> Array:
        """Turn local load vectors into the pencil's right-hand sides."""
        return self._halo.reduce(heat)[self._free] / self.roots[self._free, None]

    def from_local(self, vectors: Array) -> Array:
        """Turn local vectors of nodal values into the pencil's."""
        return vectors[self._free] * self.roots[self._free, None]

    def to_local(self, vectors: Array) -> Array:
        """Turn the pencil's vectors into local vectors of nodal values."""
        owned = np.zeros((self._halo.owned, vectors.shape[1]))
        owned[self._free] = vectors
        owned /= self.roots[: len(owned), None]
        return self._halo.extend(owned)

    def matrix(self, rows: csr_array, sizes: Sizes) -> Any:
        """Return the PETSc matrix of which this rank owns these rows. It closes with the pencil."""
        csr = (
            rows.indptr.astype(PETSc.IntType, copy=False),
            rows.indices.astype(PETSc.IntType, copy=False),
            rows.data.astype(PETSc.ScalarType, copy=False),
        )
        return self.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm))

    def _matrices(self) -> list[Any]:
        operators = self._operators
        sizes = ((len(self._free), operators.unknowns),) * 2
        pair = operators.stiffness, operators.mass
        return [self.matrix(self._scaled(local, sizes), sizes) for local in pair]

    def _scaled(self, local: csr_array, sizes: Sizes) -> csr_array:
        scale = 1 / self.roots
        data = local.data * scale[local.indices] * np.repeat(scale, np.diff(local.indptr))
        scaled = csr_array((data, local.indices, local.indptr), local.shape)
        if self.comm.size == 1 and len(self._free) == len(self.numbers):
            return scaled
        return owned_rows(scaled, self.numbers, self.numbers, self.comm, sizes)


def _symmetric(matrix: Any) -> Any:
    for flag in ("SYMMETRIC", "HERMITIAN", "SYMMETRY_ETERNAL"):
        matrix.setOption(getattr(PETSc.Mat.Option, flag), True)
    return matrix


def owned_rows(
    local: csr_array, rows: Array, columns: Array, comm: Comm, sizes: Sizes
) -> csr_array:
    """Renumber the local nodes, drop those at −1, and send each row to its owner. Collective."""
    (count, _), (_, width) = sizes
    kept = local if columns.min(initial=0) >= 0 else local[:, np.flatnonzero(columns >= 0)]
    layout = columns[columns >= 0][kept.indices], kept.indptr
    renumbered = csr_array((kept.data, *layout), (len(rows), width))
    parcels = []
    for low, high in pairwise(np.cumsum([0, *comm.allgather(count)])):
        theirs = np.flatnonzero((rows >= low) & (rows < high))
        parcels.append((rows[theirs] - low, renumbered[theirs]))
    mine, parcels[comm.rank] = parcels[comm.rank], None  # type: ignore[call-overload]
    numbers, parts = zip(*(parcel or mine for parcel in comm.alltoall(parcels)), strict=True)
    return _summed(vstack(parts, "csr"), np.concatenate(numbers), count)


def _summed(parts: csr_array, numbers: Array, count: int) -> csr_array:
    """Add up the rows that have the same number. Unlike in a product, zeros keep their place."""
    order = np.argsort(numbers, kind="stable")
    ordered = parts[order]
    starts = ordered.indptr[np.searchsorted(numbers[order], np.arange(count + 1))]
    summed = csr_array((ordered.data, ordered.indices, starts), (count, parts.shape[1]))
    summed.sum_duplicates()
    return summed


@contextmanager
def open_pencil(operators: Operators, options: SolverOptions) -> Iterator[MeshPencil]:
    """Build a pencil, and afterwards destroy it. Collective."""
    defaults = _AGGREGATION | compat.factor_options(operators.cells.dimension)
    with petsc_scope(operators.comm, options, defaults) as stack:
        yield MeshPencil(operators, options.prefix, stack)


@contextmanager
def petsc_scope(
    comm: Comm, options: SolverOptions, defaults: dict[str, Any]
) -> Iterator[ExitStack]:
    """Set PETSc's options for a time, and yield a stack for its objects. Collective.

    The user's options beat those already in PETSc's database, which beat our defaults.
    """
    database = PETSc.Options(options.prefix)
    before = database.getAll()
    chosen = defaults | before | dict(options.values)
    # To destroy the objects is collective, so a rank that fails alone must not begin it.
    with ExitStack() as stack, all_or_abort(comm, "PETSc"):
        stack.callback(PETSc.garbage_cleanup, comm)
        for name, value in chosen.items():
            if name in before:
                stack.callback(database.setValue, name, before[name])
            else:
                stack.callback(database.delValue, name)
            database[name] = value
        try:
            yield stack
        except (PETSc.Error, SystemError) as raised:
            # Some builds of slepc4py wrap PETSc's error in a SystemError.
            if not isinstance(error := raised.__cause__ or raised, PETSc.Error):
                raise
            detail = " ".join(str(error).split("\n")[-3:])
            raise SolverError(
                f"PETSc failed with code {error.ierr} ({detail}). Check the memory left, and any "
                f"options under the prefix {options.prefix}"
            ) from error

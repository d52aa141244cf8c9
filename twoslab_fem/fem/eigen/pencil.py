"""The weighted pair in PETSc, with the factorisation that solves and counts."""

import copy
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array
from slepc4py import SLEPc

from twoslab_fem.arrays import EPSILON, Array
from twoslab_fem.errors import SolverError
from twoslab_fem.fem import compat
from twoslab_fem.fem.mesh.halo import Halo
from twoslab_fem.fem.operators.weighted import Operators
from twoslab_fem.parallel import Comm, joined

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SolverOptions:
    """The user's PETSc options, named without their prefix, and that prefix."""

    values: Mapping[str, Any] = field(default_factory=dict)
    prefix: str = "twoslab_"


class Pencil:
    """A and M on the free nodes, scaled so that M has a unit diagonal. All methods are collective.

    Vectors here hold the owned free nodes only. Get one from `open_pencil`.

    Attributes:
        least_shift: The smallest shift that rounding in A does not swamp.
    """

    def __init__(self, operators: Operators, prefix: str, stack: ExitStack) -> None:
        self.comm, self.prefix, self._stack = operators.comm, prefix, stack
        self._halo = halo = operators.halo
        self._free = np.flatnonzero(operators.free[: halo.owned])
        self.rows, self.size = len(self._free), operators.unknowns
        masses, stiffnesses = operators.mass.diagonal(), operators.stiffness.diagonal()
        masses, stiffnesses = halo.agree(masses), halo.reduce(stiffnesses)[self._free]
        self._scale = masses[self._free, None] ** -0.5
        self.stiffness_diagonal = stiffnesses * self._scale[:, 0] ** 2
        sums = self.comm.allreduce(np.array([stiffnesses.sum(), masses[self._free].sum()]))
        self.least_shift = 1e5 * EPSILON * sums[0] / sums[1]
        numbers = np.full(halo.owned, -1, PETSc.IntType)
        numbers[self._free] = np.arange(self.rows) + (self.comm.exscan(self.rows) or 0)
        numbers = halo.extend(numbers)
        self.stiffness, self.mass = (
            self._matrix(local, numbers, masses**-0.5)
            for local in (operators.stiffness, operators.mass)
        )
        self._start_transform()

    @contextmanager
    def replica(self) -> Iterator["Pencil"]:
        """Lend each rank a whole pencil of its own, to factor and to iterate with."""
        with ExitStack() as stack:
            own = copy.copy(self)
            own.comm, own.rows, own._stack = compat.MPI.COMM_SELF, self.size, stack
            own.stiffness, own.mass = (
                _symmetric(own.own(self._whole(matrix))) for matrix in (self.stiffness, self.mass)
            )
            own._start_transform()
            yield own

    def _whole(self, matrix: Any) -> Any:
        starts, columns, values = matrix.getValuesCSR()
        lengths, columns, values = (
            joined(self.comm, a) for a in (np.diff(starts), columns, values)
        )
        csr = (np.r_[0, np.cumsum(lengths)].astype(PETSc.IntType), columns, values)
        return PETSc.Mat().createAIJ((self.size,) * 2, csr=csr, comm=compat.MPI.COMM_SELF)

    def _start_transform(self) -> None:
        self.transform = self.own(SLEPc.ST().create(self.comm))
        self.transform.setOptionsPrefix(self.prefix)
        self.transform.setType(SLEPc.ST.Type.SINVERT)
        self.transform.setMatrices([self.stiffness, self.mass])
        self.transform.setMatStructure(PETSc.Mat.Structure.SAME)
        self.transform.setTransform(True)
        self.transform.setFromOptions()
        self.transform.getKSP().setErrorIfNotConverged(True)

    def own(self, resource: Any) -> Any:
        """Destroy a PETSc object when the pencil closes."""
        self._stack.callback(resource.destroy)
        return resource

    def factor(self, shift: float) -> None:
        """Factor A − shift M."""
        self.transform.setShift(shift)
        self.transform.setUp()

    def count_below(self, shift: float) -> int:
        """Count the eigenvalues below `shift`, by Sylvester's law of inertia."""
        log.info("counting the modes below %.6g", shift)
        self.factor(shift)
        negative, zero, _ = self.transform.getKSP().getPC().getFactorMatrix().getInertia()
        if zero:
            raise SolverError(f"the count of modes below {shift:g} met a zero pivot")
        return negative

    def solve(self, heat: Array) -> Array:
        """Apply the inverse of the factored matrix to local load vectors; return local vectors."""
        right = self._halo.reduce(heat)[self._free] * self._scale
        with ExitStack() as stack:
            source, target = (stack.enter_context(self.vector(0.0)) for _ in range(2))
            for column in right.T:
                source.array[:] = column
                self.transform.getKSP().solve(source, target)
                column[:] = target.array_r.real
        return self.to_local(right)

    @contextmanager
    def vector(self, values: Array | float) -> Iterator[Any]:
        """Lend a PETSc vector that holds `values`."""
        vector = self.mass.createVecRight()
        try:
            vector.array[:] = values
            yield vector
        finally:
            vector.destroy()

    def from_local(self, vectors: Array) -> Array:
        """Turn local vectors of nodal values into the pencil's."""
        return vectors[self._free] / self._scale

    def to_local(self, vectors: Array) -> Array:
        """Turn the pencil's vectors into local vectors of nodal values."""
        owned = np.zeros((self._halo.owned, vectors.shape[1]))
        owned[self._free] = vectors
        owned[self._free] *= self._scale
        return self._halo.extend(owned)

    def _matrix(self, local: csr_array, numbers: Array, scale: Array) -> Any:
        data = local.data * scale[local.indices] * np.repeat(scale, np.diff(local.indptr))
        scaled = csr_array((data, local.indices, local.indptr), local.shape)
        if self.comm.size > 1 or self.rows < len(numbers):
            scaled = _owned_rows(scaled, numbers, self._halo, self.rows, self.size)
        csr = (
            scaled.indptr.astype(PETSc.IntType, copy=False),
            scaled.indices.astype(PETSc.IntType, copy=False),
            scaled.data.astype(PETSc.ScalarType, copy=False),
        )
        sizes = (self.rows, self.size)
        return _symmetric(self.own(PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self.comm)))


def _symmetric(matrix: Any) -> Any:
    for flag in ("SYMMETRIC", "HERMITIAN", "SYMMETRY_ETERNAL"):
        matrix.setOption(getattr(PETSc.Mat.Option, flag), True)
    return matrix


def _owned_rows(local: csr_array, numbers: Array, halo: Halo, rows: int, size: int) -> csr_array:
    """Drop held nodes, renumber, and send each ghost row to its owner. Collective."""
    entries = local.tocoo()
    row, column = numbers[entries.row], numbers[entries.col]
    ends = np.cumsum([0, *halo.comm.allgather(rows)])
    keep = column >= 0
    parcels = []
    for low, high in zip(ends[:-1].tolist(), ends[1:].tolist(), strict=True):
        theirs = keep & (row >= low) & (row < high)
        parcels.append((entries.data[theirs], row[theirs] - low, column[theirs]))
    mine, parcels[halo.comm.rank] = parcels[halo.comm.rank], None  # type: ignore[call-overload]
    received = [parcel or mine for parcel in halo.comm.alltoall(parcels)]
    data, row, column = map(np.concatenate, zip(*received, strict=True))
    return coo_array((data, (row, column)), (rows, size)).tocsr()


@contextmanager
def open_pencil(operators: Operators, options: SolverOptions) -> Iterator[Pencil]:
    """Build a pencil, and afterwards destroy it. Collective."""
    defaults = compat.factor_options(operators.cells.dimension)
    with petsc_scope(operators.comm, options, defaults) as stack:
        yield Pencil(operators, options.prefix, stack)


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
    with ExitStack() as stack:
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

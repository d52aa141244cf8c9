"""SLEPc's Krylov–Schur solver, for small problems and for modes that a first pass missed."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from slepc4py import SLEPc

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.eigen.pencil import Pencil
from twoslab_fem.errors import SolverError
from twoslab_fem.parallel import total

TOLERANCE = 1e-11
"""Relative residual, in the shifted and inverted problem, at which a mode is accepted."""


def krylov_schur(pencil: Pencil, wanted: int, known: Array, shift: float) -> tuple[Array, Array]:
    """Return the `wanted` eigenpairs nearest `shift` that are not in `known`. Collective."""
    room = pencil.size - known.shape[1]
    with ExitStack() as stack:
        # Destroying the solver resets the transform, so it must live as long as the pencil.
        solver = pencil.own(SLEPc.EPS().create(pencil.comm))
        solver.setST(pencil.transform)
        solver.setOptionsPrefix(pencil.prefix)
        solver.setOperators(pencil.stiffness, pencil.mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setTarget(shift)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.setDimensions(wanted, min(max(room, wanted + 1), 2 * wanted + 20, pencil.size))
        solver.setTolerances(TOLERANCE, 200)
        solver.setFromOptions()
        pencil.transform.setShift(shift)
        if known.shape[1]:
            solver.setDeflationSpace([stack.enter_context(pencil.vector(v)) for v in known.T])
        rng = np.random.default_rng([pencil.comm.rank, known.shape[1]])
        vector = stack.enter_context(pencil.vector(rng.normal(size=pencil.rows)))
        solver.setInitialSpace([vector])
        solver.solve()
        if (converged := solver.getConverged()) < wanted:
            raise SolverError(
                f"SLEPc converged on {converged} of {wanted} modes in "
                f"{solver.getIterationNumber()} iterations: check any PETSc options that you set"
            )
        values, vectors = np.empty(wanted), np.empty((wanted, pencil.rows), vector.array_r.dtype)
        for index in range(wanted):
            values[index] = solver.getEigenpair(index, vector).real
            vectors[index] = vector.array_r
    # In units that make the rates tiny, SLEPc may leave some of the deflated modes in the others.
    overlaps = total(pencil.comm, _times(pencil, pencil.mass, known).T @ vectors.T)
    deflated = (vectors.T - known @ overlaps) / np.sqrt(1 - (np.abs(overlaps) ** 2).sum(axis=0))
    return _real_pairs(pencil, deflated) if compat.COMPLEX else (values, deflated)


def _real_pairs(pencil: Pencil, vectors: Array) -> tuple[Array, Array]:
    """Return real eigenpairs that span the real and imaginary parts of complex ones."""
    parts = np.hstack([vectors.real, vectors.imag])
    mass, stiffness = (
        total(pencil.comm, parts.T @ _times(pencil, matrix, parts))
        for matrix in (pencil.mass, pencil.stiffness)
    )
    weights, axes = np.linalg.eigh(mass)
    basis = axes[:, weights > 0.01] / np.sqrt(weights[weights > 0.01])
    values, rotation = np.linalg.eigh(basis.T @ stiffness @ basis)
    return values, parts @ (basis @ rotation)


def _times(pencil: Pencil, matrix: Any, vectors: Array) -> Array:
    """Return one of the pencil's matrices times each real column."""
    images = np.empty_like(vectors)
    with pencil.vector(0.0) as source, pencil.vector(0.0) as target:
        for vector, image in zip(vectors.T, images.T, strict=True):
            source.array[:] = vector
            matrix.mult(source, target)
            image[:] = target.array_r.real
    return images

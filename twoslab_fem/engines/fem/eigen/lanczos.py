"""Block Lanczos on SLEPc's BV and ST objects.

A block shares each pass over the factors and over the basis among its vectors, which is where a
solver that takes one vector at a time spends its time.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from slepc4py import SLEPc

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.eigen.krylov import TOLERANCE
from twoslab_fem.engines.fem.eigen.pencil import Pencil
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
BLOCK = 8


def basis_size(wanted: int) -> int:
    """Return the most vectors that a run for `wanted` modes stores."""
    return BLOCK * (int(2.2 * wanted / BLOCK) + 16)


def block_lanczos(
    pencil: Pencil, wanted: int, known: Array, shift: float, skip: int = 0
) -> tuple[Array, Array]:
    """Return converged eigenpairs not in `known`: `wanted` after `skip`, if all goes well.

    The pencil must be factored at `shift`, which is best placed amid them. Collective.
    """
    below = pencil.transform.getKSP().getPC().getFactorMatrix().getInertia()[0]
    below = max(below - known.shape[1] - skip, 0)
    # Modes converge alike on both sides of the shift, so a slice pays for its longer side twice.
    span = 2 * max(below, wanted - below) if skip else wanted
    with ExitStack() as stack:
        run = _Iteration(pencil, known, basis_size(span), stack)
        values, rotation, check = np.zeros(0), np.zeros((0, 0)), 1.75 * wanted + 11 * BLOCK
        while (room := run.advance()) is not None:
            if run.size >= check or not room:
                inverse, rotation, residual = run.ritz_pairs()
                # The two ends of the inverted spectrum are the modes just below and above.
                order = np.r_[below - 1 : -1 : -1, run.size - 1 : below - 1 : -1]
                done = residual[order] <= TOLERANCE * np.abs(inverse[order])
                # A few more come free, and may hold the gap in which the modes are counted.
                end = np.clip(np.argmin(done), wanted, wanted + BLOCK)
                good = order[:end][done[:end]]
                values, rotation = shift + 1 / inverse[good], rotation[:, good]
                log.info("%d of %d modes have converged", min(len(good), wanted), wanted)
                check = run.size + wanted - len(good)
                if len(good) >= wanted or not room:
                    break
        return values, run.combine(rotation)


class _Iteration:
    """An M-orthonormal basis of a block Krylov space, and the operator projected on it."""

    def __init__(self, pencil: Pencil, known: Array, most: int, stack: ExitStack) -> None:
        self._pencil, self._stack, self._skip = pencil, stack, known.shape[1]
        self.size, self._most = 0, most
        self._basis = self._columns(self._skip + most)
        self._block, self._image = self._columns(BLOCK), self._columns(BLOCK)
        self._projected = np.zeros((most + BLOCK, most))
        self._last_image = np.zeros((pencil.rows, BLOCK), PETSc.ScalarType, order="F")
        with _array(self._basis) as basis, _array(self._block) as block:
            basis[:, : self._skip] = known
            block[:] = np.random.default_rng(pencil.comm.rank).random(block.shape[::-1]).T - 0.5
        self._orthonormalise()

    def advance(self) -> bool | None:
        """Add one block. Return whether there is room for another, or None on a breakdown."""
        start, end = self.size, self.size + BLOCK
        with _array(self._basis) as basis, _array(self._block) as block:
            basis[:, self._skip + start : self._skip + end] = block
        with _matrix(self._image) as image, _matrix(self._block) as block:
            self._pencil.transform.getKSP().matSolve(image, block)
        self.size, column = end, self._projected[:, start:end]
        with _array(self._block) as block, _array(self._image) as image:
            # The recurrence: the images of the last two blocks are at hand.
            recent = [self._last_image.T @ block] * (start > 0) + [image.T @ block]
            self._last_image[:] = image
        parts = total(self._pencil.comm, np.vstack(recent))
        self._subtract(parts)
        column[end - len(parts) : end] = parts.real
        # The image was taken before the last overlap was removed: take out that overlap's share.
        column[:end] -= self._projected[:end, :start] @ self._overlap[self._skip :]
        try:
            leftover, column[end : end + BLOCK] = self._orthonormalise()
        except np.linalg.LinAlgError:
            return None
        column[:end] += leftover[self._skip :]
        return end < self._most

    def ritz_pairs(self) -> tuple[Array, Array, Array]:
        """Return the Ritz values, ascending, their vectors in the basis, and their residuals."""
        size = self.size
        values, vectors = scipy.linalg.eigh(
            self._projected[:size, :size], lower=False, driver="evd"
        )
        coupling = self._projected[size : size + BLOCK, size - BLOCK : size]
        return values, vectors, np.linalg.norm(coupling @ vectors[-BLOCK:], axis=0)

    def combine(self, rotation: Array) -> Array:
        """Return combinations of the first basis vectors."""
        self._basis.setActiveColumns(0, self._skip + self._most)
        with _array(self._basis) as basis:
            return basis[:, self._skip : self._skip + len(rotation)].real @ rotation

    def _orthonormalise(self) -> tuple[Array, Array]:
        """Split the block into basis @ parts + new block @ factor; return parts and factor."""
        end = self._skip + self.size
        parts, factor = np.zeros((end, BLOCK)), np.eye(BLOCK)
        for _ in range(4):
            factor = self._normalise() @ factor
            with _array(self._basis) as basis, _array(self._image) as image:
                overlap = total(self._pencil.comm, basis[:, :end].T @ image)
            self._subtract(overlap)
            parts += overlap.real @ factor
            # The square of so small an overlap is lost in rounding.
            if np.abs(overlap).max(initial=0) < 1e-8:
                self._overlap = overlap.real
                return parts, factor
        raise np.linalg.LinAlgError("the block lies in the basis")

    def _subtract(self, parts: Array) -> None:
        """Take a combination of the last basis vectors out of the block."""
        end = self._skip + self.size
        with _array(self._basis) as basis, _array(self._block) as block:
            if len(block) and len(parts):
                gemm = scipy.linalg.get_blas_funcs("gemm", [block])
                last = basis[:, end - len(parts) : end]
                block[:] = gemm(-1, last, parts, 1, block, overwrite_c=True)

    def _normalise(self) -> Array:
        """Make the block orthonormal, with its image under M; return the triangular factor."""
        self._block.matMult(self._pencil.mass, self._image)
        factor = np.eye(BLOCK)
        with _array(self._block) as block, _array(self._image) as image:
            for _ in range(2):
                triangle = scipy.linalg.cholesky(total(self._pencil.comm, block.T @ image).real)
                inverse = scipy.linalg.inv(triangle).astype(block.dtype)
                trmm = scipy.linalg.get_blas_funcs("trmm", [block])
                for array in (block, image) if len(block) else ():
                    array[:] = trmm(1, inverse, array, side=1, overwrite_b=True)
                factor = triangle @ factor
                if np.linalg.cond(triangle) < 20:
                    break
        return factor

    def _columns(self, count: int) -> Any:
        vectors = SLEPc.BV().create(self._pencil.comm)
        self._stack.callback(vectors.destroy)
        vectors.setSizes((self._pencil.rows, self._pencil.size), count)
        vectors.setType(SLEPc.BV.Type.SVEC)
        vectors.setLeadingDimension(max(self._pencil.rows, 1))
        return vectors


@contextmanager
def _matrix(vectors: Any) -> Iterator[PETSc.Mat]:
    matrix = vectors.getMat()
    try:
        yield matrix
    finally:
        vectors.restoreMat(matrix)


@contextmanager
def _array(vectors: Any) -> Iterator[Array]:
    with _matrix(vectors) as matrix:
        yield matrix.getDenseArray()

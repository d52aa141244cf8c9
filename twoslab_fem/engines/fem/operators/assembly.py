"""Cell matrices from DOLFINx, which assembles each form on the discontinuous space."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from filelock import FileLock

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.compat import cache_folder
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.operators.numbering import lagrange
from twoslab_fem.engines.fem.operators.properties import Properties
from twoslab_fem.errors import DependencyError
from twoslab_fem.parallel import Comm, together

# In seconds, and far longer than any form takes to compile. A lock that is held longer is stuck.
_LONGEST_COMPILATION = 1800


class CellMatrices:
    """The matrices of the cells that this rank owns. All methods are collective."""

    def __init__(self, cells: Cells, properties: Properties, degree: int) -> None:
        self._cells = cells
        self.space = dolfinx.fem.functionspace(cells.mesh, lagrange(cells.type, degree, True))
        self._u, self._v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        conductivity, capacity = properties.expressions()
        self._flow = ufl.inner(conductivity * ufl.grad(self._u), ufl.grad(self._v))
        self._content = capacity * ufl.inner(self._u, self._v)
        # UFL cannot tell the degree on a quadrilateral or a curved cell, and guesses too high.
        affine = cells.simplex and cells.degree == 1
        varying = ufl.algorithms.estimate_total_polynomial_degree(
            ufl.inner(conductivity, conductivity) + capacity**2
        )
        order = 2 * degree + varying // 2 + cells.dimension * (cells.degree - 1)
        order += cells.power * cells.degree
        self._area = cells.area(ufl.SpatialCoordinate(cells.mesh)[0]) if cells.power else 1
        self._metadata = {} if affine else {"quadrature_degree": order + 1}

    def stiffness(self) -> Array:
        """Return ∫ K grad u · grad v for each cell."""
        return next(self._over_cells(self._flow))

    def mass(self) -> Array:
        """Return ∫ ρc u v for each cell."""
        return next(self._over_cells(self._content))

    def pair(self) -> Iterator[Array]:
        """Yield the stiffness, and then the mass in its place. Making room is most of the cost."""
        return self._over_cells(self._flow, self._content)

    def overlaps(self) -> Array:
        """Return ∫ u v for each cell."""
        return next(self._over_cells(ufl.inner(self._u, self._v)))

    def face_mass(self, marked: Array, on_face: Array) -> Array:
        """Return ∫ u v over each marked face, on its own nodes, in the order of `numpy.nonzero`."""
        cell, face = np.nonzero(marked)
        blocks = np.zeros((len(cell), on_face.shape[1], on_face.shape[1]))
        for number, places in enumerate(on_face):
            chosen = cell[face == number]
            if not self._cells.comm.allreduce(len(chosen)):
                continue
            entities = np.column_stack([chosen, np.full(len(chosen), number)]).astype(np.int32)
            ds = ufl.Measure("ds", subdomain_data=[(1, entities.ravel())], metadata=self._metadata)
            form = self._compiled(ufl.inner(self._u, self._v), ds(1))
            cell_blocks = self._blocks(dolfinx.fem.assemble_matrix(form), chosen)
            blocks[face == number] = cell_blocks[:, places[:, None], places]
        return blocks

    def _over_cells(self, *integrands: Any) -> Iterator[Array]:
        forms = [
            self._compiled(integrand, ufl.dx(metadata=self._metadata)) for integrand in integrands
        ]
        matrix = dolfinx.fem.create_matrix(forms[0])
        for form in forms:
            matrix.data[:] = 0
            dolfinx.fem.assemble_matrix(matrix, form)
            yield self._blocks(matrix, np.arange(self._cells.count))

    def _compiled(self, integrand: Any, measure: Any) -> Any:
        form = self._area * integrand * measure
        with _compiler(self._cells.comm, form.signature()) as options:
            return dolfinx.fem.form(form, dtype=np.float64, jit_options=options)

    def _blocks(self, matrix: Any, cells: Array) -> Array:
        dofs = self.space.dofmap.list[cells]
        width = dofs.shape[1]
        # Each row holds its cell's columns only, in ascending order.
        if np.array_equal(dofs.ravel(), np.arange(dofs.size)):
            return matrix.data[: dofs.size * width].reshape(-1, width, width)
        rows = matrix.data.reshape(-1, width)[matrix.indptr[dofs] // width]
        return np.take_along_axis(rows, dofs.argsort(axis=1).argsort(axis=1)[:, None, :], axis=2)


def _claim(folder: Path, stack: ExitStack) -> None:
    """Lock the folder of a compiled form until `stack` closes.

    FFCx takes a source file with no finished mark for another process's work, and waits for it.
    Under the lock such a file can only be left by a killed run, so it is removed.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(FileLock(folder / "lock", _LONGEST_COMPILATION))
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
    except (OSError, NotImplementedError) as error:
        raise DependencyError(
            f"the fem engine cannot use {folder} for its compiled forms ({error}). "
            "Set XDG_CACHE_HOME to a folder on a local disk that you may write to"
        ) from error


@contextmanager
def _compiler(comm: Comm, signature: str) -> Iterator[dict[str, Any]]:
    """Lock a form's part of the cache, and yield the options that use it. Collective.

    Each form has a folder, so that a process never waits while another compiles a different form.
    """
    folder = cache_folder() / signature[:16]
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                _claim(folder, stack)
        try:
            yield {
                "cache_dir": folder,
                "cffi_extra_compile_args": ["-O2", "-g0", "-ftree-vectorize"],
            }
        except MemoryError:
            raise
        except Exception as error:
            raise DependencyError(
                f"DOLFINx could not compile a form ({error}). It needs a C compiler, "
                f"the Python headers, and room in {folder}"
            ) from error

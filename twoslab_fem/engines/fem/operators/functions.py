"""Reading the user's DOLFINx functions."""

from typing import Any

import basix
import numpy as np

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.locate import locate
from twoslab_fem.errors import InputError, OutsideError
from twoslab_fem.model.checks import finite_array
from twoslab_fem.parallel import together, total


class CellFunction:
    """The values of a Lagrange `Function`, checked, on this rank's cells. Collective to build."""

    def __init__(self, name: str, function: Any) -> None:
        if function.function_space.component():
            # A part of a mixed function shares the whole one's array.
            function = function.collapse()
        self.space = space = function.function_space
        self.mesh = space.mesh
        self.shape = tuple(function.ufl_shape)
        self._dofs = space.dofmap.list
        with together(self.mesh.comm):
            element = space.ufl_element()
            size = int(np.prod(self.shape))
            lagrange = not element.is_mixed and element.element_family == basix.ElementFamily.P
            if not lagrange or space.dofmap.bs != size:
                raise InputError(f"{name} must be in a Lagrange or DG space: interpolate it first")
            self._element = element.basix_element
        function.x.scatter_forward()
        with together(self.mesh.comm):
            self.array = finite_array(name, function.x.array).reshape(-1, size)

    def at(self, reference: Array, cells: Array) -> Array:
        """Return the values at the same reference points in each cell, components last."""
        return shape_values(self._element, reference) @ self.array[self._dofs[cells]]

    def at_each(self, reference: Array, cells: Array) -> Array:
        """Return a scalar's value at one reference point per entry of `cells`."""
        values = np.empty(len(cells))
        for rows in chunks(len(cells), self._element.dim):
            table = shape_values(self._element, reference[rows])
            values[rows] = (table * self.array[self._dofs[cells[rows]], 0]).sum(axis=1)
        return values

    def at_points(self, points: Array) -> Array:
        """Return a scalar's values at points that differ from rank to rank. Collective."""
        comm = self.mesh.comm
        for rank in range(comm.size):
            values = self.at_shared_points(comm.bcast(points, root=rank))
            if rank == comm.rank:
                mine = values
        return mine

    def at_shared_points(self, points: Array) -> Array:
        """Return a scalar's values at points that every rank has. Collective."""
        cells, values = Cells(self.mesh), np.zeros(len(points))
        try:
            located = locate(cells, points, np.zeros(cells.count))
        except OutsideError as error:
            raise InputError("the Function's mesh does not cover the body") from error
        values[located.rows] = self.at_each(located.reference, located.cells)
        return total(self.mesh.comm, values)


def scalar_function(function: Any, dimension: int) -> CellFunction:
    """Read a temperature or a source, for a body of this dimension. Collective."""
    given = CellFunction("the Function", function)
    if given.shape or given.mesh.topology.dim != dimension:
        raise InputError(f"the Function must be a scalar on a {dimension}D mesh")
    return given


def same_mesh(first: Any, second: Any) -> bool:
    """Tell whether two mesh objects wrap one mesh."""
    return first is second or first.ufl_domain() is second.ufl_domain()


def nodal_values(given: CellFunction) -> tuple[Array, Array]:
    """Return a scalar's nodes (rows) and its values there, on every rank. Collective.

    A discontinuous function's nodes are moved just inside their cells, to tell a contact's sides.
    """
    cells, space = Cells(given.mesh), given.space
    element, owned = space.ufl_element().basix_element, space.dofmap.index_map.size_local
    points = space.tabulate_dof_coordinates()[:owned, : cells.dimension]
    if element.discontinuous:
        points[space.dofmap.list[: cells.count]] = cells.push(cells.just_inside(element.points))
    parts = given.mesh.comm.allgather(np.column_stack([points, given.array[:owned, 0]]))
    table = np.concatenate(parts)
    # The order does not depend on the partition.
    table = table[np.lexsort(table.T[::-1])]
    return table[:, :-1], table[:, -1]

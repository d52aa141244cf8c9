"""Coarser spaces inside a mesh's own: degree 1, and then the aggregates of PETSc's GAMG."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from twoslab_fem.arrays import ROUNDING, Array
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.eigen.pencil import MeshPencil, Pencil, owned_rows
from twoslab_fem.engines.fem.operators.numbering import lagrange
from twoslab_fem.engines.fem.operators.weighted import Operators

# The cycle factors its first level with at most so many unknowns. Larger factors are slower to use
# than one more level, and gain nothing from more ranks.
MOST_IN_CYCLE = 2000


def coarse_levels(operators: Operators, pencil: MeshPencil) -> Iterator[tuple[Any, Pencil]]:
    """Yield each prolongation, and the pencil that it projects. Collective.

    There is none if the mesh is too small to have a coarser space.
    """
    level: Pencil = pencil
    constant = pencil.from_local(np.ones((operators.halo.size, 1)))[:, 0]
    if operators.degree > 1:
        prolongation, constant = _from_vertices(operators, pencil)
        if not prolongation.getSize()[1]:
            return
        yield prolongation, (level := level.projected(prolongation))
        if level.size <= MOST_IN_CYCLE:
            return
    for prolongation in _aggregations(level, constant):
        yield prolongation, (level := level.projected(prolongation))
        if level.size <= MOST_IN_CYCLE:
            return


def _from_vertices(operators: Operators, pencil: MeshPencil) -> tuple[Any, Array]:
    """Return the interpolation of degree 1, and the coarse vector of a constant temperature.

    A cell's first nodes are its vertices, so contacts and held walls carry over.
    """
    halo, comm, cell_nodes = operators.halo, operators.comm, operators.nodes
    linear = lagrange(operators.cells.type, 1).basix_element
    table = shape_values(linear, operators.numbering.element.points)
    vertices = cell_nodes[:, : linear.dim]
    is_vertex = halo.agree(np.bincount(vertices.ravel(), minlength=halo.size)) > 0
    is_coarse = is_vertex & operators.free
    # Each rank takes a node's row from one of its cells, and the ranks' rows are averaged.
    nodes, places = np.unique(cell_nodes, return_index=True)
    cell, place = np.divmod(places, cell_nodes.shape[1])
    copies = halo.agree(np.bincount(nodes, minlength=halo.size))
    row, corner = np.nonzero(np.abs(table[place]) > ROUNDING)
    fine, coarse = nodes[row], vertices[cell[row], corner]
    entries = table[place[row], corner] / copies[fine] * pencil.roots[fine] / pencil.roots[coarse]
    local = csr_array((entries, (fine, coarse)), (halo.size,) * 2)
    owned = int(is_coarse[: halo.owned].sum())
    sizes = (pencil.rows, pencil.size), (owned, comm.allreduce(owned))
    rows = owned_rows(local, pencil.numbers, halo.renumbered(is_coarse), comm, sizes)
    return pencil.matrix(rows, sizes), pencil.roots[: halo.owned][is_coarse[: halo.owned]]


def _aggregations(pencil: Pencil, constant: Array) -> list[Any]:
    """Return GAMG's prolongations, from the finest, which keep this vector."""
    matrix = pencil.own(pencil.stiffness.copy())
    matrix.axpy(pencil.least_shift, pencil.mass, PETSc.Mat.Structure.SAME)
    with pencil.vector(constant) as vector:
        vector.normalize()
        matrix.setNearNullSpace(pencil.own(PETSc.NullSpace().create(False, [vector], pencil.comm)))
    aggregator = pencil.own(PETSc.PC().create(pencil.comm))
    aggregator.setOptionsPrefix(pencil.prefix + "coarse_")
    aggregator.setType(PETSc.PC.Type.GAMG)
    aggregator.setOperators(matrix)
    aggregator.setFromOptions()
    aggregator.setUp()
    levels = range(aggregator.getMGLevels() - 1, 0, -1)
    return [pencil.own(aggregator.getMGInterpolation(level)) for level in levels]

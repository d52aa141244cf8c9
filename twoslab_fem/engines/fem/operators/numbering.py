"""The nodes of a Lagrange space that is continuous everywhere but across contacts."""

from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.facets import Facets
from twoslab_fem.engines.fem.mesh.halo import Halo
from twoslab_fem.parallel import joined


def lagrange(cell: Any, degree: int, discontinuous: bool = False) -> Any:
    """Return our element. Its continuous and discontinuous forms order their nodes alike."""
    return basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant.gll_warped, discontinuous=discontinuous
    )


def equispaced(cell: Any, degree: int, discontinuous: bool) -> Any:
    """Return the element in which fields are handed out. Up to degree 2 it is the same as ours."""
    variant = basix.LagrangeVariant.equispaced if degree > 2 else basix.LagrangeVariant.gll_warped
    return basix.ufl.element("Lagrange", cell, degree, variant, discontinuous=discontinuous)


class Numbering:
    """DOLFINx's continuous numbering, with one copy of a node for each side of a contact.

    Around a node, cells that are joined by perfect facets form one side. So the rule also holds
    where three materials meet, and where a contact ends. Collective to build.

    Attributes:
        nodes: Each owned cell's local node numbers.
        halo: The nodes' layout over the ranks.
        on_face: The places in a cell's row of the nodes on each face.
        across: For each leading contact face, in the order of `numpy.nonzero`, the nodes behind it.
    """

    def __init__(self, cells: Cells, facets: Facets, degree: int) -> None:
        self._cells = cells
        element = lagrange(cells.type, degree)
        self.element = element.basix_element
        space = dolfinx.fem.functionspace(cells.mesh, element)
        self.on_face = np.array(self.element.entity_closure_dofs[cells.dimension - 1])
        self.nodes = space.dofmap.list[: cells.count]
        self.halo = Halo.of(cells.comm, space.dofmap.index_map)
        self.across = np.zeros((0, self.on_face.shape[1]), np.int32)
        self.broken = bool(cells.comm.allreduce(int(facets.leads.sum())))
        if self.broken:
            self._split(facets)
        if cells.dimension == 3:
            self._order_by_place()

    def on_faces(self, marked: Array) -> Array:
        """Return the nodes of the marked faces, one row each, in the order of `numpy.nonzero`."""
        cell, face = np.nonzero(marked)
        return self.nodes[cell[:, None], self.on_face[face]]

    def keys(self) -> Array:
        """Name each owned node by a number that does not depend on the partition. Collective."""
        width = self.nodes.shape[1]
        cells = self._cells.names()
        keys = np.full(self.halo.size, np.iinfo(np.int64).max)
        np.minimum.at(keys, self.nodes.ravel(), (cells[:, None] * width + np.arange(width)).ravel())
        return self.halo.reduce(keys, np.minimum)

    def pieces(self) -> Array:
        """Number the body's separate pieces, and return each local node's. Collective."""
        halo, corners = self.halo, self.nodes
        first = np.concatenate([np.repeat(corners[:, 0], corners.shape[1] - 1), self._near_side()])
        second = np.concatenate([corners[:, 1:].ravel(), self.across.ravel()])
        label = _components(first, second, halo.size)
        counts = halo.comm.allgather(label.max(initial=-1) + 1)
        label = label + sum(counts[: halo.comm.rank])
        shared = np.column_stack([label, halo.extend(label[: halo.owned])])[halo.owned :]
        links = joined(halo.comm, np.unique(shared, axis=0))
        return _components(links[:, 0], links[:, 1], sum(counts))[label]

    def _near_side(self) -> Array:
        return self.on_faces(self._leads).ravel() if self.broken else np.zeros(0, np.int32)

    def _order_by_place(self) -> None:
        """Follow a k-d tree. DOLFINx sweeps a front, which in a large solid outgrows the cache."""
        old, centres = self.halo, self._cells.push(self._cells.centre)[:, 0]
        visits = self.nodes[KDTree(centres, balanced_tree=False).indices].ravel()
        first = np.full(old.size, len(visits))
        np.minimum.at(first, visits, np.arange(len(visits)))
        new = np.arange(old.size, dtype=np.int32)
        new[np.argsort(first[: old.owned], kind="stable")] = np.arange(old.owned)
        self.nodes, self.across = new[self.nodes], new[self.across]
        ghosts = old.ghost_rows(new[: old.owned].astype(np.int64) + old.start)
        self.halo = Halo(old.comm, old.owned, ghosts)

    def _split(self, facets: Facets) -> None:
        comm, unsplit = self._cells.comm, self.halo
        self._leads = facets.leads
        cut = np.zeros(unsplit.size, bool)
        cut[self.on_faces(facets.resistance > 0)] = True
        cut = unsplit.agree(cut, np.maximum)
        # One record per node on a contact, cell around it, and face of that cell through it.
        cell, face, k = np.nonzero(cut[self.nodes][:, self.on_face])
        place = self.on_face[face, k]
        start = self._cells.mesh.topology.index_map(self._cells.dimension).local_range[0]
        mine = np.column_stack(
            [
                unsplit.to_global(self.nodes[cell, place]),
                start + cell,
                facets.number[cell, face],
                facets.resistance[cell, face] == 0,
            ]
        )
        records = joined(comm, mine)
        offset = sum(comm.allgather(len(mine))[: comm.rank])
        side, side_behind = (a[offset : offset + len(mine)] for a in _sides(records))

        copies = np.ones(unsplit.size, np.int64)
        np.maximum.at(copies, self.nodes[cell, place], side + 1)
        copies = unsplit.reduce(copies, np.maximum)
        owned = int(copies.sum())
        begin = sum(comm.allgather(owned)[: comm.rank])
        nodes = unsplit.extend(begin + np.cumsum(copies) - copies)[self.nodes]
        across = (nodes[cell, place] + side_behind)[facets.leads[cell, face]]
        nodes[cell, place] += side
        used = np.concatenate([nodes.ravel(), across])
        self.halo = Halo(comm, owned, np.unique(used[(used < begin) | (used >= begin + owned)]))
        self.nodes = self.halo.to_local(nodes).astype(np.int32)
        self.across = self.halo.to_local(across).reshape(-1, self.on_face.shape[1])


def _sides(records: Array) -> tuple[Array, Array]:
    """For rows (node, cell, facet, is perfect), number the cell's side and the side behind."""
    _, corner = group_rows(records[:, [0, 1]])
    _, passage = group_rows(records[:, [0, 2]])
    perfect = records[:, 3] == 1
    label = _components(corner[perfect], len(records) + passage[perfect], 2 * len(records))[corner]
    _, group = group_rows(np.column_stack([records[:, 0], label]))
    _, node = np.unique(records[:, 0], return_inverse=True)
    lowest = np.full(node.max() + 1, len(records))
    np.minimum.at(lowest, node, group)
    side = group - lowest[node]
    return side, np.bincount(passage, side).astype(np.int64)[passage] - side


def _components(first: Array, second: Array, size: int) -> Array:
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]

"""Points on curved walls and contacts, which lie slightly off the facets that stand for them.

A facet meets the true surface at its vertices, and sags away from it in between. The sag follows
from the facet's size and from the angles to its neighbours. A point within the sag is on the true
surface for all that the mesh can tell, and is moved onto the facet.
"""

from itertools import combinations

import basix
import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import ROUNDING, Array, group_rows
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.facets import Facets
from twoslab_fem.engines.fem.mesh.locate import nearby
from twoslab_fem.model.readings import WALL_TOLERANCE
from twoslab_fem.parallel import joined

# Facets meet at a corner if their normals differ by more. Gmsh's coarsest circle turns by 51°, and
# a hexagon by 60°.
_CORNER = np.radians(55)
# A chord h sags by hθ/4, if its ends meet the true curve at the angle θ. This is over twice that,
# since θ is underestimated beside a short chord.
_SAG = 0.55
# A parabola through three points of a curve misses it by h²/125 times the change of its curvature.
_PARABOLA_SAG = 0.02
# A facet that bends so many times more than a neighbour is flat, and only ends in a blunt corner.
_FLAT = 100
# Facets are as near to a point as the nearest is, within this factor, since they tilt against it.
_TIE = 1.25
# The slack for typed points is at most so many sags, so that flat and tiny facets have none.
_MOST_SLACK = 100
# Steps of Gauss and Newton. Each gains the factor of the sag over the radius, 0.1 at worst.
_PROJECTION_STEPS = 6


class CurvedFacets:
    """This rank's facets that stand for a curved wall or contact. All methods are collective.

    Args:
        cells: Of a mesh in 2D or 3D.
        facets: Their faces. A contact counts only if it has a resistance, and so two sides.
        material: The place of each cell's material.
    """

    def __init__(self, cells: Cells, facets: Facets, material: Array) -> None:
        self._cells, self._material = cells, material
        self._faces = np.array(basix.topology(cells.type)[cells.dimension - 1])
        cell, face = np.nonzero(facets.exterior | (facets.resistance > 0))
        corners = basix.geometry(cells.type)[self._faces[face]]
        vertices = np.take_along_axis(cells.corners(cell), self._faces[face][..., None], axis=1)
        normals = np.stack([cells.normals(at, cell, face) for at in corners.swapaxes(0, 1)], axis=1)
        everywhere = [joined(cells.comm, part) for part in (vertices, normals, material[cell])]
        first = sum(cells.comm.allgather(len(cell))[: cells.comm.rank])
        sags = _sags(cells.degree, *everywhere)
        sags[sags < ROUNDING * np.abs(cells.bounds).max()] = 0
        self._largest = float(sags.max(initial=0))
        self._sags = np.zeros((*facets.exterior.shape, 2))
        self._sags[cell, face] = sags[first : first + len(cell)]
        # Nobody types a point of a curve exactly, so it may be as far off as from a flat wall.
        self._slack = np.minimum(
            WALL_TOLERANCE * np.ptp(cells.bounds, axis=1).max(),
            _MOST_SLACK * self._sags.max(axis=2),
        )

    def snapped(self, points: Array, precedence: Array) -> Array:
        """Return the points, with those on a true surface moved onto the mesh's.

        A point goes to the nearest facet or, at the rim of a contact, to the one whose material
        has the lowest `precedence`.
        """
        if not self._largest:
            return points
        rows, materials, gaps = (joined(self._cells.comm, part) for part in self._matches(points))
        distances, nearest = np.linalg.norm(gaps, axis=1), np.full(len(points), np.inf)
        np.minimum.at(nearest, rows, distances)
        order = np.lexsort([distances, precedence[materials], distances > _TIE * nearest[rows]])
        moved, best = np.unique(rows[order], return_index=True)
        points = points.copy()
        points[moved] -= gaps[order[best]]
        return points

    def _matches(self, points: Array) -> list[Array]:
        """List each point within a facet's sag: its number, the material and its vector from it."""
        cells = self._cells
        matches = [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, cells.dimension)))]
        is_curved = self._sags.max(axis=2) > 0
        linear = basix.create_element(basix.ElementFamily.P, cells.type, 1)
        among = np.flatnonzero(is_curved.any(axis=1))
        reach = 2 * self._largest + self._slack.max(initial=0)
        for rows, near in nearby(cells, points, among, reach):
            pair, face = np.nonzero(is_curved[near])
            rows, cell = rows[pair], near[pair]
            reference, gaps = self._project(points[rows], cell, face)
            is_inward = (gaps * cells.normals(reference, cell, face)).sum(axis=1) < 0
            # This is 1 in the middle of an edge, and falls to 0 at the vertices as the sag does.
            weights = compat.tabulate(linear, 0, reference)[0]
            shape = 2 * (1 - (weights**2).sum(axis=1))
            allowed = shape * self._sags[cell, face, is_inward.astype(int)]
            is_on = np.linalg.norm(gaps, axis=1) <= allowed + self._slack[cell, face]
            matches.append((rows[is_on], self._material[cell[is_on]], gaps[is_on]))
        return [np.concatenate(part) for part in zip(*matches, strict=True)]

    def _project(self, points: Array, cell: Array, face: Array) -> tuple[Array, Array]:
        """Return each facet's nearest reference point, and the vector from there to the point."""
        corners = basix.geometry(self._cells.type)[self._faces[face]]
        count = corners.shape[1]
        # The nearest place is within the facet or on an edge. Their first corners span them.
        parts = [(0, 1, 2), *combinations(range(count), 2)] if count > 2 else [(0, 1)]
        tried = [self._project_within(points, cell, corners[:, part]) for part in parts]
        references, gaps = map(np.array, zip(*tried, strict=True))
        best = np.linalg.norm(gaps, axis=2).argmin(axis=0), np.arange(len(points))
        return references[best], gaps[best]

    def _project_within(self, points: Array, cell: Array, corners: Array) -> tuple[Array, Array]:
        cells, origin, axes = self._cells, corners[:, 0], corners[:, 1:] - corners[:, :1]
        place = np.full(axes.shape[:2], 1 / 3)
        is_affine = cells.simplex and cells.degree == 1
        for _ in range(1 if is_affine else _PROJECTION_STEPS):
            images, jacobians = cells.mapped(origin + np.einsum("pk,pkd->pd", place, axes), cell)
            tangents = axes @ jacobians
            pull = tangents @ (points - images)[..., None]
            place += np.linalg.solve(tangents @ tangents.swapaxes(1, 2), pull)[..., 0]
            place = np.clip(place, 0, 1)
            if cells.simplex:
                place /= np.maximum(place.sum(axis=1, keepdims=True), 1)
        reference = origin + np.einsum("pk,pkd->pd", place, axes)
        return reference, points - cells.mapped(reference, cell)[0]


def _sags(degree: int, vertices: Array, normals: Array, material: Array) -> Array:
    """Return how far the true surface may lie outside each facet (row), and how far inside.

    Args:
        degree: Of the cells' geometry.
        vertices: Of all the facets, with the shape (facets, vertices, axes).
        normals: Each facet's outward normal at each of its vertices.
        material: Of each facet's cell. The facets of one material form its surface.
    """
    count, per_facet, dimension = vertices.shape
    chords = (vertices[:, None] - vertices[:, :, None]).reshape(-1, per_facet, dimension)
    normals = normals.reshape(-1, dimension)
    keys = np.column_stack([material.repeat(per_facet), vertices.reshape(-1, dimension)])
    shared = csr_array((np.ones(len(keys)), (np.arange(len(keys)), group_rows(keys)[1])))
    ours, theirs = (shared @ shared.T).nonzero()
    is_smooth = (normals[ours] * normals[theirs]).sum(axis=1) > np.cos(_CORNER)
    ours, theirs = ours[is_smooth], theirs[is_smooth]

    # The true normal at a vertex is about the mean of those of the facets that meet there.
    beside = csr_array((np.ones(len(ours)), (ours, theirs)))
    mean_normals = beside @ normals
    mean_normals /= np.linalg.norm(mean_normals, axis=1, keepdims=True)
    # A chord times the turn to it is hθ, and is positive where the surface is convex.
    turns = np.einsum("pvd,pd->pv", chords, normals - mean_normals).reshape(count, -1)
    sags = _SAG * np.c_[turns.max(axis=1), -turns.min(axis=1)]
    bends, least_beside = sags.max(axis=1), np.full(count, np.inf)
    facet, neighbour = ours // per_facet, theirs // per_facet
    np.minimum.at(least_beside, facet, bends[neighbour])
    sags[bends > _FLAT * least_beside] = 0
    if degree == 1:
        return sags

    # A curved facet errs to both sides, and most where the curvature changes along it.
    squares = (chords**2).sum(axis=2)
    drops = np.abs(np.einsum("pvd,pd->pv", chords, normals))
    curvatures = (2 * drops / np.where(squares, squares, 1)).reshape(count, -1).max(axis=1)
    changes = np.zeros(count)
    np.maximum.at(changes, facet, np.abs(curvatures[neighbour] - curvatures[facet]))
    misses = _PARABOLA_SAG * squares.reshape(count, -1).max(axis=1) * changes
    return np.repeat((sags.max(axis=1) + misses)[:, None], 2, axis=1)

"""What a heat flux meter reads of a field on a mesh."""

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem import compat
from twoslab_fem.engines.fem.mesh.locate import candidates
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import WALL_TOLERANCE
from twoslab_fem.model.sides import Side, precedence
from twoslab_fem.model.stack import Stack

# A meter is on a wall within this part of a cell's height, since flat facets cut off a curved one.
_ON_WALL = 0.25
# Where an insulated wall meets another, the other wins if it is nearer but for this part.
_TIE = 1e-6


def flux_sampler(operators: Operators, body: Stack | Body, points: Array, side: Side) -> csr_array:
    """Return the map from a local vector to −n · K grad T at a few points. Collective.

    In layers n is along x, and on a mesh out through the wall. Other ranks' points have empty rows.
    """
    ranks = precedence(body, side)
    located = operators.locate(points, ranks)
    if isinstance(body, Stack):
        normals = np.eye(1, body.dimension).repeat(len(points), axis=0)
    else:
        normals = _wall_normals(operators, operators.snapped(points, ranks))
    slopes = compat.tabulate(operators.numbering.element, 1, located.reference)[1:]
    inverses = operators.cells.inverse_jacobians(located.reference, located.cells)
    gradients = inverses @ slopes.swapaxes(0, 1)
    conductivity = operators.properties.conductivity_at_each(located.reference, located.cells)
    table = -np.einsum("pi,pij,pjn->pn", normals[located.rows], conductivity, gradients)
    nodes = operators.nodes[located.cells]
    places = (located.rows.repeat(nodes.shape[1]), nodes.ravel())
    return csr_array((table.ravel(), places), (len(points), operators.halo.size))


def _wall_normals(operators: Operators, points: Array) -> Array:
    """Return the outward normal of the outer facet that is nearest to each point. Collective."""
    cells, facets = operators.cells, operators.facets
    outer, size = np.flatnonzero(facets.exterior.any(axis=1)), np.ptp(cells.bounds, axis=1).max()
    nearest: list[tuple[float, ...]] = [(np.inf,)] * len(points)
    for rows, near_cells, reference, gaps in candidates(cells, points, outer, WALL_TOLERANCE):
        inverses = cells.inverse_jacobians(reference, near_cells)
        normals = cells.face_directions @ inverses.swapaxes(1, 2)
        per_height = np.linalg.norm(normals, axis=2)
        depths = ((cells.face_middles - reference[:, None]) * cells.face_directions).sum(axis=2)
        depths += size * gaps[:, None] * per_height + _TIE * (facets.wall[near_cells] < 0)
        for n, face in np.argwhere(facets.exterior[near_cells] & (depths < _ON_WALL)):
            candidate = (
                depths[n, face] / per_height[n, face],
                *normals[n, face] / per_height[n, face],
            )
            nearest[rows[n]] = min(nearest[rows[n]], candidate)
    nearest = [min(choices) for choices in zip(*cells.comm.allgather(nearest), strict=True)]
    for point in (point for point, choice in zip(points, nearest, strict=True) if len(choice) == 1):
        raise InputError(
            f"the flux meter at ({', '.join(f'{x:.7g}' for x in point)}) is inside the mesh. It "
            "reads the heat out through a wall, so put it on the outer surface"
        )
    return np.array(nearest)[:, 1:]

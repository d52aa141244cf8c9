"""How fine a mesh is where skins form."""

from typing import Any

import basix
import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.residual import Known
from twoslab_fem.model.loads import Load
from twoslab_fem.parallel import total


def cell_times(operators: Any, loads: list[Load], known: Known) -> Array:
    """Return the mean h²/κ of the cells that hold the skin of each input, or 0. Collective.

    A wall's skin lies under that wall. A source's or a jump's lies on the interfaces at which it
    changes, and a given field's may be anywhere.
    """
    facets, material = operators.facets, operators.properties.material

    def interfaces(per_material: Array) -> Array:
        values = np.broadcast_to(per_material[material, None], facets.wall.shape)
        return ~facets.exterior & (facets.summed(values) != 2 * values)

    marks = []
    for load in loads:
        is_loaded = np.array([tag in load.walls for tag in operators.body.walls] + [False])
        marks.append(is_loaded[facets.wall] | interfaces(load.sources * (not load.is_temperature)))
    marks += [np.zeros_like(facets.exterior) for _ in known.sources]
    for end in known.flashes:
        x = operators.cells.push(basix.geometry(operators.cells.type))[..., 0]
        distances = np.abs(x[..., None] - operators.properties.bulk.bounds[0])
        marks.append(facets.exterior & (distances[..., end] == distances.min(axis=-1)))
    marks += [interfaces(np.array(levels)) for levels in known.jumps]
    if known.field is not None:
        marks.append(np.ones_like(facets.exterior))
    sums = [[_crossing_times(operators, marked).sum(), marked.sum()] for marked in marks]
    times, counts = total(operators.comm, np.array(sums, float).reshape(-1, 2)).T
    return times / np.maximum(counts, 1)


def flat_share(operators: Any, aspect: float) -> float:
    """Return the part of the cells whose heights differ by more than this factor. Collective."""
    shape = operators.facets.wall.shape
    times = _crossing_times(operators, np.ones(shape, bool)).reshape(shape)
    is_flat = times.max(axis=1) > aspect**2 * times.min(axis=1)
    return float(operators.comm.allreduce(int(is_flat.sum())) / operators.extent[1])


def _crossing_times(operators: Any, marked: Array) -> Array:
    """Return h²/κ for each marked face, with the cell's height h and κ at right angles to it."""
    cells, properties = operators.cells, operators.properties
    cell, face = np.nonzero(marked)
    if not len(cell):
        return np.zeros(0)
    centres, directions = cells.centre.repeat(len(cell), axis=0), cells.face_directions
    heights = np.ptp(basix.geometry(cells.type) @ directions.T, axis=0)[face]
    inverses = cells.inverse_jacobians(centres, cell)
    gradients = np.einsum("pij,pj->pi", inverses, directions[face])
    conductivity = properties.conductivity_at_each(centres, cell)
    conduction = np.einsum("pi,pij,pj->p", gradients, conductivity, gradients)
    return heights**2 * properties.capacity_at_each(centres, cell) / conduction

"""A layered body as a tagged mesh."""

import numpy as np

from twoslab_fem.arrays import grid_points
from twoslab_fem.engines.fem.mesh import meshing
from twoslab_fem.engines.fem.mesh.plan import CELL_NAMES, Plan
from twoslab_fem.engines.fem.mesh.soundness import trust
from twoslab_fem.model.body import Body, Contact
from twoslab_fem.model.stack import WALL_NAMES, Stack
from twoslab_fem.parallel import Comm


def wall_tag(name: str) -> int:
    """Return the facet tag of a stack's wall: 1 for left up to 6 for back."""
    return 1 + [wall for pair in WALL_NAMES for wall in pair].index(name)


def mesh_stack(stack: Stack, plan: Plan, comm: Comm) -> Body:
    """Mesh a stack by a plan. Cells are tagged with their layer, from 1. Collective."""
    d = stack.dimension
    shape = np.array([len(edges) for edges in plan.edges])
    lowest = grid_points([np.arange(n - 1) for n in shape])
    corners = grid_points([np.arange(2)] * d)[:, ::-1]
    cells = np.ravel_multi_index(tuple((lowest[:, None] + corners).T), tuple(shape)).T
    cells, points = (
        np.array_split(table, comm.size)[comm.rank] for table in (cells, grid_points(plan.edges))
    )
    mesh = meshing.distribute(comm, CELL_NAMES[d - 1], 1, cells, points, in_place=True)
    trust(mesh)

    middles = (plan.edges[0][:-1] + plan.edges[0][1:]) / 2
    layer = np.searchsorted(stack.edges, middles)[lowest[meshing.original_cells(mesh), 0]]
    places = np.unravel_index(meshing.facet_vertices(mesh), tuple(shape))
    wall = np.full(len(places[0]), meshing.UNTAGGED)
    for axis, place in enumerate(places):
        for name, end in zip(WALL_NAMES[axis], (0, shape[axis] - 1), strict=True):
            wall[(place == end).all(axis=1)] = wall_tag(name)

    layers = dict(enumerate(stack.layers, start=1))
    return Body(
        mesh,
        meshing.tags(mesh, d, layer),
        {tag: item.material for tag, item in layers.items()},
        facet_tags=meshing.tags(mesh, d - 1, wall),
        walls={wall_tag(name): condition for name, condition in stack.walls.items()},
        contacts=[
            Contact((tag, tag + 1), item.contact_resistance)
            for tag, item in layers.items()
            if item.contact_resistance
        ],
        sources={tag: item.source for tag, item in layers.items()},
        names=dict(zip(layers, stack.labels, strict=True)),
        wall_names={wall_tag(name): name for name in stack.walls},
        shape=stack.shape,
        temperature_unit=stack.temperature_unit,
    )

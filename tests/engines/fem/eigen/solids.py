"""Small solids that are hard for an iteration, each with the count of modes to ask of it."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

import twoslab_fem as ts
from tests.bodies import COPPER, MOLY, UNIT
from tests.meshes import cell_tags, two_slabs, wall_tags


def box(cells=(12, 6, 6), comm=MPI.COMM_SELF, cell="tetrahedron", planes=None):
    """The box −1 < x < 1, 0 < y, z < 1. `planes` gives the cells' ends along x."""
    kind, none = getattr(dolfinx.mesh.CellType, cell), dolfinx.mesh.GhostMode.none
    mesh = dolfinx.mesh.create_box(comm, [[-1.0, 0, 0], [1.0, 1, 1]], cells, kind, ghost_mode=none)
    if planes is not None:
        x = mesh.geometry.x[:, 0]
        x[:] = np.interp(x, np.linspace(-1, 1, len(planes)), planes)
    return mesh


def material(conductivity, capacity=1.0):
    return ts.Material(conductivity, volumetric_heat_capacity=capacity)


def inclusions(inside, cells=(12, 6, 6)):
    """Two cubes of this material in a unit one."""
    mesh = box(cells)
    centres = np.array([[0.5], [0.5], [0.5]])
    tags = cell_tags(mesh, lambda x: 1 + (np.abs(np.abs(x) - centres).max(axis=0) < 1 / 3))
    return ts.Body(mesh, tags, {1: UNIT, 2: inside})


def layered(thickness, layer):
    """A layer one cell thick, between copper and molybdenum."""
    mesh = box((13, 6, 6), planes=np.r_[np.linspace(-1, 0, 7), np.linspace(thickness, 1, 7)])
    tags = cell_tags(mesh, lambda x: 1 + (x[0] > 0) + (x[0] > thickness))
    return ts.Body(mesh, tags, {1: COPPER, 2: layer, 3: MOLY})


def pieces(comm=MPI.COMM_SELF):
    """Two like blocks that do not touch, so that every rate is double."""
    whole = box((14, 6, 6), comm)
    kept = cell_tags(whole, lambda x: np.abs(x[0]) > 1 / 7).find(1)
    return ts.Body(dolfinx.mesh.create_submesh(whole, 3, kept)[0], None, {1: UNIT})


def loaded(comm=MPI.COMM_SELF, cells=(12, 6, 6)):
    """A contact, a source, and a held wall on a ramp."""
    mesh, ramp = box(cells, comm), ts.Schedule([0, 1], [1, 3])
    physics = {"contacts": [ts.Contact((1, 2), 0.3)], "sources": {2: 4.0}}
    tags = wall_tags(mesh, lambda x: x[0] < -0.999)
    return two_slabs(mesh, facet_tags=tags, walls={1: ts.Wall(temperature=ramp)}, **physics)


def hidden_mode(comm=MPI.COMM_SELF):
    """A slow cube of one cell. Degree 1 has no node inside it, and so lacks its modes."""
    mesh = box(comm=comm)
    tags = cell_tags(mesh, lambda x: 1 + ((x > 1 / 3) & (x < 1 / 2)).all(axis=0))
    return ts.Body(mesh, tags, {1: UNIT, 2: material(1e-3)})


def hot(comm=MPI.COMM_SELF, planes=None):
    """K halves over the range, and one end is held."""
    mesh = box((6, 3, 3), comm, planes=planes)
    steel = material(ts.PropertyTable([0, 1], [1.0, 0.5]))
    tags = wall_tags(mesh, lambda x: x[0] < -0.999)
    return ts.Body(mesh, None, {1: steel}, facet_tags=tags, walls={1: ts.Wall(temperature=0)})


def drawn(seed):
    """Three materials of any contrast in drawn places, on a shaken mesh; and a count."""
    rng, mesh = np.random.default_rng(seed), box((14, 7, 7))
    seeds = rng.random((3, 3)) * [2, 1, 1] - [1, 0, 0]
    tags = cell_tags(mesh, lambda x: 1 + ((x.T[:, None] - seeds) ** 2).sum(axis=2).argmin(axis=1))
    walls = wall_tags(mesh, lambda x: x[0] < -0.999)
    mesh.geometry.x[:] += rng.uniform(-0.02, 0.02, mesh.geometry.x.shape)
    capacities = 10 ** rng.uniform(-2, 2, 3)
    materials = {n + 1: material(c * 10 ** rng.uniform(0, 1), c) for n, c in enumerate(capacities)}
    wall = ts.Wall(heat_transfer_coefficient=10 ** rng.uniform(-6, 4))
    body = ts.Body(mesh, tags, materials, facet_tags=walls, walls={1: wall} if seed % 2 else {})
    return body, int(rng.integers(2, 14))


SOLIDS = {
    "two metals": (lambda: two_slabs(box()), 20),
    "clusters": (lambda: ts.Body(box(cell="hexahedron"), None, {1: UNIT}), 12),
    "conducting inclusions": (lambda: inclusions(material(1e4), (24, 12, 12)), 12),
    "heavy inclusions": (lambda: inclusions(material(1e4, 1e4)), 6),
    "a contrast of 1e4": (
        lambda: replace(two_slabs(box()), materials={1: UNIT, 2: material(1e-4)}),
        6,
    ),
    "a contact and a held wall": (loaded, 12),
    "a contact that all but cuts": (
        lambda: two_slabs(box(), contacts=[ts.Contact((1, 2), 1e10)]),
        12,
    ),
    "a thin insulator": (lambda: layered(1e-3, material(1e-3)), 12),
    "a thin metal": (lambda: layered(0.02, MOLY), 12),
    "separate pieces": (pieces, 14),
    "slow and tiny": (lambda: ts.Body(box(), None, {1: material(1e-20)}), 8),
    "fast": (lambda: ts.Body(box(), None, {1: material(1e16, 1e-3)}), 8),
    "one mode": (lambda: two_slabs(box()), 1),
}

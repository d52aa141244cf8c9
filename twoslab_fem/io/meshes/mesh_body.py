"""A `Body` from a mesh file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.errors import InputError, located
from twoslab_fem.io.meshes.formats import read_mesh
from twoslab_fem.io.meshes.tagging import with_groups
from twoslab_fem.model.body import Body, Contact
from twoslab_fem.model.checks import positive
from twoslab_fem.model.material import Material
from twoslab_fem.model.wall import Wall
from twoslab_fem.parallel import Comm, collective, together, total


@collective
def read_body(
    path: str | PathLike[str],
    materials: Mapping[Any, Material],
    *,
    walls: Mapping[Any, Wall] | None = None,
    contacts: Sequence[Contact] = (),
    sources: Mapping[Any, Any] | None = None,
    facets: str | PathLike[str] | None = None,
    scale: float = 1.0,
    shape: str = "slab",
    tags: str | None = None,
    name: str | None = None,
    temperature_unit: str | None = None,
    comm: Comm = None,
) -> Body:
    """Read a mesh file, and give its groups their physics. Collective.

    Groups go by name or by number. The body's tags are the groups' numbers.

    Args:
        path: A Gmsh, XDMF, VTU, VTK, Abaqus, Nastran, MED, Medit or UNV file, told by its ending.
        materials: The material of each group of cells. The key "all" covers the whole mesh,
            and so does any one key if the mesh has no groups.
        walls: The condition on each group of facets.
        contacts: Resistances between groups of cells.
        sources: Heat per volume and time, by group of cells.
        facets: A second XDMF file with the facet tags.
        scale: Multiplies the mesh's coordinates.
        shape: As for a `Body`.
        tags: The array on the cells that holds the groups, if several fit the materials.
        name: Of the mesh, in a MED or an XDMF file that holds several.
        temperature_unit: As for a `Body`.
        comm: The ranks over which to distribute it; by default each process has its own copy.
    """
    from twoslab_fem.engines.fem import compat
    from twoslab_fem.engines.fem.mesh import meshing
    from twoslab_fem.io.meshes.mesh_groups import arrange, group_number

    comm, walls, scale = comm or compat.MPI.COMM_SELF, walls or {}, positive("scale", scale)
    if not isinstance(materials, Mapping):
        raise InputError("materials must map each group's name or number to a Material")
    with located(path):
        with together(comm):
            if comm.rank == 0:
                raw = read_mesh(Path(path), None if facets is None else Path(facets), name)
                if raw.axisymmetric and raw.dimension == 2 and shape != "cylinder":
                    raise InputError('its elements are axisymmetric: give shape = "cylinder"')
                raw = with_groups(raw, raw.dimension, materials, tags)
                raw = with_groups(raw, raw.dimension - 1, walls, tags)
                layout, cells, points = arrange(raw, materials, walls, scale)
        layout, width = comm.bcast((layout, cells.shape[1]) if comm.rank == 0 else None)
        d = layout.dimension
        if comm.rank != 0:
            cells, points = np.zeros((0, width), int), np.zeros((0, d))
        mesh = meshing.distribute(comm, layout.shape, layout.degree, cells, points)
        facet_tags = None
        if walls:
            row = _matches(meshing.facet_vertices(mesh), layout.wall_vertices)
            facet_counts = total(comm, np.bincount(row[row >= 0], minlength=len(layout.wall_tags)))
            if not facet_counts.all():
                wall = list(walls)[layout.walls.index(layout.wall_tags[np.argmin(facet_counts)])]
                raise InputError(f"wall {wall} has elements that are not faces of the cells")
            facet_tags = meshing.tags(
                mesh, d - 1, np.where(row < 0, meshing.UNTAGGED, layout.wall_tags[row])
            )

        names = {number: layout.cell_groups[number] for number in layout.materials}

        def numbered(contact: Contact) -> Contact:
            first, second = (group_number("contact", key, names) for key in contact.between)
            return Contact((first, second), contact.resistance)

        return Body(
            mesh,
            meshing.tags(mesh, d, layout.cell_tags[meshing.original_cells(mesh)]),
            dict(zip(layout.materials, materials.values(), strict=True)),
            facet_tags=facet_tags,
            walls=dict(zip(layout.walls, walls.values(), strict=True)),
            contacts=list(map(numbered, contacts)),
            sources={
                group_number("source", key, names): value for key, value in (sources or {}).items()
            },
            names=names,
            wall_names=dict(zip(layout.walls, map(str, walls), strict=True)),
            shape=shape,
            temperature_unit=temperature_unit,
        )


def _matches(rows: Array, among: Array) -> Array:
    """Return the row of `among` with the same set of numbers as each of `rows`, or −1."""
    first, group = group_rows(np.sort(np.vstack([among, rows]), axis=1))
    match = first[group[len(among) :]]
    return np.where(match < len(among), match, -1)

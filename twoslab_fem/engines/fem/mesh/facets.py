"""Which faces of each cell are walls, and which are contacts."""

import basix
import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.halo import Halo
from twoslab_fem.engines.fem.mesh.soundness import require_sound
from twoslab_fem.errors import InputError
from twoslab_fem.model.body import Body
from twoslab_fem.parallel import joined


class Facets:
    """The faces of this rank's cells, one row per cell. Collective to build; needs no ghost cell.

    Attributes:
        number: Each face's global facet number.
        exterior: Whether it has no cell behind it.
        wall: Its place in `body.walls`, or −1.
        contact: Its place in `body.contacts`, or −1.
        resistance: Its contact resistance, or 0.
        leads: Whether this is the side from which a contact is integrated.
    """

    def __init__(self, body: Body, cells: Cells, material: Array) -> None:
        topology, d = body.mesh.topology, cells.dimension
        topology.create_entities(d - 1)
        topology.create_connectivity(d, d - 1)
        self._halo = halo = Halo.of(cells.comm, topology.index_map(d - 1))
        self._cells, self._material = cells, material
        faces = len(basix.topology(cells.type)[d - 1])
        self._local = local = topology.connectivity(d, d - 1).array.reshape(-1, faces)[
            : cells.count
        ]
        self.number = halo.to_global(local)
        in_front = material[:, None]
        self.exterior = self.summed(np.ones(local.shape)) == 1
        sums = self.summed(np.repeat(material, faces))
        behind = np.where(self.exterior, in_front, sums.astype(np.int32) - in_front)
        self.wall = self._walls(body)
        self.contact = self._contacts(body, behind)
        resistances = [contact.resistance for contact in body.contacts]
        self.resistance = np.array([*resistances, 0.0])[self.contact]
        self.leads = (self.resistance > 0) & (in_front < behind)

    def summed(self, values: Array) -> Array:
        """Add a value on each face to those that the cells behind it have. Collective."""
        sums = np.bincount(self._local.ravel(), values.ravel(), self._halo.size).astype(float)
        return self._halo.agree(sums)[self._local]

    def _walls(self, body: Body) -> Array:
        places = np.full(self._halo.size, -1)
        for place, tag in enumerate(body.walls):
            places[body.facet_tags.find(tag)] = place
        wall = self._halo.agree(places, np.maximum)[self._local]
        inner = joined(self._cells.comm, np.unique(wall[(wall >= 0) & ~self.exterior]))
        if len(inner):
            raise InputError(
                f"wall {body.wall_label(list(body.walls)[inner[0]])} has facets inside the body: "
                "a wall must lie on the outer surface; between materials use a contact"
            )
        cells = self._cells
        if cells.power:
            cell, face = np.nonzero(wall >= 0)
            radii = cells.push(cells.face_middles, cell)[np.arange(len(cell)), face, 0]
            on_axis = joined(cells.comm, wall[cell, face][radii <= 1e-12 * cells.bounds[0, 1]])
            if len(on_axis):
                raise InputError(
                    f"wall {body.wall_label(list(body.walls)[on_axis[0]])} has facets at x = 0, "
                    f"the centre of the {body.shape}, where there is no wall: leave them out"
                )
        return wall

    def _contacts(self, body: Body, behind: Array) -> Array:
        """Return each face's place in `body.contacts`, or −1."""
        places = np.full(behind.shape, -1)
        cell, face = np.nonzero(behind != self._material[:, None])
        pairs = np.sort([self._material[cell], behind[cell, face]], axis=0)
        for place, contact in enumerate(body.contacts):
            first, second = sorted(list(body.materials).index(tag) for tag in contact.between)
            here = (pairs[0] == first) & (pairs[1] == second)
            if not self._cells.comm.allreduce(int(here.sum())):
                require_sound(self._cells, self, body.labels, np.outer(self._material, [1, 0]))
                raise InputError(
                    f"{body.labels[first]} and {body.labels[second]} do not touch, "
                    "so there is no contact between them: remove it, or check the names"
                )
            places[cell[here], face[here]] = place
        return places

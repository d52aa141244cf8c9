"""The weighted pair a(u, v), m(u, v) of a body, and its loads."""

import logging
from collections.abc import Callable
from functools import cached_property
from math import factorial
from typing import Any, NamedTuple

import dolfinx
import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.mesh.cells import Cells
from twoslab_fem.engines.fem.mesh.curved import CurvedFacets
from twoslab_fem.engines.fem.mesh.facets import Facets
from twoslab_fem.engines.fem.mesh.halo import Halo
from twoslab_fem.engines.fem.mesh.layered import mesh_stack
from twoslab_fem.engines.fem.mesh.locate import Located, locate
from twoslab_fem.engines.fem.mesh.plan import Plan, dispersion
from twoslab_fem.engines.fem.mesh.soundness import require_sound
from twoslab_fem.engines.fem.operators.assembly import CellMatrices
from twoslab_fem.engines.fem.operators.numbering import Numbering, equispaced
from twoslab_fem.engines.fem.operators.pattern import Pattern
from twoslab_fem.engines.fem.operators.properties import Properties
from twoslab_fem.model.body import Body
from twoslab_fem.model.loads import Load, loads_of
from twoslab_fem.model.shape import POWERS
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm, joined, largest, total

log = logging.getLogger(__name__)
# The highest eigenvalue is about this many times the largest ratio of the two diagonals.
_ABOVE_DIAGONAL = 4.0


class _Surfaces(NamedTuple):
    """Small matrices, their nodes and any behind them, and whose coefficient each has."""

    blocks: Array
    near: Array
    far: Array | None
    kind: str
    places: Array


class Operators:
    """A body discretised at one degree. All methods are collective.

    Vectors are local: owned nodes, then ghosts. `stiffness` and `mass` hold this rank's cells'
    share, so the true matrices are their sums over the ranks.

    Attributes:
        free: Marks the local nodes that are not on a held wall.
        unknowns: How many of them the whole body has.
        pieces: How many separate pieces it has.
    """

    def __init__(self, body: Body, degree: int) -> None:
        self.body, self.degree, self.comm = body, degree, body.mesh.comm
        self.cells = Cells(body.mesh, POWERS[body.shape])
        self.properties = Properties(body, self.cells)
        self.facets = Facets(body, self.cells, self.properties.material)
        self.numbering = Numbering(self.cells, self.facets, degree)
        self.nodes, self.halo = self.numbering.nodes, self.numbering.halo
        self._piece = self.numbering.pieces()
        self._pieces = np.unique(joined(self.comm, np.unique(self._piece)))
        self.pieces = len(self._pieces)
        part = np.column_stack([self.properties.material, self._piece[self.nodes[:, 0]]])
        require_sound(self.cells, self.facets, body.labels, part)
        self._located: tuple[list[Array], Located] | None = None
        self._conductance = np.array([w.conductance for w in body.walls.values()] + [0.0])
        self._held_count = self._touching(self._conductance == np.inf)
        self.free = self._held_count == 0
        self.unknowns = self.comm.allreduce(int(self.free[: self.halo.owned].sum()))

    @cached_property
    def extent(self) -> tuple[Any, int, int]:
        """The cells' type and number, and the degree: what the memory needed depends on."""
        return self.cells.type, self.comm.allreduce(self.cells.count), self.degree

    @cached_property
    def highest_rate(self) -> float:
        """About the highest eigenvalue on this mesh."""
        stiffness, mass = (
            self.halo.agree(matrix.diagonal()) for matrix in (self.stiffness, self.mass)
        )
        return _ABOVE_DIAGONAL * largest(self.comm, stiffness / mass)

    def wave_errors(self, rates: Array) -> Array:
        """Estimate the mesh's relative error at each rate, from the waves that a cell holds."""
        d, phases = self.cells.dimension, self.properties.cell_phases
        sizes = (phases * factorial(d if self.cells.simplex else 1)) ** (1 / d)
        weights = phases / self.properties.phase_volume
        largest_size = largest(self.comm, sizes)
        mean = self.comm.allreduce(float(weights @ (sizes / largest_size) ** (2 * self.degree)))
        return mean * dispersion(self.degree, largest_size * rates**0.5)

    @cached_property
    def stiffness(self) -> csr_array:
        """a(u, v), held nodes included."""
        return self._pair[0]

    @cached_property
    def mass(self) -> csr_array:
        """m(u, v), held nodes included, stored with the very pattern of `stiffness`."""
        return self._pair[1]

    def part(self, kind: str, place: int) -> csr_array:
        """Return what one coefficient adds to a or to m, with the very pattern of `stiffness`.

        It is a material's "conductivity", "capacity" or "loss", or that of a "wall" or "contact".
        """
        matrices = self._cell_matrices
        blocks = matrices.stiffness() if kind == "conductivity" else matrices.mass()
        is_in_cells = kind in ("conductivity", "capacity")
        blocks[(self.properties.material != place) | (not is_in_cells)] = 0
        terms = self._terms(
            blocks, lambda kinds, places: ((places == place) & (kinds == kind))[:, None, None]
        )
        return self._kept_pattern.sum(terms)

    def zero_modes(self) -> Array:
        """Return the normalised constant on each piece that loses no heat."""
        piece, pieces = self._piece, self._pieces
        losing = self._touching(self._conductance > 0) > 0
        losing[self.nodes[self.properties.loss > 0]] = True
        cooled = joined(self.comm, np.unique(piece[losing]))
        constants = (piece[:, None] == np.setdiff1d(pieces, cooled)).astype(float)
        return constants / np.sqrt(total(self.comm, (constants * (self.mass @ constants)).sum(0)))

    def energy(self, vectors: Array) -> Array:
        """Return a(u, v) for all pairs of columns, from differences, so that nothing cancels."""
        width = vectors.shape[1]
        result = np.zeros((width, width))
        terms = [(self._cell_matrices.stiffness(), self.nodes, self.nodes[:, :1])]
        for blocks, near, far in terms + [term[:3] for term in self._surface_terms]:
            for rows in chunks(len(near), width * near.shape[1]):
                change = vectors[near[rows]] - (0 if far is None else vectors[far[rows]])
                flow = (blocks[rows] @ change).reshape(-1, width)
                result += change.reshape(-1, width).T @ flow
        return total(self.comm, result)

    def load(self, load: Load) -> tuple[Array, Array]:
        """Return this rank's share of the heat that a load puts in, and the values it holds."""
        chosen = np.array([tag in load.walls for tag in self.body.walls] + [False])
        held = chosen & (self._conductance == np.inf)
        # Where held walls with different values meet, the node takes their mean.
        values = self._touching(held) / np.maximum(self._held_count, 1)
        marked = (chosen & ~held)[self.facets.wall]
        areas = self._cell_matrices.face_mass(marked, self.numbering.on_face).sum(axis=2)
        if load.is_temperature:
            areas *= self._conductance[self.facets.wall[marked], None]
        heat = self.scatter(areas, self.numbering.on_faces(marked))
        if load.sources.any():
            strength = load.sources[self.properties.material, None]
            heat += self.scatter(strength * self._cell_matrices.overlaps().sum(axis=2), self.nodes)
        return heat, values

    def load_vectors(self, loads: list[Load] | None = None) -> tuple[Array, Array]:
        """Return the same for several loads (columns); by default for the body's own."""
        loads = loads_of(self.body) if loads is None else loads
        heat, held = np.zeros((2, self.halo.size, len(loads)))
        for number, load in enumerate(loads):
            heat[:, number], held[:, number] = self.load(load)
        return heat, held

    def scatter(self, values: Array, nodes: Array) -> Array:
        """Sum values given per cell or face into a local vector. Not collective."""
        return np.bincount(nodes.ravel(), values.ravel(), self.halo.size).astype(float)

    def averaged(self, values: Array) -> Array:
        """Return the local vector of the means of values that each cell (row) gives its nodes."""
        return self._summed(values) / self._cells_at_nodes

    @cached_property
    def _cells_at_nodes(self) -> Array:
        return self._summed(np.ones(1))

    def _summed(self, values: Array) -> Array:
        return self.halo.agree(self.scatter(np.broadcast_to(values, self.nodes.shape), self.nodes))

    def material_masses(self) -> csr_array:
        """Return this rank's share of ∫ ρc v over each material (row), for each node's v."""
        masses = self._cell_matrices.mass().sum(axis=2)
        places = self.properties.material.repeat(self.nodes.shape[1]), self.nodes.ravel()
        return csr_array((masses.ravel(), places), (len(self.body.materials), self.halo.size))

    def snapped(self, points: Array, precedence: Array) -> Array:
        """Move the points that lie on a true curved wall or contact onto the mesh's."""
        return points if self.cells.dimension == 1 else self._curved.snapped(points, precedence)

    @cached_property
    def _curved(self) -> CurvedFacets:
        return CurvedFacets(self.cells, self.facets, self.properties.material)

    def locate(self, points: Array, precedence: Array, of_the_mesh: bool = False) -> Located:
        """Find points in the body, by the materials' precedence. The last answer is kept.

        They are `snapped` first, unless they are points `of_the_mesh` and not of the true body.
        """
        last, asked = self._located, (points, precedence, np.array(of_the_mesh))
        if not (last and all(np.array_equal(*pair) for pair in zip(last[0], asked, strict=True))):
            placed = points if of_the_mesh else self.snapped(points, precedence)
            located = locate(self.cells, placed, precedence[self.properties.material])
            last = self._located = ([part.copy() for part in asked], located)
        return last[1]

    def function(self, vector: Array) -> Any:
        """Return a vector as a `Function`, in a discontinuous space if the body has contacts.

        Its nodes are equispaced, which is how VTK reads the files that DOLFINx writes.
        """
        space = self._plain_space
        function = dolfinx.fem.Function(space, name="T")
        table = shape_values(self.numbering.element, space.ufl_element().basix_element.points)
        values = vector[self.nodes] @ table.T
        dofs, halo = (
            space.dofmap.list[: self.cells.count],
            Halo.of(self.comm, space.dofmap.index_map),
        )
        # A node's owner need not own a cell that has it.
        sums, copies = (
            halo.agree(np.bincount(dofs.ravel(), w, halo.size).astype(float))
            for w in (values.ravel(), None)
        )
        function.x.array[:] = sums / copies
        function.twoslab_owner = self
        return function

    @cached_property
    def _pair(self) -> tuple[csr_array, csr_array]:
        log.info("assembling %d unknowns of degree %d", self.unknowns, self.degree)
        pattern, blocks = self._pattern(), self._cell_matrices.pair()
        stiffness = pattern.sum(self._terms(next(blocks), lambda *_: 1.0))
        return stiffness, pattern.sum(self._terms(next(blocks), lambda *_: 0.0))

    @cached_property
    def _plain_space(self) -> Any:
        degree = max(self.degree, self.cells.degree)
        element = equispaced(self.cells.type, degree, self.numbering.broken)
        return dolfinx.fem.functionspace(self.cells.mesh, element)

    @cached_property
    def _cell_matrices(self) -> CellMatrices:
        return CellMatrices(self.cells, self.properties, self.degree)

    @cached_property
    def _surface_terms(self) -> list[_Surfaces]:
        """Those of side losses, cooled walls and contacts."""
        facets, numbering = self.facets, self.numbering
        conductance = self._conductance[facets.wall]
        cooled = (conductance > 0) & (conductance < np.inf)
        terms = []
        if any(material.loss_coefficient for material in self.body.materials.values()):
            loss = self.properties.loss[:, None, None]
            blocks = loss * self._cell_matrices.overlaps()
            terms.append(_Surfaces(blocks, self.nodes, None, "loss", self.properties.material))
        links = 1 / facets.resistance[facets.leads]
        for kind, places, marked, weight, far in (
            ("wall", facets.wall, cooled, conductance[cooled], None),
            ("contact", facets.contact, facets.leads, links, numbering.across),
        ):
            blocks = weight[:, None, None] * self._cell_matrices.face_mass(
                marked, numbering.on_face
            )
            if len(blocks):
                terms.append(
                    _Surfaces(blocks, numbering.on_faces(marked), far, kind, places[marked])
                )
        return terms

    def _touching(self, walls: Array) -> Array:
        """Count the chosen walls that each local node lies on."""
        count = np.zeros(self.halo.size, np.int32)
        for wall in np.flatnonzero(walls):
            on_wall = np.zeros(self.halo.size, bool)
            on_wall[self.numbering.on_faces(self.facets.wall == wall)] = True
            count += self.halo.agree(on_wall, np.maximum)
        return count

    def _terms(self, cell_blocks: Array, factors: Callable[[str, Array], Any]) -> list[Array]:
        """Return the cells' matrices, and multiples of the surfaces'."""
        terms = [cell_blocks]
        for blocks, _, far, kind, places in self._surface_terms:
            if far is not None:
                blocks = np.block([[blocks, -blocks], [-blocks, blocks]])
            terms.append(factors(kind, places) * blocks)
        return terms

    @cached_property
    def _kept_pattern(self) -> Pattern:
        """It is nearly as large as a matrix, so it is kept only for a fit's parts."""
        return self._pattern()

    def _pattern(self) -> Pattern:
        surfaces = [
            near if far is None else np.hstack([near, far])
            for _, near, far, *_ in self._surface_terms
        ]
        return Pattern([self.nodes, *surfaces], self.halo.size)


def stack_operators(stack: Stack, plan: Plan, comm: Comm) -> Operators:
    """Discretise a stack by a plan. Collective."""
    return Operators(mesh_stack(stack, plan, comm), plan.degree)

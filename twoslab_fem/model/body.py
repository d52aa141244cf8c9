"""A body on the user's own DOLFINx mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import non_negative, one_of, or_unknown, settle
from twoslab_fem.model.material import Material, check_axes
from twoslab_fem.model.shape import check_shape
from twoslab_fem.model.wall import TimeValue, Wall, checked_walls, time_value
from twoslab_fem.parallel import Comm, collective, joined, together


@dataclass(frozen=True)
class Contact:
    """A thermal resistance wherever two materials touch.

    Args:
        between: The two materials' keys.
        resistance: Temperature jump per heat flux.
    """

    between: tuple[Any, Any]
    resistance: float

    def __post_init__(self) -> None:
        pair = self.between
        if (
            not isinstance(pair, list | tuple)
            or len(pair) != 2
            or not all(isinstance(key, str | int | np.integer) for key in pair)
            or pair[0] == pair[1]
        ):
            raise InputError(f"between must name two different materials, not {pair!r}")
        resistance = or_unknown(non_negative, "resistance", self.resistance)
        settle(self, between=tuple(pair), resistance=resistance)


@dataclass(frozen=True, eq=False)
class Body:
    """A tagged DOLFINx mesh with its materials, for the FEM engine. Building one is collective.

    Args:
        mesh: The mesh. Its communicator is used throughout; ghost cells are not needed.
        cell_tags: A tag for every cell, or None for a body of one material.
        materials: The material of each cell tag.
        facet_tags: Tags of the facets that `walls` names.
        walls: Conditions by facet tag. A wall not given is insulated.
        contacts: Resistances between pairs of cell tags. Other pairs are in perfect contact.
        sources: Heat made per volume and time, by cell tag.
        names: Names of cell tags, for plots and messages.
        wall_names: Names of facet tags, likewise.
        shape: "slab" for the mesh as it is. "cylinder" revolves a 1D or 2D mesh about x = 0, and
            "sphere" a 1D one.
        temperature_unit: As for a `Stack`.
    """

    mesh: Any
    cell_tags: Any
    materials: Mapping[int, Material]
    _: KW_ONLY
    facet_tags: Any = None
    walls: Mapping[int, Wall] = field(default_factory=dict)
    contacts: Sequence[Contact] = ()
    sources: Mapping[int, TimeValue] = field(default_factory=dict)
    names: Mapping[int, str] = field(default_factory=dict)
    wall_names: Mapping[int, str] = field(default_factory=dict)
    shape: str = "slab"
    temperature_unit: str | None = None

    @collective
    def __post_init__(self) -> None:
        if not hasattr(self.mesh, "topology"):
            raise InputError(f"mesh must be a DOLFINx mesh, not {type(self.mesh).__name__}")
        with together(self.mesh.comm):
            self._check_mesh()
            self._check_materials()
            self._check_contacts()
            sources = {tag: time_value("source", value) for tag, value in self.sources.items()}
            walls = checked_walls(self.walls, self.temperature_unit)
            settle(self, walls=walls, sources=sources, names=dict(self.names))
        self._check_cell_tags()
        if self.walls:
            present = self._present(self.facet_tags)
            for tag in self.walls:
                one_of("facet tag", tag, present)

    @property
    def comm(self) -> Comm:
        """The ranks that share the mesh."""
        return self.mesh.comm

    @property
    def dimension(self) -> int:
        """1, 2 or 3."""
        return self.mesh.topology.dim

    @property
    def labels(self) -> list[str]:
        """Each material's name, or its tag, in the order of `materials`."""
        return [self.names.get(tag, str(tag)) for tag in self.materials]

    def wall_label(self, tag: Any) -> str:
        """Return a wall's name, or its tag."""
        return self.wall_names.get(tag, str(tag))

    def _check_mesh(self) -> None:
        x = self.mesh.geometry.x[:, 0]
        # Meshers leave nodes on the axis a rounding error away from it.
        check_shape(self.shape, self.dimension, x.min(initial=0) + 1e-12 * x.max(initial=0))
        if self.mesh.geometry.dim != self.dimension:
            raise InputError(
                f"the mesh has {self.dimension}D cells in {self.mesh.geometry.dim}D space: "
                f"create or read it with gdim={self.dimension}"
            )
        if self.mesh.geometry.x.dtype != np.float64:
            raise InputError("the mesh is in single precision: create it with dtype=float64")
        if self.cell_tags is not None and getattr(self.cell_tags, "dim", 0) != self.dimension:
            raise InputError(f"cell_tags must tag entities of dimension {self.dimension}")
        for name in ("cell_tags", "facet_tags"):
            tags = getattr(self, name)
            if tags is not None and not _tags_fit(tags, self.mesh):
                raise InputError(f"{name} belong to another mesh: make them on the body's own")
        if self.walls and getattr(self.facet_tags, "dim", None) != self.dimension - 1:
            raise InputError(f"walls need facet_tags, of dimension {self.dimension - 1}")

    def _check_materials(self) -> None:
        if not isinstance(self.materials, Mapping) or not self.materials:
            raise InputError("materials must map each cell tag to a Material")
        settle(self, materials=dict(self.materials))
        for tag, material in self.materials.items():
            if not isinstance(material, Material):
                raise InputError(f"material {tag} must be a Material, not {material!r}")
            check_axes(material, self.dimension)
        for tag in self.sources:
            one_of("source material", tag, self.materials)

    def _check_contacts(self) -> None:
        settle(self, contacts=tuple(self.contacts))
        joined_pairs = set()
        for contact in self.contacts:
            if not isinstance(contact, Contact):
                raise InputError(f"contacts must be a list of Contact, not of {contact!r}")
            for tag in contact.between:
                one_of("contact material", tag, self.materials)
            if frozenset(contact.between) in joined_pairs:
                first, second = (self.names.get(tag, tag) for tag in contact.between)
                raise InputError(f"the contact between {first} and {second} is given twice")
            joined_pairs.add(frozenset(contact.between))

    def _check_cell_tags(self) -> None:
        if self.cell_tags is None:
            if len(self.materials) > 1:
                raise InputError("several materials need cell_tags to say where each is")
            return
        owned = self.mesh.topology.index_map(self.dimension).size_local
        indices = self.cell_tags.indices
        times = np.bincount(indices[indices < owned], minlength=owned)
        for fault, words in ((times == 0, "no tag"), (times > 1, "two tags")):
            if cells := self.mesh.comm.allreduce(int(fault.sum())):
                raise InputError(f"{cells} cells have {words}: each needs exactly one material")
        present = self._present(self.cell_tags)
        if missing := [tag for tag in present if tag not in self.materials]:
            raise InputError(f"cell tag {missing[0]} has no material: add it to materials")
        for tag in self.materials:
            one_of("cell tag", tag, present)

    def _present(self, tags: Any) -> list[int]:
        return np.unique(joined(self.mesh.comm, np.unique(tags.values))).tolist()


def _tags_fit(tags: Any, mesh: Any) -> bool:
    """Tell whether tags were made on this mesh, or on one whose cells are numbered alike."""
    if not hasattr(tags, "topology"):
        return False
    theirs, ours = (t.connectivity(t.dim, 0).array for t in (tags.topology, mesh.topology))
    if not np.array_equal(theirs, ours):
        return False
    entities = mesh.topology.index_map(tags.dim)
    return (
        entities is None or tags.indices.max(initial=-1) < entities.size_local + entities.num_ghosts
    )

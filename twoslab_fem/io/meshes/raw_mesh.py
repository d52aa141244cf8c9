"""A mesh as a file holds it, before it is distributed."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import one_of

log = logging.getLogger(__name__)
MAX_BYTES = 4e9
MAX_TEXT_BYTES = 500e6
"""For the readers that hold several times a file's size in Python objects."""
MAX_NODES = 100_000_000
FIRST_NAMED = 1001
"""Groups that a file only names are numbered from here."""
WHOLE = "all"
"""As the only material, this name covers every cell, unless a group has it."""
OF_NODES = "a group of nodes: make a group of the cells or of their faces"


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind.

    Attributes:
        shape: The Basix name of the cell, or "point".
        degree: Of the geometry.
        reference: The nodes' places in the Basix reference cell, in the file's order.
        nodes: One row of point numbers per element.
        groups: The rows that belong to each group, by the group's number.
        arrays: Whole numbers on the elements, by name, any of which may be the groups.
    """

    shape: str
    degree: int
    reference: Array
    nodes: Array
    groups: dict[int, Array]
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """0 to 3."""
        return self.reference.shape[1]

    @property
    def vertices(self) -> Array:
        """The elements' corner nodes."""
        return self.nodes[:, np.isin(self.reference, (0, 1)).all(axis=1)]


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Points and element blocks, whose sizes and indices are checked here for every reader.

    Attributes:
        names: Of the groups, by (dimension, number).
        unusable: What each further named group is, and what to do, should the case name it.
        axisymmetric: Whether the file says that its plane is turned about the y axis.
        material: A number that the file gives to every element, beside any groups.
        sections: By dimension, each thickness of its shells or area of its beams, as text.
        links: The kinds of tie, spring or contact that it has, which are left out.
    """

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    axisymmetric: bool = False
    material: str | None = None
    sections: Mapping[int, set[str]] = field(default_factory=dict)
    links: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3:
            raise InputError("its nodes do not have one to three coordinates: export it again")
        for block in self.blocks:
            if block.nodes.shape[1:] != block.reference.shape[:1]:
                raise InputError(f"a {block.shape} cannot have {block.nodes.shape[1]} nodes")
            if block.nodes.min() < 0 or block.nodes.max() >= len(self.points):
                raise InputError(f"its cells use other nodes than its {len(self.points)}")
            for name, array in block.arrays.items():
                require_count(f"values of {name}", len(block.nodes), len(array))

    @property
    def dimension(self) -> int:
        """That of the highest elements."""
        dimension = max((block.dimension for block in self.blocks), default=0)
        if not dimension:
            raise InputError("the file holds no cells: mesh the body, and export all of it")
        return dimension

    def of_dimension(self, dimension: int) -> list[Block]:
        """Return the blocks of one dimension."""
        return [block for block in self.blocks if block.dimension == dimension]

    def groups(self, dimension: int) -> dict[int, str]:
        """Return each group's name, or else its number as text, by its number."""
        numbers = sorted({n for block in self.of_dimension(dimension) for n in block.groups})
        return {n: self.names.get((dimension, n)) or str(n) for n in numbers}


class Labels:
    """The numbers that a file gives to its nodes or its elements, in any order and with gaps."""

    def __init__(self, kind: str, labels: object) -> None:
        listed = np.array(labels, np.int64)
        self._kind, self._order = kind, np.argsort(listed)
        self._sorted = listed[self._order]
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise InputError(f"{kind} {twice[0]} is defined twice: renumber the mesh")

    def places(self, labels: object) -> Array:
        """Return where each of these was defined."""
        wanted = np.array(labels, np.int64)
        if not (known := self.holds(wanted)).all():
            raise InputError(
                f"{self._kind} {wanted[~known][0]} is used, but not defined: export all of the mesh"
            )
        return self._order[np.searchsorted(self._sorted, wanted)]

    def holds(self, labels: Array) -> Array:
        """Mark those that were defined."""
        return np.searchsorted(self._sorted, labels, "right") > np.searchsorted(
            self._sorted, labels
        )


def require_count(what: str, declared: int, present: int) -> None:
    """Raise unless a file holds as many as it declares."""
    if declared != present:
        fault = "cut short" if present < declared else "damaged"
        raise InputError(f"it is {fault}: it declares {declared} {what}, and holds {present}")


def within_limit(count: float, what: str) -> int:
    """Return a count that a file declares, before anything of that size is made."""
    if not 0 <= count <= MAX_NODES:
        raise InputError(f"it declares {count:.0f} {what}, and the limit is {MAX_NODES}")
    return int(count)


def chosen_mesh(names: list[str], name: str | None) -> str:
    """Return which of a file's meshes to read."""
    if name is None and len(names) > 1:
        raise InputError(
            f"it holds the meshes {', '.join(names)}: choose one, as name in [geometry]"
        )
    one_of("mesh", name or names[0], names)
    return name or names[0]


def say_left_out(counts: Mapping[str, int]) -> None:
    """Count what joins or loads a mesh in the file's own solver, and has no part here."""
    if counts:
        listed = ", ".join(f"{count} {kind[:20]}" for kind, count in list(counts.items())[:12])
        log.warning(
            "the mesh's %s were left out: only cells that share nodes exchange heat", listed
        )

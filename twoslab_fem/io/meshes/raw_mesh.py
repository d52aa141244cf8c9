"""A mesh as a file holds it, before it is distributed."""

from dataclasses import dataclass, field

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError

MAX_BYTES = 4e9
MAX_NODES = 100_000_000
FIRST_NAMED = 1001
"""Groups that a file only names are numbered from here."""
CUT_SHORT = "the file is cut short, or holds no elements: export or copy it again"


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
    """Points, element blocks, and the groups' names by (dimension, number)."""

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3:
            raise InputError("its nodes do not have one to three coordinates: export it again")
        for block in self.blocks:
            if block.nodes.min() < 0 or block.nodes.max() >= len(self.points):
                raise InputError("its cells use points that it does not have: export it again")
            if any(len(array) != len(block.nodes) for array in block.arrays.values()):
                raise InputError(CUT_SHORT)

    @property
    def dimension(self) -> int:
        """That of the highest elements."""
        dimension = max((block.dimension for block in self.blocks), default=0)
        if not dimension:
            raise InputError("the file holds no cells: is it cut short, or was it never meshed?")
        return dimension

    def of_dimension(self, dimension: int) -> list[Block]:
        """Return the blocks of one dimension."""
        return [block for block in self.blocks if block.dimension == dimension]

    def groups(self, dimension: int) -> dict[int, str]:
        """Return each group's name, or else its number as text, by its number."""
        numbers = sorted({n for block in self.of_dimension(dimension) for n in block.groups})
        return {n: self.names.get((dimension, n)) or str(n) for n in numbers}

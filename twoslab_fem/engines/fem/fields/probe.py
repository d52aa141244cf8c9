"""FEM modes at points."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array, chunks
from twoslab_fem.basis.probe import Probe
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.body import Body
from twoslab_fem.model.readings import in_dimension
from twoslab_fem.model.sides import OWN_CELL, Side, precedence
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import same_everywhere, together, total


class FemProbe(Probe):
    """Evaluates local vectors at the points that lie in this rank's cells.

    Args:
        operators: The mesh.
        body: As the user gave it.
        points: A user's points. Those outside the body are refused, on all ranks.
        side: The material to which a point on a contact belongs.
        columns: Gives so many first columns, as local vectors.
        vector: Gives the local vector with some coefficients.
    """

    def __init__(
        self,
        operators: Operators,
        body: Stack | Body,
        points: Any,
        side: Side,
        columns: Callable[[int], list[Array]] = lambda count: [],
        vector: Callable[[Array], Array] = np.asarray,
    ) -> None:
        with together(operators.comm):
            self.points, ranks = in_dimension(points, body.dimension), precedence(body, side)
        same_everywhere(operators.comm, "points", self.points)
        self.comm, self.size = operators.comm, len(self.points)
        self._operators, self._columns, self._vector = operators, columns, vector
        self._located = operators.locate(self.points, ranks, side is OWN_CELL)

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        return self._sample(self._columns(columns))

    def values(self, coefficients: Array) -> Array:
        values = np.zeros(self.size)
        for rows, block in self._sample([self._vector(coefficients)[:, None]]):
            values[rows] = block[:, 0]
        return total(self.comm, values)

    def sampler(self) -> csr_array:
        """Return the map from a local vector to the points. Other ranks' points have empty rows."""
        located, nodes = self._located, self._operators.nodes[self._located.cells]
        table = shape_values(self._operators.numbering.element, located.reference)
        places = (located.rows.repeat(nodes.shape[1]), nodes.ravel())
        return csr_array((table.ravel(), places), (self.size, self._operators.halo.size))

    def materials(self) -> Array:
        places = np.zeros(self.size, int)
        places[self._located.rows] = self._operators.properties.material[self._located.cells]
        return total(self.comm, places)

    def capacity(self) -> Array:
        located, values = self._located, np.zeros(self.size)
        values[located.rows] = self._operators.properties.capacity_at_each(
            located.reference, located.cells
        )
        return total(self.comm, values)

    def _sample(self, parts: list[Array]) -> Iterator[tuple[Array, Array]]:
        located, element = self._located, self._operators.numbering.element
        width = sum(part.shape[1] for part in parts)
        for rows in chunks(len(located.rows), width + element.dim):
            table = shape_values(element, located.reference[rows])
            blocks = [self._apply(table, located.cells[rows], part) for part in parts]
            yield located.rows[rows], np.hstack(blocks) if blocks[1:] else blocks[0]

    def _apply(self, table: Array, cells: Array, vectors: Array) -> Array:
        nodes = self._operators.nodes
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        if len(cells) >= 16 * len(starts):
            block = np.empty((len(cells), vectors.shape[1]))
            for start, end in zip(starts, [*starts[1:], len(cells)], strict=True):
                np.matmul(table[start:end], vectors[nodes[cells[start]]], out=block[start:end])
            return block
        used, places = np.unique(nodes[cells], return_inverse=True)
        offsets = np.arange(0, table.size + 1, table.shape[1])
        return csr_array((table.ravel(), places.ravel(), offsets)) @ vectors[used]

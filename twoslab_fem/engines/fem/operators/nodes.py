"""Interpolating a field that is known at points."""

from functools import cached_property

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.parallel import joined


class Nodes:
    """Interpolation into the local vectors of a mesh. Collective."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._nodes, self._places = np.unique(operators.nodes, return_index=True)

    @cached_property
    def points(self) -> Array:
        """Those of every rank, one per row."""
        cells, reference = self._operators.cells, self._operators.numbering.element.points
        inside = cells.push(cells.just_inside(reference))
        return joined(cells.comm, inside.reshape(-1, cells.dimension)[self._places])

    def vectors(self, values: Array) -> Array:
        """Return the local vector, or vectors, with these values (rows) at `points`."""
        halo, count = self._operators.halo, len(self._nodes)
        first = sum(halo.comm.allgather(count)[: halo.comm.rank])
        sums, copies = np.zeros((halo.size, *values.shape[1:])), np.zeros(halo.size)
        sums[self._nodes], copies[self._nodes] = values[first : first + count], 1
        return (halo.agree(sums).T / halo.agree(copies)).T

    def values(self, vector: Array) -> Array:
        """Return a local vector's values at `points`."""
        return joined(self._operators.comm, vector[self._nodes])

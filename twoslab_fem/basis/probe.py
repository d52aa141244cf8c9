"""Modes at fixed points."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from twoslab_fem.arrays import Array, chunks, triangular
from twoslab_fem.parallel import Comm, total

FEW_FIELDS = 16
"""Where a probe can sum one field cheaply, fewer than this are summed one by one."""


@dataclass(frozen=True, eq=False)
class Separated:
    """Modes on a grid, as products of a factor along x and a factor across.

    Attributes:
        along: One row per x, and one column per mode.
        across: One row per wavenumber, and one column per place across.
        members: The modes of each wavenumber.
        places: Each point's flat index in the grid.
    """

    along: Array
    across: Array
    members: list[Array]
    places: Array

    @property
    def shape(self) -> tuple[int, int]:
        """Of the grid."""
        return len(self.along), self.across.shape[1]

    def values(self, coefficients: Array) -> Array:
        """Sum the first modes at the points, for each row of coefficients."""
        members = [m[m < coefficients.shape[1]] for m in self.members]
        profiles = np.stack([coefficients[:, m] @ self.along[:, m].T for m in members], axis=2)
        return (profiles @ self.across).reshape(len(coefficients), -1)[:, self.places]

    def variance(self, factor: Any) -> Array:
        """As for `Probe`, with a sparse factor that does not mix wavenumbers."""
        members = [m[m < factor.shape[0]] for m in self.members]
        rows, profiles = csr_array(factor), []
        for group in members:
            block = rows[group]
            used, columns = np.unique(block.indices, return_inverse=True)
            shape = (len(group), len(used))
            dense = csr_array((block.data, columns, block.indptr), shape).toarray()
            fields = self.along[:, group] @ dense
            profiles.append(np.einsum("xk,xk->x", fields, fields))
        return (np.transpose(profiles) @ self.across**2).ravel()[self.places]


class Probe(ABC):
    """Modes at fixed points. Each point is evaluated by one rank.

    Columns past the last mode are the residual modes.
    """

    comm: Comm
    size: int

    @abstractmethod
    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        """Return this rank's point numbers and their values, in blocks. The call is collective."""

    @abstractmethod
    def capacity(self) -> Array:
        """Return ρc at every point. Collective."""

    @abstractmethod
    def materials(self) -> Array:
        """Return the place of each point's material in the body's list. Collective."""

    def values(self, coefficients: Array) -> Array:
        """Sum the columns with these coefficients, at every point. Collective."""
        values = np.zeros(self.size)
        for rows, block in self.blocks(len(coefficients)):
            values[rows] = block @ coefficients
        return total(self.comm, values)

    def variance(self, factor: Any) -> Array:
        """Return the variance at every point, if the coefficients are `factor` @ unit noise.

        The factor is dense or sparse, and has a row for each of the first columns. Collective.
        """
        variance = np.zeros(self.size)
        if not issparse(factor):
            factor = triangular(factor.T).T
        for rows, block in self.blocks(factor.shape[0]):
            variance[rows] = ((block @ factor) ** 2).sum(axis=1)
        return total(self.comm, variance)

    def draws(self, factor: Any, count: int, rng: np.random.Generator) -> Array:
        """Return `count` fields (rows) at the points, as `variance` describes them. Collective."""
        coefficients = factor @ rng.standard_normal((factor.shape[1], count))
        if self.separated():
            return np.array([self.values(column) for column in coefficients.T])
        fields = np.zeros((count, self.size))
        for rows, block in self.blocks(factor.shape[0]):
            fields[:, rows] = (block @ coefficients).T
        return total(self.comm, fields)

    def moments(self, values: Array, columns: int) -> Array:
        """Return the sum over the points of `values` times each of the first modes. Collective."""
        if grid := self.separated():
            table = np.bincount(grid.places, values, np.prod(grid.shape)).reshape(grid.shape)
            moments = np.empty(grid.along.shape[1])
            for members, profile in zip(grid.members, grid.across @ table.T, strict=True):
                moments[members] = profile @ grid.along[:, members]
            return moments[:columns]
        parts = (values[rows] @ block for rows, block in self.blocks(columns))
        return total(self.comm, sum(parts, np.zeros(columns)))

    def separated(self) -> Separated | None:
        """Return the modes as products, if they are such and the points lie on a grid."""
        return None

    def matrix(self, columns: int) -> Array:
        """Return the first columns at every point. Collective."""
        matrix = np.zeros((self.size, columns))
        for rows, block in self.blocks(columns):
            matrix[rows] = block
        return total(self.comm, matrix)


class TableProbe(Probe):
    """Every rank holds the columns at some places, and the first evaluates them.

    Args:
        placed: The places, located.
        table: One row for each.
        place: That of each point.
    """

    def __init__(self, placed: Probe, table: Array, place: Array) -> None:
        self.comm, self.size = placed.comm, len(place)
        self._placed, self._table, self._place = placed, table, place

    def blocks(self, columns: int) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(self.size, 2 * columns) if self.comm.rank == 0 else ():
            yield np.arange(rows.start, rows.stop), self._table[self._place[rows], :columns]

    def capacity(self) -> Array:
        return self._placed.capacity()[self._place]

    def materials(self) -> Array:
        return self._placed.materials()[self._place]

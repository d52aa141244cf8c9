"""Moving the rows of a distributed array between their owners and their other users."""

from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.parallel import Comm


class Halo:
    """A numbering in which each rank owns one range. A local array lists owned rows, then ghosts.

    Every method but `to_global` and `to_local` is collective.
    """

    def __init__(self, comm: Comm, owned: int, ghosts: Array) -> None:
        self.comm, self.owned, self.ghosts = comm, owned, np.asarray(ghosts, np.int64)
        self.ranges = np.cumsum([0, *comm.allgather(owned)])
        self.start = int(self.ranges[comm.rank])
        self.size = owned + len(ghosts)
        owners = np.searchsorted(self.ranges, self.ghosts, side="right") - 1
        self._borrowed = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        requests = comm.alltoall([self.ghosts[rows] for rows in self._borrowed])
        self._lent = [rows - self.start for rows in requests]

    @classmethod
    def of(cls, comm: Comm, index_map: Any) -> "Halo":
        """Take over the layout of a DOLFINx index map."""
        return cls(comm, index_map.size_local, index_map.ghosts)

    def extend(self, owned: Array) -> Array:
        """Append the ghost rows to the owned rows."""
        return owned if self.comm.size == 1 else np.concatenate([owned, self.ghost_rows(owned)])

    def ghost_rows(self, owned: Array) -> Array:
        """Fetch the ghost rows from their owners."""
        ghosts = np.empty((len(self.ghosts), *owned.shape[1:]), owned.dtype)
        if self.comm.size == 1:
            return ghosts
        parts = self.comm.alltoall([owned[rows] for rows in self._lent])
        for rows, part in zip(self._borrowed, parts, strict=True):
            ghosts[rows] = part
        return ghosts

    def renumbered(self, is_kept: Array) -> Array:
        """Return each local row's number among those kept on all ranks, or −1."""
        kept = is_kept[: self.owned]
        first = sum(self.comm.allgather(int(kept.sum()))[: self.comm.rank])
        numbers = np.where(kept, first + np.cumsum(kept) - 1, -1)
        return self.extend(numbers.astype(np.int32 if self.ranges[-1] < 2**31 else np.int64))

    def reduce(self, local: Array, operation: np.ufunc = np.add) -> Array:
        """Combine every rank's version of each row, and return the owned rows."""
        if self.comm.size == 1:
            return local
        owned = local[: self.owned].copy()
        parts = self.comm.alltoall([local[self.owned + rows] for rows in self._borrowed])
        for rows, part in zip(self._lent, parts, strict=True):
            owned[rows] = operation(owned[rows], part)
        return owned

    def agree(self, local: Array, operation: np.ufunc = np.add) -> Array:
        """Combine every rank's version of each row, and return all local rows."""
        return self.extend(self.reduce(local, operation))

    def to_global(self, local: Array) -> Array:
        """Translate local row numbers."""
        return np.concatenate([self.start + np.arange(self.owned), self.ghosts])[local]

    def to_local(self, numbers: Array) -> Array:
        """Translate global row numbers. The ghosts must be in ascending order."""
        local = numbers - self.start
        foreign = (local < 0) | (local >= self.owned)
        local[foreign] = self.owned + np.searchsorted(self.ghosts, numbers[foreign])
        return local

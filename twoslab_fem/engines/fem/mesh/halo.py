"""Moving the rows of a distributed array between their owners and their other users."""

from math import prod
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.parallel import Comm


class Halo:
    """A numbering in which each rank owns one range. A local array lists owned rows, then ghosts.

    Every method but `to_global` and `to_local` is collective, and needs one dtype on all ranks.
    """

    def __init__(self, comm: Comm, owned: int, ghosts: Array) -> None:
        self.comm, self.owned, self.ghosts = comm, owned, np.asarray(ghosts, np.int64)
        self.ranges = np.cumsum([0, *comm.allgather(owned)])
        self.start = int(self.ranges[comm.rank])
        self.size = owned + len(ghosts)
        owners = np.searchsorted(self.ranges, self.ghosts, side="right") - 1
        # The rows that travel, rank by rank, and how many each rank has of them.
        self._borrowed = np.argsort(owners, kind="stable")
        self._from_each = np.bincount(owners, minlength=comm.size)
        self._to_each = np.array(comm.alltoall(self._from_each.tolist()))
        requests = self._exchange(self.ghosts[self._borrowed], self._from_each, self._to_each)
        self._lent = requests - self.start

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
        ghosts[self._borrowed] = self._exchange(owned[self._lent], self._to_each, self._from_each)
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
        parts = self._exchange(local[self.owned + self._borrowed], self._from_each, self._to_each)
        operation.at(owned, self._lent, parts)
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

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        """Send so many of the rows to each rank in turn, and return those received."""
        width = prod(rows.shape[1:])
        answer = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [answer, received * width])
        return answer

"""Sharing a plane's spectrum among ranks: each copies the matrices, and takes a slice.

Distributed triangular solves gain nothing on a plane, but slices need no communication at all.
"""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.eigen.lanczos import block_lanczos
from twoslab_fem.engines.fem.eigen.pencil import Pencil
from twoslab_fem.parallel import joined, together

LEAST_PER_RANK = 24
"""A thinner slice would cost nearly as many Lanczos steps as this."""
# Each slice runs this many modes into the next, so that the two can meet in a gap.
_OVERLAP = 4
# Modes of two slices are orthogonal to their residual over their relative gap.
_LEAST_GAP = 1e-3
# Weyl's law leaves out the walls, which mostly add modes.
_WEYL_EXCESS = 0.93


def sliced_lanczos(
    pencil: Pencil, wanted: int, known: Array, rate: float
) -> tuple[Array, Array] | None:
    """Return about the lowest `wanted` pairs not in `known`, or None if the slices do not meet.

    `rate` is a guess at the last of them. Collective.
    """
    comm, rank, constants = pencil.comm, pencil.comm.rank, joined(pencil.comm, known)
    shift = _WEYL_EXCESS * rate * (rank + 0.5) / comm.size
    with pencil.replica() as replica:
        with together(comm):
            below = replica.count_below(shift) - known.shape[1]
        counts = np.array(comm.allgather(below))
        ends = np.r_[0, (counts[1:] + counts[:-1] - _OVERLAP) // 2, wanted]
        if not ((ends[:-1] < counts) & (counts < ends[1:])).all():
            return None
        size = ends[rank + 1] - ends[rank] + _OVERLAP * (rank < comm.size - 1)
        with together(comm):
            values, vectors = block_lanczos(replica, size, constants, shift, skip=ends[rank])
    slices, cuts = comm.allgather(values), [-np.inf]
    for part, following in zip(slices, slices[1:], strict=False):  # noqa: RUF007
        shared = part[part >= following.min(initial=np.inf) * (1 - _LEAST_GAP / 10)]
        if len(shared) < 2 or np.diff(shared).max() < _LEAST_GAP * shared[-1]:
            return None
        cuts.append(shared[np.argmax(np.diff(shared)) :][:2].mean())
    mine = (values > cuts[rank]) & (values < [*cuts, np.inf][rank + 1])
    rows = np.cumsum(comm.allgather(pencil.rows))[:-1]
    return joined(comm, values[mine]), np.hstack(comm.alltoall(np.split(vectors[:, mine], rows)))

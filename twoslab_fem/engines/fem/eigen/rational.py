"""Rational Krylov spaces: solves with A + σM, each applied to M times the last answer."""

import logging
from collections.abc import Sequence

import numpy as np

from twoslab_fem.arrays import EPSILON, Array, wide_eigh
from twoslab_fem.engines.fem.eigen.solvers import Solver
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.parallel import largest, total

log = logging.getLogger(__name__)
# A factorisation costs far more than a solve, so one shift serves up to so many decades of rates.
_DECADES_PER_SHIFT = 3.0
# So many solves for each decade, and so many more, follow a step to about 1e-4 of its size.
_PER_DECADE, _MORE = 5, 4
# A new vector with less than this part outside the basis adds nothing but rounding.
_DEPENDENT = 1e-9


def shifts_between(slowest: float, fastest: float) -> list[float]:
    """Return the shift of each solve, for a space that holds the decay at these rates."""
    decades = max(np.log10(fastest / slowest), 0.5)
    count = int(np.ceil(decades / _DECADES_PER_SHIFT))
    shifts = slowest * 10 ** (decades * (np.arange(count) + 0.5) / count)
    return list(shifts.repeat(int(np.ceil((_PER_DECADE * decades + _MORE) / count))))


def rational_krylov(
    operators: Operators,
    solver: Solver,
    modes: Array,
    heat: Array,
    shifts: Sequence[float],
    more: Array | None = None,
    is_held: Array | None = None,
) -> Array:
    """Return a basis of the space, orthonormal in M and orthogonal to some modes. Collective.

    Args:
        operators: The matrices.
        solver: Solves with them.
        modes: Orthonormal local vectors, which the basis leaves out.
        heat: The right-hand sides of the first solve.
        shifts: The σ of each solve.
        more: The free parts of the fields whose heat contents are the first columns of `heat`.
            The basis holds them too.
        is_held: Marks those fields that have a held part as well, on this rank or another.
    """
    comm, mass = operators.comm, operators.mass
    more = heat[:, :0] if more is None else more
    basis, size = np.empty((len(modes), len(shifts) * heat.shape[1] + more.shape[1]), order="F"), 0

    def extend(block: Array) -> Array:
        nonlocal size
        begin = size
        for column in block.T:
            vector = column / (largest(comm, np.abs(column)) or 1)
            weighted = mass @ vector
            before = comm.allreduce(float(vector @ weighted))
            for _ in range(2):
                vector = vector - modes @ total(comm, weighted @ modes)
                vector -= basis[:, :size] @ total(comm, weighted @ basis[:, :size])
                weighted = mass @ vector
            after = comm.allreduce(float(vector @ weighted))
            if after > _DEPENDENT**2 * before:
                basis[:, size] = vector / after**0.5
                size += 1
        return basis[:, begin:size]

    is_last = total(comm, np.zeros(more.shape[1]) + (0 if is_held is None else is_held)) > 0
    # Only a whole field belongs to its own sequence. A part of one would lead the sequence astray.
    extend(more[:, ~is_last])
    for step, shift in enumerate(shifts):
        log.info("Krylov step %d of %d", step + 1, len(shifts))
        solver.factor(-shift)
        heat = mass @ extend(solver.solve(heat))
    extend(more[:, is_last])
    return basis[:, :size]


def ritz_pairs(operators: Operators, basis: Array) -> tuple[Array, Array]:
    """Return the rates and the vectors that diagonalise A on an orthonormal basis. Collective."""
    stiffness = total(operators.comm, basis.T @ (operators.stiffness @ basis))
    if not len(stiffness):
        return np.zeros(0), basis
    quotients = np.abs(stiffness.diagonal())
    middle = np.sqrt(max(quotients.min(), EPSILON * quotients.max()) * quotients.max())
    rates, turn = wide_eigh((stiffness + stiffness.T) / 2, middle)
    return rates, basis @ turn

"""How a meshed body responds to its loads: mode by mode, and beyond the last mode."""

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.fem.eigen.pencil import SolverOptions
from twoslab_fem.fem.eigen.solvers import open_solver
from twoslab_fem.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of
from twoslab_fem.parallel import together, total

_SWEEPS = 5


def respond(operators: Operators, pairs: Eigenpairs, options: SolverOptions) -> tuple[Array, Array]:
    """Return each load's shares of the modes (as a row), and its static tail (as a column).

    The tail is solved for directly, in the space orthogonal to the modes. The whole steady state
    may not exist, or be too large to subtract from. Collective.
    """
    loads, modes, comm = loads_of(operators.body), pairs.vectors, operators.comm
    if not loads:
        return np.zeros((0, len(pairs.values))), np.zeros((len(modes), 0))
    stiffness, mass = operators.stiffness, operators.mass
    heat, held = map(np.column_stack, zip(*map(operators.load, loads), strict=True))

    shares = total(comm, modes.T @ (heat - stiffness @ held))
    shares += pairs.values[:, None] * total(comm, modes.T @ (mass @ held))
    tails = _beyond(operators, modes, held)
    if np.isfinite(pairs.next_value):
        with open_solver(operators, options, _SWEEPS * len(loads)) as solver:
            # A small shift keeps the matrix regular. Each sweep cuts its effect a thousandfold.
            solver.factor(-(shift := max(pairs.next_value / 1000, solver.least_shift)))
            # An iteration's modes are not quite orthogonal in a to the tails. What they exchange
            # is counted, so that a settled body is exact. Very slow ones exchange nothing.
            is_coupled = (pairs.values > shift) & (pairs.error is not None)
            times = (is_coupled / np.maximum(pairs.values, shift))[:, None]
            for _ in range(_SWEEPS):
                rest = heat - stiffness @ (tails + modes @ (times * shares))
                rest -= mass @ (modes @ total(comm, modes.T @ rest))
                tails = _beyond(operators, modes, tails + solver.solve(rest))
                shares[is_coupled] = total(comm, modes.T @ (heat - stiffness @ tails))[is_coupled]
    with together(comm):
        require_finite("the loads' steady states", shares, tails)
    return shares.T, tails


def all_tails(
    operators: Operators,
    modes: Array,
    static: Array,
    tails: list[tuple[int, float]],
    options: SolverOptions,
) -> Array:
    """Return all the `tails` of a `Basis` as columns, from the static ones. Collective.

    A lag tail is σ (A + σM)⁻¹M times the static one.
    """
    if len(tails) == static.shape[1]:
        return static
    loads, shifts = map(np.array, zip(*tails, strict=True))
    columns = static[:, loads]
    with open_solver(operators, options, len(tails) - static.shape[1]) as solver:
        for shift in np.unique(shifts[shifts > 0]):
            own = shifts == shift
            solver.factor(-shift)
            lagging = shift * solver.solve(operators.mass @ columns[:, own])
            columns[:, own] = _beyond(operators, modes, lagging)
    return columns


def _beyond(operators: Operators, modes: Array, vectors: Array) -> Array:
    """Return the part of each vector that is orthogonal to the modes."""
    return vectors - modes @ total(operators.comm, modes.T @ (operators.mass @ vectors))

"""How a meshed body responds to its loads: mode by mode, and beyond the last mode."""

import numpy as np

from twoslab_fem.arrays import Array, require_finite
from twoslab_fem.fem.eigen.eigensolve import Eigenpairs
from twoslab_fem.fem.eigen.pencil import SolverOptions, open_pencil
from twoslab_fem.fem.operators.weighted import Operators
from twoslab_fem.model.loads import loads_of
from twoslab_fem.parallel import together, total


def respond(operators: Operators, pairs: Eigenpairs, options: SolverOptions) -> tuple[Array, Array]:
    """Return each load's shares of the modes (as a row), and its tail (as a column). Collective.

    The tail is solved for directly, in the space orthogonal to the modes. The whole steady state
    may not exist, or be too large to subtract from.
    """
    loads, modes, comm = loads_of(operators.body), pairs.vectors, operators.comm
    if not loads:
        return np.zeros((0, len(pairs.values))), np.zeros((len(modes), 0))
    stiffness, mass = operators.stiffness, operators.mass
    heat, held = map(np.column_stack, zip(*map(operators.load, loads), strict=True))

    def beyond(vectors: Array) -> Array:
        return vectors - modes @ total(comm, modes.T @ (mass @ vectors))

    shares = total(comm, modes.T @ (heat - stiffness @ held))
    shares += pairs.values[:, None] * total(comm, modes.T @ (mass @ held))
    tails = beyond(held)
    if np.isfinite(pairs.next_value):
        with open_pencil(operators, options) as pencil:
            # A small shift keeps the matrix regular. Each sweep cuts its effect a thousandfold.
            pencil.factor(-max(pairs.next_value / 1000, pencil.least_shift))
            for _ in range(5):
                rest = heat - stiffness @ tails
                rest -= mass @ (modes @ total(comm, modes.T @ rest))
                tails = beyond(tails + pencil.solve(rest))
    with together(comm):
        require_finite("the loads' steady states", shares, tails)
    return shares.T, tails

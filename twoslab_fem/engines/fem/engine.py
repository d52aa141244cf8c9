"""From a stack or a body to its FEM modes."""

import logging

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.basis.accuracy import TOLERATED
from twoslab_fem.engines.analytic.separation import separable_kin, separate, spectrum
from twoslab_fem.engines.fem.eigen.eigensolve import Eigenpairs, lowest_modes
from twoslab_fem.engines.fem.eigen.pencil import SolverOptions
from twoslab_fem.engines.fem.eigen.products import product_modes
from twoslab_fem.engines.fem.fields.modes import FemModes
from twoslab_fem.engines.fem.memory import require_memory
from twoslab_fem.engines.fem.mesh.plan import Plan, plan_mesh
from twoslab_fem.engines.fem.operators.weighted import Operators, stack_operators
from twoslab_fem.errors import InputError, NotSeparableError
from twoslab_fem.model.body import Body
from twoslab_fem.model.stack import Stack
from twoslab_fem.parallel import Comm

log = logging.getLogger(__name__)
_REFINEMENTS = {1: 3, 2: 4, 3: 2}
# By dimension, the most that are factored unasked, in about a minute.
_MOST_UNKNOWNS = {2: 2e6, 3: 2e5}


def discretise(body: Body, degree: int) -> Operators:
    """Number a user's mesh, if a solve on it can fit in memory. Collective."""
    cells = body.mesh.topology.index_map(body.dimension).size_global
    require_memory(body.mesh.basix_cell(), cells, degree, 1, body.mesh.comm, body.dimension == 3)
    return Operators(body, degree)


def body_modes(
    operators: Operators, count: int | None, below: float | None, options: SolverOptions
) -> FemModes:
    """Solve on a user's mesh. Collective."""
    return FemModes(
        operators.body, operators, lowest_modes(operators, count, below, options), options
    )


def exact_eigenvalues(body: Stack | Body, count: int) -> Array | None:
    """Return the first roots, or None if the body does not separate."""
    try:
        return spectrum(separate(body), count, None).eigenvalues
    except NotSeparableError:
        return None


def stack_modes(
    stack: Stack,
    count: int | None,
    below: float | None,
    degree: int | None,
    tolerance: float,
    comm: Comm,
    options: SolverOptions,
) -> FemModes:
    """Mesh a stack and solve, refining until the eigenvalues meet the tolerance. Collective."""
    try:
        lines, separable = separate(stack), True
    except NotSeparableError:
        lines, separable = separate(separable_kin(stack)), False
    guide = spectrum(lines, count, below)
    rate = guide.next_eigenvalue * (1.0 if separable else 1.3)
    # Modes that do not separate are singular at corners, so the mesh is graded there.
    levels = 0 if separable else 3 if stack.dimension == 2 else 1
    # Options for the solver are meant for the whole block.
    by_products = separable and stack.dimension == 3 and not options.values
    target = tolerance
    for _ in range(_REFINEMENTS[stack.dimension]):
        plan = plan_mesh(stack, rate, len(guide.eigenvalues) + 1, target, degree, levels, comm)
        operators = stack_operators(stack, plan, comm)
        if operators.unknowns <= len(guide.eigenvalues):
            rate *= 4
            continue
        # The roots decide what lies below a rate, so that both engines agree on the count.
        wanted = (len(guide.eigenvalues), None) if separable else (count, below)
        if by_products:
            indices = spectrum(lines, len(guide.eigenvalues) + 1, None).indices
            pairs = product_modes(operators, plan, lines, indices, options)
        else:
            pairs = lowest_modes(operators, *wanted, options)
        exact = guide.eigenvalues if separable else None
        modes = FemModes(stack, operators, pairs, options, plan, exact, comm)
        error = modes.eigenvalue_errors().max(initial=0)
        if error <= tolerance:
            break
        if separable:
            target /= 4 * error / tolerance
        else:
            rate = max(rate, *pairs.values)
            levels += int(np.clip(np.log2(error / tolerance) / 2 + 1, 1, 8))
    else:
        if comm.rank == 0:
            log.warning(
                "the eigenvalues are accurate to %.1e only, not to the tolerance of %g",
                *(error, tolerance),
            )
    return modes


def discretise_for(
    stack: Stack, rate: float, degree: int | None, comm: Comm
) -> tuple[Operators, Plan] | None:
    """Mesh a stack for measured data whose modes end near `rate`, if that is affordable.

    Collective.
    """
    try:
        plan = plan_mesh(stack, rate, 1, TOLERATED, degree or 4, 0, comm)
    except InputError:
        return None
    unknowns = np.prod([plan.degree * float(len(edges)) for edges in plan.edges])
    if unknowns > _MOST_UNKNOWNS[stack.dimension]:
        return None
    return stack_operators(stack, plan, comm), plan


def rebuild(
    body: Stack | Body, degree: int, edges: list[list[float]] | None, comm: Comm
) -> tuple[Operators, Plan | None]:
    """Discretise a body as it was for some saved modes. Collective."""
    if isinstance(body, Body):
        return Operators(body, degree), None
    plan = Plan(degree, [np.array(axis) for axis in edges or []])
    return stack_operators(body, plan, comm), plan


def restore(
    body: Stack | Body,
    operators: Operators,
    plan: Plan | None,
    pairs: Eigenpairs,
    comm: Comm,
) -> FemModes:
    """Make modes from saved eigenpairs."""
    exact = exact_eigenvalues(body, len(pairs.values))
    return FemModes(body, operators, pairs, SolverOptions(), plan, exact, comm)

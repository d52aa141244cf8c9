"""A rod's problem, solved by Clarabel's interior-point method."""

import numpy as np
from scipy.sparse import block_array, csc_array, diags_array, eye_array, vstack

from twoslab_fem.arrays import Array
from twoslab_fem.projection.priors.problem import Problem


def solve_conic(problem: Problem) -> Array | None:
    """Return the start in each box and the prior's own unknowns, or None if none is found."""
    import clarabel

    linear, fit, size = problem.linear, problem.constraint, len(problem.linear)
    # The unknowns are the change, in ranges of the start; the prior's own; and each term's lengths.
    unit = np.ptp(linear) + np.abs(np.clip(linear, *problem.bounds) - linear).max()
    unit = max(unit, fit.radius / fit.singular_values.max() / problem.weights.sum() ** 0.5)
    terms = problem.penalty or []
    parts = vstack([term.parts[0] for term in terms], "csr") if terms else csc_array((0, size))
    lengths, to_values = eye_array(parts.shape[0]), eye_array(size, parts.shape[1])
    sides = [(s, b) for s, b in zip((-1, 1), problem.bounds, strict=True) if np.isfinite(b)]
    axes = np.array([fit.synthesise(row) for row in np.eye(len(fit.target))]) * problem.weights**0.5
    # The coordinates are unknowns too, so that the strengths' wide range stays out of the dense
    # rows.
    mass = problem.weights.sum() ** 0.5
    coordinates, shown = eye_array(len(axes)), fit.singular_values * unit * mass / fit.radius
    rows = [
        (
            [csc_array(axes / mass) @ to_values, None, -diags_array(1 / shown)],
            fit.target / unit / mass,
        ),
        *(
            ([sign * parts, -lengths, None], -sign * parts[:, :size] @ linear / unit)
            for sign in (1, -1)
        ),
        *(
            ([sign * to_values, None, None], sign * (bound - linear) / unit)
            for sign, bound in sides
        ),
        ([None, None, csc_array((1, len(axes)))], np.ones(1)),
        ([None, None, coordinates], np.zeros(len(axes))),
    ]
    matrix = block_array([blocks for blocks, _ in rows], format="csc")
    cones = [
        clarabel.ZeroConeT(len(axes)),
        clarabel.NonnegativeConeT(2 * parts.shape[0] + len(sides) * size),
        clarabel.SecondOrderConeT(1 + len(axes)),
    ]
    squares, costs = np.zeros((2, matrix.shape[1]))
    if terms:
        costs[parts.shape[1] : -len(axes)] = np.concatenate([term.weights for term in terms])
    else:
        squares[:size] = problem.weights / problem.weights.mean()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    right = np.concatenate([values for _, values in rows])
    quadratic = diags_array(squares, format="csc")
    solution = clarabel.DefaultSolver(quadratic, costs, matrix, right, cones, settings).solve()
    solved = solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    state = unit * np.array(solution.x[: parts.shape[1]])
    state[:size] += linear
    return state if solved else None

"""A plate's or a solid's problem, solved by the alternating direction method of multipliers."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, vstack
from scipy.sparse.linalg import splu

from twoslab_fem.arrays import Array, rms
from twoslab_fem.errors import Caveat
from twoslab_fem.projection.priors.problem import Problem, Term

log = logging.getLogger(__name__)
# It stops when the constraints' misses, and the start's change over `_SPAN` steps, are both under
# this part of what the prior has changed in all.
_TOLERANCE, _SPAN, MOST_STEPS = 0.01, 20, 3000
# Over-relaxation, at its customary value. Without it, the steps stop with an error 2% larger.
_RELAX = 1.7
# Slopes are shrunk by this part of the start's range in each step.
_SHRINK = 0.05
_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}


def solve_splitting(problem: Problem, fineness: float) -> tuple[Array, list[Caveat]]:
    """Return the unknowns, and any warnings. `fineness` is a box's width in features."""
    linear, size = problem.linear, len(problem.linear)
    span = np.ptp(np.r_[linear, np.clip(linear, *problem.bounds)]) + 1e-100
    blocks = _split(problem, span, fineness)
    joined = csr_array(vstack([matrix for matrix, _ in blocks]))
    transposed, ends = (
        csr_array(joined.T),
        np.cumsum([matrix.shape[0] for matrix, _ in blocks])[:-1],
    )
    # Rounding keeps the prior's own unknowns from being quite free.
    factor = splu(csc_array(transposed @ joined + 1e-10 * eye_array(joined.shape[1])), **_SYMMETRIC)
    state = np.pad(linear - linear.mean(), (0, joined.shape[1] - size))
    goal, dual, earlier = joined @ state, np.zeros(joined.shape[0]), state[:size]
    first = earlier
    for step in range(1, MOST_STEPS + 1):
        state = factor.solve(transposed @ (goal - dual))
        image = joined @ state
        moved = _RELAX * image + (1 - _RELAX) * goal + dual
        goal = np.concatenate(
            [f(part) for (_, f), part in zip(blocks, np.split(moved, ends), strict=True)]
        )
        dual = moved - goal
        if step % _SPAN == 0:
            log.info("the prior's step %d", step, extra={"done": 0.4 + 0.2 * step / MOST_STEPS})
            misses = np.split(image - goal, ends)
            miss = max(
                rms(m) / rms(b[0].data) for b, m in list(zip(blocks, misses, strict=True))[:2]
            )
            change, earlier = rms(state[:size] - earlier), state[:size]
            enough = _TOLERANCE * max(rms(earlier - first), 1e-4 * span)
            if change < enough and (miss < enough or step >= MOST_STEPS / 5):
                break
    caveats = []
    if miss > enough and np.isfinite(problem.bounds).any():
        caveats.append(
            Caveat(
                "wrong bounds",
                f"the data contradict the bounds: no start within them fits, by {2 * miss:.2g} "
                "rms. The result keeps the bounds. Widen them, or check the model",
            )
        )
    elif max(change, miss) >= enough:
        caveats.append(
            Caveat(
                "not converged",
                f"the prior's solve did not converge in {step} steps: the result is uncertain by "
                f"{max(change, miss):.2g} rms or more. Compare it with one that has no prior",
            )
        )
    state[:size] += linear.mean()
    return state, caveats


def _split(
    problem: Problem, span: float, fineness: float
) -> list[tuple[csr_array, Callable[[Array], Array]]]:
    """Return each copy of the start as a map, with the step that the copy takes on its own."""
    level, terms, size = problem.linear.mean(), problem.penalty or [], len(problem.linear)
    root, centred = problem.weights**0.5, problem.linear - level
    to_values = eye_array(size, terms[0].parts[0].shape[1] if terms else size)
    # The values weigh against their slopes as a wave of the smallest feature's length has it.
    weight = np.pi * fineness if terms else 1.0
    scale = weight * root / rms(root)
    low, high = np.subtract(problem.bounds, level)

    def agree(copy: Array) -> Array:
        return scale * (
            centred + problem.constraint.nearest(root * (copy / scale - centred)) / root
        )

    def bound(copy: Array) -> Array:
        pulled = copy / scale if terms else (copy / scale + 0.1 * centred) / 1.1
        return scale * np.clip(pulled, low, high)

    values = csr_array(diags_array(scale) @ to_values)
    slopes = [(csr_array(vstack(t.parts)), partial(_shrink, t, _SHRINK * span)) for t in terms]
    return [(values, agree), (values, bound), *slopes]


def _shrink(term: Term, amount: float, copy: Array) -> Array:
    vectors = copy.reshape(len(term.parts), -1)
    lengths = np.sqrt(np.einsum("kn,kn->n", vectors, vectors)) + 1e-300
    return (vectors * np.maximum(1 - amount * term.weights / lengths, 0)).ravel()

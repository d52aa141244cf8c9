"""The paper's root scan and its collocation per slab. `backward` uses neither."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import positive, whole_number
from twoslab_fem.model.readings import in_dimension, refuse_outside
from twoslab_fem.model.stack import Stack
from twoslab_fem.paper.slabs import two_slabs
from twoslab_fem.projection.rules.paper import BETA, GAMMA, paper_cutoff


def root_equation(stack: Stack) -> Callable[[Any], Any]:
    """Return the function of λ_b whose roots give the decay rates κ_b λ_b²."""
    (b, a), conductivity, diffusivity = two_slabs(stack)
    weight_b, weight_a = conductivity / np.sqrt(diffusivity)
    a *= np.sqrt(diffusivity[0] / diffusivity[1])
    return lambda x: (
        weight_b * np.sin(x * b) * np.cos(x * a) + weight_a * np.sin(x * a) * np.cos(x * b)
    )


def scan_roots(stack: Stack, count: int, step: float = 1e-3) -> Array:
    """Algorithm 1: return the first `count` roots λ_b, from 0, by scanning for sign changes.

    Two roots within one `step` are both lost, without notice.
    """
    function, roots = root_equation(stack), [0.0]
    count, step = whole_number("count", count), positive("step", step)
    for start in range(1, 10**8, 10**4):
        x = step * np.arange(start, start + 10**4 + 1)
        above = function(x) > 0
        for n in np.flatnonzero(above[1:] != above[:-1])[: count - len(roots)]:
            roots.append(scipy.optimize.brentq(function, x[n], x[n + 1], xtol=1e-12 * step))
        if len(roots) == count:
            return np.array(roots)
    raise InputError(f"1e8 steps of {step:g} held only {len(roots)} roots: take a longer step")


def collocation(
    stack: Stack,
    initial: Callable[[Array], Any],
    points: Any,
    duration: float,
    epsilon: float,
    *,
    beta: float = BETA,
    gamma: float = GAMMA,
    rng: np.random.Generator | None = None,
) -> Array:
    """Run the paper's experiment, forward and then back, and return the field at `points`.

    Each slab is fitted by itself with ⌊N_ε⌋ + 1 modes, at as many equally spaced nodes set in by
    ε from its ends. With `rng`, uniform noise of up to ε (2b)^−¼ is added at the final time.
    """
    thickness, _, diffusivity = two_slabs(stack)
    x, edges = in_dimension(points, 1)[:, 0], stack.edges
    refuse_outside(x[:, None], (x < edges[0]) | (x > edges[-1]), stack.bounds)
    count = whole_number(
        "the number of modes", int(paper_cutoff(epsilon, duration, beta, gamma)) + 1, 40
    )
    rates = diffusivity[0] * scan_roots(stack, count, 1e-3 / thickness.sum()) ** 2
    decay, result = np.exp(-rates * duration), np.empty(len(x))
    for slab, mine in enumerate([x <= edges[1], x > edges[1]]):
        nodes = np.linspace(edges[slab] + epsilon, edges[slab + 1] - epsilon, count)
        wavenumbers, wall = np.sqrt(rates / diffusivity[slab]), edges[2 * slab]
        matrix = np.cos(np.outer(nodes - wall, wavenumbers))
        start = np.zeros(count) + initial(np.pad(nodes[None], ((0, 2), (0, 0))))
        final = matrix @ (decay * np.linalg.solve(matrix, start))
        if rng is not None:
            final += rng.uniform(-1, 1, count) * epsilon * (2 * thickness[0]) ** -0.25
        coefficients = np.linalg.solve(matrix, final) / decay
        result[mine] = np.cos(np.outer(x[mine] - wall, wavenumbers)) @ coefficients
    return result

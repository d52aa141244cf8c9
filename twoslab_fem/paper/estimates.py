"""The paper's estimates, as printed, for plain L2 norms. `elapsed` is t_f − t.

The upper bounds carry a factor N_ε, and can fail when that is below 1. The bound that always
holds is `Reconstruction.error_bound`.
"""

from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.model.checks import finite_array, non_negative, positive
from twoslab_fem.model.stack import Stack
from twoslab_fem.paper.slabs import two_slabs


def instability_bound(stack: Stack, eigenvalues: Any, coefficients: Any, elapsed: float) -> float:
    """Return the least norm that a series has, `elapsed` before it had these coefficients.

    The coefficients are those of normalised modes, as from `Modes.project`.
    """
    rates, sizes = (
        finite_array("eigenvalues", eigenvalues),
        finite_array("coefficients", coefficients),
    )
    if rates.shape != sizes.shape:
        raise InputError("give one coefficient per eigenvalue")
    grown = sizes * _growth(rates, elapsed)
    return float(np.linalg.norm(grown) / max(*_capacities(stack), 1) ** 0.5)


def stability_bound(stack: Stack, cutoff: float, elapsed: float, final_norm: float) -> float:
    """Bound the norm of the cut-off solution, given (∫ ρc T²)^½ at the final time."""
    factor = positive("cutoff", cutoff) / min(*_capacities(stack), 1)
    return float(factor**0.5 * _growth(cutoff, elapsed) * non_negative("final_norm", final_norm))


def noise_bound(stack: Stack, cutoff: float, elapsed: float, epsilon: float) -> float:
    """Bound the change in the cut-off solution that noise of norm `epsilon` causes."""
    return stability_bound(stack, cutoff, elapsed, _capacities(stack).sum() ** 0.5 * epsilon)


def convergence_bound(
    stack: Stack, cutoff: float, elapsed: float, epsilon: float, gradient_bound: float
) -> float:
    """Bound the whole error, given the noise and the norm of ∂T/∂x at the earlier time."""
    capacities = _capacities(stack)
    noise = stability_bound(stack, cutoff, elapsed, np.sqrt(capacities).sum() * epsilon)
    factor = max(*two_slabs(stack)[1], 1) / min(*capacities, 1) / cutoff
    return float(noise + factor**0.5 * non_negative("gradient_bound", gradient_bound))


def _capacities(stack: Stack) -> Array:
    _, conductivity, diffusivity = two_slabs(stack)
    return conductivity / diffusivity


def _growth(rates: Any, elapsed: float) -> Array:
    if np.max(exponents := rates * non_negative("elapsed", elapsed)) > 300:
        raise InputError("the bound would overflow: lower the rates or the elapsed time")
    return np.exp(exponents)

"""Estimating each eigenvalue's error from its residual in the space one degree higher."""

import logging

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.fem.compat import shape_values
from twoslab_fem.engines.fem.memory import estimate_bytes, fits, require_memory
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.parallel import total

log = logging.getLogger(__name__)
_BATCH = 16
# Beyond so many bytes, the space of one degree more costs several times the iterative solve.
MOST_BYTES = 4e9


def is_affordable(operators: Operators) -> bool:
    """Tell whether `relative_errors` is worth its cost, beside an iterative solve. Collective."""
    cell, cells, degree = operators.extent
    is_small = estimate_bytes(cell, cells, degree + 1, None)[1] <= MOST_BYTES
    return is_small and fits(cell, cells, degree + 1, None, operators.comm)


def relative_errors(
    operators: Operators, values: Array, vectors: Array, decays: Array | None = None
) -> Array:
    """Return rᵀ(A + λM)⁻¹r / λ for each mode's residual r at degree p + 1. Collective.

    That is the drop in λ that the higher degree would bring. The residual is rough, so a few
    conjugate-gradient steps stand in for the inverse.

    A column of `vectors` may also be a sum of modes, Σ c φ, of unit norm. Its entry in `values` is
    then Σ λ c², and its column of `decays` is Σ λ c φ, which is minus its time derivative.
    """
    log.info("estimating the error of %d eigenvalues", len(values))
    require_memory(*operators.extent[:2], operators.degree + 1, None, operators.comm)
    rich = Operators(operators.body, operators.degree + 1)
    embed = shape_values(operators.numbering.element, rich.numbering.element.points)

    def lifted(columns: Array) -> Array:
        return np.column_stack(
            [rich.averaged(each[operators.nodes] @ embed.T) for each in columns.T]
        )

    errors = np.zeros(len(values))
    decaying = np.flatnonzero(values > 0)
    for start in range(0, len(decaying), _BATCH):
        batch = decaying[start : start + _BATCH]
        rates, fields = values[batch], lifted(vectors[:, batch])
        decay = rates * fields if decays is None else lifted(decays[:, batch])
        residual = rich.halo.agree(rich.stiffness @ fields - rich.mass @ decay)
        errors[batch] = _energy_of_correction(rich, rates, residual * rich.free[:, None]) / rates
    return errors


def _energy_of_correction(rich: Operators, rates: Array, residual: Array) -> Array:
    halo, free = rich.halo, rich.free[:, None]

    def apply(vectors: Array) -> Array:
        return halo.agree(rich.stiffness @ vectors + rates * (rich.mass @ vectors)) * free

    def dot(first: Array, second: Array) -> Array:
        return total(rich.comm, np.einsum("nk,nk->k", first[: halo.owned], second[: halo.owned]))

    diagonal = halo.agree(
        rich.stiffness.diagonal()[:, None] + rich.mass.diagonal()[:, None] * rates
    )
    direction = residual / diagonal
    product, energy = dot(residual, direction), np.zeros(len(rates))
    for _ in range(4 * rich.degree):
        image = apply(direction)
        step = product / np.maximum(dot(direction, image), 1e-300)
        energy += step * product
        if (step * product <= 0.02 * energy).all():
            break
        residual -= step * image
        smoothed = residual / diagonal
        previous, product = product, dot(residual, smoothed)
        direction = smoothed + product / np.maximum(previous, 1e-300) * direction
    return energy

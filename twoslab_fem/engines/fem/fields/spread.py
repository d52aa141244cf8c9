"""Dense readings as a load vector, ∫ ρc T v, with no bias in any mode that they resolve.

A smooth field is fitted to the readings, with a kernel made of the body's own operator, so that it
bends at joints and jumps at contacts as a temperature does. What it leaves is small, and is added
by taking the readings as quadrature points.
"""

from typing import Any

import numpy as np

from twoslab_fem.arrays import PAIRS, Array, neighbours
from twoslab_fem.engines.fem.eigen.solvers import Solver
from twoslab_fem.engines.fem.operators.weighted import Operators
from twoslab_fem.model.readings import Readings
from twoslab_fem.parallel import joined, total

# The fit stops once neighbours' misfits no longer correlate, so that only noise is left. Sooner, it
# leaves a bias that passes for model error; later, it amplifies the noise.
_MOST_STEPS = 20
# Solves in one use of the kernel. With fewer it is too pointed, and sags between uneven readings.
_POWER = 4
# A node is in a hole if the readings around it are this much sparser than is usual; this part may
# be.
_SPARSE, _MOST_HOLES = 0.05, 0.005


def spread_readings(
    operators: Operators,
    solver: Solver,
    shift: float,
    probe: Any,
    readings: Readings,
    known: Array,
    constants: Array,
    skins: Array,
) -> Array | None:
    """Return this rank's share of the load vector, or None if there are holes. Collective.

    Args:
        operators: The body.
        solver: Factored at −`shift`.
        shift: The rate that the kernel passes by a sixteenth.
        probe: Of the readings' points.
        readings: The data.
        known: A field that has the walls' temperatures and fluxes.
        constants: The modes that do not decay.
        skins: What a step of each load (column) at the start leaves. It is far steeper than the
            rest, so its amount is fitted first.
    """
    values = readings.values
    comm, mass, matrix, capacity = operators.comm, operators.mass, probe.sampler(), probe.capacity()

    def smooth(loads: Array) -> Array:
        for _ in range(_POWER):
            field = shift * solver.solve(loads)
            loads = mass @ field
        return field

    # Where no heat is lost, the kernel leaves a constant as it is.
    dense, even = smooth((capacity @ matrix)[:, None])[:, 0], np.ones(len(known))
    if constants.shape[1] < operators.pieces:
        even = smooth(mass @ even[:, None])[:, 0]
    density = joined(
        comm, (dense / np.where(even, even, 1))[operators.free][:: 1 + len(even) // 50_000]
    )
    if np.mean(density < _SPARSE * np.mean(density)) > _MOST_HOLES:
        return None
    even, dense = (total(comm, matrix @ part) for part in (even, dense))
    weights = capacity * np.where((even > 0) & (dense > 0), even, 0) / np.where(dense > 0, dense, 1)

    left = values - total(comm, matrix @ known)
    is_held = any(wall.temperature is not None for wall in operators.body.walls.values())
    if not constants.shape[1] and not is_held:
        # A body that loses heat may be far from its ambient, and the kernel is slow to fit that.
        constants = np.ones((len(known), 1))
    columns = np.hstack([constants, skins])
    design = weights[:, None] ** 0.5 * total(comm, matrix @ columns)
    norms = np.linalg.norm(design, axis=0) + 1e-300
    amounts = np.linalg.lstsq(design / norms, weights**0.5 * left, rcond=None)[0]
    field = known + columns @ (amounts / norms)
    left = values - total(comm, matrix @ field)
    some = np.arange(0, len(values), 1 + len(values) // PAIRS)
    nearest = neighbours(readings.points, some, 1)[:, 0]
    # Conjugate residuals: each step leaves the least that its directions can.
    directions: list[tuple[Array, Array]] = []
    for _ in range(_MOST_STEPS):
        change = smooth((weights * left @ matrix)[:, None])[:, 0]
        image = total(comm, matrix @ change)
        for other, its_image in directions:
            overlap = weights * image @ its_image
            change, image = change - overlap * other, image - overlap * its_image
        if not (norm := (weights @ image**2) ** 0.5):
            break
        directions.append((change / norm, image / norm))
        step = weights * left @ image / norm**2
        field, left = field + step * change, left - step * image
        if left[some] @ left[nearest] <= 0:
            break
    return mass @ field + weights * left @ matrix

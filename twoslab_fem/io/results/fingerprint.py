"""A digest of everything that a body's modes depend on. Wall values and sources are not in it."""

import hashlib
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.model.material import conductivity_tensor
from twoslab_fem.model.shape import POWERS
from twoslab_fem.model.stack import WALL_NAMES, Stack, wall_of


def stack_fingerprint(stack: Stack) -> str:
    """Digest a stack's sizes, materials, contacts and kinds of wall."""
    numbers = [*stack.bounds.ravel()]
    for layer in stack.layers:
        numbers += [layer.thickness, layer.contact_resistance, layer.material.capacity]
        numbers += [*conductivity_tensor(layer.material, stack.dimension).ravel()]
    numbers += [wall_of(stack, n).conductance for pair in WALL_NAMES for n in pair]
    # What format 1 began without is digested only where it is used, so that older files match.
    losses = [layer.material.loss_coefficient for layer in stack.layers]
    if any(losses) or POWERS[stack.shape]:
        numbers += [*losses, POWERS[stack.shape]]
    return hashlib.sha256(" ".join(f"{x + 0.0:.13e}" for x in numbers).encode()).hexdigest()


def mesh_fingerprint(operators: Any) -> str:
    """Digest a meshed body cell by cell, in a way that no partition affects. Collective."""
    cells, facets = operators.cells, operators.facets
    conductance = np.array([wall.conductance for wall in operators.body.walls.values()] + [0.0])
    corners = cells.corners()
    columns = [
        cells.names()[:, None],
        corners.reshape(cells.count, corners.shape[1] * cells.dimension),
        _rounded(operators.properties.summary),
        conductance[facets.wall],
        facets.resistance,
    ]
    if cells.power or any(m.loss_coefficient for m in operators.body.materials.values()):
        columns += [operators.properties.loss[:, None], np.full((cells.count, 1), cells.power)]
    digest = np.zeros(cells.count, np.uint64)
    for column in (np.hstack(columns) + 0.0).view(np.uint64).T:
        digest = (digest ^ column) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    return f"{sum(cells.comm.allgather(int(digest.sum()))) % 2**64:016x}"


def _rounded(values: Array) -> Array:
    """Keep 30 bits, since a `Function`'s last ones depend on the partition."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**30), exponent - 30)

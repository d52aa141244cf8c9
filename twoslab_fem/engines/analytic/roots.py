"""Roots of the transcendental equation, found by their index.

The ratio y = −K u'/u is carried across the layers while the zeros of u are counted. Together
they give a phase that passes nπ exactly once, at root n, so no root can be lost or doubled.
"""

import numpy as np

from twoslab_fem.arrays import EPSILON, Array
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.round_roots import HELD, round_phase
from twoslab_fem.errors import SolverError

_BRACKET = 2e-15
_TINY = 1e-150


def phase(line: Line, root: Array, lateral: Array, index: Array | float = 0.0) -> Array:
    """Return the phase at λ = root², in half turns, less `index`.

    Args:
        line: The layers.
        root: λ^½ for each problem, above zero.
        lateral: μ² for each problem, one row per other axis.
        index: Taken off before the fraction is added, so that no digit is lost near a root.
    """
    if line.power:
        return round_phase(line, root, lateral, index)
    sink = line.sink(lateral) if len(lateral) or np.any(line.loss) else None
    ratio: Array | float = -min(line.left, HELD)
    zeros = -np.asarray(index, dtype=float)
    for layer, length in enumerate(line.thickness):
        conductivity, capacity = line.conductivity[layer], line.capacity[layer]
        if sink is not None:
            square = (root**2 * capacity - sink[:, layer]) / conductivity
            wavenumber = np.maximum(np.sqrt(np.abs(square)), 1e-20 / length)
            waves = square > 0
            angle = wavenumber * length
            turns = np.rint(angle / np.pi) * waves
            tangent = np.where(waves, _tangent(angle, turns), np.tanh(angle))
            gain = np.where(waves, tangent, -tangent)
        else:
            wavenumber = root * np.sqrt(capacity / conductivity)
            angle = wavenumber * length
            turns = np.rint(angle * (1 / np.pi))
            gain = tangent = _tangent(angle, turns)
        impedance = conductivity * wavenumber
        zeros = zeros + turns
        if layer == 0 and line.left == 0:
            ratio = impedance * gain
        else:
            divisor = _nonzero(1 - ratio * tangent / impedance)
            ratio = (ratio + impedance * gain) / divisor
            zeros += np.copysign(divisor < 0, tangent)
        if line.resistance[layer]:
            divisor = _nonzero(1 - line.resistance[layer] * ratio)
            ratio = ratio / divisor
            zeros += divisor < 0
    if line.right == 0:
        return zeros + np.arctan(ratio / impedance) * (1 / np.pi)
    wall = min(line.right, HELD)
    cross = ratio / wall - 1
    dot = impedance / wall + ratio / impedance
    zeros += np.copysign(dot < 0, cross)
    return zeros + np.arctan2(np.where(dot < 0, -cross, cross), np.abs(dot)) * (1 / np.pi)


def count_roots(line: Line, rate: float, lateral: Array) -> Array:
    """Count the roots up to `rate` for each column of `lateral`. The counts are floats."""
    return np.floor(phase(line, np.full(lateral.shape[1], rate**0.5), lateral)) + 1


def find_roots(line: Line, index: Array, lateral: Array) -> Array:
    """Return root number `index` (from 0) for each column of `lateral`.

    Secant steps on the phase, kept inside a bracket that must close to rounding error.
    """
    roots = np.zeros(len(index))
    todo = np.flatnonzero((index > 0) | lateral.any(axis=0) | (not line.insulated))
    index, lateral = index[todo].astype(float), lateral[:, todo]
    spacing = np.pi / line.delay
    low, high = _bracket(line, index, lateral, spacing)
    here = (low + high) / 2
    miss = phase(line, here, lateral, index)
    step = -miss * spacing
    earlier = last = np.full(len(todo), np.inf)
    for _ in range(1200):
        above = miss > 0
        high, low = np.where(above, here, high), np.where(above, low, here)
        closed = high - low <= _BRACKET * high
        if 8 * np.count_nonzero(closed) >= len(todo):
            roots[todo[closed]] = low[closed] * high[closed]
            if closed.all():
                return roots
            keep = np.flatnonzero(~closed)
            state: tuple[Array, ...] = (todo, index, low, high, here, miss, step, last, earlier)
            todo, index, low, high, here, miss, step, last, earlier = (a[keep] for a in state)
            lateral = lateral[:, keep]
        # Overshooting by a few rounding errors closes the bracket from its far side.
        size = np.abs(step)
        trial = here + step + np.where(miss > 0, -3 * EPSILON, 3 * EPSILON) * here
        poor = np.flatnonzero(~((trial > low) & (trial < high) & (2 * size < earlier)))
        trial[poor] = np.where(low[poor] > 0, np.sqrt(low[poor] * high[poor]), high[poor] / 8)
        trial_miss = phase(line, trial, lateral, index)
        moved = trial - here
        step = trial_miss * moved / _nonzero(miss - trial_miss)
        here, miss, earlier, last = trial, trial_miss, last, np.abs(moved)
    raise SolverError("the root search did not converge: are the layers' properties plausible?")


def _bracket(line: Line, index: Array, lateral: Array, spacing: float) -> tuple[Array, Array]:
    """Bound λ^½ by the same layers cut apart, with insulated ends and with held ends."""
    slack = len(line.thickness) + 1
    low, high = np.maximum(index - slack, 0) * spacing, (index + slack) * spacing
    if not len(lateral) and not np.any(line.loss):
        return low, high
    rates = line.sink(lateral) / line.capacity
    return np.sqrt(low**2 + rates.min(axis=1)) * (1 - 1e-9), np.sqrt(high**2 + rates.max(axis=1))


def _tangent(angle: Array, turns: Array) -> Array:
    """Rounding must not carry the rest past a right angle, where its sign would belie `turns`."""
    return np.tan(np.clip(angle - turns * np.pi, -np.pi / 2, np.pi / 2))


def _nonzero(values: Array) -> Array:
    return values + _TINY

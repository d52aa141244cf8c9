"""The phase of `roots`, across cylindrical and spherical layers.

In a layer u = x^−p (a J_p(x) + b Y_p(x)) with x = νr, where p is 0 for a cylinder and ½ for a
sphere. Where ν is imaginary, the scaled I_p and K_p take their place, so that nothing overflows.
"""

from collections.abc import Callable

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.bessel import j_and_y, scaled_i_and_k
from twoslab_fem.engines.analytic.line import Line

HELD = 1e120
"""The conductance that stands for a held wall. Its products do not yet overflow."""


def round_phase(line: Line, root: Array, lateral: Array, index: Array | float) -> Array:
    """Return the phase at λ = root², in half turns, less `index`.

    The temperature u and the flow K u' are carried outward, with their common sign turned at each
    zero so that u stays positive.
    """
    value, flow = np.ones_like(root), np.full_like(root, min(line.left, HELD))
    zeros, sink = np.zeros_like(root) - index, line.sink(lateral)
    for layer, length in enumerate(line.thickness):
        conductivity = line.conductivity[layer]
        square = (root**2 * line.capacity[layer] - sink[:, layer]) / conductivity
        wavenumber = np.maximum(np.sqrt(np.abs(square)), 1e-20 / length)
        slope, turns = flow / (conductivity * wavenumber), np.zeros_like(root)
        for which, cross in ((square > 0, _waves), (square <= 0, _fading)):
            if not which.any():
                continue
            ends = np.outer(line.radii[layer : layer + 2], wavenumber[which])
            crossed = cross((line.power - 1) / 2, ends, value[which], slope[which])
            value[which], slope[which], turns[which] = crossed
        flow = slope * conductivity * wavenumber
        # The sign of u settles whether the count of zeros is odd, however close the last one is.
        odd = value < 0
        zeros += odd + 2 * np.rint((turns - 0.5 - odd) / 2)
        value, flow = np.abs(value), np.where(odd, -flow, flow)
        value += line.resistance[layer] * flow
        zeros += value < 0
        scale = np.where(value < 0, -1, 1) * (np.abs(value) + np.abs(slope) + 1e-300)
        value, flow = value / scale, flow / scale
    wall, impedance = min(line.right, HELD), conductivity * np.maximum(wavenumber, 1 / length)
    angle = np.arctan2(-(wall * value + flow), value * impedance - wall * flow / impedance)
    return zeros + angle / np.pi


def _waves(order: float, ends: Array, value: Array, slope: Array) -> tuple[Array, Array, Array]:
    """Return u and u'/ν at the outer end, and the half turns reached there."""
    inner, outer = ends
    j, y, j_next, y_next = _four(j_and_y, order, outer)
    end_phase = _bessel_phase(order, outer, j, y)
    if not inner.any():
        return j, -j_next, end_phase / np.pi + 0.5
    j0, y0, j0_next, y0_next = _four(j_and_y, order, inner)
    a, b = -(value * y0_next + slope * y0), value * j0_next + slope * j0
    start = np.arctan2(value * 2 / (np.pi * inner), b * j0 - a * y0)
    turns = (start + end_phase - _bessel_phase(order, inner, j0, y0)) / np.pi
    return a * j + b * y, -(a * j_next + b * y_next), turns


def _fading(order: float, ends: Array, value: Array, slope: Array) -> tuple[Array, Array, Array]:
    """Do the same where there is one zero at most."""
    inner, outer = ends
    i, k, i_next, k_next = _four(scaled_i_and_k, order, outer)
    if not inner.any():
        return i, i_next, np.ones_like(i)
    i0, k0, i0_next, k0_next = _four(scaled_i_and_k, order, inner)
    a = value * k0_next + slope * k0
    b = (value * i0_next - slope * i0) * np.exp(-2 * (outer - inner))
    return a * i + b * k, a * i_next - b * k_next, np.ones_like(i)


def _four(pair: Callable[[float, Array], Array], order: float, x: Array) -> list[Array]:
    return [*pair(order, x), *pair(order + 1, x)]


def _bessel_phase(order: float, x: Array, j: Array, y: Array) -> Array:
    """Return the angle of (J, Y) without jumps. It stays within π/4 of its asymptote."""
    angle = np.arctan2(y, j)
    return angle + 2 * np.pi * np.rint((x - (order / 2 + 0.25) * np.pi - angle) / (2 * np.pi))

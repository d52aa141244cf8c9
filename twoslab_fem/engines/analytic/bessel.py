"""Bessel functions of the orders that cylinders and spheres need: 0, ½, 1 and 3/2.

SciPy's forms for these orders are many times faster than its general ones.
"""

import numpy as np
from scipy.special import i0e, i1e, ive, j0, j1, jv, k0e, k1e, kve, y0, y1

from twoslab_fem.arrays import Array

# Below this argument the two terms of J_3/2 cancel, and lose a digit.
_CANCELLING = 0.5


def j_and_y(order: float, x: Array) -> Array:
    """Return J and Y."""
    if order == 0:
        return np.array([j0(x), y0(x)])
    if order == 1:
        return np.array([j1(x), y1(x)])
    sine, cosine = np.sqrt(2 / (np.pi * x)) * [np.sin(x), np.cos(x)]
    if order == 0.5:
        return np.array([sine, -cosine])
    pair = np.array([sine / x - cosine, -cosine / x - sine])
    pair[0, x < _CANCELLING] = jv(order, x[x < _CANCELLING])
    return pair


def scaled_i_and_k(order: float, x: Array) -> Array:
    """Return I exp(−x) and K exp(x)."""
    if order == 0:
        return np.array([i0e(x), k0e(x)])
    if order == 1:
        return np.array([i1e(x), k1e(x)])
    return np.array([ive(order, x), kve(order, x)])

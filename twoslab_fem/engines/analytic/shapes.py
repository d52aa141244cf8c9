"""Orthonormal exact modes along one axis."""

import numpy as np
from scipy.linalg import solve_triangular

from twoslab_fem.arrays import Array, gauss_rule, require_finite, triangular
from twoslab_fem.engines.analytic.line import Line
from twoslab_fem.engines.analytic.profiles import Profiles
from twoslab_fem.engines.analytic.round_profiles import profiles
from twoslab_fem.engines.analytic.separation import side_roots
from twoslab_fem.errors import SolverError
from twoslab_fem.model.shape import area

_CLOSE = 1e-4
_INSEPARABLE = 1e-13


def mode_shapes(line: Line, rates: Array, lateral: Array) -> Profiles:
    """Return the modes for these roots, which ascend among those with the same `lateral`."""
    order = np.lexsort((rates, *lateral))
    gap = np.diff(rates[order]) / np.maximum(rates[order][1:], 1e-300)
    gap[np.diff(lateral[:, order]).any(axis=0)] = np.inf
    # Layers all but cut apart share roots to the last digit. A step aside weighs them alike.
    tied = np.zeros(len(rates), bool)
    tied[order] = np.append(gap < _INSEPARABLE, False) | np.append(False, gap < _INSEPARABLE)
    shapes = profiles(line, rates * (1 + 4 * _INSEPARABLE * tied), lateral)
    shapes.solve_homogeneous()
    if line.power and not line.origin:
        # A solid core has no second function. Its coefficient would read as a flow at the centre.
        shapes.b[:, 0] = 0
    flat = (rates == 0) & line.insulated
    shapes.a[flat], shapes.b[flat] = (line.capacity @ line.volumes) ** -0.5, 0
    require_finite("the modes", shapes.a, shapes.b)
    for cluster in np.split(order, np.flatnonzero(gap > _CLOSE) + 1):
        if len(cluster) > 1:
            _orthonormalise(shapes, cluster)
    return shapes


def side_shapes(line: Line, count: int) -> Profiles:
    """Return the first modes of a uniform axis."""
    return mode_shapes(line, side_roots(line, count), np.zeros((0, count)))


def layer_rule(
    shapes: Profiles, min_panels: int = 0, order: int = 12
) -> tuple[Array, Array, Array]:
    """Return the layer, depth and weight of points that integrate products of the profiles."""
    line = shapes.line
    needed = shapes.wavenumber.max(axis=0, initial=0) * line.thickness / 3
    by_thickness = min_panels * line.thickness / line.edges[-1]
    panels = np.ceil(np.maximum(needed, by_thickness) + 1).astype(int)
    rules = [
        gauss_rule(np.linspace(0, length, n + 1), order)
        for length, n in zip(line.thickness, panels, strict=True)
    ]
    offset, weights = np.concatenate(rules, axis=1)
    layer = np.repeat(np.arange(len(panels)), panels * order)
    return layer, offset, weights * area(line.power, line.radii[layer] + offset)


def _orthonormalise(shapes: Profiles, cluster: Array) -> None:
    """Unmix modes whose roots are so close that rounding has mixed them."""
    layer, offset, weights = layer_rule(shapes)
    values = shapes.values(layer, offset, cluster) * np.sqrt(weights * shapes.line.capacity[layer])
    triangle = triangular(values.T)
    if np.abs(np.diag(triangle)).min() < 1e-6:
        raise SolverError(
            "modes with nearly equal roots could not be told apart: use the fem engine"
        )
    for coefficients in (shapes.a, shapes.b):
        coefficients[cluster] = solve_triangular(triangle, coefficients[cluster], trans="T")

"""The field between readings that lie on a grid."""

import numpy as np
import scipy

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.basis import Basis
from twoslab_fem.basis.quadrature import Sampled
from twoslab_fem.model.readings import Readings, in_dimension
from twoslab_fem.model.sides import OWN_CELL, Side

_CUBIC = 3


def spline_field(modes: Basis, readings: Readings, side: Side) -> Sampled | None:
    """Interpolate in each material by itself, if its readings form a grid. Collective.

    A kink at an interface is then kept.
    """
    dimension = modes.body.dimension
    points = in_dimension(readings.points, dimension)
    materials, splines = modes.probe(points, side).materials(), []
    for place in range(len(modes.body.labels)):
        inside = materials == place
        if (spline := _spline(points[inside], readings.values[inside])) is None:
            return None
        splines.append(spline)

    def sample(points: Array) -> Array:
        points = in_dimension(points, dimension)
        values, materials = np.empty(len(points)), modes.probe(points, OWN_CELL).materials()
        for place, spline in enumerate(splines):
            values[materials == place] = spline(points[materials == place])
        return values

    return Sampled(sample)


def _spline(points: Array, values: Array) -> "scipy.interpolate.NdBSpline | None":
    axes = [np.unique(axis) for axis in points.T]
    shape = [len(axis) for axis in axes]
    if min(shape) <= _CUBIC or not np.prod(shape) == len(points) == len(group_rows(points)[0]):
        return None
    coefficients, knots = values[np.lexsort(points.T[::-1])].reshape(shape), []
    for number, axis in enumerate(axes):
        line = scipy.interpolate.make_interp_spline(axis, coefficients, _CUBIC, axis=number)
        coefficients = np.moveaxis(line.c, 0, number)
        knots.append(line.t)
    return scipy.interpolate.NdBSpline(tuple(knots), coefficients, _CUBIC)

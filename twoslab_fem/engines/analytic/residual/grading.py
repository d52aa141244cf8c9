"""Cells that grow in proportion to their distance from the nearest skin.

After a time t, an abrupt change has left a skin of depth (κt)^½. Distances are therefore measured
as delays, ∫ dx / κ^½, so that a skin which has passed through a thin layer is resolved in the next.
"""

from itertools import pairwise

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.engines.analytic.line import Line

THINNEST = 1e-9
"""A cell is at least this part of its axis, or rounding would make it lose heat."""
# The most by which a cell's outer radius exceeds its inner.
_RADIUS_RATIO = 2.0


def graded_edges(line: Line, slowness: Array, finest: Array, growth: float) -> Array:
    """Return the edges of the cells, from the first wall.

    Args:
        line: The layers.
        slowness: κ^−½ of each layer.
        finest: At each of the layers' edges, the delay across the first cell; infinite for no skin.
        growth: The ratio of the distances of a cell's two ends from a skin.
    """
    delays = line.thickness * slowness
    # The cell that the nearest skin on the left, and on the right, calls for at each edge.
    steps = (growth - 1) * np.r_[0, np.cumsum(delays)]
    left = np.minimum(finest, np.minimum.accumulate(finest - steps) + steps)
    right = np.minimum(finest, np.minimum.accumulate((finest + steps)[::-1])[::-1] - steps)
    smallest = THINNEST * line.edges[-1] * slowness
    edges = [line.edges]
    for layer in np.flatnonzero(np.minimum(left[:-1], right[1:]) < delays):
        sizes = np.maximum([left[layer], right[layer + 1]], smallest[layer])
        cuts = _cuts(delays[layer], sizes.tolist(), growth)
        edges.append(line.edges[layer] + cuts / slowness[layer])
    graded = np.sort(np.concatenate(edges))
    return graded_radii(graded, _RADIUS_RATIO, line.origin) if line.power else graded


def _cuts(length: float, sizes: list[float], growth: float) -> Array:
    """Lay cells from both ends, the smaller first, each `growth` times the last on its side."""
    ends, cuts = [0.0, length], []
    while ends[1] - ends[0] > 1.5 * min(sizes):
        side = int(sizes[1] < sizes[0])
        ends[side] += -sizes[side] if side else sizes[side]
        cuts.append(ends[side])
        sizes[side] *= growth
    return np.array(cuts)


def graded_radii(edges: Array, ratio: float, origin: float = 0.0) -> Array:
    """Split each cell whose outer radius passes `ratio` times its inner. Edges count from `origin`.

    Round a hole, the temperature goes like log r or 1/r.
    """
    cuts = [edges]
    for inner, outer in pairwise(origin + edges):
        if outer > ratio * inner > 0:
            count = np.ceil(np.log(outer / inner) / np.log(ratio))
            cuts.append(inner * (outer / inner) ** (np.arange(1, count) / count) - origin)
    return np.sort(np.concatenate(cuts))

"""The readings, averaged into few enough rows for dense algebra. The model is averaged alike."""

import numpy as np
from scipy.sparse import csr_array

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.projection.measured import Measured

# Enough rows for a thousand values of a history, and few enough to factor in a blink.
_MOST_ROWS = 6000
# Up to this many points are sensors, each kept by itself. More are a picture.
_MOST_SENSORS = 64
# A picture keeps at least this many patches at each time.
_LEAST_PATCHES = 250


class Rows:
    """Weighted means over patches of points and stretches of time, scaled to a reading's noise.

    Attributes:
        points: The distinct points.
        point: Each reading's place among them.
        average: Takes values per reading to rows.
        mass: Each row's sum of squared weights.
        times: Each row's mean time since the start.
        runs: The rows in sequences along which errors may be correlated.
    """

    def __init__(self, measured: Measured) -> None:
        first, self.point = group_rows(measured.data.points)
        self.points, weights = measured.data.points[first], measured.weights
        moments, moment = np.unique(measured.elapsed, return_inverse=True)
        patch = np.arange(len(first))
        if len(first) > _MOST_SENSORS:
            patch = _patches(self.points, max(_MOST_ROWS // len(moments), _LEAST_PATCHES))
        patches = int(patch.max()) + 1
        stretches = min(len(moments), _MOST_ROWS // patches)
        places = (patch[self.point], moment * stretches // len(moments))
        major, minor = places if stretches >= patches or patches <= _MOST_SENSORS else places[::-1]
        keys, row = np.unique(major * _MOST_ROWS * 10 + minor, return_inverse=True)
        self.mass = np.bincount(row, weights**2)
        self.average = csr_array((weights**2 / self.mass[row] ** 0.5, (row, np.arange(len(row)))))
        self.times = self.average @ measured.elapsed / self.mass**0.5
        ends = np.flatnonzero(np.diff(keys // (_MOST_ROWS * 10))) + 1
        self.runs = np.split(np.arange(len(keys)), ends)


def _patches(points: Array, most: int) -> Array:
    """Number the cells of a coarse grid that hold points."""
    if len(points) <= most:
        return np.arange(len(points))
    spans = np.ptp(points, axis=0)
    across = int(most ** (1 / np.count_nonzero(spans)))
    cells = ((points - points.min(axis=0)) / np.where(spans, spans, 1) * across).astype(int)
    return group_rows(np.minimum(cells, across - 1))[1]

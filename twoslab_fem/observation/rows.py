"""Readings over time, averaged into few enough rows for dense algebra."""

import numpy as np
from scipy.sparse import csc_array

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.observation.measured import Measured

MOST_SENSORS = 64
"""Up to this many points are sensors, each followed by itself. More are a picture."""
# Fewer stretches of time than this cannot tell one decay from another.
_LEAST_STRETCHES = 10


class Rows:
    """Weighted means over patches of points and stretches of time, scaled to a reading's noise.

    Args:
        measured: The readings.
        most: About how many rows to make.
        early: Stretches are shortest over this time from the first reading, and then lengthen.

    Attributes:
        points: That of each series, as in `Readings.channels`.
        point: Each reading's place among them.
        average: Takes values per reading to rows.
        unit: The rows that a temperature of one gives.
        times: Each row's mean time since the start.
    """

    def __init__(self, measured: Measured, most: int, early: float) -> None:
        first, self.point = measured.data.channels
        self.points, squares = measured.data.points[first], measured.weights**2
        moments, moment = measured.moments
        patch = np.arange(len(first))
        sensors = measured.data.log.sensors.values() if measured.data.log else ()
        if len(first) > MOST_SENSORS and all(sensor.is_plain for sensor in sensors):
            patch = _patches(self.points, 2 * most // min(len(moments), _LEAST_STRETCHES))
        stretches = max(most // (int(patch.max()) + 1), _LEAST_STRETCHES)
        stretch = np.arange(len(moments))
        if len(moments) > stretches:
            place = np.log1p(stretch / np.searchsorted(moments, moments[0] + early, "right"))
            stretch = np.minimum(place / place[-1] * stretches, stretches - 1).astype(int)
        cell = patch[self.point] * stretches + stretch[moment]
        self._row = row = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
        self.unit = np.bincount(row, squares) ** 0.5
        self.average = csc_array((squares / self.unit[row], row, np.arange(len(row) + 1)))
        self.times = self.average @ measured.elapsed / self.unit

    def merged_as(self, coarse: "Rows") -> csc_array:
        """Return the map that merges these rows into about those of `coarse`, of the same noise."""
        first = np.full(len(self.unit), len(self._row))
        np.minimum.at(first, self._row, np.arange(len(self._row)))
        merged = np.unique(coarse._row[first], return_inverse=True)[1]
        unit = np.bincount(merged, self.unit**2) ** 0.5
        return csc_array((self.unit / unit[merged], (merged, np.arange(len(merged)))))


def _patches(points: Array, most: int) -> Array:
    """Number the cells of a coarse grid that hold points."""
    if len(points) <= most:
        return np.arange(len(points))
    spans = np.ptp(points, axis=0)
    across = int(most ** (1 / np.count_nonzero(spans)))
    cells = ((points - points.min(axis=0)) / np.where(spans, spans, 1) * across).astype(int)
    return group_rows(np.minimum(cells, across - 1))[1]

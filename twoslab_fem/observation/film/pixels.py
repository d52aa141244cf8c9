"""Readings that are the pixels of frames, and those frames averaged into a few rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from twoslab_fem.arrays import Array

MOST_ROWS = 10
"""Later frames are averaged, so that there are no more rows. A decay shows no more shapes."""
# With fewer lines or pixels they are sensors, which the dense form takes exactly.
_LEAST_LINES, _LEAST_PIXELS = 6, 65
# Coordinates may have been rounded by this part of a pixel.
_OFF_GRID = 0.05
# Frames fill at least this part of the rectangle round them.
_LEAST_FILL = 0.1


@dataclass(frozen=True, eq=False)
class Film:
    """Frames on an even grid.

    Attributes:
        normal: The axis at right angles to them; None in a plate.
        plane: Their coordinate on it.
        lines: The coordinates of the pixels along the first of the other axes, and across.
        times: Of each frame, since the start.
        values: [place across, frame, place along], with NaN where nothing was seen.
    """

    normal: int | None
    plane: float
    lines: tuple[Array, Array]
    times: Array
    values: Array

    @property
    def axes(self) -> list[int]:
        """The body's axes along and across."""
        return [axis for axis in range(3) if axis != self.normal][:2]

    @property
    def pitch(self) -> Array:
        """A pixel's size along and across."""
        return np.array([np.ptp(line) / (len(line) - 1) for line in self.lines])

    @property
    def edges(self) -> Array:
        """The frames' outer edges, one row for each of the body's axes."""
        ends = np.array([line[[0, -1]] for line in self.lines]) + np.outer(self.pitch, [-0.5, 0.5])
        return ends if self.normal is None else np.insert(ends, self.normal, self.plane, axis=0)

    @cached_property
    def points(self) -> Array:
        """The pixels' coordinates, as a frame is flattened."""
        flat = np.stack(np.meshgrid(*self.lines), axis=2).reshape(-1, 2)
        return flat if self.normal is None else np.insert(flat, self.normal, self.plane, axis=1)

    def chosen(self, frames: Array) -> "Film":
        """Return some of the frames."""
        return replace(self, times=self.times[frames], values=self.values[:, frames])


def film_of(points: Array, values: Array, times: Array) -> tuple[Film, Array] | None:
    """Return the frames, and each reading's flat place in their values; None if they form none."""
    flat = [axis for axis, column in enumerate(points.T) if not np.ptp(column)]
    if points.shape[1] - len(flat) != 2:
        return None
    grids = [_lattice(column) for axis, column in enumerate(points.T) if axis not in flat]
    if grids[0] is None or grids[1] is None:
        return None
    (along, column), (across, row) = grids[0], grids[1]
    moments = np.unique(times)
    frame = np.searchsorted(moments, times)
    shape = (len(across), len(moments), len(along))
    if len(values) < max(_LEAST_FILL * np.prod(shape, dtype=float), _LEAST_PIXELS * len(moments)):
        return None
    places = np.ravel_multi_index((row, frame, column), shape)
    frames = np.full(shape, np.nan)
    frames.flat[places] = values
    if np.count_nonzero(~np.isnan(frames)) < len(values):
        return None
    normal, plane = (flat[0], float(points[0, flat[0]])) if flat else (None, 0.0)
    return Film(normal, plane, (along, across), moments, frames), places


def with_nearest(frames: Array, is_seen: Array) -> Array:
    """Give each pixel that was not seen the nearest value that was."""
    frames, nearest = frames.copy(), None
    for row in np.flatnonzero(~is_seen.all(axis=(0, 2))):
        if nearest is None or (is_seen[:, row] != is_seen[:, row - 1]).any():
            nearest = scipy.ndimage.distance_transform_edt(~is_seen[:, row], None, False, True)
        frames[:, row] = frames[:, row][tuple(nearest)]
    return frames


def _lattice(coordinates: Array) -> tuple[Array, Array] | None:
    """Return evenly spaced lines, and each coordinate's number among them."""
    distinct = np.unique(coordinates)
    gaps = np.diff(distinct)
    numbers = np.r_[0, np.cumsum(np.rint(gaps / gaps.min()))]
    if len(distinct) < _LEAST_LINES or len(distinct) < _LEAST_FILL * numbers[-1]:
        return None
    lines = np.linspace(distinct[0], distinct[-1], int(numbers[-1]) + 1)
    numbers = numbers.astype(int)
    if np.abs(lines[numbers] - distinct).max() > _OFF_GRID * gaps.min():
        return None
    lines[numbers] = distinct
    return lines, np.rint((coordinates - lines[0]) * (numbers[-1] / np.ptp(lines))).astype(int)


@dataclass(frozen=True, eq=False)
class Samples:
    """Weighted means of the temperature over time, at one depth.

    Attributes:
        times: [sample, node].
        weights: Of each node.
        frames: How many each is the mean of.
        depth: From the first wall of the domain.
    """

    times: Array
    weights: Array
    frames: Array
    depth: float

    @classmethod
    def at(cls, times: Array, depth: float) -> "Samples":
        """Return the temperature at each of these times."""
        return cls(times[:, None], np.ones((len(times), 1)), np.ones(len(times)), depth)


class Rows:
    """Frames averaged over stretches of time that lengthen as they go.

    Attributes:
        firsts: Each row's first frame.
        counts: How many it holds.
    """

    def __init__(self, times: Array) -> None:
        self._times = times
        spare = max(len(times) - MOST_ROWS, 0)
        added = np.geomspace(1, 1 + spare, MOST_ROWS + 1) - 1
        self.firsts = (np.arange(MOST_ROWS) + added[:-1].astype(int))[: len(times)]
        self.counts = np.diff(np.r_[self.firsts, len(times)])

    def means(self, frames: Array, axis: int = 1) -> Array:
        """Average frames into the rows. A pixel that one frame lacks is NaN in its row."""
        counts = self.counts[:, None] if axis else self.counts
        return np.add.reduceat(frames, self.firsts, axis) / counts

    def samples(self, depth: float) -> Samples:
        """Return the rows as Gauss rules of two nodes, which are exact for cubics."""
        middle = self.means(self._times, 0)
        apart = self._times - np.repeat(middle, self.counts)
        spread = self.means(apart**2, 0) ** 0.5
        skew = self.means((apart / np.repeat(np.where(spread, spread, 1), self.counts)) ** 3, 0)
        nodes = skew[:, None] / 2 + np.outer(np.hypot(1, skew / 2), [-1, 1])
        weights = np.abs(nodes[:, ::-1]) / np.ptp(nodes, axis=1, keepdims=True)
        times = np.maximum(middle[:, None] + spread[:, None] * nodes, 0)
        return Samples(times, weights, self.counts, depth)

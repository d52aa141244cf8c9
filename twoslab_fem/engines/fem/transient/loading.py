"""The loads' values in time, and the times at which a step must end to miss nothing of them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.loads.history import History
from twoslab_fem.model.loads import Load
from twoslab_fem.model.wall import Schedule


class Signal:
    """One load, from `past` before the start of a run until its end.

    Attributes:
        at: Takes a time since the start to its value.
        times: Where it may bend, since the start.
        values: Its values there.
    """

    def __init__(self, load: Load, drive: Drive, past: float) -> None:
        value = drive.resolved(load.value, past if drive.initial else 0.0)
        history = History.of(load.name, value, drive.start - past, drive.duration + past)
        self.times, self.values = history.edges - past, history.at(history.edges)[:, 0]
        self._is_table = isinstance(value, Schedule)
        self.at: Callable[[float], float] = partial(np.interp, xp=self.times, fp=self.values)
        if callable(value):
            self.at = lambda time: float(value(drive.start + time))

    def stops(self, tolerance: float) -> Array:
        """Return a function's panels; or the rows of a table that hold it to this part."""
        if not self._is_table:
            return self.times
        return self.times[corners(self.times, self.values, tolerance * np.ptp(self.values))]


def corners(times: Array, values: Array, tolerance: float) -> Array:
    """Mark the points of a line that hold the rest within a tolerance, by Douglas and Peucker."""
    kept = np.zeros(len(times), bool)
    kept[[0, -1]] = True
    while True:
        misses = np.abs(values - np.interp(times, times[kept], values[kept]))
        worst = np.maximum.reduceat(misses, np.flatnonzero(kept))[np.cumsum(kept) - 1]
        new = (misses == worst) & (misses > tolerance) & ~kept
        if not new.any():
            return kept
        kept |= new

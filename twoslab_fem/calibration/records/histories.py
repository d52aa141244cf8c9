"""An unknown history as hat functions in time."""

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.loads.history import History

# The cosines' period passes the record by this factor, so that they force no slope at its end.
_OVERHANG = 1.1


class Knots:
    """Evenly spaced values, linear in between, as a sum of cosines.

    Attributes:
        times: Since the start.
        cosines: Takes the cosines' amplitudes to the values.
    """

    def __init__(self, duration: float, count: int) -> None:
        self.times, k = np.linspace(0, duration, count), np.arange(count)
        self._period = _OVERHANG * duration
        self.cosines = np.cos(
            np.outer(self.times + (self._period - duration) / 4, k) * np.pi / self._period
        )

    def resolution(self, passed: Array) -> float:
        """Return half the period of the first cosine of which under half comes through.

        `passed` holds that part for each but the mean.
        """
        return self._period / (1 + int(np.argmax(np.append(passed, 0) < 0.5)))

    def responses(self, rates: Array, feeds: Array, times: Array) -> Array:
        """Return the reading that each hat (column) causes at each time (row).

        `feeds` has, for each row, the heat that a unit load gives each mode times that mode there.
        """
        step, count = self.times[1], len(self.times)
        panel = np.minimum((times / step).astype(int), count - 2)
        into, rows = times - panel * step, np.arange(len(times))
        ends = np.array([0, step])
        falling, rising = (
            History(ends, np.array([[[0.5], [slope]]])).response(rates) for slope in (-0.5, 0.5)
        )
        fallen, risen = falling(ends[1:])[0], rising(ends[1:])[0]
        left = feeds * np.exp(-np.outer(into, rates))
        ages = np.exp(-np.outer(rates, self.times))
        # A hat that is over has left the same in each mode, whenever it was.
        by_age = (left * (fallen + risen * ages[:, 1])) @ ages
        age = panel[:, None] - 1 - np.arange(count)
        hats = np.take_along_axis(by_age, np.maximum(age, 0), axis=1) * (age >= 0)
        hats[:, 0] = (left * fallen * ages.T[np.maximum(panel - 1, 0)]).sum(axis=1) * (panel > 0)
        hats[rows, panel] = (feeds * falling(into)).sum(axis=1) + (panel > 0) * (left @ risen)
        hats[rows, panel + 1] = (feeds * rising(into)).sum(axis=1)
        return hats

"""What a logger file holds beside the readings: its sensors, its clock and its other columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, located
from twoslab_fem.model.checks import finite, non_negative, one_of, or_unknown, positive, settle
from twoslab_fem.model.unknown import Unknown
from twoslab_fem.model.wall import Column, Schedule

# A few lost rows are ordinary, and a straight line over them does no harm.
_STEPS_BRIDGED = 10


@dataclass(frozen=True)
class Sensor:
    """Where and how a logger's column was measured. Position, offset and lag may be `Unknown`.

    Args:
        position: Its coordinates, in the body's units.
        sigma: The standard deviation of its readings, or the name of the column that holds it.
        offset: The reading less the true value.
        lag: Its time constant τ: the reading y follows the true value u by τ dy/dt = u − y.
        measures: "temperature"; or "flux", the heat per area and time along x. On a mesh it is
            that out through the wall at the position.
    """

    position: float | Sequence[float]
    sigma: float | str | None = None
    offset: float = 0.0
    lag: float = 0.0
    measures: str = "temperature"

    def __post_init__(self) -> None:
        given: Any = self.position.tolist() if hasattr(self.position, "tolist") else self.position
        position = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        if not 1 <= len(position) <= 3:
            raise InputError("position must be one, two or three coordinates")
        settle(self, position=tuple(or_unknown(finite, "position", x) for x in position))
        settle(self, lag=or_unknown(non_negative, "lag", self.lag))
        one_of("kind of reading", self.measures, ["temperature", "flux"])
        settle(self, offset=or_unknown(finite, "offset", self.offset))
        if not isinstance(self.sigma, str | None):
            settle(self, sigma=positive("sigma", self.sigma))

    @property
    def is_plain(self) -> bool:
        """Whether it reads the temperature at a known place, at once."""
        position: Any = self.position
        is_placed = not any(isinstance(x, Unknown) for x in position)
        return is_placed and not self.lag and self.measures == "temperature"


@dataclass(frozen=True, eq=False)
class Log:
    """The file that some readings came from.

    Attributes:
        times: Of every row.
        column: Returns a column by name, with NaN in its gaps.
        clock: Turns a number or a time stamp into a time.
        sensors: By name. Their offsets, or the guesses, are already taken off the readings.
    """

    times: Array
    column: Callable[[str], Array]
    clock: Callable[[Any], float]
    sensors: Mapping[str, Sensor] = field(default_factory=dict)


def resolve(value: Any, log: Log | None, start: float, end: float) -> Any:
    """Turn a `Column` into a `Schedule` from its first row on, and apply any scale.

    Other values pass through. Only within the interval is a long gap refused.
    """
    if isinstance(value, Schedule) and value.scale != 1:
        return Schedule(value.times, value.scale * np.array(value.values))
    if not isinstance(value, Column):
        return value
    with located(f"column {value.column}"):
        if log is None:
            raise InputError("the data are not a file with times: give one, or a table of values")
        values = log.column(value.column)
        known = ~np.isnan(values) & ~np.isnan(log.times)
        times, row = np.unique(log.times[known], return_inverse=True)
        slack = 1e-9 * (end - start)
        if len(times) < 2 or times[0] > start + slack or times[-1] < end - slack:
            span = f"t = {times[0]:g} to {times[-1]:g}" if len(times) else "no time"
            raise InputError(
                f"it covers {span}, but the run covers {start:g} to {end:g}: shorten the "
                "duration, or move the readings' window with --from and --until"
            )
        limit = value.max_gap or _STEPS_BRIDGED * np.median(np.diff(np.unique(log.times[known])))
        gaps = np.diff(times) * (times[1:] > start + slack) * (times[:-1] < end - slack)
        if gaps[worst := int(np.argmax(gaps))] > limit * (1 + 1e-9):
            raise InputError(
                f"it has no value from t = {times[worst]:g} to {times[worst + 1]:g}, and gaps are "
                f"bridged up to {limit:g}: raise its max_gap, or leave that time out"
            )
        means = np.bincount(row, values[known]) / np.bincount(row)
        needed = np.searchsorted(times, end) + 2
        return Schedule(times[:needed], value.scale * means[:needed])

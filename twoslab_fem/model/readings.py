"""Temperatures measured at points."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError, OutsideError
from twoslab_fem.model.checks import finite, finite_array, settle
from twoslab_fem.model.log import Log

MAX_READINGS = 5_000_000
WALL_TOLERANCE = 1e-5
"""A point this far outside, as a part of the body's size on that axis, is taken as on the wall."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Point readings. Under MPI every rank holds the same ones.

    Args:
        points: One row of coordinates per reading; in 1D a flat list will do.
        values: The temperatures.
        times: When each was read. Without it, all were read at one time.
        sigma: The standard deviation of each reading, or one for all.
        dropped: How many more were in the file, but empty or dead.
        log: Set by `read_measurements`: the clock and the other columns of a file with times.
        sensor: Set with it: each reading's place among the log's sensors.
    """

    points: Any
    values: Any
    _: KW_ONLY
    times: Any = None
    sigma: Any = None
    dropped: int = 0
    log: Log | None = field(default=None, repr=False)
    sensor: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        values = finite_array("values", self.values)
        if values.ndim != 1 or not len(values):
            raise InputError(f"values must be a flat, non-empty list, not of shape {values.shape}")
        if len(values) > MAX_READINGS:
            raise InputError(f"{len(values)} readings are past the limit of {MAX_READINGS}")
        points = as_rows(self.points)
        if len(points) != len(values):
            raise InputError(
                f"there are {len(values)} values but {len(points)} points: "
                "give one row of coordinates per value"
            )
        settle(self, points=points, values=values)
        for name in ("times", "sigma"):
            if getattr(self, name) is not None:
                column = finite_array(name, getattr(self, name))
                if column.shape not in [(), values.shape]:
                    raise InputError(f"{name} must be one number, or one per reading")
                settle(self, **{name: np.broadcast_to(column, values.shape)})
        if self.sigma is not None and self.sigma.min() < 1e-60:
            raise InputError(f"sigma must be positive, not {self.sigma.min():g}")


def selected(readings: Readings, keep: Array) -> Readings:
    """Return some of the readings."""
    columns = {n: getattr(readings, n) for n in ("points", "values", "times", "sigma", "sensor")}
    return replace(readings, **{n: part[keep] for n, part in columns.items() if part is not None})


def within(readings: Any, window: Any) -> Any:
    """Return the readings in a window (from, until), ends included. Either end may be None."""
    if window is None:
        return readings
    low, high = window_ends(window, partial(time_on, readings))
    if not isinstance(readings, Readings) or readings.times is None:
        raise InputError("a window needs readings with times: leave out --from and --until")
    times = readings.times
    slack = 1e-12 * np.abs(times).max()
    if not (keep := (times >= low - slack) & (times <= high + slack)).any():
        raise InputError(
            f"the window from {low:g} until {high:g} is empty: the readings span "
            f"t = {times.min():g} to {times.max():g}. Correct --from and --until"
        )
    return selected(readings, keep)


def window_ends(window: Any, clock: Callable[[Any], float]) -> tuple[float, float]:
    """Return a window's first and last time on a clock. One that is None is infinite."""
    if window is not None and (not isinstance(window, tuple | list) or len(window) != 2):
        raise InputError(f"window must be a pair (from, until), not {window!r}")
    low, high = window or (None, None)
    return -np.inf if low is None else clock(low), np.inf if high is None else clock(high)


def log_of(data: Any) -> Log | None:
    """Return the log that readings came from, or a log itself."""
    if isinstance(data, Readings):
        return data.log
    return data if isinstance(data, Log) else None


def time_on(data: Any, time: Any, name: str = "an end of the window") -> float:
    """Return a number, or a stamp of the data's file, as a time on their clock."""
    if log := log_of(data):
        return log.clock(time)
    try:
        return finite(name, float(time) if isinstance(time, str) else time)
    except ValueError:
        raise InputError(f"{name} must be a number here, not {time!r}") from None


def as_rows(points: Any) -> Array:
    """Return points as an array with one row each."""
    array = finite_array("points", points)
    if array.ndim > 2:
        raise InputError(f"points must have one row per point, not the shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def in_dimension(points: Any, dimension: int) -> Array:
    """Return points with exactly `dimension` columns. Further columns must be zero."""
    rows = as_rows(points)
    if rows.shape[1] < dimension or rows[:, dimension:].any():
        raise InputError(
            f"the points have {rows.shape[1]} coordinates each, but the body is {dimension}D: "
            f"give an array of shape (points, {dimension})"
        )
    return rows[:, :dimension]


def refuse_outside(points: Array, outside: Array, bounds: Array) -> None:
    """Raise if any of `points` is marked as outside a body with these bounds."""
    if not outside.any():
        return
    first = ", ".join(f"{value:.7g}" for value in points[np.argmax(outside)])
    box = ", ".join(f"{a} {lo:g} to {hi:g}" for a, (lo, hi) in zip("xyz", bounds, strict=False))
    raise OutsideError(
        f"{outside.sum()} of {len(points)} points lie outside the body, the first at ({first}). "
        f"The body spans {box}: check the origin and the units (--scale), "
        "or remove those points (--drop-outside)"
    )

"""Temperatures and heat fluxes measured at points."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array, group_rows
from twoslab_fem.errors import InputError, OutsideError
from twoslab_fem.model.checks import finite, finite_array, one_of, real_array, settle
from twoslab_fem.model.log import Log, Sensor

MAX_READINGS = 5_000_000
WALL_TOLERANCE = 1e-5
"""A point this far outside, as a part of the body's size on that axis, is taken as on the wall."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Point readings. Under MPI every rank holds the same ones.

    Args:
        points: One row of coordinates per reading; in 1D a flat list will do.
        values: The temperatures, and the fluxes of any meters.
        times: When each was read. Without it, all were read at one time.
        sigma: The standard deviation of each reading, or one for all.
        dropped: How many more were in the file, but empty or dead.
        log: Set by `read_measurements`: the clock and the other columns of a file with times.
        sensor: Set with it: each reading's place among the log's sensors.
        are_rises: Whether a reference was subtracted, so that the values may have any sign.
        units: Set by `read_measurements`: the `time_unit` and `temperature_unit` that they are in,
            as far as the file tells.
    """

    points: Any
    values: Any
    _: KW_ONLY
    times: Any = None
    sigma: Any = None
    dropped: int = 0
    log: Log | None = field(default=None, repr=False)
    sensor: Any = field(default=None, repr=False)
    are_rises: bool = field(default=False, repr=False)
    units: Mapping[str, str] = field(default_factory=dict, repr=False)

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

    @classmethod
    def from_columns(
        cls, times: Any, columns: Mapping[str, Any], sensors: Mapping[str, Sensor]
    ) -> "Readings":
        """Return what `read_measurements` would, from a logger's columns that are in memory.

        Args:
            times: Of the rows.
            columns: By name: the sensors', and any that a `Column` or a sigma names. NaN is a gap.
            sensors: Where and how some of them were measured.
        """
        times = finite_array("times", times)

        def column(name: str) -> Array:
            one_of("column", name, columns)
            values = real_array(f"column {name}", columns[name])
            if times.ndim != 1 or values.shape != times.shape:
                raise InputError(f"column {name} must have one value for each of a list of times")
            return values

        if not sensors or len({np.size(sensor.position) for sensor in sensors.values()}) > 1:
            raise InputError("give one sensor or more, all with as many coordinates")
        require_all_or_no_sigma(sensors)
        parts = logged(times, sensors, list(sensors), column, lambda name, _: column(name))
        keep = ~np.isnan(parts["values"] + parts.get("sigma", 0))
        log = Log(times, column, partial(time_on, None), dict(sensors))
        kept: dict[str, Any] = {name: part[keep] for name, part in parts.items()}
        return cls(**kept, dropped=int((~keep).sum()), log=log)

    @cached_property
    def is_flux(self) -> Array:
        """Marks the readings of flux meters."""
        return self._by_sensor(lambda sensor: sensor.measures == "flux") > 0

    @cached_property
    def time_constants(self) -> Array:
        """The `lag` of each reading's sensor."""
        return self._by_sensor(lambda sensor: sensor.lag)

    @cached_property
    def channels(self) -> tuple[Array, Array]:
        """Where each series of readings first occurs, and each reading's place in that list.

        Plain thermometers at one point make one series. Any other sensor has its own.
        """
        if not (is_own := self._by_sensor(lambda sensor: not sensor.is_plain)).any():
            return group_rows(self.points)
        return group_rows(np.column_stack([self.points, is_own * (self.sensor + 1)]))

    def _by_sensor(self, quantity: Callable[[Sensor], float]) -> Array:
        if self.sensor is None or self.log is None:
            return np.broadcast_to(0.0, self.values.shape)
        return np.array(list(map(quantity, self.log.sensors.values())), float)[self.sensor]


def require_all_or_no_sigma(sensors: Mapping[str, Sensor]) -> None:
    """Raise if only some of the sensors state their noise."""
    if len({sensor.sigma is None for sensor in sensors.values()}) > 1:
        raise InputError("either every sensor has a sigma, or none")


def logged(
    times: Array,
    sensors: Mapping[str, Sensor],
    names: list[str],
    column: Callable[[str], Array],
    sigmas: Callable[[str, Array], Array],
) -> dict[str, Array]:
    """Return the fields of `Readings` for each row and each of these sensors, less its offset.

    `column` gives a sensor's values. `sigmas` gives a named column of noise, for those values.
    """
    used = [sensors[name] for name in names]
    values = np.column_stack([column(name) for name in names])
    parts = {
        "points": np.tile([sensor.position for sensor in used], (len(times), 1)),
        "values": (values - [sensor.offset for sensor in used]).ravel(),
        "times": np.repeat(times, len(used)),
        "sensor": np.tile([list(sensors).index(name) for name in names], len(times)),
    }
    if used[0].sigma is not None:
        levels = [
            sigmas(s.sigma, read) if isinstance(s.sigma, str) else np.full(len(times), s.sigma)
            for s, read in zip(used, values.T, strict=True)
        ]
        parts["sigma"] = np.column_stack(levels).ravel()
    return parts


def thermometers(readings: Any) -> Any:
    """Return the data without any flux meter's, or refuse if that leaves none."""
    if not isinstance(readings, Readings) or not readings.is_flux.any():
        return readings
    if readings.is_flux.all():
        raise InputError("flux meters give no temperature to start from: declare [initial]")
    return selected(readings, ~readings.is_flux)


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
    slack = time_slack(times)
    if not (keep := (times >= low - slack) & (times <= high + slack)).any():
        raise InputError(
            f"the window from {low:g} until {high:g} is empty: the readings span "
            f"t = {times.min():g} to {times.max():g}. Correct --from and --until"
        )
    return selected(readings, keep)


def time_slack(times: Array) -> float:
    """Return by how much rounding may put one of these times past the end of a window."""
    return float(1e-12 * np.ptp(times) + 2 * np.spacing(np.abs(times).max()))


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


def outside_box(points: Array, bounds: Array) -> Array:
    """Mark the points that lie outside a box, by more than `WALL_TOLERANCE`."""
    low, high = bounds.T
    return (np.maximum(low - points, points - high) > WALL_TOLERANCE * (high - low)).any(axis=1)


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

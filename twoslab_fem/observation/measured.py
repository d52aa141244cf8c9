"""The data of a run, checked and placed in time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from twoslab_fem.arrays import Array
from twoslab_fem.errors import InputError
from twoslab_fem.loads.forcing import Drive
from twoslab_fem.model.checks import finite, is_function, positive, refuse_expression
from twoslab_fem.model.initial import Initial
from twoslab_fem.model.readings import Readings, log_of, time_on
from twoslab_fem.model.sides import Side

# Times this close to an end of the interval, as a part of it, are at that end.
_TIME_ROUNDING = 1e-9
SAME_NOISE = 1.2
"""Weights that are off by this factor in the noise add under 2% to an estimate's deviation."""


@dataclass(frozen=True, eq=False)
class Measured:
    """What was measured, and when.

    Attributes:
        data: `Readings`, a `Function` or a callable.
        drive: The interval, and what else its loads need.
        side: Who owns a point on a contact.
        elapsed: The time from the start to each reading, or to the field. By default that is 0.
        weights: Of each reading, with a mean square of one.
        flux_scale: The readings of flux meters have been multiplied by this, to count as degrees.
        defect: What a nonlinear run has beyond the linear one. It has been taken off readings, in
            their own units; for a field it is another field, and is still to be taken off.
    """

    data: Any
    drive: Drive
    side: Side
    elapsed: Array = field(default_factory=lambda: np.zeros(1))
    weights: Array = field(default_factory=lambda: np.ones(1))
    flux_scale: float = 1.0
    defect: Any = None

    @property
    def readings(self) -> Readings | None:
        """The data, if they are point readings."""
        return self.data if isinstance(self.data, Readings) else None

    @property
    def are_rises(self) -> bool:
        """Whether the data are differences from a reference, which know no absolute zero."""
        return isinstance(self.data, Readings) and self.data.are_rises

    @property
    def lag(self) -> float:
        """The time from the start to the first reading."""
        return float(self.elapsed.min())

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The distinct entries of `elapsed`, and each one's place among them."""
        return np.unique(self.elapsed, return_inverse=True)

    @cached_property
    def series(self) -> list[Array]:
        """The rows of each sensor's readings, in order of time."""
        channel = self.data.channels[1]
        order = np.lexsort([self.elapsed, channel])
        return np.split(order, np.flatnonzero(np.diff(channel[order])) + 1)

    @property
    def is_snapshot(self) -> bool:
        """Whether all of it was measured at one time."""
        return not np.ptp(self.elapsed)


def with_past(measured: Measured, record: Any, initial: Initial | None) -> Measured:
    """Let the run use what came before its start: the whole `record`, and how it began."""
    start, began = measured.drive.start, beginning(record, initial)
    began = start if began is None else began
    if initial is not None and began > start + _TIME_ROUNDING * measured.drive.duration:
        raise InputError(
            f"the run starts at t = {start:g}, before the initial condition at t = {began:g}: "
            "start later, go back less far, or give [initial] an earlier time"
        )
    drive = replace(measured.drive, lead=max(start - began, 0.0), initial=initial)
    return replace(measured, drive=drive)


def row_times(record: Any) -> Array | None:
    """Return the times of all the rows of readings or of a log, if they have any."""
    if log := log_of(record):
        return log.times
    return record.times if isinstance(record, Readings) else None


def beginning(record: Any, initial: Initial | None) -> float | None:
    """Return when the experiment began: as declared, or else at the record's first row."""
    if initial is not None and initial.time is not None:
        return time_on(record, initial.time, "the time of [initial]")
    if (times := row_times(record)) is not None:
        return float(np.nanmin(times))
    return None if initial is None else 0.0


def as_data(data: Any) -> Any:
    """Return `Readings`, a `Function` or a callable, or refuse."""
    if isinstance(data, tuple) and len(data) == 2:
        return Readings(*data)
    refuse_expression("the temperature", data)
    if not (isinstance(data, Readings) or is_function(data) or callable(data)):
        raise InputError(
            "the temperature must be Readings, a pair (points, values), a Function or a "
            f"callable of x, not {type(data).__name__}"
        )
    return data


def typical_sigma(sigmas: Array) -> float:
    """Return the noise at which as many readings would tell as much."""
    return float(np.mean(sigmas**-2.0) ** -0.5)


def weights_of(readings: Readings) -> Array:
    """Return the weight of each, with a mean square of one."""
    if readings.sigma is None or readings.sigma.max() < SAME_NOISE * readings.sigma.min():
        return np.ones(len(readings.values))
    return typical_sigma(readings.sigma) / readings.sigma


def measured_before(
    data: Any, duration: float, start: float | None, source: Any = None, side: Side = None
) -> Measured:
    """Place data at the end of an interval that is `duration` long. Nothing before it counts."""
    duration = positive("duration", duration)
    start = None if start is None else finite("start", start)
    if not isinstance(data, Readings):
        drive = Drive(start or 0.0, duration, source)
        return Measured(data, drive, side, np.array([duration]))
    weights, times = weights_of(data), data.times
    if times is None:
        start, elapsed = start or 0.0, np.full(len(weights), duration)
    elif start is None:
        start, elapsed = float(times.max()) - duration, duration - (times.max() - times)
    else:
        elapsed = times - start
    slack = _TIME_ROUNDING * duration + 1e-15 * abs(start)
    if elapsed.min() < -slack or elapsed.max() > duration + slack:
        raise InputError(
            f"the readings span t = {times.min():g} to {times.max():g}, but the run covers "
            f"{start:g} to {start + duration:g}: lengthen the duration, "
            "or choose the readings with --from and --until"
        )
    drive = Drive(start, duration, source, data.log)
    return Measured(data, drive, side, np.clip(elapsed, 0, duration), weights)
